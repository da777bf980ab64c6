"""Models in which several clocks age and the process regenerates, against quadratures, series and exact chains."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.linalg import expm

import smpsym as sm
from tests.model import staged_chains
from tests.model.regenerating_models import (
    INSTANT,
    block_replacement,
    cold_standby,
    delay_time,
    patience,
    rejuvenation,
    time_reserve,
)

A, B = sm.General("A"), sm.General("B")
T, c, lam, x = sp.symbols("T c lam x", positive=True)
RATE, WEAR = sm.Exponential(1), sm.Weibull(2, scale=1.0)


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def quad(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-12, limit=200)[0]


def rare_standby(scale=2e4):
    return cold_standby(sm.Weibull(1.5, scale=scale), sm.Lognormal(mu=sp.log(8), sigma=0.8))


def expert_calls(model):
    return sm.Reward(model, impulses={("regular", "expert"): 1, ("regular, down", "expert, down"): 1}).rate()


@pytest.mark.parametrize(
    ("ask", "expected"),
    [
        (lambda: cold_standby().mttf(), 92.654604498),
        (lambda: cold_standby().steady_availability(), 0.98009030433),
        (lambda: cold_standby().mean_down_time(), 1.702169572),
        (lambda: rare_standby().steady_unavailability(), 1.04763286028e-8),
        (lambda: rare_standby().mttf(), 1.09858942440e9),
        (lambda: patience().mttf(), 4.9625470425),
        (lambda: patience().steady_availability(), 0.6138429612),
        (lambda: expert_calls(patience()), 0.11291010277),
        (lambda: patience(sm.Exponential(0.4)).mttf(), 5.6719989282),
        (lambda: expert_calls(patience(sm.Exponential(0.4))), 0.10179318886),
        (lambda: time_reserve().steady_availability(), 0.94283102688),
        (lambda: time_reserve().mttf(), 19.308042412),
        (lambda: time_reserve().mean_down_time(), 1.1707516258),
        (lambda: rejuvenation().steady_unavailability(), 0.00050195218491),
        (lambda: rejuvenation().steady_state()["prone"], 0.39624405916),
        (lambda: rejuvenation(336).steady_state()["prone"], 0.39624405916),
        (lambda: block_replacement().rate(), 4.7684563877),
        (lambda: delay_time().rate(), 35.647429989),
    ],
)
def test_published_models_have_their_reference_values(ask, expected):
    assert float(ask()) == close(expected)


def test_general_laws_give_the_formulas_of_the_papers():
    life, repair = sp.Function("A")(x), sp.Function("B")(x)
    m_A, m_B = A.mean(), B.mean()

    def same(formula, expected):
        return (
            formula.replace(lambda part: isinstance(part, sp.Integral), lambda part: sp.Integral(*part.args))
            == expected
        )

    outlasting = sp.Integral((1 - repair) * life.diff(x), (x, 0, sp.oo))
    shorter = sp.Integral((1 - life) * (1 - repair), (x, 0, sp.oo))
    assert same(cold_standby(A, B).mttf(), m_A * (1 + 1 / outlasting))
    assert same(cold_standby(A, B).steady_availability(), m_A / (m_A + m_B - shorter))
    assert same(time_reserve(A, B, T).steady_availability(), (m_A + sp.Integral(1 - repair, (x, 0, T))) / (m_A + m_B))
    assert str(block_replacement(T, A).rate()) == "(5*M_A(T) + 1)/T"
    assert str(block_replacement(T).rate()) == "(5*M_0(T) + 1)/T"


def with_laws(formula, **cdfs):
    """Put distribution functions into a formula in General laws, and integrate by SymPy's own rule."""
    formula = formula.replace(lambda part: isinstance(part, sp.Integral), lambda part: sp.Integral(*part.args))
    for name, cdf in cdfs.items():
        formula = formula.replace(sp.Function(name), cdf)
    return float(formula.doit())


def test_formulas_of_a_timer_in_general_laws_hold_for_exponential_ones():
    formula = rejuvenation(T, A, B).steady_unavailability().subs(T, 2)
    generator = np.array([[-1.0, 1, 0], [0, -3, 3], [0, 0, 0]])
    crash = expm(2 * generator)[0, 2]
    down, up = crash / 2 + (1 - crash) / 6, quad(lambda t: 1 - expm(t * generator)[0, 2], 0, 2)
    assert with_laws(formula, A=lambda t: 1 - sp.exp(-t), B=lambda t: 1 - sp.exp(-3 * t)) == close(down / (down + up))


def test_an_inner_integral_of_a_survival_function_stays_whole():
    integrands = {part.function for part in rejuvenation(T, A, B).steady_unavailability().atoms(sp.Integral)}
    assert 1 - sp.Function("B")(x) in integrands
    assert 1 not in integrands


def test_a_timer_may_be_named_as_the_variable_of_integration():
    assert float(rejuvenation(x).steady_unavailability().subs(x, 336)) == close(0.00050195218491)


@pytest.mark.parametrize(
    ("subject", "measure", "ends", "best", "value"),
    [
        (rejuvenation, "steady_unavailability", (100, 5000), 1589.1963, 0.00019561861149),
        (block_replacement, "rate", (0.1, 3), 0.5077226, 4.3075896738),
        (delay_time, "rate", (0.1, 5), 1.120960, 35.419044619),
    ],
)
def test_the_best_interval_is_found(subject, measure, ends, best, value):
    found = sm.minimize(subject(T), measure, {T: ends})
    assert (float(found.argument[T]), float(found.value)) == (close(best, 1e-6), close(value))


def gnedenko(scale):
    """The unavailability and the MTTF of `rare_standby`, by integrals over the logarithm of the repair time."""
    life, repair = stats.weibull_min(1.5, scale=scale), stats.lognorm(0.8, scale=8)
    excess = quad(lambda u: math.exp(u) * life.cdf(math.exp(u)) * repair.sf(math.exp(u)), -25, 12)
    outlasting = quad(lambda u: math.exp(u) * life.pdf(math.exp(u)) * repair.sf(math.exp(u)), -25, 12)
    return excess / (life.mean() + excess), life.mean() * (1 + 1 / outlasting)


def test_a_very_rare_failure_keeps_its_digits_on_every_route():
    unavailability, mttf = gnedenko(1e10)
    assert unavailability < 1e-22
    model, symbolic = rare_standby(1e10), rare_standby(c)
    assert [float(model.steady_unavailability()), float(model.mttf())] == close([unavailability, mttf])
    assert float(symbolic.steady_unavailability().subs(c, 1e10)) == close(unavailability)
    assert sm.lambdify(symbolic, "steady_unavailability", [c])(1e10) == close(unavailability)
    assert list(sm.sweep(symbolic, "mttf", {c: [2e4, 1e10]}).values) == close([1.09858942440e9, mttf])
    # To first order the MTTF grows as the life's scale to the power 1 + 1.5.
    assert float(sm.sensitivity(symbolic, "mttf", {c: 1e10}).elasticities[c]) == close(2.5, 1e-8)


def test_generated_code_for_an_exact_model_takes_the_form_that_does_not_subtract():
    model, namespace = (
        cold_standby(sm.Weibull(sp.Rational(3, 2), scale=c), sm.Lognormal(mu=sp.log(8), sigma=sp.Rational(4, 5))),
        {},
    )
    exec(sm.codegen(model, "steady_unavailability", [c], language="python", name="down"), namespace)
    assert namespace["down"](1e10) == close(gnedenko(1e10)[0], 1e-9)


def test_a_rare_crash_before_an_early_timer_keeps_its_digits():
    first, second = stats.weibull_min(2, scale=240), stats.weibull_min(2, scale=2160)
    crash = quad(lambda u: first.pdf(u) * second.cdf(0.01 - u), 0, 0.01)
    model = rejuvenation(0.01)
    assert float(model.steady_state()["crashed"]) == close(crash / 2 / (0.01 + 1 / 6))


def test_a_random_timer_over_two_phases_is_a_double_integral():
    timer, first, second = (
        stats.lognorm(0.3, scale=300),
        stats.weibull_min(2, scale=240),
        stats.weibull_min(2, scale=2160),
    )
    nodes, weights = np.polynomial.legendre.leggauss(60)

    def crashed(t):
        u = t * (nodes + 1) / 2
        return t / 2 * weights @ (first.pdf(u) * second.cdf(t - u))

    crash = quad(lambda t: timer.pdf(t) * crashed(t), 0, 4000)
    shares = rejuvenation(sm.Lognormal(mu=math.log(300), sigma=0.3)).steady_state()
    assert float(shares["crashed"] / shares["rejuvenating"]) == close(3 * crash / (1 - crash))


def test_copies_that_start_together_ring_as_order_statistics():
    def units(failed):
        return {failed + 1: sm.Clock("life", WEAR, copies=4 - failed)} if failed < 3 else {0: RATE}

    model, cdf = sm.Model.from_rule(0, units, down=[3]), stats.weibull_min(2).cdf
    mttf = quad(lambda t: stats.binom.cdf(2, 4, cdf(t)), 0, 8)
    assert [float(model.mttf()), float(model.steady_availability())] == close([mttf, mttf / (mttf + 1)])
    assert model.unreliability(1e-3) == close(stats.binom.sf(2, 4, cdf(1e-3)), 1e-8)


def test_as_many_copies_as_may_ring_in_turn_have_a_curve():
    model = sm.Model.from_rule(8, lambda n: {n - 1: sm.Clock("life", WEAR, copies=n)}, down=[0])
    assert model.unreliability([0.1, 1]) == close([(-math.expm1(-t * t)) ** 8 for t in (0.1, 1)], 1e-8)


def test_curves_of_the_cold_standby():
    assert rare_standby().unreliability(3000) == close(9.355317e-7, 3e-7)
    # Before a third life can matter, a failure is a life and then a life that a repair outlasts.
    life, repair = stats.weibull_min(2, scale=10), stats.lognorm(0.5, scale=math.e)
    early = quad(lambda u: life.cdf(0.2 - u) * life.pdf(u) * repair.sf(u), 0, 0.2)
    assert cold_standby().unreliability(0.2) == close(early, 1e-8)


def test_the_cost_of_block_replacement_adds_up_over_the_intervals():
    renewals = (4.7684563877 - 1) / 5
    assert block_replacement().expected_total([1, 3]) == close([1 + 5 * renewals, 3 + 15 * renewals], 1e-9)


def test_results_and_models_pickle():
    subjects = (block_replacement(T).rate(), rejuvenation(WEAR, sm.Weibull(2, scale=c), WEAR).mttf())
    rate, mttf, model = pickle.loads(pickle.dumps((*subjects, cold_standby())))
    assert (rate, mttf) == subjects
    assert [float(rate.subs(T, 1)), float(model.mttf())] == close([4.7684563877, 92.654604498])
    # The timer and both phases have one law, and the process fails at the timer or after both phases.
    second = quad(lambda t: t * math.sqrt(math.pi / 2) * math.exp(-1.5 * t * t) * math.erf(t / math.sqrt(2)), 0, 8)
    assert float(mttf.subs(c, 1)) == close(math.sqrt(math.pi / 8) + second)


def test_a_derivation_names_the_moves_that_each_clock_outlives():
    text = sm.derive(cold_standby(A, B), "mttf").latex()
    assert r"life}$ keeps its age across the move $1 \to 0$" in text
    assert r"repair}$ keeps its age across the move $1 \to 2$" in text


def test_a_derivation_says_what_the_renewal_function_is():
    def failures(model):
        return sm.Reward(model, impulses={("working", "working"): 1}).rate()

    assert "renewal function is $M_{A}(t)$" in sm.derive(block_replacement(T, A)._model, failures).latex()
    assert "renewal function" not in sm.derive(cold_standby(A, B), "mttf").latex()


def timed(first, second, timer):
    """A timer starts all anew unless two stages have ended by then, after which the process is lost."""
    timer = sm.Clock("timer", timer)
    clocks = {0: {1: first, sm.Restart(0, "timer"): timer}, 1: {2: second, 0: timer}}
    return sm.Model.from_clocks(clocks, down=[2], restart=True)


def test_a_jump_that_the_times_rule_out_is_not_in_the_kernel():
    # From a fresh start in state 1, its own clock could win.
    model = timed(sm.Uniform(2, 3), sm.Uniform(2, 3), sm.Fixed(3.5))
    assert (model.mttf(), float(model.steady_availability())) == (sp.oo, 1)
    # Both stages end by 4.5 with the chance 1/8, and then take 13/3 on average.
    assert float(timed(sm.Uniform(2, 3), sm.Uniform(2, 3), sm.Fixed(4.5)).mttf()) == close(7 * 4.5 + 13 / 3)


def test_a_timer_may_ring_in_a_stay_that_it_could_not_outlast_from_a_fresh_start():
    # The second stage is cut short if the first has taken over 2.
    lost = 1 - math.exp(-2)
    assert float(timed(RATE, sm.Fixed(1), sm.Fixed(3.0)).mttf()) == close((1 + lost) / lost)


def test_a_formula_is_not_used_where_the_timer_rules_a_jump_out():
    model = timed(sm.Uniform(2, 3), sm.Uniform(2, 3), sm.Fixed(T))
    assert list(sm.lambdify(model, "steady_availability", [T])([3.5, 4.5])) == [1, 0]
    assert list(sm.lambdify(model, "mttf", [T])([3.5, 4.5])) == [math.inf, close(7 * 4.5 + 13 / 3)]
    assert [model.steady_availability().subs(T, time) for time in (sp.Rational(7, 2), 5)] == [sp.nan, 0]


def test_a_fixed_timer_over_a_loop_of_erlang_times_agrees_with_their_stages():
    timer = sm.Clock("timer", sm.Fixed(3.0))
    clocks = {"up": {"down": sm.Gamma(4, rate=3), "due": timer}, "down": {"up": sm.Gamma(2, rate=5), "due": timer}}
    model = sm.Model.from_clocks(clocks | {"due": {"up": INSTANT}}, down=["down"])
    generator = np.array([3, 3, 3, 3, 5, 5])[:, None] * (np.roll(np.eye(6), 1, axis=1) - np.eye(6))

    def up(time):
        return expm(generator * time)[0, :4].sum()

    assert float(model.steady_availability()) == close(quad(up, 0, 3) / 3)
    assert model.availability([2, 8]) == close([up(2), up(2)], 1e-8)


def test_a_timer_that_never_rings_changes_nothing():
    assert float(timed(WEAR, WEAR, sm.Fixed(sp.oo)).mttf()) == close(math.sqrt(math.pi))


def test_an_instant_state_inside_a_cycle_counts_its_moves():
    timer = sm.Clock("timer", sm.Fixed(1.0))
    clocks = {"up": {"failed": WEAR, "due": timer}, "failed": {"up": INSTANT, "due": timer}, "due": {"up": INSTANT}}
    reward = sm.Reward(sm.Model.from_clocks(clocks), impulses={("failed", "up"): 5, ("due", "up"): 1})
    assert float(reward.rate()) == close(4.7684563877)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: timed(sm.Fixed(1), sm.Fixed(2), sm.Fixed(3)), "In state 1.*'timer' and Fixed.2. may ring at the same"),
        (lambda: timed(WEAR, WEAR, sm.Mixture([(0.5, WEAR), (0.5, sm.Fixed(sp.oo))])), "'timer' may never ring"),
        (lambda: sm.Model.from_rule(9, lambda n: {n - 1: sm.Clock("life", WEAR, copies=n)}), "over 8 clocks.*'life'"),
    ],
)
def test_what_the_method_does_not_cover_has_no_kernel(model, reason):
    with pytest.raises(sm.SmpsymError, match=reason):
        model().kernel()


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.sojourn(2),
        lambda model: model.holding(2, 1),
        lambda model: sm.occupation(model, [2]).variance_rate(),
        lambda model: sm.occupation(model, [1]).until(2).variance(),
    ],
)
def test_what_follows_a_move_under_several_ages_is_refused(ask):
    with pytest.raises(sm.ModelError, match=r"'life' keeps its age.*not worked out"):
        ask(cold_standby()).mean()


def test_erlang_clocks_answer_through_their_stages_what_the_kernel_cannot():
    # The repair outlasts the life with one stage left, or with both, in the ratio 1 : 1.
    model = cold_standby(sm.Erlang(2, rate=1), sm.Erlang(2, rate=1))
    assert model.down_time().moment(2) == (2 + 6) / sp.Integer(2)
    assert sm.occupation(model, [0, 1]).until(2).variance() == model.time_to_failure().variance()


def test_a_loop_of_general_laws_under_a_timer_refuses_only_the_measures_that_pass_it():
    timer = sm.Clock("timer", sm.Fixed(T))
    clocks = {
        "up": {"down": A, sm.Restart("up", "timer"): timer},
        "down": {"up": B, "new": timer},
        "new": {"up": INSTANT},
    }
    model, life = sm.Model.from_clocks(clocks, down=["down"], restart=True), sp.Function("A")
    assert with_laws(model.mttf().subs(T, 1), A=lambda t: t**2 / 4) == close((1 - 1 / 12) * 4)
    assert model.mttf().has(life(T))
    with pytest.raises(sm.NoClosedFormError, match="General"):
        model.steady_availability()


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_random_layers_of_erlang_clocks_agree_with_their_chains(seed):
    staged_chains.assert_agreement(*staged_chains.layered(seed))
