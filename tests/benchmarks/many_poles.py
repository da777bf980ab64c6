"""`python -m tests.benchmarks.many_poles` times closed forms with 50 poles, the solve included."""

import sympy as sp

import smpsym as sm
from tests.benchmarks.timing import Timing, cpu_seconds, show


def fifty_units(failure):
    clocks = {k: {k + 1: sm.Exponential((50 - k) * failure)} for k in range(50)}
    for k in range(1, 50):
        clocks[k][k - 1] = sm.Exponential(1)
    return sm.Model.from_clocks(clocks, down=[50])


def timings():
    for name, failure in {"floats": 0.013, "stiff floats": 1e-6, "fractions": sp.Rational(1, 70)}.items():
        seconds = cpu_seconds(lambda model: model.reliability.formula(), lambda failure=failure: fifty_units(failure))
        yield Timing(name, seconds, 1.0)


if __name__ == "__main__":
    show("R(t) of fifty units with one repairer (aim: 1 s)", timings())
