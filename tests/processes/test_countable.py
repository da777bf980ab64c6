import math
import pickle
from itertools import count

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smpsym as sm

lam, mu = sp.symbols("lam mu", positive=True)


@settings(max_examples=6)
@given(st.floats(0.5, 30), st.floats(0.2, 5))
def test_a_queue_with_endless_servers_is_poisson_at_every_time(arrivals, time):
    queue = sm.CountableModel.from_birth_death(lambda k: arrivals, lambda k: k, down=lambda k: k > arrivals)
    found = queue.availability.evaluate(time)
    wanted = stats.poisson.cdf(math.floor(arrivals), arrivals * -math.expm1(-time))
    assert abs(found.values - wanted) <= found.errors + 1e-14 <= 1e-9
    assert float(queue.steady_availability()) == pytest.approx(stats.poisson.cdf(math.floor(arrivals), arrivals))


def test_the_reported_error_holds_the_truncations_bound():
    poisson = sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)})
    found = poisson.probability(lambda k: True).evaluate(6, rtol=0, atol=1e-2)
    assert 1e-5 < 1 - found.values <= found.errors <= 1e-2


def test_a_busy_period_has_its_textbook_moments():
    busy = sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 2, start=1).first_passage(0)
    assert [float(busy.mean()), float(busy.variance())] == pytest.approx([1, 3], rel=1e-10)


def test_finitely_many_up_states_give_exact_symbolic_results():
    queue = sm.CountableModel.from_birth_death(lambda k: lam, lambda k: mu, down=lambda k: k >= 2)
    assert sp.cancel(queue.mttf() - (2 * lam + mu) / lam**2) == 0
    assert sp.cancel(queue.reliability.laplace().subs(sm.s, 0) - queue.mttf()) == 0


def test_the_series_gives_the_stationary_law_for_any_laws():
    queue = sm.CountableModel.from_birth_death(lambda k: lam, lambda k: sm.Fixed(1 / mu)).subs({lam: 1, mu: 2})
    for level in (0, 3):
        assert float(queue.stationary_probability(level).doit()) == pytest.approx(float(queue.steady_state()[level]))
    servers = sm.CountableModel.from_birth_death(lambda k: lam, lambda k: k * mu)
    poisson = sp.exp(-lam / mu) * (lam / mu) ** 4 / 24
    assert sp.simplify(servers.stationary_probability(4).doit() - poisson) == 0


def test_a_series_is_refused_for_rates_that_are_no_single_formula():
    with pytest.raises(sm.NoClosedFormError, match="one formula"):
        sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 5 if k == 3 else 2).stationary_series()


def test_an_explosive_process_stops_at_the_limit():
    explosive = sm.CountableModel(1, lambda k: {k + 1: sm.Exponential(k * k)})
    with pytest.raises(sm.TooLargeError, match=r"4,096 states.*explosive"):
        explosive.probability(1)(5)


def test_a_queue_that_grows_for_ever_has_no_long_run():
    with pytest.raises(sm.TooLargeError, match="does not converge"):
        sm.CountableModel.from_birth_death(lambda k: 2, lambda k: 1).steady_state()


def test_a_model_with_a_picklable_rule_is_picklable():
    model = pickle.loads(pickle.dumps(sm.catalog.poisson_process().model.subs({"lam": 2})))
    assert model.probability(0)([0, 1]) == pytest.approx(np.exp([0, -2]))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: sm.CountableModel(0, {}), "function from a state"),
        (lambda: sm.CountableModel(0, lambda k: [sm.Jump(k + 1, 0.5, sm.Fixed(1))]), "state 0.*sum to 0.5"),
        (lambda: sm.CountableModel(0, lambda k: (sm.Jump(j, 0.5, sm.Fixed(1)) for j in count())), "over 1"),
        (lambda: sm.CountableModel.from_birth_death(lambda k: lam, lambda k: 2).steady_state(), "'lam'"),
        (lambda: sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 2).mttf(), "no down states"),
    ],
)
def test_a_bad_request_is_refused(use, message):
    with pytest.raises(sm.ModelError, match=message):
        use()
