"""Published fits to third-party data, which the project does not hold.

The files are looked for in the folder that SMPSYM_DATA names, or else in shared/data beside the checkout.
"""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import simpson

import smpsym as sm
from tests.data.fitting.records import T, a, k, r
from tests.data.tables import FOLDER, needs_outside_data

pytestmark = needs_outside_data


def racing(moves, law_of):
    clocks = {}
    for i, j in moves:
        clocks.setdefault(i, {})[j] = law_of(f"{i}{j}")
    return sm.Model.from_clocks(clocks)


def exponential(move):
    return sm.Exponential(sp.Symbol(f"r{move}"))


def weibull(move):
    return sm.Weibull(sp.Symbol(f"k{move}"), scale=sp.Symbol(f"eta{move}"))


@pytest.fixture(scope="module")
def breakers():
    return sm.History.read_csv(FOLDER / "circuit_breaker.csv")


@pytest.fixture(scope="module")
def gompertz(breakers):
    clocks = {"up": {"failed": sm.Gompertz(a, rate=r), "planned": sm.Fixed(T)}}
    renewals = {"failed": {"up": sm.Fixed(0)}, "planned": {"up": sm.Fixed(0)}}
    return sm.fit(sm.Model.from_clocks(clocks | renewals), breakers, keep=[T])


def test_circuit_breakers_have_the_weibull_law_of_relife(breakers):
    fit = sm.fit(sm.Model.from_clocks({"up": {"failed": sm.Weibull(k, scale=1 / r)}}), breakers)
    assert fit.values == pytest.approx({k: 3.7267452, r: 0.01232326}, rel=1e-6)
    assert fit.aic == pytest.approx(2493.72, abs=0.005)


def test_circuit_breakers_have_the_gompertz_law_of_relife(gompertz):
    # The published figures miss the root of the score equation, a = 0.003907788 and r = 0.07579557, in the sixth digit.
    assert gompertz.values == pytest.approx({a: 0.00390781, r: 0.07579546}, rel=1e-5)
    assert gompertz.aic == pytest.approx(2485.57, abs=0.005)


@pytest.mark.parametrize(("failure", "age"), [(900, 20.9186), (500, 25.5494), (100, 41.6086)])
def test_circuit_breakers_have_the_best_replacement_ages_of_relife(gompertz, failure, age):
    costs = {("up", "failed"): failure, ("up", "planned"): 10}
    best = sm.minimize(gompertz.model, lambda m: sm.Reward(m, impulses=costs).discounted(0.04), over={T: (1, 100)})
    assert float(best.argument[T]) == pytest.approx(age, abs=1e-4)


def test_lung_transplants_have_the_fits_of_flexsurv():
    history, moves = sm.History.read_csv(FOLDER / "bosms3.csv"), [(1, 2), (1, 3), (2, 3)]
    markov, aging = (sm.fit(racing(moves, law_of), history) for law_of in (exponential, weibull))
    times = np.linspace(0, 10, 201)
    years = [simpson(markov.model.probability(state)(times), x=times) for state in (1, 2, 3)]
    # The published years sum to 10.000001, so they hold to one unit of their last digit.
    assert years == pytest.approx([3.749105, 2.126570, 4.124326], abs=1e-6)
    assert (round(markov.aic), round(aging.aic)) == (1099, 1091)


def test_asthma_has_the_rates_of_its_published_counts_and_times_at_risk():
    counts, at_risk = [(152, 95, 44), (112, 116, 71), (115, 120, 103)], [624.8008, 463.7577, 403.9754]
    moves = [(i, j) for i in (1, 2, 3) for j in (1, 2, 3) if i != j]
    fit = sm.fit(racing(moves, exponential), sm.History.read_csv(FOLDER / "asthma.csv", same_state="censored"))
    expected = {sp.Symbol(f"r{i}{j}"): counts[i - 1][j - 1] / at_risk[i - 1] for i, j in moves}
    assert fit.values == pytest.approx(expected, rel=2e-7)
