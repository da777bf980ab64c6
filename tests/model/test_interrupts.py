"""After Ctrl-C at any line of a calculation, the same model gives the right answer."""

import sys
from contextlib import suppress
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from tests.benchmarks.timing import forget
from tests.model.sparse_models import generator, grid

INTERRUPTS = 4
PACKAGE = str(Path(sm.__file__).parent)
LAM = sp.Symbol("lambda", positive=True)


def standby(rate, repair):
    life = sm.Exponential(rate)
    return sm.Model.from_clocks({2: {1: life}, 1: {2: repair, 0: life}, 0: {1: repair}}, down=[0], restart=True)


# A subject that keeps what it has worked out, and a question for it that gives numbers.
CASES = {
    "formula": (lambda: standby(LAM, sm.Erlang(2, rate=3)), lambda model: model.mttf().subs(LAM, 2)),
    "long run": (lambda: standby(1, sm.Clock("repair", sm.Fixed(1))), sm.Model.steady_availability),
    "poles": (lambda: standby(1, sm.Erlang(2, rate=3)).reliability, lambda curve: curve([0.5, 4])),
    "line": (lambda: standby(0.5, sm.Weibull(2, scale=1)).availability, lambda curve: curve([0.5, 4])),
    "grid": (lambda: standby(0.5, sm.Fixed(1)).availability, lambda curve: curve([0.5, 2.5])),
    "arrays": (lambda: sm.Model.from_generator(generator(grid(24)), down=[575]), sm.Model.steady_unavailability),
}


def lines_run(work, interrupt_at=None):
    """Count the lines of the package that some work runs, and raise KeyboardInterrupt at one of them."""
    count, before = 0, sys.gettrace()

    def on_line(frame, event, argument):
        nonlocal count
        count += event == "line"
        if count == interrupt_at:
            raise KeyboardInterrupt
        return on_line

    sys.settrace(lambda frame, *_: on_line if frame.f_code.co_filename.startswith(PACKAGE) else None)
    try:
        with suppress(KeyboardInterrupt):
            work()
    finally:
        sys.settrace(before)
    return count


def fresh(make):
    forget()
    return make()


@pytest.mark.parametrize(("make", "ask"), CASES.values(), ids=CASES)
def test_an_interrupted_question_can_be_asked_again(make, ask):
    expected, digits = np.array(ask(make()), float), mpmath.mp.dps
    subject = fresh(make)
    lines = lines_run(lambda: ask(subject))
    for line in np.linspace(0, lines, INTERRUPTS + 2, dtype=int)[1:-1]:
        subject = fresh(make)
        assert lines_run(lambda subject=subject: ask(subject), line) == line
        assert np.array(ask(subject), float) == pytest.approx(expected, rel=1e-9)
        assert mpmath.mp.dps == digits
