import pickle

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym.algebra.linear.elimination import SparseSystem
from tests.export.derivation.helpers import T, degrading, gam, lam, mu, nu, pair, parallel, result, substituted

POINT = {lam: sp.Rational(2, 7), mu: sp.Rational(5, 3), nu: sp.Rational(1, 5), gam: sp.Rational(1, 9), T: sp.S(2)}


def test_the_mttf_with_any_repair_law_matches_the_renewal_argument():
    in_time = sm.General("B").lst().subs(sm.s, nu)
    expected = (1 + lam * (1 - in_time) / nu) / (gam + lam * (1 - in_time))
    assert sp.cancel(result(sm.derive(degrading(sm.General("B")), "mttf")) - expected) == 0


@pytest.mark.parametrize(
    "measure",
    [
        lambda m: m.mean_up_time(),
        lambda m: m.time_to_failure().std(),
        lambda m: m.time_to_failure().moment(3),
        lambda m: m.return_time(m.states[0]).mean(),
        lambda m: m.jump_steady_state()[m.states[1]],
        lambda m: 80 * m.steady_availability() - 500 * m.failure_frequency(),
        lambda m: m.mttf() / m.starting_in(m.states[1]).mttf(),
        lambda m: m.subs({lam: 2 * lam}).mttf() / m.mttf(),
        lambda m: m.mttf().diff(lam),
        lambda m: m.starting_in({m.states[0]: sp.S.Half, m.states[2]: sp.S.Half}).mttf(),
    ],
)
def test_substituting_through_the_steps_gives_the_models_own_answer(measure):
    model = degrading(sm.Erlang(2, rate=mu))
    own = measure(model).xreplace(POINT)
    assert float(result(sm.derive(model, measure), POINT)) == pytest.approx(float(own), rel=1e-12)


@pytest.mark.parametrize("name", ["unreliability", "availability"])
def test_a_curve_without_a_closed_form_ends_in_its_transform(name):
    model, point = degrading(sm.Uniform(0, mu)), {**POINT, sm.s: sp.Rational(3, 4)}
    own = getattr(model, name).laplace().xreplace(point)
    assert float(result(sm.derive(model, name), point)) == pytest.approx(float(own), rel=1e-12)


def test_a_curve_with_a_closed_form_ends_in_it():
    point = {lam: sp.Rational(1, 10**4), mu: sp.S.One, sm.t: sp.S(8760)}
    assert float(result(sm.derive(pair(), "reliability"), point)) == pytest.approx(0.9998248878627, rel=1e-12)


def test_several_measures_share_their_steps_and_end_with_the_last():
    derivation = sm.derive(pair(), "steady_availability", "failure_frequency", "mttf")
    values = substituted(derivation)
    assert derivation.steps[-1].lhs.name == "MTTF"
    assert sp.cancel(values["A"] - mu * (2 * lam + mu) / (2 * lam**2 + 2 * lam * mu + mu**2)) == 0
    assert derivation.latex().count("balance equations") == 1


def test_a_measure_that_was_found_on_the_way_still_comes_last():
    assert sp.cancel(result(sm.derive(pair(), lambda m: 1 / m.mttf(), "mttf")) - (3 * lam + mu) / (2 * lam**2)) == 0


def test_a_generic_model_is_derived_in_its_own_placeholders():
    model = degrading(sm.General("B")).generic()
    assert sp.cancel(result(sm.derive(model, "mttf")) - model.mttf()) == 0
    assert sp.cancel(result(sm.derive(model, "reliability")) - model.reliability.laplace()) == 0


def test_four_distinct_units_are_derived_in_short_steps():
    model = parallel(4)
    point = {symbol: sp.Rational(k + 1, 7) for k, symbol in enumerate(model.parameters)}
    derivation = sm.derive(model, "steady_unavailability", "mttf")
    values = substituted(derivation, point)
    rates = list(point.values())
    assert values["U"] == sp.prod(fails / (fails + mends) for fails, mends in zip(rates[:4], rates[4:], strict=True))
    assert values["MTTF"] == model.subs(point).mttf()
    assert max(sp.count_ops(step.rhs) for step in derivation.steps) < 80


@pytest.mark.parametrize("rate", [1e-12, 1e-12 * lam])
def test_steps_with_floats_keep_their_digits_at_stiff_rates(rate):
    clocks = {2: {1: sm.Exponential(rate)}, 1: {2: sm.Erlang(2, rate=1), 0: sm.Exponential(rate)}}
    small = sp.Rational(1, 10**12)
    expected = (1 + 1 / (1 - 1 / (1 + small) ** 2)) / small
    found = result(sm.derive(sm.Model.from_clocks(clocks, down=[0]), "mttf"), {lam: sp.S.One})
    assert float(found) == pytest.approx(float(expected), rel=1e-12)


def test_infinite_and_zero_results_are_stated():
    model = sm.Model.from_clocks({"up": {"safe": sm.Exponential(1), "down": sm.Fixed(1)}}, down=["down"])
    assert result(sm.derive(model, "mttf")) == sp.oo
    assert result(sm.derive(model.starting_in("down"), "mttf")) == 0
    assert result(sm.derive(model, lambda m: m.hitting_probability("down"))) == sp.exp(-1)


def test_parameters_named_like_the_derivations_own_symbols_stay_apart_from_them():
    p, m, tau, total, s = sp.symbols("p_10 m_0 tau_0 MTTF s", positive=True)
    clocks = {0: {1: sm.Fixed(m + total)}, 1: {0: sm.Erlang(2, rate=p + s), 2: sm.Exponential(tau)}}
    model = sm.Model.from_clocks(clocks, down=[2])
    derivation = sm.derive(model, "mttf")
    assert not {step.lhs.name for step in derivation.steps} & {symbol.name for symbol in model.parameters}
    assert sp.cancel(result(derivation) - model.mttf()) == 0


def test_a_measure_that_the_derivation_has_never_heard_of_gets_its_system():
    class Extended(sm.Model):
        def odd_total(self) -> sp.Expr:
            def compute(arithmetic):
                half, one, rate = map(arithmetic.lift, (sp.S.Half, sp.S.One, lam))
                system = SparseSystem([{1: half}, {0: half}], [one, one], [half, half])
                return [arithmetic.eliminate(system).solve({0: rate})[0]]

            return self._evaluator.result(compute)

    derivation = sm.derive(Extended.from_generator([[-1, 1], [0, 0]]), "odd_total")
    assert result(derivation) == 4 * lam / 3
    assert "The odd total rests on the linear system" in derivation.latex()


@settings(max_examples=5)
@given(st.data())
def test_random_models_agree_with_a_dense_solution(data):
    size = data.draw(st.integers(2, 5))
    means = sp.symbols(f"T0:{size}", positive=True)
    weights = [[data.draw(st.integers(0, 2)) + (j == i + 1) for j in range(size + 1)] for i in range(size)]
    jumps = sp.Matrix([[sp.Rational(w, sum(row)) for w in row] for row in weights] + [[0] * (size + 1)])
    model = sm.Model.from_jumps(jumps, [*map(sm.Fixed, means), None], down=[size])
    expected = ((sp.eye(size) - jumps[:size, :size]).inv() * sp.Matrix(means))[0]
    assert sp.expand(result(sm.derive(model, "mttf", width=20)) - expected) == 0


def test_a_derivation_can_be_pickled():
    derivation = sm.derive(degrading(sm.Fixed(mu)), "mttf")
    copy = pickle.loads(pickle.dumps(derivation))
    assert (copy.steps, copy.latex()) == (derivation.steps, derivation.latex())


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((), {}, "one or more measures"),
        ((["mttf"],), {}, "one or more measures"),
        (("mtf",), {}, "Did you mean 'mttf'"),
        (("mttf",), {"width": 345}, "ems"),
        (("mttf",), {"names": {"tua": "x"}}, "Did you mean 'tau'"),
        (("mttf",), {"names": {lam: "mu"}}, "same name"),
        (("mttf",), {"names": {lam: "${x$"}}, "braces"),
    ],
)
def test_mistakes_are_explained(arguments, options, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.derive(pair(), *arguments, **options)


def test_a_huge_model_is_refused():
    chain = sm.Model.from_rule(400, lambda k: {k - 1: sm.Exponential(1)} if k else {}, down=[0])
    with pytest.raises(sm.TooLargeError, match="lambdify"):
        sm.derive(chain, "mttf")
