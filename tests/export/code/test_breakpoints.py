"""Measures in which a fixed delay cuts another law short, on each side of the law's breakpoints and at them."""

import math
from functools import cache

import pytest
import sympy as sp
from scipy import integrate, stats

import smpsym as sm
from smpsym.export.code.cases import Fork, by_cases
from tests.export.code.examples import T, k, lam, mu
from tests.export.code.runners import LANGUAGES, Job, run

AGES = [100, 490, 500, 500.5, 900, 1000, 1400, 1500, 2000]
LIVES = [
    (sm.Uniform(500, 1500), {}, stats.uniform(500, 1000)),
    (sm.Uniform(490, 1470.7), {}, stats.uniform(490, 980.7)),
    (sm.Uniform(k, mu), {k: 490, mu: 1500}, stats.uniform(490, 1010)),
    (sm.Uniform(200, 700) + sm.Uniform(300, 800), {}, stats.triang(0.5, 500, 1000)),
]


def area(function, end, breaks=()):
    return integrate.quad(function, 0, end, points=[x for x in breaks if x < end], epsabs=0, epsrel=1e-13)[0]


@cache
def age_replacement():
    """Return jobs, and their values by the renewal-reward theorem."""
    jobs, expected = [], []
    for law, values, life in LIVES:
        clocks = {"up": {"failed": law, "service": sm.Fixed(T)}}
        clocks |= {"failed": {"up": sm.Fixed(50)}, "service": {"up": sm.Fixed(5)}}
        ups = [area(life.sf, age, [*life.support(), 1000]) for age in AGES]
        cycles = [(up, 50 * life.cdf(age), 5 * life.sf(age)) for up, age in zip(ups, AGES, strict=True)]
        points = [[age, *values.values()] for age in AGES]
        for measure, down, part in (
            ("steady_availability", ["failed", "service"], 0),
            ("steady_unavailability", ["failed"], 1),
        ):
            jobs.append(Job(sm.Model.from_clocks(clocks, down=down), measure, [T, *values], points))
            expected.append([cycle[part] / sum(cycle) for cycle in cycles])
    return jobs, expected


@pytest.mark.parametrize("language", LANGUAGES)
def test_age_replacement_has_a_value_at_every_age_and_no_failures_before_the_shortest_life(language, tmp_path):
    jobs, expected = age_replacement()
    found = run(language, jobs, tmp_path)
    assert found[0][0] == pytest.approx(100 / 105, rel=1e-15)
    for values, right in zip(found, expected, strict=True):
        assert values == pytest.approx(right, rel=1e-11, abs=0)


@pytest.mark.parametrize("shape", [2.5, 0.7])
def test_a_constant_integral_of_a_gamma_tail_stands_beside_a_parameter(shape, tmp_path):
    clocks = {0: {1: sm.Exponential(lam)}, 1: {0: sm.Gamma(shape, rate=0.5), 2: sm.Fixed(24)}}
    model, repair = sm.Model.from_clocks(clocks, down=[2]), stats.gamma(shape, scale=2)
    expected = pytest.approx((100 + area(repair.sf, 24)) / repair.sf(24), rel=1e-11)
    assert sm.lambdify(model, "mttf", [lam])(0.01) == expected
    assert run("python", [Job(model, "mttf", [lam], [[0.01]])], tmp_path) == [[expected]]


def test_a_square_of_a_sum_that_vanishes_is_no_loss_of_precision(tmp_path):
    clocks = {0: {1: sm.Fixed(1 + (lam + mu - sp.sqrt(k)) ** 2)}}
    job = Job(sm.Model.from_clocks(clocks, down=[1]), "mttf", [lam, mu, k], [[1, 1, 4], [1, 1, 2]])
    assert run("python", [job], tmp_path) == [pytest.approx([1, 1 + (2 - math.sqrt(2)) ** 2], rel=1e-14)]


def test_comparisons_of_one_quantity_give_only_the_cases_that_can_occur():
    def formulas(tree):
        return formulas(tree.if_true) + formulas(tree.if_false) if isinstance(tree, Fork) else [tree]

    steps = sum(sp.Piecewise((1, n <= T), (0, True)) for n in range(1, 13))
    assert sorted(formulas(by_cases(steps))) == list(range(13))


def test_a_formula_with_too_many_cases_is_left_whole():
    unrelated = sum(sp.Min(1, x) for x in sp.symbols("x:30", positive=True))
    assert by_cases(unrelated) is unrelated
