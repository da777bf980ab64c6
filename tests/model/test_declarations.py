"""Every constructor gives the same model, and refuses what is no model."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from sympy import Integral, exp

import smpsym as sm
from smpsym import Exponential, Fixed, Model

t, s, x = sm.t, sm.s, sp.Symbol("x")
lam, mu, T = sp.symbols("lam mu T", positive=True)
F, H = sp.Function("F"), sp.Function("H")
BOTH = lam + mu


def repairable_pairs():
    rising, later = 1 - exp(-2 * lam * t), 1 - exp(-BOTH * t)
    rule = {0: {1: Exponential(2 * lam)}, 1: {0: Exponential(mu), 2: Exponential(lam)}}
    return {
        "kernel": Model.from_kernel([[0, rising, 0], [mu * later / BOTH, 0, lam * later / BOTH], [0] * 3], down=[2]),
        "lst": Model.from_lst(
            [[0, 2 * lam / (s + 2 * lam), 0], [mu / (s + BOTH), 0, lam / (s + BOTH)], [0] * 3], down=[2]
        ),
        "generator": Model.from_generator([[-2 * lam, 2 * lam, 0], [mu, -BOTH, lam], [0] * 3], down=[2]),
        "jumps": Model.from_jumps(
            [[0, 1, 0], [mu / BOTH, 0, lam / BOTH], [0] * 3], [Exponential(2 * lam), Exponential(BOTH), None], down=[2]
        ),
        "clocks": Model.from_clocks(rule, down=[2]),
        "rule": Model.from_rule(0, lambda state: rule.get(state, {}), down=lambda state: state == 2),
    }


@pytest.mark.parametrize("kind", repairable_pairs())
def test_each_constructor_gives_the_repairable_pair(kind):
    model = pickle.loads(pickle.dumps(repairable_pairs()[kind]))
    assert (model.states, model.up, model.down, model.parameters) == ([0, 1, 2], [0, 1], [2], (lam, mu))
    assert sp.cancel(model.mttf() - (3 * lam + mu) / (2 * lam**2)) == 0
    assert sp.cancel(model.reliability.laplace() - (s + 3 * lam + mu) / (s**2 + (3 * lam + mu) * s + 2 * lam**2)) == 0
    assert sp.cancel(model.jump_matrix()[1, 0] - mu / BOTH) == 0
    assert sp.cancel(sp.expand(model.kernel()[1, 2] - lam * (1 - exp(-BOTH * t)) / BOTH)) == 0
    assert sp.cancel(model.holding(1, 2).mean() - 1 / BOTH) == sp.cancel(model.sojourn(1).mean() - 1 / BOTH) == 0


def test_a_kernel_of_stieltjes_integrals_takes_laws_with_jumps_later():
    row = [0, Integral((1 - F(x)) * H(x).diff(x), (x, 0, t)), Integral((1 - H(x)) * F(x).diff(x), (x, 0, t))]
    model = Model.from_kernel([row, [0] * 3, [0] * 3], down=[1, 2])
    assert model.mttf().dummy_eq(model.mttf().func((1 - F(x)) * (1 - H(x)), (x, 0, sp.oo)))
    specific = model.subs({"F": Exponential(lam), H: Fixed(T)})
    assert (specific.hitting_probability(1), specific.mttf()) == (exp(-lam * T), (1 - exp(-lam * T)) / lam)


def test_jump_probabilities_may_depend_on_the_time_held():
    model = Model.from_jumps([[0, exp(-mu * t), 1 - exp(-mu * t)], [0] * 3, [0] * 3], {0: Exponential(lam)})
    assert sp.cancel(model.hitting_probability(1) - lam / BOTH) == 0


def test_holding_laws_may_depend_on_the_target():
    holding = {("a", "a"): Fixed(1), ("a", "b"): Fixed(5)}
    model = Model.from_jumps([[sp.S(3) / 4, sp.S(1) / 4], [0, 0]], holding, states=["a", "b"], down="b")
    assert model.mttf() == 3 * 1 + 5


def test_a_users_own_variables_are_adopted_and_parameters_come_back_untouched():
    time, rate = sp.symbols("t rate")
    model = Model.from_kernel([[0, 1 - exp(-rate * time)], [0, 0]], down=[1])
    assert (model.mttf(), model.kernel()[0, 1]) == (1 / rate, 1 - exp(-rate * time))
    assert Model.from_lst([[0, 1 / (1 + x)], [0, 0]], down=[1], variable=x).reliability.laplace() == 1 / (1 + x)


def test_a_parameter_named_like_the_variable_needs_another_variable():
    rate = sp.Symbol("s", positive=True)
    curve = Model.from_clocks({0: {1: Exponential(rate)}}, down=[1]).reliability
    with pytest.raises(sm.ModelError, match="variable="):
        curve.laplace()
    assert curve.laplace(variable=x) == 1 / (x + rate)


def test_a_tuple_is_one_state_and_the_models_own_lists_can_be_passed_back():
    model = Model.from_clocks({(1, 1): {(1, 0): Fixed(1)}, (1, 0): {(0, 0): Fixed(2)}}, down=(0, 0))
    assert model.first_passage((1, 0)).mean() == 1
    assert (model.first_passage(model.down).mean(), model.first_passage(model.up).mean()) == (3, 0)


@pytest.mark.parametrize("row", [[0.7, 0.2, 0.1], [1 / 3] * 3, [0.5, 0.5 - 9e-10, 0]])
def test_floats_that_just_miss_one_are_rescaled(row):
    model = Model.from_jumps(np.array([[0, *row], *[[0] * 4] * 3]), {0: Fixed(1)})
    assert float(sum(model.jump_matrix()[0, :])) == pytest.approx(1, abs=1e-15)


def test_a_sparse_generator_is_read():
    generator = scipy.sparse.csr_array([[-0.3, 0.1, 0.2], [0, 0, 0], [0, 0, 0]])
    assert float(Model.from_generator(generator, down=[1, 2]).mttf()) == pytest.approx(1 / 0.3, rel=1e-15)


def test_subs_takes_the_limit_at_equal_rates():
    two_stages = 1 - (mu * exp(-lam * t) - lam * exp(-mu * t)) / (mu - lam)
    model = Model.from_kernel([[0, two_stages], [0, 0]], down=[1]).subs({mu: lam})
    assert model.time_to_failure().lst() == lam**2 / (lam + s) ** 2


RISING = 1 - exp(-t)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model.from_kernel([[0.5 * RISING, 0.3 * RISING], [0, 0]], states=["a", "b"]), "'a' sum to 0.8"),
        (lambda: Model.from_jumps([[0, 1], [0, sp.S(999999999999) / 10**12]], [Fixed(1)] * 2), "state 1 sum to"),
        (lambda: Model.from_jumps([[0.2, 0.5], [0.8, 0.5]], [Fixed(1)] * 2), "transposed"),
        (lambda: Model.from_generator([[-lam, mu], [lam, -mu]]), "transposed"),
        (lambda: Model.from_generator([[-1, float("nan")], [0, 0]]), "from 0 to 1 is NaN"),
        (lambda: Model.from_generator([[1, -1], [0, 0]]), "from state 0 to 1 is negative"),
        (lambda: Model.from_generator([[-sm.t, sm.t], [0, 0]]), "time variable"),
        (lambda: Model.from_generator([[-1, 1, 0], [0, 0, 0]]), "square"),
        (lambda: Model.from_kernel([[0, lam * exp(-lam * t)], [0, 0]]), "from state 0 to 1 .* density"),
        (lambda: Model.from_kernel([[0, RISING + 4 * t * exp(-t)], [0, 0]]), "decreases near"),
        (lambda: Model.from_kernel([[0, 1 - exp(-x)], [0, 0]]), "variable="),
        (lambda: Model.from_kernel([[0, Integral(F(x), (x, 0, t))], [0, 0]]), r"F\(x\).diff\(x\)"),
        (
            lambda: Model.from_kernel([[0, Integral(sp.Function("f")(x) * exp(-x), (x, 0, t))], [0, 0]]),
            "like a density",
        ),
        (lambda: Model.from_jumps([[0, 1], [1, 0]], {0: Fixed(1)}), "State 1 .* no holding law"),
        (lambda: Model.from_jumps([[exp(-t), exp(-t)], [0, 0]], {0: Exponential(1)}), "do not sum to 1"),
        (lambda: Model.from_clocks({"up": {"down": Fixed(1)}}, down=["dwon"]), "Did you mean 'down'"),
        (lambda: Model.from_clocks({0: {1: Fixed(1)}}, start={0: 0.5, 1: 0.2}), "sum to 0.7"),
        (lambda: Model.from_clocks({0: {1: 0.1}}), r"Exponential\(0.1\) for a rate"),
        (lambda: Model.from_clocks({0: {1: Fixed(1), 2: Fixed(1)}}), r"branch: \[\(Fixed\(1\), \{1: 0.5"),
        (lambda: Model.from_clocks({0: {1: Fixed(7), 2: sm.Empirical(np.arange(100.0))}}), "both ring at t = 7"),
        (lambda: Model.from_clocks({0: {1: Fixed(0)}, 1: {0: Fixed(0)}}), "takes no time"),
        (lambda: Model.from_clocks({"a": {1: Exponential(lam)}}).subs({lam: -2}), "'a'.* negative"),
        (lambda: Model.from_clocks({0: {1: Fixed(T), 2: Fixed(1)}}).subs({T: 1}), "both ring"),
        (lambda: Model.from_jumps([[lam, mu], [0, 0]], {0: Fixed(1)}).subs({lam: 0.5, mu: 0.6}), "sum to 1.1"),
        (lambda: Model.from_clocks({0: {1: Exponential(lam)}}).subs({"lamb": 1}), "Did you mean 'lam'"),
        (lambda: Model.from_clocks({0: {1: Exponential(lam)}}).subs({sp.Symbol("lam"): 1}), "assumptions"),
        (lambda: Model.from_clocks({0: {1: Fixed(1)}}).mttf(), "no down states"),
        (lambda: Model.from_clocks({0: {1: sm.Law.from_moments(1)}}, down=[1]).reliability(1), "only its moments"),
        (lambda: Model.from_clocks({0: {1: Exponential(lam)}}, down=[1]).reliability(1), "'lam'"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(make, message):
    with pytest.raises(sm.ModelError, match=message):
        make()


def test_the_kernel_comes_back_as_it_was_declared():
    a, x = sp.symbols("a x", positive=True)
    chance = sp.Function("H")(x) * a
    first, second = (sp.Integral(part * lam * exp(-lam * x), (x, 0, t)) for part in (chance, 1 - chance))
    rising = 1 - exp(-lam * t)
    declared = sp.Matrix([[0, a * rising, (1 - a) * rising], [first, 0, second], [0, 0, 0]])
    assert sm.Model.from_kernel(declared).kernel() == declared


def test_a_kernel_entry_shows_its_jump_probability_as_a_factor():
    a = sp.Symbol("a", positive=True)
    model = sm.Model.from_clocks({0: [(sm.Exponential(lam), {1: a, 2: 1 - a})]})
    assert model.kernel()[0, 2] == (1 - a) * (1 - exp(-lam * t))


@pytest.mark.parametrize(
    "build",
    [
        lambda: Model.from_clocks({"s": {1: sm.Fixed(1), 2: sm.Fixed(1)}}),
        lambda: Model.from_clocks({"s": {1: sm.Fixed(1), 2: sm.Law.from_moments(2)}}),
        lambda: Model.from_kernel([[0, 1 / t], [0, 0]], states=["s", 1]),
        lambda: Model.from_kernel([[0, exp(-t)], [0, 0]], states=["s", 1]),
        lambda: Model.from_jumps([[0, 1], [0, 0]], [None, None], states=["s", 1]),
        lambda: Model.from_jumps([[exp(-t), exp(-t)], [0, 0]], [sm.Exponential(1), None], states=["s", 1]),
        lambda: sm.DecisionProcess({"s": {"go": sm.Action({1: sm.Fixed(1), 2: sm.Fixed(1)})}}),
        lambda: sm.DecisionProcess({"s": {"go": sm.Action({1: sm.Fixed(lam)})}}).subs({lam: -1}),
    ],
)
def test_an_error_names_its_state_once(build):
    with pytest.raises(sm.ModelError) as raised:
        build()
    assert str(raised.value).lower().count("state 's'") == 1
