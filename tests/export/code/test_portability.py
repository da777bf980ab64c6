"""Generated code keeps to its language's limits, and works under any name that is not refused."""

import math
import re

import pytest
import sympy as sp
from scipy import special

import smpsym as sm
from tests.export.code.examples import T, k, lam, mu, pair, single
from tests.export.code.runners import LANGUAGES, Job, run


def is_accepted(name, language):
    try:
        sm.codegen(single(sm.Fixed(1)), "mttf", [], language=language, name=name)
    except sm.ModelError:
        return False
    return True


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_function_may_be_named_like_anything_that_its_code_calls_or_the_name_is_refused(language, tmp_path):
    chain = Job(single(sm.Erlang(2, rate=lam)), "reliability", [lam], [[2, 0.5]])
    tail = Job(single(sm.Gamma(k, rate=lam)), "reliability", [k, lam], [[2, 2, 0.5]])
    others = [Job(pair(sm.Lognormal(mu=mu, sigma=k)), "mttf", [lam, mu, k], []), chain, tail]
    source = "".join(sm.codegen(*job[:3], language=language, name="job") for job in others)
    code = re.sub(r"(?m)^\s*(#|//|!|%).*", "", source)
    called = {*re.findall(r"(?<![\w.])([A-Za-z]\w*)\(", code), "expf", "div", "ieee_class", "end_try_catch"}
    jobs = [chain._replace(name=name) for name in sorted(called) if is_accepted(name, language)]
    jobs.append(tail._replace(name="tail_job"))
    assert run(language, jobs, tmp_path) == [[pytest.approx(2 / math.e, rel=1e-13)]] * len(jobs)


def test_c_functions_may_be_named_like_local_variables_or_like_its_words_in_another_case(tmp_path):
    chain = Job(single(sm.Erlang(2, rate=lam)), "reliability", [lam], [[2, 0.5]])
    jobs = [chain._replace(name=name) for name in ("lists", "allocate", "Abort", "Labs", "null")]
    assert run("c", jobs, tmp_path) == [[pytest.approx(2 / math.e, rel=1e-13)]] * len(jobs)


def test_r_functions_may_hide_those_of_base_r(tmp_path):
    chain = Job(single(sm.Erlang(2, rate=lam)), "reliability", [lam], [[2, 0.5]])
    jobs = [chain._replace(name=name) for name in ("c", "sum", "matrix")]
    assert run("r", jobs, tmp_path) == [[pytest.approx(2 / math.e, rel=1e-13)]] * 3


@pytest.mark.parametrize("language", LANGUAGES)
def test_long_lists_fit_the_stack_and_the_continuation_lines(language, tmp_path):
    """In the dense chain every state fails at one rate, so the moves among the states do not matter."""
    rates = [[*(mu * (1 + (i + 2 * j) % 7) * int(i != j) for j in range(40)), lam] for i in range(40)]
    generator = [[-sum(row) if i == j else rate for j, rate in enumerate(row)] for i, row in enumerate(rates)]
    dense = sm.Model.from_generator([*generator, [0] * 41], down=[40])
    jobs = [
        Job(dense, "reliability", [lam, mu], [[3, 0.25, 0.1], [3, -1, 0.1]]),
        Job(dense, "hazard", [lam, mu], [[3, 0.25, 0.1]]),
        Job(single(sm.Erlang(199, rate=lam)), "reliability", [lam], [[100, 2]]),
    ]
    expected = [[math.exp(-0.75), math.nan], [0.25], [special.gammaincc(199, 200)]]
    assert run(language, jobs, tmp_path) == [pytest.approx(values, rel=1e-12, nan_ok=True) for values in expected]


def test_more_arguments_than_a_fortran_statement_holds_are_refused():
    prices = sp.symbols(f"{'price' * 9}:600", positive=True)
    with pytest.raises(sm.TooLargeError, match="allows 255"):
        sm.codegen(single(sm.Fixed(T)), lambda m: m.mttf() + sp.Add(*prices), [T, *prices], language="fortran")
