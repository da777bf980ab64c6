"""The worked examples' limiting laws, availabilities, up and down times and jump chains."""

import sympy as sp

import smpsym as sm
from tests.cases.harness import TABLES, for_cases
from tests.cases.models import ids_starting, model_of, symbolic_model

LIMITING_LAW = ("limiting distribution", "limiting law, states", "stationary law on states")
JUMP_LAW = ("embedded stationary law", "stationary distribution of the embedded", "stationary law of the embedded")


def rows_of(case, names):
    """Return the case's rows that start with one of the names, or (with a full stop) are that name."""
    return [quantity for quantity in case.quantities() if (quantity + ".").startswith(names)]


def expect_long_run(case, model):
    measures = {
        (*LIMITING_LAW, "stationary law."): lambda: list(model.steady_state().values()),
        JUMP_LAW: lambda: list(model.jump_steady_state().values()),
        ("limiting availability", "steady availability"): model.steady_availability,
        ("steady failure frequency",): model.failure_frequency,
        ("mean up time",): model.mean_up_time,
        ("mean down time", "mttr"): model.mean_down_time,
    }
    for names, measure in measures.items():
        for quantity in rows_of(case, names):
            case.expect(quantity, measure())


@for_cases(
    *("finite-birth-death", "markov-alternating", "series-two-markov", "series-two-general-repair"),
    *("alternating-erlang", "limiting-three-state", "hospital-power", "cold-standby-series"),
    *("two-task-machine", "two-task-machine-lam2-0.008", "two-task-machine-exponential-repair"),
    *("ship-engine-weibull", "multitask", "multitask-as-computed", "rykov-five-state"),
    *("cocozza-nine-state-availability-restart", "cocozza-unequal-units-availability-restart"),
    *ids_starting("el-damcese"),
)
def test_long_run_values(case):
    expect_long_run(case, model_of(case))


@for_cases("series-two-general-repair", "cold-standby-series")
def test_availability_formula(case):
    case.expect_formula("limiting availability", symbolic_model(case).steady_availability())


@for_cases("finite-birth-death")
def test_birth_death_product_form(case):
    births, deaths = sp.symbols("lam0:3", positive=True), sp.symbols("mu1:4", positive=True)
    limit = sm.Model.from_birth_death(births, deaths).steady_state()
    case.expect_formula("limiting probability of state 0", limit[0])


@for_cases(*ids_starting("el-damcese"))
def test_mttr_formula(case):
    case.expect_formula("mttr", symbolic_model(case).mean_down_time())


@for_cases("rykov-five-state")
def test_birth_death_from_hazards_and_laws(case):
    x = sm.t
    births = [x / 2, (1 + x) / 10, x / (1 + x), sp.Rational(3, 10)]
    deaths = [sm.Erlang(2, rate=2), 4 * x / 5, sp.Rational(1, 5) + x / 2, sm.Erlang(2, rate=sp.Rational(3, 2))]
    expect_long_run(case, sm.Model.from_birth_death(births, deaths, states=range(1, 6)))


def with_moments(jumps, case):
    means = case.parameters["mean"]
    seconds = case.parameters.get("second_moment", [None] * len(means))
    laws = [sm.Law.from_moments(*moments) for moments in zip(means, seconds, strict=True)]
    return sm.Model.from_jumps(jumps, laws, states=range(1, len(laws) + 1))


def arrival(model, state, target):
    return model.return_time(target) if state == target else model.starting_in(state).first_passage(target)


@for_cases("ship-engine-moments")
def test_engine_load_from_moments_alone(case):
    model = with_moments([case.parameters[f"p{i}"] for i in range(1, 9)], case)
    expect_long_run(case, model)
    laws = [arrival(model, state, 8) for state in model.states]
    case.expect("mean passage time to state 8", [law.mean() for law in laws])
    case.expect("variance of the passage time to state 8", [law.variance() for law in laws])


def car_speed(case):
    slower = case.parameters["down"]
    return with_moments(sp.Matrix(6, 6, lambda i, j: {i - 1: slower[i], i + 1: 1 - slower[i]}.get(j, 0)), case)


@for_cases("car-speed", "car-speed-as-computed")
def test_car_speed_limit(case):
    expect_long_run(case, car_speed(case))


@for_cases("car-speed")
def test_car_speed_passages(case):
    model = car_speed(case)
    for state in model.states:
        name = "return time to state 4" if state == 4 else f"passage time from state {state} to state 4"
        law = arrival(model, state, 4)
        case.expect(f"mean of the {name}", law.mean())
        case.expect(f"second moment of the {name}", law.moment(2))
        case.expect(f"standard deviation of the {name}", law.std())


@for_cases(*(name for name in ids_starting("age-replacement") if "lam" in TABLES[name]["parameters"]))
def test_age_replacement_profit_from_the_limiting_law(case):
    given, age = case.parameters, sp.Symbol("T", positive=True)
    life = sm.Erlang(1 if "exponential" in case.id else 2, rate=given["lam"])
    expect_age_replacement(case, life, age)


@for_cases("age-replacement-weibull", "age-replacement-loglogistic")
def test_age_replacement_with_other_lives(case):
    shape, scale = case.parameters["shape"], case.parameters["scale"]
    log_logistic = sm.Law.from_survival(1 / (1 + (sm.t / scale) ** shape))
    life = sm.Weibull(shape, scale=scale) if "weibull" in case.id else log_logistic
    expect_age_replacement(case, life, sp.Symbol("T", positive=True))


def expect_age_replacement(case, life, age):
    given = case.parameters
    repair, service = (sm.Law.from_moments(given[name]) for name in ("gam", "kap"))
    limit = sm.Model.from_clocks({1: {2: life, 3: sm.Fixed(age)}, 2: {1: repair}, 3: {1: service}}).steady_state()
    profit = given["a"] * limit[1] - given["b"] * limit[2] - given["c"] * limit[3]
    ages = case.row("K(T) at T = ")["quantity"].split("[")[1].rstrip("]").split(",")
    case.expect("K(T) at T = ", [profit.subs(age, int(value)) for value in ages])
    for quantity in rows_of(case, "limiting law at the optimal T"):
        best = sp.Rational(case.row("optimal T")["value"])
        case.expect(quantity, [share.subs(age, best) for share in limit.values()])


def five_state_chain():
    half, fifth = sp.Rational(1, 2), sp.Rational(1, 5)
    jumps = [[half, half, 0, 0, 0], [0, 0, 1, 0, 0], [0, 2 * fifth, 3 * fifth, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0]]
    return sm.Model.from_jumps(jumps, [sm.Exponential(k) for k in range(1, 6)], states=range(1, 6))


@for_cases("chain-classification")
def test_classes_and_periods(case):
    found = five_state_chain().classify()
    assert [" ".join(map(str, members)) for members in found.closed_classes] == case.row("closed classes")["value"]
    assert found.transient == [1]
    case.expect("period of states 1..5", list(found.periods.values()))


@for_cases("chain-classification")
def test_embedded_chain_counts_jumps(case):
    model = five_state_chain()
    chain = model.embedded_chain()
    # The row was found by 300 steps, and so has 5e-91 for 0.
    case.expect("limiting distribution from state 1", list(chain.steady_state().values()), atol=1e-90)
    case.expect("limiting distribution from state 1", list(model.jump_steady_state().values()), atol=1e-90)
    case.expect("mean return time of states 2, 3", [chain.return_time(state).mean() for state in (2, 3)])
    case.expect("p_13(n) at n = ", chain.probability(3)([1, 2, 5, 50]), rtol=1e-9)
