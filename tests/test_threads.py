"""Calls from several threads give the serial results, and leave the precision of mpmath and FLINT as it was."""

import ast
import importlib
import inspect
import multiprocessing
import os
import sys
import threading
import warnings
from concurrent.futures import Future
from functools import cached_property
from pathlib import Path
from types import FunctionType

import flint
import mpmath
import pytest
import sympy as sp

import smpsym as sm
from smpsym.threads import TakesTurns, in_turn

PATIENCE = 60  # seconds after which a thread counts as stuck
SOURCES = sorted(Path(sm.__file__).parent.rglob("*.py"))


def started(work):
    """Return the future of work on a thread that cannot keep the tests from ending."""
    future = Future()

    def run():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def at_once(*works):
    """Return the results of works on threads that are switched very often."""
    before = mpmath.mp.prec, flint.ctx.prec, list(warnings.filters)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        results = [future.result(PATIENCE) for future in [started(work) for work in works]]
        assert (mpmath.mp.prec, flint.ctx.prec, warnings.filters) == before
    finally:
        sys.setswitchinterval(interval)
        mpmath.mp.prec, flint.ctx.prec = before[:2]
    return results


def unit(life, repair=None):
    return sm.Model.from_clocks({"up": {"down": life}, "down": {"up": repair} if repair else {}}, down=["down"])


def test_the_digits_of_results_survive_other_threads():
    shapes = range(3, 23)
    means = [unit(sm.Weibull(shape, scale=1)).mttf() for shape in shapes]
    with mpmath.workdps(120):
        right = [sp.Float(mpmath.gamma(1 + mpmath.mpf(1) / shape), 120) for shape in shapes]
    digits = (20, 30, 60, 90)
    *found, signs = at_once(
        *(lambda n=n: [mean.n(n) for mean in means * 3] for n in digits),
        lambda: [(mean - sp.Rational(k, 1000)).is_positive for mean in means for k in range(1, 9)],
    )
    assert all(signs)
    for n, values in zip(digits, found, strict=True):
        assert max(abs(value - wanted) for value, wanted in zip(values, right * 3, strict=True)) < 10.0 ** (1 - n)


def test_a_shared_model_gives_the_serial_results():
    def questions():
        model = unit(sm.Erlang(3, rate=2), sm.Exponential(5))
        ageing = unit(sm.Weibull(3, scale=2), sm.Fixed(1))
        return [
            lambda: [model.availability.evalf(time, 40) for time in range(1, 6)],
            lambda: [model.availability.evalf(time, 15) for time in range(1, 6)],
            lambda: model.availability([0.5, 1, 2]).tolist(),
            lambda: ageing.steady_availability().n(50),
            lambda: ageing.time_to_failure().std().n(25),
        ]

    serial = [question() for question in questions()]
    sp.core.cache.clear_cache()
    assert at_once(*questions()) == serial


def test_a_rule_may_wait_for_threads_that_call_the_package():
    def rule(state):
        return {1: started(lambda: sm.Exponential(sm.Uniform(0, 4).mean())).result(PATIENCE)} if state == 0 else {}

    assert started(lambda: sm.Model.from_rule(0, rule, down=[1]).mttf()).result(PATIENCE) == sp.Rational(1, 2)


def test_a_module_may_compute_while_the_holder_of_the_turn_waits_for_it(tmp_path, monkeypatch):
    (tmp_path / "computing.py").write_text(
        "import sys, smpsym\nbegun, held = sys.events\nbegun.set()\nheld.wait()\nMEAN = smpsym.Fixed(3).mean()\n"
    )
    begun, held = threading.Event(), threading.Event()
    monkeypatch.setattr(sys, "events", (begun, held), raising=False)
    monkeypatch.syspath_prepend(tmp_path)

    @in_turn
    def holder():
        held.set()
        return importlib.import_module("computing").MEAN

    started(lambda: importlib.import_module("computing"))
    assert begun.wait(PATIENCE)
    assert started(holder).result(PATIENCE) == 3
    del sys.modules["computing"]


def test_an_error_frees_the_turn():
    with pytest.raises(sm.ModelError):
        sm.Exponential(-1)
    future = started(lambda: sm.Fixed(2).mean())
    # A bare lock, since waiting on the future would lend a turn that was kept.
    done = threading.Lock()
    done.acquire()
    future.add_done_callback(lambda _: done.release())
    assert done.acquire(timeout=PATIENCE)
    assert future.result() == 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_process_forked_during_another_threads_turn_can_work():
    fixed, held, gate = sm.Fixed(2), threading.Event(), threading.Lock()
    with gate:
        holder = started(in_turn(lambda: (held.set(), gate.acquire())))
        assert held.wait(PATIENCE)
        child = multiprocessing.get_context("fork").Process(target=fixed.mean, daemon=True)
        child.start()
        child.join(PATIENCE)
    holder.result(PATIENCE)
    assert child.exitcode == 0


def is_in_turn(function):
    return function.__code__ is in_turn(len).__code__


def family(kind):
    return {*kind.__mro__}.union(*map(family, kind.__subclasses__()))


def test_every_public_function_is_marked_in_turn():
    functions = {name: getattr(sm, name) for name in sm.__all__ if inspect.isfunction(getattr(sm, name))}
    assert [name for name, function in functions.items() if not is_in_turn(function)] == []


def test_every_class_that_users_hold_derives_from_takes_turns():
    def runs_code(member):
        is_written = inspect.isfunction(member) and inspect.unwrap(member).__code__.co_filename.startswith(home)
        is_for_pickles = getattr(member, "__module__", None) == "smpsym.storage.tags"
        is_descriptor = isinstance(member, property | cached_property | staticmethod | classmethod)
        return is_descriptor or (is_written and not is_for_pickles)

    home = str(Path(sm.__file__).parent)
    rate = sp.Symbol("rate", positive=True)
    held = [getattr(sm, name) for name in sm.__all__] + [type(sm.lambdify(unit(sm.Exponential(rate)), "mttf", [rate]))]
    kinds = set().union(*(family(kind) for kind in held if inspect.isclass(kind)))
    ours = (kind for kind in kinds if kind.__module__.startswith("smpsym.") and not issubclass(kind, TakesTurns))
    assert [kind for kind in ours if any(map(runs_code, vars(kind).values()))] == []


def test_every_evaluation_that_sympy_calls_is_marked_in_turn():
    texts = {path: path.read_text(encoding="utf-8") for path in SOURCES}
    nodes = (
        (path, node) for path, text in texts.items() if "_eval_evalf" in text for node in ast.walk(ast.parse(text))
    )
    methods = [(path, node) for path, node in nodes if isinstance(node, ast.FunctionDef) and node.name == "_eval_evalf"]
    assert methods
    assert [path.name for path, node in methods if "in_turn" not in map(ast.unparse, node.decorator_list)] == []


def test_warnings_go_through_the_functions_that_find_the_users_line():
    """A fixed `stacklevel` would point at a wrapper. Routines that are copied into generated code stand alone."""
    paths = (path for path in SOURCES if path.parent.name != "routines")
    assert [path.name for path in paths if "warnings.warn(" in path.read_text(encoding="utf-8")] == ["errors.py"]


def test_ctrl_c_at_the_start_of_any_call_frees_the_turn():
    """Python looks for signals as a function starts."""

    def interrupted_at(count):
        def profile(frame, event, argument):
            nonlocal count
            if event in ("call", "c_return") and (count := count - 1) == 0:
                raise KeyboardInterrupt

        try:
            sys.setprofile(profile)
            nothing()
        except KeyboardInterrupt:
            return True
        finally:
            sys.setprofile(None)
        return False

    nothing, count = in_turn(lambda: None), 1
    while interrupted_at(count):
        done = threading.Lock()
        done.acquire()
        started(in_turn(done.release))
        assert done.acquire(timeout=PATIENCE)
        count += 1
    assert count > 5


def test_a_holder_whose_wait_ends_early_lets_the_borrower_finish():
    entered, gate, order = threading.Event(), threading.Lock(), []

    @in_turn
    def borrower():
        entered.set()
        gate.acquire(timeout=0.1)
        order.append("borrower")

    @in_turn
    def lender():
        started(borrower)
        assert entered.wait(PATIENCE)
        in_turn(order.append)("lender")

    with gate:
        started(lender).result(PATIENCE)
    assert order == ["borrower", "lender"]


def test_a_notebooks_output_does_not_lend_the_turn():
    flush = FunctionType((lambda event: event.wait(0.05)).__code__, {"__name__": "ipykernel.iostream"})
    entered = threading.Event()

    @in_turn
    def printing():
        return started(in_turn(entered.set)), flush(entered)

    other, has_entered = printing()
    other.result(PATIENCE)
    assert not has_entered


def test_sympy_is_wrapped_once_and_a_users_functions_never():
    own = sp.Function("f", __dict__={"_eval_evalf": lambda self, prec: sp.Float(3)})
    importlib.reload(importlib.import_module("smpsym.algebra.expressions"))
    for method in sp.Expr.evalf, sp.Function._eval_evalf:
        assert is_in_turn(method)
        assert not is_in_turn(method.__wrapped__)
    assert not is_in_turn(own._eval_evalf)
