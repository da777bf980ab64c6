import math

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import smpsym as sm
from smpsym import Exponential, Fixed
from tests.analysis.rewards.random_totals import random_total, reference

clocks = sm.Model.from_clocks
POISSON = clocks({0: {0: Exponential(2)}})
FIXED_REPAIR = clocks({"up": {"down": Exponential(0.01)}, "down": {"up": Fixed(8)}})
COUNTS = np.arange(1, 900)[:, None]


def near(wanted):
    return pytest.approx(wanted, rel=1e-9, abs=1e-10)


def downtime_cdf(time, levels):
    """The downtime is within a level if the failures in the rest of the time are few enough."""
    return stats.poisson.cdf(np.array(levels) // 8, 0.01 * (time - np.array(levels)))


def compound_cdf(mean, levels, sum_cdf):
    return math.exp(-mean) * (np.array(levels) >= 0) + stats.poisson.pmf(COUNTS[:, 0], mean) @ sum_cdf(np.array(levels))


def normal_sums(shift, scale):
    return lambda levels: stats.norm.cdf(levels, shift * COUNTS, scale * np.sqrt(COUNTS))


@pytest.mark.parametrize(("time", "levels"), [(100, [0, 3, 8 - 1e-9, 8, 8.01, 16, 20]), (1000, [72, 75])])
def test_downtime_with_a_fixed_repair_is_right_at_and_beside_its_point_masses(time, levels):
    assert sm.occupation(FIXED_REPAIR, "down").at(time).cdf(levels) == near(downtime_cdf(time, levels))


def test_uptime_is_the_mirror_of_downtime_with_the_point_masses_on_the_other_side():
    found = sm.occupation(FIXED_REPAIR, "up").at(100).survival([97, 92, 80])
    assert found == near(downtime_cdf(100, [3, 8 - 1e-11, 20]))


def test_a_first_stay_that_outlasts_the_time_is_one_point_mass():
    model = FIXED_REPAIR.starting_in("down")
    assert sm.occupation(model, "down").at(3).cdf([2.9, 3]).tolist() == [0, 1]
    assert sm.occupation(model, "up").at(3).survival([-0.1, 0]).tolist() == [1, 0]


def test_the_series_has_errors_no_smaller_than_the_true_ones_beside_kinks():
    levels = np.linspace(0, 32, 81)
    found = sm.occupation(FIXED_REPAIR, "down").at(100).cdf.evaluate(levels, atol=1e-3)
    assert "transform" in found.method
    assert np.all(abs(found.values - downtime_cdf(100, levels)) <= found.errors + 1e-15)


@pytest.mark.parametrize("seed", [14, 26])
def test_an_ordinary_total_has_six_digits_close_to_its_kinks(seed):
    total = random_total(seed)
    levels, wanted, doubts = (part[-3:] for part in reference(total))
    found = total.law().cdf.evaluate(levels, atol=1e-6)
    assert doubts.max() < 1e-7
    assert np.all(abs(found.values - wanted) <= found.errors + doubts)


def trapezoid():
    """X + 2*Y for two stays that are uniform on (1, 2). Up to 4, its distribution function is (x - 3)**2/4."""
    return sm.Reward(clocks({0: {1: sm.Uniform(1, 2)}, 1: {2: sm.Uniform(1, 2)}}), rates={0: 1, 1: 2}).at(5)


def test_a_plain_call_takes_six_digits_without_a_warning(monkeypatch):
    monkeypatch.setattr("smpsym.analysis.rewards.fourier_series.MAX_SERIES_TERMS", 2**17)
    total = trapezoid()
    assert total.cdf(3.2) == pytest.approx(0.2**2 / 4, abs=1e-6)
    assert (5 - total).survival(1.8) == pytest.approx(0.2**2 / 4, abs=1e-6)
    with pytest.warns(sm.AccuracyWarning, match=r"1 of 1 levels. At the level 3.2 it"):
        total.cdf.evaluate(3.2)
    with pytest.warns(sm.AccuracyWarning, match=r"At the level 3.01 it"):
        total.cdf(3.01)


def test_a_long_stay_blurs_the_lattice_of_a_short_one():
    """One cycle is over by 1,326, and the next failure comes after 1,400: the loss is 100 times one repair."""
    model = clocks({0: {1: sm.Uniform(700, 1320)}, 1: {0: sm.Uniform(2, 6)}})
    found = sm.Reward(model, rates={0: 80, 1: -20}).at(1350).cdf.evaluate(108_000 - 450, atol=1e-6)
    assert found.values == pytest.approx(3 / 8, abs=1e-6)


def test_the_error_of_a_probability_is_at_most_one(monkeypatch):
    monkeypatch.setattr("smpsym.analysis.rewards.fourier_series._SAFETY", 1e9)
    monkeypatch.setattr("smpsym.analysis.rewards.fourier_series.MAX_SERIES_TERMS", 0)
    with pytest.warns(sm.AccuracyWarning, match=r"off by 1.0e\+00"):
        assert trapezoid().cdf.evaluate(3.01).errors == 1


def test_the_argument_of_a_total_is_called_a_level():
    downtime = sm.occupation(FIXED_REPAIR, "down")
    for total in (downtime.at(10, method="normal"), sm.occupation(FIXED_REPAIR, "up").until("down")):
        assert total.cdf.plot().get_xlabel() == "Level"
        assert "level" in total.cdf._repr_markdown_()
        with pytest.raises(sm.ModelError, match="levels is NaN"):
            total.cdf(math.nan)
    assert downtime.time_to_reach(10, method="normal").cdf.plot().get_xlabel() == "Time"


def test_a_staircase_that_is_too_fine_for_the_series_is_not_taken_for_a_smooth_law():
    total = sm.Reward(POISSON, impulses={(0, 0): stats.norm(1, 0.01)}).at(200)
    with pytest.warns(sm.AccuracyWarning):
        found = total.cdf.evaluate([400.3])
    assert 1e-4 < abs(found.values - compound_cdf(400, [400.3], normal_sums(1, 0.01))) <= found.errors


def test_a_random_impulse_at_the_very_time_is_flagged():
    total = sm.Reward(clocks({0: {0: Fixed(2)}}), impulses={(0, 0): Exponential(1)})
    assert total.at(5).cdf.evaluate(1, atol=1e-7).values == pytest.approx(stats.gamma.cdf(1, 2), abs=1e-7)
    with pytest.warns(sm.AccuracyWarning):
        found = total.at(4).cdf.evaluate(1)
    assert abs(found.values - stats.gamma.cdf(1, 2)) <= found.errors


@pytest.mark.parametrize(
    ("amount", "sum_cdf"),
    [(stats.norm(-1, 2), normal_sums(-1, 2)), (-Exponential(1), lambda levels: stats.gamma.sf(-levels, COUNTS))],
)
@pytest.mark.parametrize("time", [3, 150])
def test_random_costs_have_the_compound_poisson_law(amount, sum_cdf, time):
    levels = [-2.5 * time, -2 * time, -1, 0, 2]
    assert sm.Reward(POISSON, impulses={(0, 0): amount}).at(time).cdf(levels) == near(
        compound_cdf(2 * time, levels, sum_cdf)
    )


def test_downtime_with_a_lognormal_repair_is_right_where_one_repair_is_all_that_fits():
    """Below 0.2 two repairs have a chance under 1e-13, since each is almost surely over 0.1."""
    model = clocks({"up": {"down": Exponential(1)}, "down": {"up": sm.Lognormal(mu=-1.4, sigma=0.12)}})
    wanted = math.exp(-1.8) * (1 + 1.8 * stats.lognorm.cdf(0.2, 0.12, scale=math.exp(-1.4)))
    assert sm.occupation(model, "down").at(2).cdf(0.2) == near(wanted)


def test_three_rates_with_a_gain_and_a_cost_have_the_law_of_their_integral():
    model = clocks({0: {1: Exponential(1)}, 1: {2: Exponential(1)}})
    total = sm.Reward(model, rates={0: 1, 1: 3}, impulses={(0, 1): -2, (1, 2): 1}).at(2)

    def after_a_first_stay(stay, level):
        unfinished = math.exp(stay - 2) * (stay + 3 * (2 - stay) - 2 <= level)
        return math.exp(-stay) * (unfinished + stats.expon.cdf(min(2 - stay, (level + 1 - stay) / 3)))

    for level in (0.5, 3):
        breaks = [(4 - level) / 2, (5 - level) / 2, level + 1]
        wanted = math.exp(-2) * (level >= 2) + integrate.quad(after_a_first_stay, 0, 2, (level,), points=breaks)[0]
        assert total.cdf.evaluate(level, atol=1e-7).values == pytest.approx(wanted, abs=1e-7)


def test_the_density_and_a_higher_moment_of_an_occupation_time():
    total = sm.occupation(clocks({0: {1: Exponential(1)}}), 0).at(2)
    assert total.pdf([-1, 0.5, 1.5, 3]) == near([0, math.exp(-0.5), math.exp(-1.5), 0])
    assert float(total.moment(3)) == near(integrate.quad(lambda x: 3 * x**2 * math.exp(-x), 0, 2)[0])


def test_quantiles_fall_on_point_masses_and_between_them():
    total = sm.occupation(FIXED_REPAIR, "down").at(100)
    assert [float(total.quantile(p)) for p in (0, 0.3, 0.9)] == [0, 0, 16]
    assert float(total.quantile(0.39)) == near(100 + 100 * math.log(0.39))
    with pytest.raises(sm.ModelError, match="end of the law"):
        total.quantile(1)


def test_a_sample_follows_the_law():
    sample = sm.visits(POISSON, 0).at(2).sample(2000, seed=1)
    assert np.array_equal(sample, sample.round())
    assert abs(sample.mean() - 4) < 4 * math.sqrt(4 / 2000)


def test_a_level_that_is_met_at_the_end_of_a_stay_is_reached_then():
    time = sm.occupation(FIXED_REPAIR, "down").time_to_reach(16)
    assert [float(time.mean()), float(time.variance())] == near([216, 20000])
    assert time.cdf([10, 100, 300]) == near(stats.gamma.cdf([-6, 84, 284], 2, scale=100))


def test_the_time_to_a_level_has_a_density_and_quantiles():
    time, law = sm.occupation(FIXED_REPAIR, "down").time_to_reach(12), stats.gamma(2, loc=12, scale=100)
    assert time.pdf([10, 100]) == near(law.pdf([10, 100]))
    assert float(time.quantile(0.5)) == near(law.median())


def test_the_time_until_random_costs_use_up_a_budget():
    time = sm.Reward(POISSON, impulses={(0, 0): -Exponential(1)}).time_to_reach(-3)
    assert (time.mean(), time.variance()) == (2, sp.Rational(7, 4))
    assert time.survival(1.5) == near(compound_cdf(3, [3], lambda levels: stats.gamma.cdf(levels, COUNTS))[0])


def test_the_time_to_a_count_and_a_positive_total_are_clocks():
    lam = sp.Symbol("lam", positive=True)
    model = clocks({0: {0: Exponential(lam), 1: Exponential(1)}})
    assert sm.visits(clocks({0: {0: Exponential(lam)}}), 0).time_to_reach(3).lst() == lam**3 / (lam + sm.s) ** 3
    race = clocks({"a": {"b": sm.Reward(model, rates={0: 2}).until(1), "c": Exponential(1)}})
    assert sp.cancel(race.hitting_probability("b")) == sp.Rational(1, 3)


def test_values_may_change_the_sign_of_a_total():
    r, b = sp.symbols("r b")
    total = sm.Reward(clocks({0: {1: Exponential(1)}}), rates={0: r}, impulses={(0, 1): b}).until(1)
    assert total.subs({r: 2, b: 1}).cdf(3) == near(1 - math.exp(-1))
    assert total.subs({r: -2, b: -1}).cdf(-3) == near(math.exp(-1))
    found = total.subs({r: 2, b: -1}).cdf.evaluate([-np.inf, -2, -1, 1, np.inf], atol=1e-7)
    assert found.values == pytest.approx([0, 0, 0, 1 - math.exp(-1), 1], abs=1e-7)


@pytest.mark.parametrize(
    "law", [-Exponential(1), 3 - Exponential(1), sm.Reward(FIXED_REPAIR, rates={"up": -1}).until("down")]
)
def test_a_law_that_may_be_negative_is_refused_as_a_clock(law):
    with pytest.raises(sm.ModelError, match=r"state 'a'.*may be negative"):
        clocks({"a": {"b": law}})


def test_a_negated_law_is_the_mirror_image():
    law = 3 - sm.Mixture([(0.25, Fixed(1)), (0.75, Exponential(1))])
    assert law.cdf([2 - 1e-9, 2, 3]) == pytest.approx([0.75 / math.e, 0.25 + 0.75 / math.e, 1])
    assert [float(law.mean()), float(law.variance()), float(law.quantile(0.4))] == near([2, 0.75, 2])


def test_a_plot_covers_the_law_and_rises_at_its_point_masses():
    levels, values = sm.Reward(POISSON, impulses={(0, 0): -1}).at(1).cdf.plot().lines[0].get_data()
    assert levels[0] < -7 < 0 < levels[-1]
    assert values == near(stats.poisson.sf(np.ceil(-levels) - 1, 2))
