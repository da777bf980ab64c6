"""Models with a clock that is paused and resumed, against completion times, series and exact chains."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import smpsym as sm
from tests.model import staged_chains
from tests.model.regenerating_models import priority_resume

A, B = sm.General("A"), sm.General("B")
lam, nu, d = sp.symbols("lam nu d", positive=True)
RATE, WEAR = sm.Exponential(1), sm.Weibull(2, scale=1.0)


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def job(work, outage, rate):
    """A job that is resumed after each outage of its machine."""
    clocks = {
        "runs": {"done": sm.Clock("job", work, resume=True), "waits": sm.Exponential(rate)},
        "waits": {"runs": outage},
    }
    return sm.Model.from_clocks(clocks, down=["done"])


def standby(repair, outage, failure, breakdown, units=2):
    """Cold standby units, and a repair facility that breaks down while it works. A state is (failed, broken)."""

    def clocks(state):
        failed, broken = state
        if failed < units:
            yield sm.Exponential(failure), (failed + 1, broken)
        if broken:
            yield sm.Clock("outage", outage), (failed, False)
        elif failed:
            yield sm.Clock("repair", repair, resume=True), (failed - 1, False)
            yield sm.Exponential(breakdown), (failed, True)

    return sm.Model.from_rule((0, False), clocks, down=lambda state: state[0] == units)


def test_the_priority_system_has_the_availability_of_the_paper():
    assert float(priority_resume().steady_availability()) == close(0.82417582418)
    q, m_1, m_2 = 1 - A.lst().subs(sm.s, nu), A.mean(), B.mean()
    paper = (1 / lam + q / nu + q * m_2) / (1 / lam + m_1 + q * m_2 * (1 + lam * m_1))
    model = priority_resume(lam, nu, A, B)
    assert sp.cancel(model.steady_availability() - paper) == 0
    assert sp.count_ops(model.steady_availability()) <= 1.2 * sp.count_ops(paper)
    assert "repair 2" in sm.derive(model, "steady_availability").latex().replace(r"\ ", " ")


def test_the_priority_system_goes_through_the_tools():
    # With q = 5/9, the paper's formula is a ratio of two linear functions of the second repair's time.
    model, paper = priority_resume(second_repair=sm.Fixed(d)), (5 + 10 / 9 + 5 * d / 9) / (7 + 7 * d / 9)
    expected = [float(paper.subs(d, time)) for time in (1, 4)]
    assert list(sm.lambdify(model, "steady_availability", [d])([1, 4])) == close(expected)
    assert list(sm.sweep(model, "steady_availability", {d: [1, 4]}).values) == close(expected)
    slope = sm.sensitivity(model, "steady_availability", {d: 4}).derivatives[d]
    assert float(slope) == close(float(paper.diff(d).subs(d, 4)))
    assert float(sm.maximize(model, "steady_availability", {d: (1, 4)}).value) == close(expected[0])


def test_the_completion_time_has_the_classic_transform_and_moments():
    time, outage = job(B, A, lam).time_to_failure(), A.lst()
    assert sp.expand(time.lst().args[0] - (sm.s + lam - lam * outage)) == 0
    assert time.lst().func == B.lst().func
    stretch = 1 + lam * A.mean()
    assert sp.expand(time.mean() - B.mean() * stretch) == 0
    assert sp.expand(time.variance() - B.variance() * stretch**2 - lam * B.mean() * A.moment(2)) == 0


def test_moments_in_floats_hold_for_a_heavy_tail():
    work, outage = stats.lognorm(1), stats.weibull_min(2)
    time = job(sm.Lognormal(mu=0, sigma=1.0), WEAR, 1).time_to_failure()
    expected = work.var() * (1 + outage.mean()) ** 2 + work.mean() * outage.moment(2)
    assert float(time.variance()) == close(expected)


def test_an_outage_with_an_infinite_mean_makes_the_job_as_long():
    assert job(sm.Fixed(1), sm.Law.from_cdf(sm.t / (1 + sm.t)), 1).mttf() == sp.oo


def test_a_fixed_job_ends_after_a_poisson_number_of_outages():
    def cdf(time):
        counts = np.arange(1, 60)
        return math.exp(-2) + stats.poisson.pmf(counts, 2) @ stats.gamma.cdf(time - 2, 2.5 * counts, scale=1 / 3)

    model = job(sm.Fixed(2), sm.Gamma(2.5, rate=3), 1)
    assert model.unreliability([1.9, 2, 2.5, 6]) == close([0, cdf(2), cdf(2.5), cdf(6)], 1e-8)
    assert model.reliability([1.9, 2.5, 6]) == close([1, 1 - cdf(2.5), 1 - cdf(6)], 1e-8)


def test_a_uniform_job_is_a_mixture_of_fixed_ones():
    def cdf(work, time):
        counts = np.arange(1, 40)
        return math.exp(-work) + stats.poisson.pmf(counts, work) @ stats.gamma.cdf(time - work, counts, scale=1 / 3)

    expected = [integrate.quad(cdf, 1, min(time, 2), args=(time,), epsabs=1e-12)[0] for time in (1.5, 3)]
    assert job(sm.Uniform(1, 2), sm.Exponential(3.0), 1).unreliability([1.5, 3]) == close(expected, 1e-8)


def test_a_facility_that_breaks_down_makes_the_repair_a_completion_time():
    # The classic standby with the transform G and the mean m of its repair has the availability 1 / (G(lam) + lam m).
    transform = B.lst().subs(sm.s, lam + nu - nu * A.lst().subs(sm.s, lam))
    classic = 1 / (transform + lam * B.mean() * (1 + nu * A.mean()))
    found = standby(B, A, lam, nu).steady_availability().replace(B.lst().func, lambda z: sp.Symbol("G"))
    assert sp.cancel(found - classic.subs(transform, sp.Symbol("G"))) == 0


def test_a_rare_failure_under_a_facility_that_breaks_down_keeps_its_digits():
    # To first order it takes a failure during a completion time C, which then has lam * E[C**2] / 2 left on average.
    work, outage, rate = stats.lognorm(0.5), stats.weibull_min(2), 1e-12
    second = work.moment(2) * (1 + outage.mean()) ** 2 + work.mean() * outage.moment(2)
    model = standby(sm.Lognormal(mu=0, sigma=0.5), WEAR, rate, 1)
    assert float(model.steady_unavailability()) == close(rate**2 * second / 2)
    assert float(model.mttf()) == close(1 / (rate**2 * work.mean() * (1 + outage.mean())))


def test_results_pickle():
    variance = standby(sm.Weibull(1.5, scale=d), sm.Exponential(2), 1, 1, units=3).time_to_failure().variance()
    assert pickle.loads(pickle.dumps(variance)) == variance


def test_a_pause_that_is_never_ended_loses_the_age():
    clock = sm.Clock("job", WEAR, resume=True)
    model = sm.Model.from_clocks({"runs": {"done": clock, "lost": RATE}}, down=["lost", "done"])
    assert float(model.mttf()) == close(integrate.quad(lambda t: math.exp(-t - t * t), 0, 8)[0])


def test_copies_that_are_paused_for_good_count_in_a_fit():
    model = sm.Model.from_clocks({"up": {"down": sm.Clock("life", sm.Weibull(2, scale=d), copies=2, resume=True)}})
    # The first of two lives has the scale d / sqrt(2), which one stay estimates by its own length.
    assert sm.fit(model, sm.History([sm.Stay("up", "down", 3)])).values[d] == close(3 * math.sqrt(2), 1e-6)


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda: job(WEAR, sm.Fixed(1), 1).reliability.evalf(2), "'job' may be paused for a time whose law has a jump"),
        (lambda: job(WEAR, sm.Fixed(1), 1).reliability.evaluate(2, method="transform"), "only by its transform"),
        (lambda: job(WEAR, sm.Fixed(1), 1).evaluate(lambda m: m.reliability(2), method="formula"), "its transform"),
        (lambda: job(WEAR, WEAR, 1).asymptotic_failure_rate(), "'job' may be paused before the failure"),
        (lambda: priority_resume(first_repair=WEAR).down_time().survival(1), "'repair 2' keeps its age"),
        (lambda: job(WEAR, sm.Mixture([(0.5, WEAR), (0.5, sm.Fixed(sp.oo))]), 1).kernel(), "may stay paused for ever"),
    ],
)
def test_what_has_no_answer_is_refused(ask, reason):
    with pytest.raises(sm.ModelError, match=reason):
        ask()


def test_a_curve_that_the_kernel_knows_only_by_its_transform_comes_from_the_projection():
    model, work = job(WEAR, sm.Fixed(1), 0.5), stats.weibull_min(2)

    def done_by(time):
        """A job of length x meets a Poisson number n of outages, and ends at x + n."""

        def density(x, n):
            return 2 * x * math.exp(-x * x - x / 2) * (x / 2) ** n / math.factorial(n)

        return sum(integrate.quad(density, 0, time - n, args=(n,))[0] for n in range(math.ceil(time)))

    found = model.availability.evaluate([1.5, np.inf], rtol=1e-3)
    assert found.method == "projection"
    assert found.values == pytest.approx([1 - done_by(1.5), 0], rel=1e-3)
    assert model.reliability(0.5) == close(1 - done_by(0.5), 1e-5)
    times, values = model.reliability.plot(0.5).lines[0].get_data()
    assert values[-1] == close(1 - done_by(times[-1]), 1e-4)
    # The jobs that are done are all that the reward counts.
    assert sm.Reward(model, impulses={("runs", "done"): 1}).expected_total(0.5) == close(done_by(0.5), 1e-5)
    transform = work.expect(lambda x: math.exp(-x * (1 + (1 - math.exp(-1)) / 2)))
    assert float(model.unreliability.laplace().subs(sm.s, 1)) == close(transform, 1e-7)


def test_a_clock_that_outlives_the_pause_leaves_no_kernel():
    clock, other = sm.Clock("job", WEAR, resume=True), sm.Clock("other", WEAR)
    clocks = {0: {1: RATE, 3: clock}, 1: {2: RATE, 3: other}, 2: {0: other, 3: clock}}
    with pytest.raises(sm.ModelError, match="'other' outlives that pause"):
        sm.Model.from_clocks(clocks).kernel()


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_random_pauses_of_erlang_clocks_agree_with_their_chains(seed):
    races, down = staged_chains.paused(seed)
    assume(staged_chains.declared(races, down)._declaration.obstacle is None)
    staged_chains.assert_agreement(races, down)
