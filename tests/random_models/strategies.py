"""Random descriptions of ordinary models.

Every choice goes through a `random.Random`. Hypothesis supplies one whose draws it can shrink. The long run supplies a
seeded one, so that a seed means the same model whatever the version of Hypothesis. The simplest choice is listed first.
"""

import random

from hypothesis import strategies as st

from tests.random_models.descriptions import Clock, Description, Law, Symbolic, decimal

# Short lists, so that equal rates and delays that meet the end of a support are common.
TIMES = (1, 2, 0.5, 1.5, 3, 4, 6, 0.8, 2.5, 10, 24)
RATES = (1, 0.5, 2, 0.25, 0.1, 0.04, 0.3, 1.5, 0.01, 5, 0.001, 1e-5)
SHAPES = (2, 1.5, 3, 0.5, 2.5, 1, 0.8, 3.5)
CHANCES = (0.5, 0.25, 0.9, 0.3, 0.99, 0.02)
USUAL = {"lam": RATES, "mu": RATES[:8], "T": TIMES, "eta": TIMES, "k": SHAPES, "p": CHANCES}
# Values that may rule out a jump.
EXTREME = {"lam": (0,), "T": (0.05, 40, 0), "p": (0, 1)}


class Chooser:
    """Draws the parts of one model. `symbols` are the names that it may use."""

    def __init__(self, source, symbols):
        self.pick, self.symbols = source.choice, symbols

    def one_in(self, count):
        return self.pick(range(count)) == count - 1

    def value(self, name, factors=(1,)):
        if name in self.symbols and self.one_in(2):
            return Symbolic(name, self.pick(factors))
        return self.pick(USUAL[name])

    def exponential(self):
        return Law("exponential", (self.value(self.pick(("lam", "lam", "mu")), (1, 1, 2)),))

    def uniform(self):
        low, width = 0 if self.one_in(4) else self.value("T"), self.pick(TIMES)
        return Law("uniform", (low, Symbolic("T", 1, width) if isinstance(low, Symbolic) else decimal(low + width)))

    def distinct_times(self):
        first, second, third = (self.pick(TIMES) for _ in range(3))
        return first, decimal(first + second), decimal(first + second + third)

    def family(self):
        name = self.pick([name for name, (weight, _) in FAMILIES.items() for _ in range(weight)])
        made = FAMILIES[name][1](self)
        return made if isinstance(made, Law) else Law(name, made)

    def unbounded(self):
        name = self.pick(("erlang", "weibull", "gamma", "rayleigh"))
        return Law(name, FAMILIES[name][1](self))

    def smooth(self):
        return self.uniform() if self.one_in(2) else Law("exponential", (self.value("mu"),))

    def law(self):
        if not self.one_in(4):
            return self.family()
        name = self.pick([name for name, (weight, _) in COMBINATIONS.items() for _ in range(weight)])
        return Law(name, COMBINATIONS[name][1](self))

    def branches(self, first, size):
        second = self.pick(range(size))
        if second == first or not self.one_in(4):
            return ((first, 1),)
        chance = self.value("p")
        return (first, chance), (second, Symbolic("p", -1, 1) if isinstance(chance, Symbolic) else decimal(1 - chance))


# Each name's weight, and how to draw its arguments.
FAMILIES = {
    "exponential": (4, Chooser.exponential),
    "fixed": (7, lambda c: (c.value("T"),)),
    "uniform": (6, Chooser.uniform),
    "erlang": (3, lambda c: (c.pick((2, 3, 5)), c.value("mu"))),
    "gamma": (3, lambda c: (c.value("k"), c.value("mu"))),
    "weibull": (4, lambda c: (c.value("k"), c.value("eta"))),
    "rayleigh": (1, lambda c: (c.value("eta"),)),
    "lognormal": (2, lambda c: (c.value("mu") if c.one_in(2) else c.pick((0, -1, 2)), c.pick((0.5, 1, 0.25)))),
    "gompertz": (1, lambda c: (c.pick((1, 0.1, 0.02)), c.value("mu"))),
    "coxian": (1, lambda c: (c.value("mu"), c.value("mu"), c.value("p"))),
    "empirical": (1, Chooser.distinct_times),
    "lomax": (1, lambda c: (c.pick((4, 4.5)), c.value("eta"))),
    "linear hazard": (1, lambda c: (c.value("mu"), c.pick(RATES[:6]))),
    "triangular": (1, Chooser.distinct_times),
    "loglogistic": (1, lambda c: (c.pick((4, 5.5)), c.pick(TIMES))),
}
COMBINATIONS = {
    "shifted": (5, lambda c: (c.value("T"), c.family())),
    "mixture": (5, lambda c: (c.value("p"), c.family(), c.family())),
    "sum": (2, lambda c: (c.smooth(), c.smooth())),
    "minimum": (1, lambda c: (c.family(), c.family())),
    "maximum": (1, lambda c: (c.family(), c.family())),
    "multiple": (1, lambda c: (c.pick((2, 0.5, 3)), c.family())),
    "residual": (1, lambda c: (c.pick(TIMES[:4]), c.unbounded())),
    "perhaps never": (1, lambda c: (c.value("p"), c.family())),
}


def _racing_clocks(c, state, size):
    """The first clock leads to the next state, so that most states can be reached."""
    count = c.pick((1, 2, 2, 2, 1, 3))
    targets = [(state + 1) % size, *(c.pick(range(size)) for _ in range(count - 1))]
    return tuple(Clock(c.law() if c.one_in(2) else c.exponential(), c.branches(target, size)) for target in targets)


def _under_a_clock(c, state, size, law):
    others = [(state + 1) % size] if not c.one_in(4) else []
    others += [c.pick(range(size))] if c.one_in(4) else []
    running = Clock(law, c.branches(c.pick((max(state - 1, 0), c.pick(range(size)))), size), "repair")
    return running, *(Clock(c.exponential(), c.branches(target, size)) for target in others)


def _may_never_ring(law):
    parts = [x for x in law.arguments if isinstance(x, Law)]
    can_be_zero = law.family == "exponential" and getattr(law.arguments[0], "name", None) == "lam"
    return law.family == "perhaps never" or can_be_zero or any(map(_may_never_ring, parts))


def _chooser(source):
    return Chooser(source, {source.choice(list(USUAL)) for _ in range(4)})


def semi_markov(source):
    """Clocks that all start afresh on each jump."""
    c = _chooser(source)
    size = c.pick((2, 3, 3, 4, 4, 5, 6))
    return _completed(c, [_racing_clocks(c, state, size) for state in range(size)])


def running_clock(source):
    """One clock keeps its age through a range of states, whose other clocks are exponential."""
    c = _chooser(source)
    size = c.pick((3, 2, 3, 4, 4, 5, 6))
    first = c.pick(range(size - 1))
    under, law = range(first, first + c.pick((2, 2, 3))), c.law()
    if _may_never_ring(law):
        law = c.uniform()
    return _completed(
        c, [_under_a_clock(c, i, size, law) if i in under else _racing_clocks(c, i, size) for i in range(size)]
    )


def _completed(c, clocks):
    """Add absorbing states, the down states, the start, rewards, and values for the symbols."""
    size = len(clocks)
    for state in range(1, size):
        if c.one_in(4 if state == size - 1 else 12):
            clocks[state] = ()
    down = tuple(sorted({size - 1, c.pick(range(1, size))} if c.one_in(3) else {size - 1}))
    second = c.pick(range(size))
    jumps = [(i, target) for i, row in enumerate(clocks) for clock in row for target, _ in clock.branches]
    names = Description(tuple(clocks), down).names
    first = {name: c.pick(USUAL[name]) for name in names}
    points = [first]
    if names:
        name = c.pick(names)
        points.append(first | {name: c.pick(EXTREME[name] if name in EXTREME and c.one_in(2) else USUAL[name])})
    return Description(
        tuple(clocks),
        down,
        start=((0, 0.75), (second, 0.25)) if second and c.one_in(5) else ((0, 1),),
        watched=c.pick(range(size)),
        reward_rates=tuple({0: 80, c.pick(range(size)): c.pick((7, -13))}.items()),
        impulses=((*c.pick(jumps), c.pick((3, -11))),),
        # The odd factor keeps the time off the sums of delays, where a curve may jump.
        time=decimal(c.pick(TIMES) * 1.0737),
        points=tuple(dict.fromkeys(tuple(point.items()) for point in points)),
        exact=c.one_in(3),
        positive=not c.one_in(4),
    )


# Each kind of model, as a function of a source of randomness. The long run takes them in turn, so one may be repeated.
KINDS = (semi_markov, semi_markov, running_clock)


def descriptions():
    """Return the strategy for Hypothesis."""
    return st.builds(lambda kind, source: kind(source), st.sampled_from(KINDS), st.randoms(use_true_random=False))


def described(seed):
    return KINDS[seed % len(KINDS)](random.Random(seed))
