"""A clock that can never win has no jump, also where the terms of the laws do not show their ends."""

import pytest
import sympy as sp
from scipy import stats

import smpsym as sm

M, E, U, F = sm.Model.from_clocks, sm.Exponential, sm.Uniform, sm.Fixed
SUM = U(0, 4) + U(1, 2)
CHAIN = M({0: {1: U(1, 2)}, 1: {2: U(0, 4)}})
BETA = stats.beta(2.5, 3.5, loc=1, scale=5)

# Each lies between 1 and 6, and has mass near both.
LAWS = {
    "sum": lambda: SUM,
    "multiple": lambda: 2 * (U(0, 2) + U(0.5, 1)),
    "mixture": lambda: sm.Mixture([(0.5, SUM), (0.5, U(2, 3))]),
    "maximum": lambda: sm.maximum(U(0, 2) + U(0, 1), SUM),
    "minimum": lambda: sm.minimum(SUM, U(1, 5) + U(1, 5)),
    "residual": lambda: (U(1, 5) + U(1, 2)).residual(1),
    "residual in a gap": lambda: sm.Mixture([(0.5, U(0, 1) + U(0, 1)), (0.5, U(3, 7) + U(1, 2))]).residual(3),
    "passage": lambda: CHAIN.first_passage(2),
    "given finite": lambda: M({0: {1: U(1, 3), 3: F(2)}, 1: {2: U(0, 4)}}).first_passage(2).given_finite(),
    "reward": lambda: sm.Reward(CHAIN, rates={0: 1, 1: 1}).until(2),
    "beta": lambda: BETA,
    "binomial": lambda: stats.binom(5, 0.5, loc=1),
    "sample": lambda: sm.Empirical([1 + k / 100 for k in range(501)]),
    "transform": lambda: sm.Law.from_lst(sp.exp(-sm.s) * (1 - sp.exp(-5 * sm.s)) / (5 * sm.s)),
}


def ever_lost(loser, rival):
    return float(M({"up": {"repair": E(1)}, "repair": {"lost": loser, "up": rival}}).hitting_probability("lost"))


@pytest.mark.parametrize("name", LAWS)
def test_both_ends(name):
    law = LAWS[name]()
    assert [ever_lost(law, F(time)) for time in (0.5, 0.99, 1.255)] == [0, 0, 1]
    assert [ever_lost(F(time), law) for time in (8, 6.01, 5.755)] == [0, 0, 1]


def test_ends_that_meet():
    assert [ever_lost(SUM, F(1)), ever_lost(F(6), SUM), ever_lost(U(3, 4) + U(3, 4), BETA)] == [0, 0, 0]
    assert ever_lost(F(0.3), stats.beta(2, 2, loc=0.1, scale=0.2)) == 0


def test_symbols():
    a, b = sp.symbols("a b", positive=True)
    law = U(a, 2 * a) + U(0, b)
    assert [ever_lost(law, F(a / 2)), ever_lost(F(2 * a + 2 * b), law)] == [0, 0]


def test_laws_that_go_on():
    loop = M({0: [(U(1, 2), {1: 0.5, 2: 0.5})], 1: {0: U(0, 1)}}).first_passage(2)
    assert [ever_lost(loop, F(1)), ever_lost(F(9), loop)] == [0, 1]
    assert ever_lost(F(1000.5), stats.poisson(4)) == 1


@pytest.mark.parametrize("trials", [100, 2000])
def test_a_discrete_law_with_tiny_end_masses_has_the_ends_that_scipy_gives(trials):
    law = stats.binom(trials, 0.5, loc=2)
    assert ever_lost(F(trials + 2.5), law) == 0
    assert ever_lost(law, F(1.5)) == 0


def test_a_tiny_end_mass_keeps_its_jump():
    assert ever_lost(F(99.5), stats.binom(100, 0.5)) == pytest.approx(1)
    assert ever_lost(stats.binom(100, 0.5), F(0.5)) == pytest.approx(1)


def test_a_discrete_law_ends_with_its_masses_if_scipy_gives_a_wider_support():
    assert ever_lost(stats.binom(5, 1), F(4.5)) == 0
    assert ever_lost(F(0.5), stats.poisson(0)) == 0


def test_a_way_out_whose_probability_underflows_is_refused_in_words():
    race = [(stats.triang(0.5, 2, 1), "lost"), (sm.Weibull(3.5, scale=0.148), "up")]
    with pytest.raises(sm.TooLargeError, match="all but never wins"):
        M({"up": race}, down=["lost"], restart=True).mttf()
