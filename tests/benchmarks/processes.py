"""`python -m tests.benchmarks.processes` times large systems and decision processes, their declaration included."""

import random

import smpsym as sm
from tests.benchmarks.timing import Timing, cpu_seconds, show

Structure = sm.Structure
STRUCTURES = {
    "15 out of 30": Structure.k_out_of_n(15, range(30)),
    "ten blocks of 2 out of 3": Structure.series(Structure.k_out_of_n(2, range(k, k + 3)) for k in range(0, 30, 3)),
    "a ring of shared pairs": Structure.series(Structure.parallel(k, (k + 1) % 30) for k in range(30)),
}


def lives(structure):
    level = sm.System([sm.Weibull(1.5 + k / 10, scale=10.0 + k) for k in range(30)], structure).at_level(1)
    return level.reliability(range(40)), level.mttf()


def long_run(structure):
    units = [sm.Model.from_clocks({1: {0: sm.Exponential(0.01 * k)}, 0: {1: sm.Fixed(1)}}) for k in range(1, 31)]
    level = sm.System(units, structure).at_level(1)
    return level.steady_unavailability(), level.failure_frequency()


def decisions(targets, states=1000):
    chance = random.Random(1)

    def action(i):
        clocks = {j: sm.Exponential(chance.uniform(0.1, 2)) for j in targets(chance, i, states)}
        return sm.Action(clocks, rate=chance.uniform(-5, 5))

    return sm.DecisionProcess({i: {k: action(i) for k in range(5)} for i in range(states)})


GRAPHS = {
    "neighbours": lambda chance, i, states: (max(i - 1, 0), min(i + 1, states - 1)),
    "random targets": lambda chance, i, states: chance.sample(range(states), 3),
}
QUESTIONS = {
    "iteration": lambda process: process.best_policy(),
    "linear programme": lambda process: process.best_policy(method="linear"),
    "discounted": lambda process: process.best_discounted_policy(0.05),
}


def system_timings():
    for name, structure in STRUCTURES.items():
        for label, work in {"R(t) and MTTF": lives, "long run": long_run}.items():
            yield Timing(f"{name}, {label}", cpu_seconds(work, lambda structure=structure: structure), 1.0)


def decision_timings():
    for name, targets in GRAPHS.items():
        for label, ask in QUESTIONS.items():
            seconds = cpu_seconds(lambda _, ask=ask, targets=targets: ask(decisions(targets)))
            yield Timing(f"{name}, {label}", seconds, 10.0)


if __name__ == "__main__":
    show("Systems of 30 different components (aim: 1 s)", system_timings())
    show("1,000 states with 5 actions each (aim: 10 s)", decision_timings())
