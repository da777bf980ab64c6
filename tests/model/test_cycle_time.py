import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, null_space

import smpsym as sm

lam, T = sp.symbols("lam T", positive=True)


@given(st.lists(st.integers(1, 9), min_size=16, max_size=16), st.integers(1, 3))
def test_a_cycle_is_a_passage_through_two_copies_of_the_chain(rates, ups):
    G = np.reshape(rates, (4, 4)) * (1 - np.eye(4, dtype=int))
    G -= np.diag(G.sum(axis=1))
    repairs = null_space(G.T)[ups:, 0] @ G[ups:, :ups]
    until_repair = G.copy()
    until_repair[ups:, :ups] = 0
    surviving = (repairs / repairs.sum()) @ expm(0.3 * until_repair)[:ups].sum(axis=1)
    cycle = sm.Model.from_generator(G.tolist(), down=range(ups, 4)).cycle_time()
    assert cycle.survival(0.3) == pytest.approx(surviving, rel=1e-8)


def age_replacement():
    working = {"repair": sm.Exponential(lam), "service": sm.Fixed(T)}
    clocks = {"up": working, "repair": {"up": sm.Fixed(3)}, "service": {"up": sm.Fixed(1)}}
    return sm.Model.from_clocks(clocks, down=["repair", "service"])


def test_the_up_time_and_the_down_time_of_a_cycle_depend_on_each_other():
    s, survives = sm.s, sp.exp(-(lam + sm.s) * T)
    expected = lam / (lam + s) * (1 - survives) * sp.exp(-3 * s) + survives * sp.exp(-s)
    point = {lam: 0.5, T: 2, s: 0.7}
    assert float(age_replacement().cycle_time().lst().subs(point)) == pytest.approx(float(expected.subs(point)))


def test_a_cycle_goes_through_functions_and_derivations():
    def mean(model):
        return model.cycle_time().mean()

    survives = np.exp(-1)
    expected = (1 - survives) * (2 + 3) + survives
    assert sm.lambdify(age_replacement(), mean, [lam, T])(0.5, 2) == pytest.approx(expected)
    assert float(age_replacement().cycle_time().subs({lam: 0.5, T: 2}).mean()) == pytest.approx(expected)
    last = sm.derive(age_replacement(), mean)
    assert "mean cycle time" in last.latex()


def test_under_a_running_clock_the_mean_is_one_over_the_failure_frequency():
    life, repair = sm.Exponential(lam), sm.Clock("repair", sm.Fixed(T))
    model = sm.Model.from_clocks({2: {1: life}, 1: {2: repair, 0: life}, 0: {1: repair}}, down=[0])
    # Each repair fails with probability 1 - exp(-lam*T), and else is followed by a wait for the next.
    expected = (T + sp.exp(-lam * T) / lam) / (1 - sp.exp(-lam * T))
    assert sp.simplify(model.cycle_time().mean() - expected) == 0


def test_a_model_that_is_never_repaired_has_no_cycle():
    with pytest.raises(sm.ModelError, match="may stay down for ever"):
        sm.Model.from_generator([[-1, 1], [0, 0]], down=[1]).cycle_time()
