"""Visits, occupation times and cumulative processes (chapters 5 and 8), and the maintenance nets (chapter 14)."""

import numpy as np
import sympy as sp

import smpsym as sm
from tests.cases.harness import CURVE_ATOL, CURVE_RTOL, for_cases
from tests.cases.models import float_model_of
from tests.cases.rows import lives

CURVE = {"rtol": CURVE_RTOL, "atol": CURVE_ATOL}


def machine(case):
    return float_model_of(case, lambda _: sm.catalog.two_task_machine().model)


def expect_mean_and_variance(case, name, reward):
    """Compare with every row "... mean and variance of name(time)"."""
    rows = [quantity for quantity in case.quantities() if f"mean and variance of {name}(" in quantity]
    assert rows
    for quantity in rows:
        time = float(quantity.split("(")[-1].rstrip(")"))
        case.expect(quantity, [reward.expected_total(time), reward.variance_of_total(time)], rtol=CURVE_RTOL)


def levels_in(case, quantity):
    return [float(level) for level in case.row(quantity)["quantity"].split("x = ")[-1].split(",")]


def centring(model, state, time):
    """The book's centre for the number of visits: it counts the first one, and the rest at their rate."""
    return 1 + (time - model.first_passage(state).mean()) * sm.visits(model, state).rate()


@for_cases("visit-count")
def test_the_times_between_visits(case):
    model = machine(case)
    first = [sm.visits(model.starting_in(state), 2).time_to_reach(1) for state in (1, 3, 4, 5, 2)]
    case.expect("mean of Theta_12", [law.mean() for law in first[:4]])
    case.expect("mean of Theta_22", first[4].mean())
    case.expect("second moment of Theta_22", first[4].moment(2))
    case.expect("variance of Theta_22", first[4].variance())


@for_cases("visit-count")
def test_moments_of_the_number_of_visits(case):
    model = machine(case)
    visits = sm.visits(model, 2)
    expect_mean_and_variance(case, "V", visits)
    case.expect("limits of mean/t and variance/t", [visits.rate(), visits.variance_rate()])
    case.expect("limit of the mean of V(t) minus", visits.expected_total(1000) - 1000 * visits.rate(), rtol=1e-9)
    normal, centre = visits.at(1000, method="normal"), centring(model, 2, 1000)
    case.expect("centring (5.24)", centre)
    case.expect("asymptotic standard deviation", normal.std())
    case.expect("normal approximation of P(36", np.diff((normal + (centre - normal.mean())).cdf([36, 44])), **CURVE)


@for_cases("visit-count")
def test_the_law_of_the_number_of_visits(case):
    visits = sm.visits(machine(case), 2)
    case.expect("exact P(V(30) = n)", np.diff(visits.at(30).cdf(range(-1, 5))), **CURVE)
    case.expect("exact P(36 <= V(1000) <= 44)", np.diff(visits.at(1000).cdf([35, 44])), **CURVE)


@for_cases("occupation-dependent-cycle")
def test_occupation_when_a_stay_tells_where_it_leads(case):
    model = machine(case)
    occupation = sm.occupation(model, 2)
    expect_mean_and_variance(case, "K", occupation)
    case.expect("limits of mean/t", [occupation.rate(), occupation.variance_rate()])
    stay, cycle, share = model.sojourn(2), model.return_time(2), occupation.rate()
    as_if_independent = (1 - share) ** 2 * stay.variance() + share**2 * (cycle.variance() - stay.variance())
    case.expect("what (5.62) would give", as_if_independent / cycle.mean(), rtol=1e-13)


def working_time(work, service):
    return sm.occupation(sm.Model.from_clocks({1: {0: work}, 0: {1: service}}), 1)


def alternating(a, b):
    return working_time(sm.Erlang(2, rate=a), sm.Exponential(b))


@for_cases("alternating-occupation")
def test_the_working_time_of_an_alternating_process(case):
    work = alternating(**case.parameters)
    expect_mean_and_variance(case, "K", work)
    case.expect("limits of mean/t", [work.rate(), work.variance_rate()])
    case.expect("P(K(10) <= x)", work.at(10).cdf(levels_in(case, "P(K(10) <= x)")), **CURVE)
    case.expect("P(K(10) = 10)", work.at(10).survival(10 - 1e-10), **CURVE)


@for_cases("alternating-occupation")
def test_the_time_to_a_total_of_work(case):
    work = alternating(**case.parameters)
    for level in ("0.2", "5", "40"):
        time = work.time_to_reach(sp.Rational(level))
        case.expect(f"mean and variance of T({level})", [time.mean(), time.variance()])
    slope = work.time_to_reach(1, method="normal")
    case.expect("slope and intercept", [slope.mean(), work.time_to_reach(100).mean() - 100 * slope.mean()])
    case.expect("limit of variance/x", slope.variance())
    a, b, x = sp.symbols("a b x", positive=True)
    mean = alternating(a, b).time_to_reach(x).mean()
    case.expect_formula("E T(x)", mean)
    case.expect_formula("asymptote of E T(x)", mean.replace(sp.exp, lambda _: 0))


@for_cases("aircraft-engine")
def test_the_normal_life_of_an_engine_needs_only_moments(case):
    ez, vz, eg, vg, c = sp.symbols("ez vz eg vg c", positive=True)
    flights, stops = sm.Law.from_moments(ez, second=vz + ez**2), sm.Law.from_moments(eg, second=vg + eg**2)
    life = working_time(flights, stops).time_to_reach(c, method="normal")
    case.expect_formula("mean of the normal approximation", life.mean())
    case.expect_formula("standard deviation of the normal approximation", life.std())
    life = life.subs(case.parameters)
    case.expect("mean of the normal approximation", life.mean())
    case.expect("standard deviation of the normal approximation", life.std())
    case.expect_curve("normal approximation of the reliability", life.survival, atol=0)


@for_cases("aircraft-engine")
def test_the_exact_life_of_an_engine_with_gamma_laws(case):
    ez, vz, eg, vg, c = map(float, case.parameters.values())
    life = working_time(sm.Gamma(ez**2 / vz, rate=ez / vz), sm.Gamma(eg**2 / vg, rate=eg / vg)).time_to_reach(c)
    case.expect("mean of T with the constant term", life.mean(), rtol=CURVE_RTOL)
    case.expect("exact variance of T", life.variance(), rtol=CURVE_RTOL)
    case.expect_curve("exact reliability", life.survival)


@for_cases("cumulative-reward")
def test_a_cumulative_process_with_three_rates(case):
    first = [(sm.Erlang(2, rate=0.2), {2: 0.4, 3: 0.6})]
    model = sm.Model.from_clocks({1: first, 2: {1: sm.Exponential(0.2)}, 3: {1: sm.Exponential(0.5)}})
    reward = sm.Reward(model, rates={1: 2, 2: 1})
    expect_mean_and_variance(case, "L", reward)
    case.expect("limits of mean/t", [reward.rate(), reward.variance_rate()])
    case.expect("P(L(10) <= x)", reward.at(10).cdf(levels_in(case, "P(L(10) <= x)")), **CURVE)
    case.expect("P(L(10) = 20)", reward.at(10).survival(20 - 1e-10), **CURVE)


@for_cases("car-speed")
def test_entries_into_a_class_of_speeds(case):
    entry = sm.catalog.car_speed()
    model = entry.model.subs(entry.values)
    visits = sm.visits(model, 4)
    case.expect("long-run rate of entries", visits.rate())
    case.expect("coefficient of sqrt(t)", sp.sqrt(visits.variance_rate()))
    case.expect("asymptotic standard deviation", visits.at(21600, method="normal").std())
    case.expect("constant term 1 - E(passage", centring(model, 4, 0))
    case.expect("centring (5.20)", centring(model, 4, 21600))
    # The asymptote depends on two moments alone, so any laws that have them will do.
    moments = zip(case.parameters["mean"], case.parameters["second_moment"], strict=True)
    laws = [sm.Gamma(mean**2 / (second - mean**2), rate=mean / (second - mean**2)) for mean, second in moments]
    late = sm.visits(sm.Model.from_jumps(model.jump_matrix(), laws, states=model.states), 4).expected_total(21600)
    case.expect("true asymptote of the mean number", late, rtol=CURVE_RTOL)
    case.expect("constant term of the true asymptote", late - 21600 * visits.rate(), atol=CURVE_RTOL * late)


@for_cases("ship-engine-weibull")
def test_the_load_of_an_engine_in_time(case):
    model = float_model_of(case)
    case.expect("mean holding times", [model.sojourn(state).mean() for state in model.states])
    case.expect("second moments of the holding times", [model.sojourn(state).moment(2) for state in model.states])
    found = np.array([model.probability(state)([2, 10, 30, 100]) for state in model.states])
    case.expect("P(X(t) = j), j = 1..4, at t = 2", found[:4, 0], **CURVE)
    for column, time in enumerate((10, 30, 100), start=1):
        case.expect(f"P(X(t) = j), j = 1..8, at t = {time}", found[:, column], **CURVE)


@for_cases("multitask")
def test_the_multitask_operation_without_failures(case):
    case.expect("means of the three failure clocks", [sm.Exponential(lam).mean() for lam in case.parameters["lam"]])
    entry = sm.catalog.multitask_operation()
    safe = entry.model.subs(entry.values | {lam: 0 for lam in entry.values if lam.name.startswith("lam")})
    case.expect("stationary law of the failure-free", list(safe.jump_steady_state().values())[:6])


def net(case, laws):
    given = case.parameters
    chances = {
        3: {2: "0.12", 4: "0.42", 5: "0.01", 6: "0.45"},
        4: {2: "0.08", 6: "0.92"},
        6: {2: given["p62"], 3: given["p63"], 7: given["p67"]},
        7: {8: given["p78"], 9: given["p79"]},
    } | {i: {j: 1} for i, j in {1: 3, 2: 3, 5: 6, 8: 10, 9: 6}.items()}
    jumps = sp.Matrix(10, 10, lambda i, j: sp.Rational(chances.get(i + 1, {}).get(j + 1, 0)))
    return sm.Model.from_jumps(jumps, [*laws, None], states=range(1, 11), down=[10])


def stages(case):
    given = case.parameters
    seconds = given.get("second_moment") or [m**2 + sd**2 for m, sd in zip(given["mean"], given["sd"], strict=True)]
    pairs = zip(given["mean"], seconds, strict=True)
    return [sm.Law.from_moments(mean, second=second) if mean else sm.Fixed(0) for mean, second in pairs]


def expect_totals(case, totals):
    case.expect("mean of the total", [total.mean() for total in totals])
    case.expect("second moment of the total", [total.moment(2) for total in totals])
    case.expect("standard deviation of the total", [total.std() for total in totals])
    case.expect("variance of the total from state 1", totals[0].variance())


@for_cases("maintenance-net", "maintenance-net-as-computed", "maintenance-net-variant", "maintenance-income")
def test_a_maintenance_net_as_a_passage_and_as_a_reward(case):
    model = net(case, stages(case))
    expect_totals(case, lives(model, range(1, 10)))
    expect_totals(case, [sm.occupation(model.starting_in(state), model.up).until(10) for state in range(1, 10)])


@for_cases("maintenance-income")
def test_the_income_of_a_job_as_random_impulses(case):
    entry = sm.catalog.maintenance_net()
    model = entry.model.subs(entry.values)
    expect_totals(case, [sm.Reward(model.starting_in(i), impulses=entry.impulses).until(10) for i in range(1, 10)])


@for_cases("age-replacement-profit-0.01")
def test_the_profit_rate_of_age_replacement(case):
    entry = sm.catalog.age_replacement()
    profit = sm.Reward(entry.model, rates=entry.rates).subs({k: v for k, v in entry.values.items() if k.name != "T"})
    case.expect("K(T) at", [profit.subs({"T": age}).rate() for age in (1, 50, 200, 1000)])


@for_cases("maintenance-net-variant-defective", "maintenance-income-defective")
def test_a_net_whose_probabilities_fall_short_is_refused(case):
    case.expect_refusal(lambda: net(case, stages(case)), r"state 6.*(99/100|0\.99)")


@for_cases("wheel-change")
def test_the_length_of_a_wheel_change(case):
    entry = sm.catalog.wheel_change()
    model = entry.model.subs(entry.values)
    lengths = [model.starting_in(stage).time_to_failure() for stage in range(1, 6)]
    case.expect("mean of the total", [length.mean() for length in lengths])
    case.expect("second moment", [length.moment(2) for length in lengths])
    case.expect("standard deviation", [length.std() for length in lengths])
    case.expect("variance", lengths[0].variance())
    case.expect("P(total > t)", model.reliability([0.3, 0.6, 1, 2, 5]), rtol=1e-9)
