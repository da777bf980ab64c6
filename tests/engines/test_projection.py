"""The projection against references, exact formulas and chains of stages, and what it refuses."""

import pickle
import warnings

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from scipy import linalg, stats

import smpsym as sm
from smpsym.errors import warn_of_inaccuracy
from tests.engines.exact_clocks import case, projected
from tests.engines.several_clocks import TARGETS, like_units, proof_tested
from tests.engines.stages import staged_models

M, E = sm.Model.from_clocks, sm.Exponential
LIFE, REPAIR = sm.Weibull(2.5, scale=1000), sm.Lognormal(mu=2, sigma=0.5)
MEAN_LIFE, MEAN_REPAIR = stats.weibull_min(2.5, scale=1000).mean(), np.exp(2.125)
# The benchmark has the others, which take seconds.
QUICK = {
    "cold_rare": ["steady_unavailability", "mttf", "unreliability"],
    "pair": ["steady_unavailability", "mttf", "unreliability"],
    "pair_infant": ["steady_unavailability", "mttf"],
    "three": ["steady_unavailability", "mttf"],
    "two_of_four": ["steady_unavailability"],
    "proof_same": ["steady_unavailability", "unreliability"],
    "raid_fixed": ["mttf"],
    "priority": ["steady_unavailability", "mttf"],
}


def independent_pair(life=LIFE, repair=REPAIR):
    return like_units(2, life, repair, fails_at=2, crews=2)


@pytest.mark.parametrize(("name", "measure"), [(name, measure) for name in QUICK for measure in QUICK[name]])
def test_the_references_are_met_within_the_estimate(name, measure):
    target = TARGETS[name]
    _, value, rel, time = next(each for each in target.references if each.measure == measure)
    found = projected(target.model(), measure if time is None else (measure, time))
    assert abs(found.values - value) <= min(found.errors, 10.0**-target.digits * value) + rel * value
    assert found.method == "projection"


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 7, 11, 12, 13, 40, 105])
def test_the_estimate_covers_the_error_on_models_with_exact_answers(seed):
    _, (model, values) = case(seed)
    for question, exact in list(values.items())[:2]:
        with warnings.catch_warnings(action="ignore", category=sm.AccuracyWarning):
            found = projected(model, question)
        assert abs(found.values - exact) <= found.errors + 1e-11 * exact


@settings(max_examples=5)
@given(staged_models())
def test_copies_pauses_and_restarts_agree_with_the_chain_of_stages(staged):
    model, (generator, states) = staged.model(), staged.chain()
    last, start = len(model.states) - 1, np.eye(len(states))[0]
    before = states != last
    mean = start[before] @ linalg.solve(-generator[np.ix_(before, before)], np.ones(before.sum()))
    late = start @ np.linalg.matrix_power(linalg.expm(generator), 2**12)
    for measure, exact in [
        (lambda m: m.first_passage(last).mean(), mean),
        (lambda m: sm.occupation(m, 0).rate(), late[states == 0].sum()),
    ]:
        found = model.evaluate(measure, method="projection", rtol=0.01)
        assert abs(found.values - exact) <= found.errors + 1e-10 * exact


def test_a_plain_call_gives_about_the_digits_that_it_vouches_for():
    model = TARGETS["pair"].model()
    mttf = model.mttf()
    assert isinstance(mttf, sp.Float)
    assert 7 <= len(str(mttf)) - 1 <= 10
    assert float(mttf) == pytest.approx(36612.237026, rel=1e-6)


def test_every_long_run_measure_of_independent_units():
    model, down = independent_pair(), MEAN_REPAIR / (MEAN_LIFE + MEAN_REPAIR)
    shares, frequency = stats.binom.pmf([0, 1, 2], 2, down), 2 * down / (MEAN_LIFE + MEAN_REPAIR)
    assert list(map(float, model.steady_state().values())) == pytest.approx(shares, rel=1e-8)
    assert float(model.mean_down_time()) == pytest.approx(MEAN_REPAIR / 2, rel=1e-8)
    assert float(model.mean_up_time()) == pytest.approx((1 - down**2) / frequency, rel=1e-8)
    assert list(map(float, model.jump_steady_state().values())) == pytest.approx([(1 - down) / 2, 0.5, down / 2])
    assert model.unavailability(np.inf) == pytest.approx(down**2, rel=1e-8)
    cost = sp.Symbol("cost")
    profit = sm.Reward(model, rates={0: 3}, impulses={(1, 2): -2 * cost}).rate()
    assert float(profit.subs(cost, 100)) == pytest.approx(3 * shares[0] - 200 * frequency, rel=1e-8)


def unrepaired(count=2):
    return sm.Model.from_rule(0, lambda k: {k + 1: sm.Clock("life", LIFE, copies=count - k)}, down=[count])


def test_the_passage_and_the_rewards_of_units_without_repair():
    model, life = unrepaired(), stats.weibull_min(2.5, scale=1000)
    times = np.array([0, 1e-3, 700, 1000])
    moments = [life.expect(lambda x, k=k: 2 * x**k * life.cdf(x)) for k in (1, 2, 3)]
    passage = pickle.loads(pickle.dumps(model.time_to_failure()))._solved_by("projection")
    assert float(passage.moment(3)) == pytest.approx(moments[2], rel=1e-6)
    assert float(passage.variance()) == pytest.approx(moments[1] - moments[0] ** 2, rel=1e-6)
    assert passage.cdf(times) == pytest.approx(life.cdf(times) ** 2, rel=1e-6, abs=0)
    density = 2 * life.cdf(times) * life.pdf(times)
    assert passage.hazard(times[::3]) == pytest.approx((density / (1 - life.cdf(times) ** 2))[::3], rel=1e-5)
    working = sm.Reward(model._solved_by("projection"), rates={0: 2, 1: 1})
    assert float(working.until([]).mean()) == pytest.approx(2 * MEAN_LIFE, rel=1e-6)
    assert float(working.discounted(1e-3)) == pytest.approx(2e3 * (1 - life.expect(lambda x: np.exp(-x / 1e3))))
    assert working.expected_total(800) == pytest.approx(2 * life.expect(lambda x: np.minimum(x, 800)), rel=1e-6)
    assert sm.occupation(model._solved_by("projection"), 2).until([]).mean() is sp.oo


def test_several_endings_and_a_clock_that_may_never_ring():
    slow = sm.Mixture([(0.75, LIFE), (0.25, sm.Fixed(sp.oo))])
    life, other = sm.Clock("life", LIFE, copies=2), sm.Clock("other", slow)
    clocks = {"new": {"worn": life, "lost": other}, "worn": {"done": sm.Clock("life", LIFE), "lost": other}}
    model = M(clocks, down=["lost"])
    # Of three like lives, one is not the last with the chance 2/3.
    assert model.evaluate(lambda m: m.hitting_probability("lost"), method="projection").values == pytest.approx(0.5)
    assert model.evaluate("steady_availability", method="projection").values == pytest.approx(0.5)
    assert model.evaluate("mttf", method="projection").values == np.inf


def test_a_curve_jumps_at_the_date_of_a_test():
    model, life = proof_tested(LIFE, sm.Fixed(20), 400), stats.weibull_min(2.5, scale=1000)
    found = model.unavailability.evaluate([419.999, 420, 500], method="projection").values
    later = life.cdf(500) - life.cdf(400) + life.cdf(400) * life.cdf(80)
    exact = [life.cdf(419.999) ** 2, (life.cdf(420) - life.cdf(400)) ** 2, later**2]
    assert found == pytest.approx(exact, rel=1e-4)


def test_sweeps_derivatives_and_optima_go_by_numbers():
    scale = sp.Symbol("scale", positive=True)
    model, mean = independent_pair(sm.Weibull(2.5, scale=scale)), MEAN_LIFE / 1000

    def down(scale):
        return MEAN_REPAIR / (mean * scale + MEAN_REPAIR)

    with pytest.raises(sm.ModelError, match=r"'life'.*numbers only. Give values for 'scale'"):
        model.steady_unavailability()
    scales = np.array([50.0, 2000.0])
    assert sm.sweep(model, "steady_unavailability", {scale: scales}).values == pytest.approx(down(scales) ** 2)
    assert sm.lambdify(model, "steady_unavailability", [scale])(scales) == pytest.approx(down(scales) ** 2)
    elasticity = sm.sensitivity(model, "steady_unavailability", {scale: 100}).elasticities[scale]
    assert float(elasticity) == pytest.approx(-2 * (1 - down(100)), rel=1e-5)
    # One unit is down for the share 2d(1 - d), which is largest at d = 1/2.
    best = sm.maximize(model, lambda m: m.steady_state()[1], {scale: (5, 20)})
    assert (float(best.argument[scale]), float(best.value)) == pytest.approx((MEAN_REPAIR / mean, 0.5), rel=1e-5)


def test_the_error_of_a_combined_measure_is_made_of_those_of_its_parts():
    model = TARGETS["pair"].model()
    parts = [model.evaluate(name) for name in ("mttf", "steady_unavailability")]
    found = model.evaluate(lambda m: float(m.mttf()) - 1e8 * m.steady_unavailability())
    assert found.errors == pytest.approx(parts[0].errors + 1e8 * parts[1].errors, rel=0.01)
    assert abs(found.values - (36612.237026 - 28520.800365)) <= found.errors
    with pytest.warns(sm.AccuracyWarning, match="misses the relative tolerance 1e-13"):
        model.evaluate("mttf", rtol=1e-13)


def test_evaluate_names_its_method_and_a_simulation_repeats():
    model = M({"up": {"down": sm.Uniform(1, 5)}, "down": {"up": E(1)}}, down=["down"])
    for method in ("auto", "formula", "projection", "simulation"):
        found = model.evaluate("steady_availability", method=method)
        assert found.method == method.replace("auto", "formula")
        assert abs(found.values - 0.75) <= 2 * found.errors < 0.1
    first, again, other = (model.evaluate("mttf", method="simulation", seed=seed).values for seed in (1, 1, 2))
    assert first == again != other
    found = model.reliability.evaluate([2, 4], method="simulation")
    assert found.method == "simulation"
    assert np.all(np.abs(found.values - [0.75, 0.25]) <= 2 * found.errors)


def test_what_is_too_rare_for_it_is_refused():
    model = like_units(2, sm.Weibull(3.5, scale=3000), sm.Gamma(3.5, rate=3.5), fails_at=2, active=1)
    with pytest.raises(sm.ModelError, match=r"cannot vouch for any digit.*simulation"):
        model._solved_by("projection").steady_unavailability()


def two_timers():
    first, second = sm.Clock("first", sm.Fixed(5)), sm.Clock("second", sm.Fixed(5))
    both = {k: [(first, 1), (second, 2)] for k in (1, 2)}
    return M({0: [(first, 0), (sm.Clock("wait", sm.Weibull(2, scale=1)), 2)], **both}, down=[2])


def timers_that_pause_together():
    first, second = sm.Clock("first", sm.Fixed(5), resume=True), sm.Clock("second", sm.Fixed(10), resume=True)
    running = {k: [(first, 1), (second, 2), (E(0.1), -k)] for k in (1, 2)}
    paused = {-k: {k: E(1)} for k in (1, 2)}
    return M({0: [(sm.Clock("wait", sm.Uniform(0, 1)), 2), (first, 0)], **running, **paused}, down=[2, -2])


def no_common_period():
    first, second = sm.Clock("first", sm.Fixed(1)), sm.Clock("second", sm.Fixed(sp.sqrt(2)))
    return M({k: [(first, 0), (second, 1)] for k in (0, 1)}, down=[1])


def never_late():
    job, limit = sm.Clock("job", sm.Uniform(0, 1), copies=2), sm.Clock("limit", sm.Uniform(2, 3))
    rest = sm.Clock("job", job.law)
    return M({0: {1: job, "late": limit}, 1: {sm.Restart(0, "limit"): rest, "late": limit}}, down=["late"])


def paused_in_step():
    job, timer = sm.Clock("job", sm.Fixed(2), resume=True), sm.Clock("timer", sm.Fixed(3))
    return M({0: [(job, 0), (timer, 0), (E(1), 1)], 1: [(timer, 1), (E(1), 0)]}, down=[1])


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (two_timers, sm.ModelError, "'first' and 'second' repeat for ever from different random moments"),
        (timers_that_pause_together, sm.ModelError, "'first' and 'second' repeat for ever"),
        (never_late, sm.ModelError, "cannot tell whether the process ever leaves"),
        (paused_in_step, sm.ModelError, "'job' is paused at a random moment in state 1"),
        (lambda: like_units(60, LIFE, REPAIR, fails_at=3), sm.TooLargeError, "over 30,000 unknowns"),
        (lambda: independent_pair(repair=stats.geom(0.1)), sm.TooLargeError, "more fixed times than the 12"),
        (lambda: independent_pair(repair=stats.pareto(0.9)), sm.ModelError, "is infinite"),
        (no_common_period, sm.TooLargeError, "need a short common period"),
    ],
)
def test_a_refusal_gives_its_reason_and_names_the_simulation(model, error, message):
    with pytest.raises(error, match=f'{message}.*method="simulation"'):
        model().evaluate("steady_unavailability", method="projection")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.evaluate("mttf", method="simulate"), "Did you mean 'simulation'"),
        (lambda m: m.evaluate("mttf", rtol=-1), "rtol must be"),
        (lambda m: m.evaluate("mttf", seed=None), "seed must be"),
        (lambda m: m.evaluate("reliability"), "curve's own evaluate"),
        (lambda m: m.evaluate("mttf", method="formula"), "'life'"),
        (lambda m: m.reliability.evaluate(1, method="transform"), "numbers only"),
        (lambda m: m.time_to_failure() + sm.Fixed(1), "cannot be a clock or a part of another law"),
        (lambda m: sm.occupation(m, 0).variance_rate(), "means, but not its variance"),
        (lambda m: LIFE.cdf.evaluate(1, method="projection"), "curves of a Model"),
        (
            lambda m: sm.Model.from_generator([[-1, 1], [0, 0]], down=[1]).evaluate("mttf", method="projection"),
            "by clocks",
        ),
    ],
)
def test_a_call_that_cannot_be_served_says_why(call, message):
    with pytest.raises(sm.SmpsymError, match=message):
        call(independent_pair()).mean()


def test_a_formula_whose_integral_warns_has_no_known_error():
    def doubtful(model):
        warn_of_inaccuracy("An integral may be off.")
        return model.mttf()

    with pytest.warns(sm.AccuracyWarning, match="An integral"):
        found = M({0: {1: sm.Uniform(0, 4)}}, down=[1]).evaluate(doubtful)
    assert (found.values, found.errors) == (2, np.inf)
