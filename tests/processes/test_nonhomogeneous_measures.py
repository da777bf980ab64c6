"""The measures of a nonhomogeneous model against the Kolmogorov equations, closed forms, a plain model and paths."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from scipy import special, stats
from scipy.integrate import quad, solve_ivp

import smpsym as sm
from tests.processes.test_nonhomogeneous import LAWS, ONE, a, assert_within_its_errors, dated, t, u, unit

START = 2
STATES = ["up", "worn", "down"]
RATES = {
    "up": {"worn": lambda x: 1 + x / 4},
    "worn": {"up": lambda x: 2 + 0 * x, "down": lambda x: x / 2},
    "down": {"up": lambda x: 1 + x / 10},
}
AGEING = dated(
    {i: {j: sm.Law.from_hazard(rate(u + t)) for j, rate in row.items()} for i, row in RATES.items()}
).starting_in("up", at=START)


def close(found, wanted, rel=1e-9):
    return np.array(found, float) == pytest.approx(np.array(wanted, float), rel=rel, abs=0)


def generator(date):
    rates = np.array([[RATES[i][j](date) if j in RATES[i] else 0 for j in STATES] for i in STATES])
    return rates - np.diag(rates.sum(axis=1))


def kolmogorov(row, first, last):
    """Return the probabilities of as many first states as `row` has, as a function of the time since the start."""

    def slope(time, row):
        return row @ generator(START + time)[: len(row), : len(row)]

    return solve_ivp(slope, (first, last), row, "DOP853", rtol=1e-13, atol=1e-40, dense_output=True).sol


def test_the_time_to_failure_solves_the_kolmogorov_equations():
    life, alive, times = AGEING.time_to_failure(), kolmogorov([1.0, 0], 0, 25), np.array([0.001, 1, 4, 12])
    rows = alive(times).T
    density = rows[:, 1] * (START + times) / 2
    assert close(life.pdf(times), density)
    assert close(AGEING.hazard(times), density / rows.sum(axis=1))
    assert close(AGEING.probability_given_survival(["worn", "down"])(times), rows[:, 1] / rows.sum(axis=1))

    def against_survival(weight):
        return quad(lambda x: weight(x) * alive(x).sum(), 0, 25, epsabs=0, epsrel=1e-12)[0]

    moments = [against_survival(lambda x, k=k: k * x ** (k - 1)) for k in (1, 2, 3)]
    assert close([life.mean(), life.variance(), life.moment(3)], [moments[0], moments[1] - moments[0] ** 2, moments[2]])
    assert close(life.lst().subs(sm.s, 2).n(), 1 - against_survival(lambda x: 2 * np.exp(-2 * x)))
    assert close([alive(float(life.quantile(p))).sum() for p in (0.1, 0.99)], [0.9, 0.01], rel=1e-8)
    assert stats.kstest(life.sample(20_000, seed=1), lambda x: 1 - alive(x).sum(axis=0)).pvalue > 0.01


def test_the_interval_reliability_solves_the_kolmogorov_equations():
    whole, times = kolmogorov([1.0, 0, 0], 0, 10), [0, 0.7, 9]
    wanted = [kolmogorov(whole(x)[:2], x, x + 1.5)(x + 1.5).sum() for x in times]
    assert close(AGEING.interval_reliability(1.5)(times), wanted)
    assert close(AGEING.interval_reliability(0)(times), whole(times)[:2].sum(axis=0))


@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(LAWS, LAWS)
def test_a_kernel_that_ignores_the_calendar_gives_the_plain_model(life, repair):
    def clocks(one):
        return {"up": {"down": life, "spare": sm.Exponential(one / 2)}, "spare": {"up": repair}, "down": {"up": repair}}

    model, plain = dated(clocks(ONE)).starting_in("up", at=0.1), sm.Model.from_clocks(clocks(sp.S.One), down=["down"])
    for curve in (
        lambda m: m.hazard,
        lambda m: m.probability_given_survival("spare"),
        lambda m: m.interval_reliability(0.4),
    ):
        wanted = curve(plain).evaluate([0, 0.7, 2.9])
        assert_within_its_errors(curve(model), [0, 0.7, 2.9], wanted.values, wanted.errors + 1e-14)
    for law in (lambda m: m.time_to_failure(), lambda m: m.first_passage("spare")):
        assert close([law(model).mean(), law(model).variance()], [law(plain).mean(), law(plain).variance()])


def test_paths_show_the_measures_of_a_model_with_no_other_route():
    clocks = {
        "up": {"worn": sm.Weibull(2, scale=4 / (2 + u / 5))},
        "worn": {"down": sm.Uniform(0, 2), "up": sm.Fixed(1 - sp.Mod(u, 1))},
        "down": {"up": sm.Fixed(0.5 + u / 10)},
    }
    model = dated(clocks)
    stays = sm.simulate(model, horizon=7, paths=4000, seed=1).to_frame()
    stays = stays.rename(columns={"subject": "path", "source": "state", "start": "begin"})
    stays["end"] = stays["begin"] + stays["duration"]
    down = stays[stays["state"] == "down"]
    broken = down[(down["end"] > 4.2) & (down["begin"] <= 6.5)]["path"].nunique()
    assert 1 - broken / 4000 == pytest.approx(model.interval_reliability(2.3)(4.2), abs=0.025)
    lasting = stays[~stays["path"].isin(down[down["begin"] <= 4.8]["path"])]
    then = lasting[(lasting["begin"] <= 4.8) & (lasting["end"] > 4.8)]
    assert (then["state"] == "worn").mean() == pytest.approx(model.probability_given_survival("worn")(4.8), abs=0.03)


def test_a_mission_ends_the_repairs_that_wait_for_a_fixed_date():
    model, times = dated(unit(sm.Exponential(0.3), sm.Fixed(1 - sp.Mod(u, 1)))), np.array([0, 0.5, 1, 2.9])
    assert_within_its_errors(model.interval_reliability(1.5), times, np.exp(-0.3 * (times % 1 + 1.5)))


def test_a_time_to_repair_is_that_of_its_date():
    repair = dated(unit(sm.Exponential(1), sm.Uniform(1, 2 + u))).starting_in("down", at=3).time_to_repair()
    assert repr(repair) == "<time to repair of a nonhomogeneous model>"
    assert close([repair.mean(), repair.variance(), repair.hazard(3)], [3, 4 / 3, 1 / 2])
    assert close([repair.quantile(p) for p in (0, 0.25, 1)], [1, 2, 5])
    assert repair.pdf([0.5, 1, 5]) == pytest.approx([0, 1 / 4, 0])


def test_a_passage_may_have_point_masses_alone():
    jumps = [[1 / (1 + u), u / (1 + u)], [0, 0]]
    life = sm.NonhomogeneousModel.from_jumps(jumps, {0: sm.Fixed(1)}, entry_time=u, down=[1]).time_to_failure()
    # It outlasts n with probability 1/n!.
    assert close([life.mean(), life.variance(), life.quantile(0.6), life.quantile(0)], [np.e, np.e * (3 - np.e), 3, 2])
    assert np.bincount(life.sample(9000, seed=2).astype(int))[:4] / 9000 == pytest.approx(
        [0, 0, 1 / 2, 1 / 3], abs=0.02
    )
    assert life.quantile(1) == sp.oo and life.pdf(2) == 0


def test_a_delay_that_grows_with_the_date_thins_the_density():
    life = dated({"up": {"worn": sm.Exponential(1)}, "worn": {"down": sm.Fixed(1 + u**2)}}).time_to_failure()
    times = np.array([1, 1.5, 7])
    assert close(life.hazard(times), 1 / np.sqrt(4 * times - 3))
    assert close(life.variance(), 1 + 20 + 2 * 4)  # of X + X**2


def test_a_density_that_is_infinite_at_a_break_says_so():
    life = dated({"up": {"down": sm.Weibull(0.5, scale=1 + u)}}).time_to_failure()
    assert life.pdf(0) == life.hazard(0) == np.inf


def test_a_passage_may_miss_its_targets_for_a_loop_that_never_ends():
    branches = {"down": sp.exp(-u) / 10**20, "left": 1 - sp.exp(-u) / 10**20}
    clocks = {"up": {"test": sm.Exponential(1)}, "test": [(sm.Fixed(1), branches)]}
    model = dated({**clocks, "left": {"right": sm.Fixed(1)}, "right": {"left": sm.Uniform(1, 2 + sp.sin(u) / 2)}})
    assert close([model.hitting_probability("down"), model.unreliability(np.inf)], [5e-21] * 2)
    assert model.mttf() == model.time_to_failure().variance() == model.time_to_failure().quantile(0.5) == sp.oo
    assert close([model.hitting_probability("up"), model.first_passage("up").mean()], [1, 0])
    assert close(model.starting_in("left").hitting_probability("down"), 0)
    assert repr(model.first_passage("left")) == "<first passage to 'left' of a nonhomogeneous model>"


def test_a_hazard_that_dies_out_leaves_a_chance_of_never_failing():
    model = dated({"up": {"worn": sm.Exponential(1)}, "worn": {"down": sm.Law.from_hazard(sp.exp(-u - t))}})
    assert close([model.hitting_probability("down"), model.reliability(np.inf)], [1 / np.e, 1 - 1 / np.e])
    assert model.mttf() == sp.oo
    assert np.isfinite(model.time_to_failure().sample(5000, seed=1)).mean() == pytest.approx(1 / np.e, abs=0.02)


def test_a_chance_of_ending_warns_if_paths_go_on_for_ever_at_no_visible_risk():
    model = dated({"up": {"down": sm.Law.from_hazard(sp.exp(-u - t)), "up": sm.Exponential(1)}})
    with pytest.warns(sm.AccuracyWarning, match="may be off by 3.7e-01"):
        assert close(model.hitting_probability("down"), 1 - 1 / np.e)
    assert close(model.time_to_failure().quantile(0.5), -np.log1p(-np.log(2)), rel=1e-8)


def test_a_hazard_is_drawn_while_some_paths_survive():
    life = dated(unit(sm.Weibull(3, scale=10 / (1 + u)), sm.Fixed(1))).time_to_failure()
    times, values = life.hazard.plot().lines[0].get_data()
    assert 10 < times.max() <= 20 and values == pytest.approx(3 * times**2 / 1000, abs=1e-5)


def test_a_late_mission_does_not_depend_on_what_was_asked_before():
    clocks = unit(sm.Uniform(1, 2 + 1 / (1 + u)), sm.Fixed(0.5))
    model, times = dated(clocks), [1.5, 4, 7.25]
    stepwise = [model.interval_reliability(0.6)(time) for time in times]
    assert close(stepwise, dated(clocks).interval_reliability(0.6)(times))
    assert close(stepwise[0], 1 - 1.1 / 2)  # only the first life can cover [1.5, 2.1]


def test_a_moment_that_a_heavy_tail_makes_infinite_is_refused():
    tail = sm.Law.from_survival((1 + t / (2 - sp.exp(-u))) ** -3)
    life = dated({"up": {"worn": sm.Exponential(1)}, "worn": {"down": tail}}).time_to_failure()
    assert close(life.mean(), 1 + 3 / 4)
    with pytest.raises(sm.TooLargeError, match=r"moment of order 3.*may be infinite"):
        life.moment(3)


def following(hazard, **others):
    return dated({"up": {"down": sm.Law.from_hazard(hazard), **others}})


def paused(clock):
    return sp.Piecewise((1, clock < 1), (0, clock < 1000), (1, True))


def slowed(first, later):
    return sp.Piecewise((first, u + t < 1), (later, True))


@pytest.mark.parametrize(
    "make",
    [
        lambda: following(paused(u + t)),
        lambda: following(paused(u + t), up=sm.Exponential(1)),
        lambda: following(ONE * paused(t)),
        lambda: following(sp.exp(-u - t) + 1e-18),
        lambda: dated({"up": {"down": sm.Exponential(paused(u**2 / 1000)), "up": sm.Exponential(1)}}),
    ],
    ids=["by the date", "in a cycle", "by the age", "with no switch", "by a curved function of the date"],
)
def test_a_risk_that_pauses_still_ends_every_path(make):
    assert close(make().hitting_probability("down"), 1)


@pytest.mark.parametrize(("first", "digits"), [(40, 20), (25, 12)])
def test_a_few_survivors_count_in_the_moments_if_they_last(first, digits):
    life, left, stay = following(slowed(first, sp.S(10) ** -digits)).time_to_failure(), np.exp(-first), 10.0**digits
    square = 2 * (1 - left * (1 + first)) / first**2 + 2 * left * (stay + stay**2)
    assert close([life.mean(), life.moment(2)], [(1 - left) / first + left * stay, square])


@pytest.mark.parametrize("hazard", [slowed(40, 0), slowed(500, 0), 40 * sp.exp(-u - t)])
def test_the_least_chance_of_never_failing_makes_the_mean_infinite(hazard):
    assert following(hazard).mttf() == sp.oo


def test_a_slow_state_counts_if_it_is_entered_only_by_the_latest_paths():
    rate = sp.Piecewise((40, u < 1.5), (1e-26, True))
    model = dated({"up": {"worn": sm.Exponential(40)}, "worn": {"down": sm.Exponential(rate)}})
    assert close(model.mttf(), 2 / 40 + np.exp(-60) * 1e26)


def test_stays_that_grow_more_slowly_than_their_entries_thin_out_have_a_finite_mean():
    model = dated({"up": {"worn": sm.Exponential(3)}, "worn": {"down": sm.Exponential(sp.exp(-u))}})
    assert close(model.mttf(), 1 / 3 + 3 / 2)


@pytest.mark.parametrize("hazard", [slowed(40, 1e-20), slowed(40, 0), 40 * sp.exp(-u - t)])
def test_a_mean_warns_if_a_few_survivors_go_round_for_long(hazard):
    with pytest.warns(sm.AccuracyWarning, match="mean time .* may be off"):
        following(hazard, up=sm.Exponential(1)).mttf()


def test_the_warning_for_a_rare_slow_cycle_covers_what_it_adds():
    rare = {"down": sm.Exponential(ONE), "left": sm.Exponential(1e-20)}
    cycle = {"left": {"right": sm.Exponential(1)}, "right": {"left": sm.Exponential(1), "down": sm.Exponential(1e-22)}}
    with pytest.warns(sm.AccuracyWarning) as caught:
        mean = dated({"up": rare, **cycle}).mttf()
    error = float(str(caught[0].message).split()[-1].rstrip("."))
    assert 1 + 1e-20 * 2e22 - mean <= error < 2000


def test_a_power_tail_gives_the_moments_that_are_within_reach():
    def life(power):  # it outlasts x with probability (1 + x/2)**-power
        return following(power / (1 + u + t)).starting_in("up", at=1).time_to_failure()

    assert close(life(2.5).moment(2), 32 / 3)
    for refused in (life(2.1).variance, following(slowed(40, 1e-40)).mttf):
        with pytest.raises(sm.TooLargeError, match="fall too slowly"):
            refused()


def test_a_tail_that_is_written_as_a_difference_has_its_mean():
    model = dated({"up": {"worn": sm.Exponential(1)}, "worn": {"down": sm.Law.from_cdf(t**4 / (1 + u + t**4))}})
    scale = np.e * special.gamma(1.25) * special.gammaincc(1.25, 1)  # the mean of (1 + u)**0.25
    assert close(model.mttf(), 1 + scale * (np.pi / 4) / np.sin(np.pi / 4))


def test_a_hazard_warns_where_the_reliability_is_below_what_is_followed():
    model = dated({"up": {"worn": sm.Exponential(ONE)}, "worn": {"down": sm.Exponential(1)}})
    assert close(model.hazard(50), 50 / 51)
    with pytest.warns(sm.AccuracyWarning):
        model.hazard(200)


def test_a_passage_keeps_its_parameters():
    model = dated(unit(sm.Law.from_hazard(2 * a * (u + t)), sm.Fixed(1))).starting_in("up", at=1)
    life = pickle.loads(pickle.dumps(model.time_to_failure()))
    mean = np.sqrt(np.pi) * special.erfcx(0.5)  # for a = 1/4
    assert close([life.subs({a: 0.25}).mean(), pickle.loads(pickle.dumps(life.mean())).subs(a, 0.25).n()], [mean] * 2)
    assert close(life.variance().subs(a, 0.25).n(), 4 - 2 * mean - mean**2)
    assert close(sm.lambdify(model, "mttf", [a])(0.25), mean)
    assert close(sm.sweep(model, lambda m: m.hitting_probability("down"), {a: [1, 2]}).values, [1, 1])
    assert close(pickle.loads(pickle.dumps(model.hazard)).subs({a: 3})(2), 18)
    length = sp.Symbol("x", positive=True)
    assert close(model.interval_reliability(length).subs({a: 1, length: 2})(0), np.exp(-8))


def test_a_value_that_takes_the_date_out_brings_formulas():
    life = dated(unit(sm.Exponential(2 + sp.Symbol("slope") * u), sm.Fixed(1))).time_to_failure()
    assert life.subs({"slope": 0}).lst() == 2 / (sm.s + 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AGEING.time_to_failure().moment(9), "up to order 8"),
        (lambda: AGEING.time_to_failure().lst().subs(sm.s, -1).n(), "from s = 0 up"),
        (lambda: AGEING.time_to_repair(), "start that is down"),
        (lambda: AGEING.hazard(np.inf), "late finite time"),
        (
            lambda: sm.Model.from_clocks({0: {1: AGEING.time_to_failure()}}, down=[1]).reliability(1),
            "cannot be a clock",
        ),
        (lambda: AGEING.time_to_failure().residual(1).mean(), "part of another law"),
        (lambda: dated(unit(sm.Exponential(a + u), sm.Fixed(1))).time_to_failure().quantile(0.5), "values for 'a'"),
        (lambda: dated(unit(sm.Exponential(1 + u), sm.General("B"))).hitting_probability("down"), "values for 'B'"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sm.SmpsymError, match=message):
        make()
