"""Random descriptions of models with phase-type clocks, copies, pauses and restarts, and the models that they mean."""

import numpy as np
import sympy as sp

import smpsym as sm
from tests.engines.exact_chain import Branch, Description, Time, Timer, erlang, exponential

# Each time, and how a user would declare it. All numbers are exact in binary.
LAWS = {
    erlang(2, 2.0): sm.Erlang(2, rate=2.0),
    erlang(3, 4.0): sm.Gamma(3.0, rate=4.0),
    Time((0.25, 0.75), ((-0.5, 0), (0, -3))): sm.Mixture([(0.25, sm.Exponential(0.5)), (0.75, sm.Exponential(3))]),
    Time((1, 0), ((-1, 1), (0, -4))): sm.Exponential(1.0) + sm.Exponential(4),
    Time((0.5, 0.5), ((-3, 2), (1, -1.5))): sm.PhaseType([0.5, 0.5], [[-3, 2], [1, -1.5]]),
}


def random_description(random, most_states=4):
    """Return a description from a `random.Random`. Its states need not all be reached, nor lead to each other."""
    size = random.randint(2, most_states)
    kinds = {name: (random.choice(list(LAWS)), random.random() < 0.4) for name in "ab"}
    copies = [{"a": random.choice([0, 1, 1, 2]), "b": random.choice([0, 1, 1])} for _ in range(size)]

    def branch(source, ringing, chance):
        target = random.choice([(source + 1) % size, random.randrange(size)])
        restarted = {name for name in kinds if random.random() < 0.15 and any(each[name] for each in copies)}
        # A state may drop all the copies that did not ring, but not some.
        left = copies[source]["a"] - (ringing == "a") if copies[source]["a"] else 2 * kinds["a"][1]
        restarted |= {"a"} if left > copies[target]["a"] > 0 else set()
        return Branch(target, chance, tuple(sorted(restarted)))

    def branches(source, ringing=None):
        return tuple(branch(source, ringing, chance) for chance in random.choice([[1.0], [1.0], [0.25, 0.75]]))

    def race(i):
        timers = [Timer(kinds[n][0], branches(i, n), n, k, kinds[n][1]) for n, k in copies[i].items() if k]
        timers += [Timer(exponential(random.choice([0.5, 2.0])), branches(i))] * (random.random() < 0.6)
        return (*timers, *[Timer(random.choice(list(LAWS)), branches(i))] * (random.random() < 0.25))

    return Description(tuple(map(race, range(size))), tuple(range(random.randint(1, size - 1), size)))


def law_of(time):
    if len(time.start) == 1:
        return sm.Exponential(-time.generator[0][0])
    return LAWS.get(time) or sm.PhaseType(time.start, np.array(time.generator))


def in_disguise(time):
    """Return an Erlang time as a formula, which does not show that it has stages."""
    rate = sp.Rational(-time.generator[0][0])
    terms = ((rate * sm.t) ** k / sp.factorial(k) for k in range(len(time.start)))
    return sm.Law.from_survival(sp.Add(*terms) * sp.exp(-rate * sm.t))


def model_of(description, law=lambda timer: law_of(timer.time)):
    def clock(timer):
        targets = {}
        for target, chance, restarted in timer.branches:
            key = sm.Restart(target, *restarted) if restarted else target
            targets[key] = targets.get(key, 0) + chance
        if timer.name is None:
            return law(timer), targets
        return sm.Clock(timer.name, law(timer), copies=timer.copies, resume=timer.resume), targets

    clocks = {i: list(map(clock, race)) for i, race in enumerate(description.races)}
    return sm.Model.from_clocks(clocks, down=list(description.down), start=description.start, restart=True)
