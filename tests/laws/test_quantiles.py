import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smpsym as sm
from smpsym import Exponential, Fixed, Gamma, Uniform
from smpsym.laws.quantiles import times_with_survival

PATCHY = sm.Mixture([(0.5, Uniform(0, 1)), (0.25, Fixed(3)), (0.25, Fixed(sp.oo))])


@settings(max_examples=4)
@given(st.floats(0.5, 50), st.integers(1, 60), st.booleans())
def test_gamma_quantiles_at_tiny_levels_on_both_sides(shape, digits, upper):
    shape, small = round(shape, 2), sp.Rational(1, 10**digits)
    truth = (stats.gamma.isf if upper else stats.gamma.ppf)(float(small), shape)
    found = Gamma(shape, rate=1).quantile(1 - small if upper else small)
    assert float(found) == pytest.approx(truth, rel=1e-10, abs=0)


@pytest.mark.parametrize(("level", "time"), [(0.2, 0.4), (0.5, 1), (0.6, 3), (0.75, 3), (0.8, math.inf)])
def test_plateaus_atoms_and_a_chance_of_never(level, time):
    assert float(PATCHY.quantile(level)) == pytest.approx(time, rel=1e-14)


@pytest.mark.parametrize(
    ("law", "ends"),
    [
        (Exponential(sp.Symbol("lam", positive=True)), (0, math.inf)),
        (Gamma(2.5, rate=1) + Fixed(1), (1, math.inf)),
        (Uniform(1, 2) + Uniform(1, 2), (2, 4)),
    ],
)
def test_levels_zero_and_one_are_the_ends_of_the_support(law, ends):
    assert (float(law.quantile(0)), float(law.quantile(1))) == ends


def test_a_level_within_the_mass_at_zero():
    assert sm.Mixture([(0.1, Fixed(0)), (0.9, Exponential(2))]).quantile(0.05) == 0


def test_a_search_names_what_it_lacks():
    with pytest.raises(sm.ModelError, match="'k'"):
        Gamma(sp.Symbol("k"), rate=1).quantile(0.5)
    with pytest.raises(sm.ModelError, match="number for the level"):
        PATCHY.quantile(sp.Symbol("p"))


def test_many_levels_of_a_passage_time_at_once():
    levels = np.linspace(1e-6, 1, 500)
    found = times_with_survival(Gamma(1.5, rate=1) + Gamma(2.2, rate=1), levels)
    assert stats.gamma.sf(found, 3.7) == pytest.approx(levels, abs=1e-10)
    assert list(times_with_survival(PATCHY, np.array([0.1, 0.3, 0.75]))) == pytest.approx([math.inf, 3, 0.5])
