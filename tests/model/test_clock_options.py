"""`copies=`, `resume=` and `Restart` as they are declared, and where they leave a model its kernel."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import smpsym as sm

M, E = sm.Model.from_clocks, sm.Exponential
LIFE = sm.Weibull(2, scale=10)
lam, mu, p = sp.symbols("lam mu p", positive=True)


def test_exponential_copies_add_their_rates_and_none_is_no_clock():
    def units(failed):
        life, repair = sm.Clock("life", E(lam), copies=2 - failed), sm.Clock("repair", E(mu), copies=failed > 0)
        return {failed + 1: life, failed - 1: repair}

    model = sm.Model.from_rule(0, units, down=[2])
    assert model.states == [0, 1, 2]
    assert sp.cancel(model.mttf() - (3 * lam + mu) / (2 * lam**2)) == 0


def test_copies_that_start_and_stop_together_ring_at_the_first_of_their_times():
    model = M({"up": {"down": sm.Clock("life", LIFE, copies=4)}, "down": {"up": sm.Fixed(1)}}, down=["down"])
    assert float(model.mttf()) == pytest.approx(stats.weibull_min(2, scale=5).mean(), rel=1e-13)
    assert M({0: {1: sm.Clock("timer", sm.Fixed(3), copies=2)}}, down=[1]).mttf() == 3


def test_a_restart_in_one_branch_spoils_a_repair_with_that_probability():
    repair = sm.Clock("repair", sm.Fixed(2))
    model = M({"down": [(repair, "up"), (E(lam), {sm.Restart("down", "repair"): p, "down": 1 - p})]})
    found = model.first_passage("up").mean().subs({lam: 3, p: sp.Rational(1, 4)})
    assert float(found) == pytest.approx(np.expm1(1.5) / 0.75, rel=1e-13)
    assert model.subs({lam: 3, p: 0}).first_passage("up").mean() == 2


def test_restarting_on_every_jump_is_a_plain_law():
    repair = sm.Clock("repair", sm.Uniform(1, 2))
    model = M({0: {1: E(2)}, 1: {0: repair, sm.Restart(2, "repair"): E(1)}, 2: {1: repair}}, down=[2])
    assert model.mean_down_time() == sp.Rational(3, 2)
    assert pickle.loads(pickle.dumps(model)).mean_down_time() == sp.Rational(3, 2)


@pytest.mark.parametrize(
    ("one", "other", "mean"),
    [
        (sm.Fixed(2), sm.Fixed(2), 2),
        (stats.randint(1, 3), stats.randint(1, 4), 1 + 1 / 2 * 2 / 3),
        (stats.geom(0.1), stats.geom(0.2), 1 / (1 - 0.9 * 0.8)),
    ],
)
def test_a_tie_between_clocks_with_one_target_is_one_jump(one, other, mean):
    model = M({"up": [(one, "down"), (other, "down")]}, down=["down"])
    assert (float(model.mttf()), float(model.hitting_probability("down"))) == pytest.approx((mean, 1), rel=1e-12)
    assert model.unreliability(1000) == pytest.approx(1, rel=1e-9)


def channels(second_target):
    a, b = sm.Clock("a", sm.Fixed(5)), sm.Clock("b", sm.Fixed(5))
    return {"both": {"only b": a, "only a": b}, "only a": {"none": a}, "only b": {second_target: b}}


def test_clocks_that_ring_together_are_refused_only_if_their_order_matters():
    graph = M(channels("none"))._declaration.graph
    assert [graph.states[arrival.node] for arrival in graph.together(0, [0, 1])] == ["none"]
    with pytest.raises(sm.ModelError, match="'a' to 'only b' and 'b' to 'only a' can both ring at t = 5"):
        M(channels("elsewhere"))


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: sm.Clock("life", LIFE, copies=-1), "whole number from 0 up"),
        (lambda: sm.Clock("life", LIFE, copies=1.5), "whole number from 0 up"),
        (lambda: sm.Clock("life", LIFE, resume="yes"), "True or False"),
        (lambda: sm.Restart("up"), "names of clocks"),
        (lambda: sm.Restart("up", sm.Clock("life", LIFE)), "names of clocks"),
        (lambda: sm.Restart({"up": 1}, "life"), "inside the branch"),
        (lambda: M({0: {sm.Restart(0, "lfie"): sm.Clock("life", LIFE)}}), "Did you mean 'life'"),
        (lambda: M({0: {1: sm.Clock("a", LIFE)}, 1: {0: sm.Clock("a", LIFE, resume=True)}}), "resume=False in state 0"),
        (
            lambda: M({0: {1: sm.Clock("life", LIFE, copies=3)}, 1: {0: sm.Clock("life", LIFE)}}),
            "from 0 to 1, 2 copies of the clock 'life' have not rung, but that state lists 1",
        ),
        (
            lambda: M(
                {
                    0: [(sm.Clock("life", LIFE, copies=2, resume=True), 0), (E(1), 1)],
                    1: {2: E(1)},
                    2: {2: sm.Clock("life", LIFE, resume=True)},
                }
            ),
            "from 1 to 2, 2 copies",
        ),
    ],
)
def test_a_bad_declaration_says_what_is_wrong(declare, message):
    with pytest.raises(sm.ModelError, match=message):
        declare()
