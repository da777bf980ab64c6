"""Random models with several general clocks, as plain data.

A timer's time is a tuple of a family and its parameters. The last parameter may be `SYMBOL`.
"""

import random
from typing import NamedTuple

from hypothesis import strategies as st

from tests.engines.exact_chain import Branch, Timer

SYMBOL = "x"
# Halves are exact in binary, and so few of them make ties common.
SIZES = (1, 2, 0.5, 1.5, 3)
EXPONENTIAL = (("exponential",),)
STAGED = (("erlang", 2), ("erlang", 2), ("erlang", 3))
FIXED = (("fixed",),)
BOUNDED = (("uniform", 0), ("uniform", 0.5), ("uniform", 1), ("two times", 1))
SMOOTH = (("weibull", 2), ("weibull", 1.5), ("lognormal", 0.5), ("gamma", 2.5))
NOT_STAGED = 5 * FIXED + BOUNDED + SMOOTH
GENERAL = NOT_STAGED + STAGED


class Case(NamedTuple):
    """`races` has the timers of the states 0, 1, ... The start is 0. `value` is that of the symbol, if any."""

    races: tuple
    down: tuple
    impulse: tuple = (0, 1)
    time: float = 2.6
    value: float | None = None
    exact: bool = False

    def with_its_value(self):
        def filled(timer):
            return timer._replace(time=(*timer.time[:-1], self.value)) if timer.time[-1] == SYMBOL else timer

        return self._replace(races=tuple(tuple(map(filled, race)) for race in self.races), value=None)


class Sketch:
    """A model that is being drawn."""

    def __init__(self, source):
        self.pick, self.races = source.choice, []

    def one_in(self, count):
        return self.pick(range(count)) == count - 1

    def states(self, *sizes):
        self.races = [[] for _ in range(self.pick(sizes))]
        return range(len(self.races))

    def time(self, families):
        return (*self.pick(families), self.pick(SIZES))

    def near(self, state):
        return self.pick(range(len(self.races))) if self.one_in(3) else (state + 1) % len(self.races)

    def add(self, state, time, target, name=None, copies=1, resume=False, restarted=(), other=None):
        """Give a state a timer, which sometimes has a second branch to `other`."""
        branches = (Branch(target, 1.0, restarted),)
        if other is not None and self.one_in(4):
            branches = (Branch(target, 0.75, restarted), Branch(other, 0.25, restarted))
        if copies:
            self.races[state].append(Timer(time, branches, name, copies, resume))

    def plain(self, state, families, restarted=()):
        self.add(state, self.time(families), self.near(state), restarted=restarted, other=self.near(state))


def units(s):
    """Like units that age, in use or on cold standby, with one or two repairers."""
    count = s.states(3, 3, 4)[-1]
    life, repair, in_use, crew = s.time(GENERAL), s.time(GENERAL), s.pick((1, 2, 2)), s.pick((1, 1, 2))
    for failed in range(count + 1):
        s.add(failed, life, failed + 1, "life", min(count - failed, in_use))
        s.add(failed, repair, failed - 1, "repair", min(failed, crew))


def together(s):
    """Two clocks that start at one instant, of which one outlives the other."""
    s.states(4)
    a, b, copies = s.time(GENERAL), s.time(GENERAL), s.pick((1, 1, 2))
    s.add(0, a, 1, "a", copies)
    s.add(0, b, 2, "b")
    s.add(1, b, s.pick((3, 0)), "b", restarted=("a",))
    s.add(1, a, 3, "a", copies - 1)
    s.add(2, a, s.pick((3, 0)), "a", copies, restarted=("a",))
    s.plain(3, GENERAL)
    if s.one_in(2):
        s.add(s.pick((0, 1, 2)), s.time(EXPONENTIAL), s.pick((0, 3)), restarted=("a", "b"))


def timer(s):
    """One clock over semi-Markov moves."""
    *under, last = s.states(2, 3, 3, 4)
    time = s.time(4 * FIXED + GENERAL)
    for state in under:
        s.add(state, time, last, "timer", other=0)
        s.plain(state, GENERAL + 4 * EXPONENTIAL, ("timer",) * s.one_in(6))
    s.add(last, s.time(GENERAL), 0)


def pause(s):
    """A clock that runs beside exponential ones, and waits while any other runs."""
    states, work = s.states(3, 3, 4), s.time(GENERAL)
    running = states[: s.pick((1, 1, 2))]
    for state in states:
        if state in running:
            s.add(state, work, s.pick((states[-1], 0)), "work", resume=True)
        s.plain(state, EXPONENTIAL if state in running else GENERAL, ("work",) * s.one_in(6))


def free(s):
    """Two clocks that any states list, pause and restart."""
    states = s.states(2, 3, 3, 4)
    for name in "ab":
        overlay(s, name, s.time(GENERAL), s.one_in(3))
    for state in states:
        if not s.races[state] or s.one_in(2):
            s.plain(state, 12 * EXPONENTIAL + GENERAL)


def overlay(s, name, time, resume):
    for state in range(len(s.races)):
        if state == 0 or not s.one_in(3):
            # A state may not drop only some copies.
            restarts = s.one_in(6)
            others = tuple(t.name for t in s.races[state] if t.name and (restarts or t.copies > 1))
            s.add(state, time, s.near(state), name, resume=resume, restarted=others, other=s.near(state))


def with_stages(s):
    """A model that may have a kernel, and an Erlang clock that takes it away."""
    s.pick((timer, pause, together))(s)
    overlay(s, "stages", s.time(STAGED[:1]), s.one_in(4))


def with_a_tail(s):
    """A model that may have a kernel, and after it a state in which two units age."""
    s.pick((timer, pause, together))(s)
    last, life = len(s.races), s.time(SMOOTH)
    s.add(s.pick(range(last)), s.time(EXPONENTIAL), last)
    s.races.append([])
    s.add(last, life, last, "unit", 2)
    if s.one_in(2):
        s.add(last, s.time(EXPONENTIAL), 0)


KINDS = (timer, together, pause, units, free, with_stages, with_a_tail, with_stages)


def drawn(kind, source):
    s = Sketch(source)
    kind(s)
    last = len(s.races) - 1
    if s.one_in(6) and kind is not with_a_tail:
        s.races[last] = []
    timers = [(state, timer) for state, race in enumerate(s.races) for timer in race]
    paying, paid = s.pick([(state, timer.branches[0].target) for state, timer in timers])
    chosen = s.pick(timers)[1].time if s.one_in(2) else None
    names = {timer.name for _, timer in timers}

    def finished(timer):
        branches = (b._replace(restarted=tuple(sorted(names.intersection(b.restarted)))) for b in timer.branches)
        time = (*chosen[:-1], SYMBOL) if timer.time == chosen else timer.time
        return timer._replace(time=time, branches=tuple(branches))

    return Case(
        tuple(tuple(map(finished, race)) for race in s.races),
        down=(last,) if last < 2 or not s.one_in(4) else (last - 1, last),
        impulse=(paying, paid),
        # These are no sums of fixed times, at which a curve may jump.
        time=s.pick((2.6, 1.3, 4.1)),
        value=chosen and chosen[-1],
        exact=s.one_in(4),
    )


def cases():
    """Return the strategy for Hypothesis."""
    return st.builds(drawn, st.sampled_from(KINDS), st.randoms(use_true_random=False))


def seeded(seed):
    return drawn(KINDS[seed % len(KINDS)], random.Random(seed))
