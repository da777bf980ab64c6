import pickle

import pytest
import sympy as sp

import smpsym as sm
from tests.cases.harness import TABLES, Case, for_cases
from tests.cases.models import values_for
from tests.cases.rows import lives

CASES = {
    "markov_birth_death": "finite-birth-death",
    "repairable_unit": "markov-alternating",
    "series_pair": "series-two-markov",
    "two_task_machine": "two-task-machine",
    "cold_standby": "cold-standby-exponential",
    "cold_standby_fixed_repair": "cold-standby-deterministic-repair",
    "hospital_power": "hospital-power",
    "cold_standby_series": "cold-standby-series",
    "multistage_operation": "multistage-exponential",
    "multistage_fixed_stages": "multistage-deterministic",
    "container_transport": "container-transport",
    "engine_load": "ship-engine-weibull",
    "multitask_operation": "multitask",
    "sequential_maintenance": "cocozza-nine-state",
    "series_parallel": "el-damcese-rayleigh-pm",
}


def published(entry):
    return entry.model.subs(entry.values)


@pytest.mark.parametrize("name", sm.catalog.__all__)
def test_an_entry_is_symbolic_and_its_values_leave_nothing_open(name):
    entry = pickle.loads(pickle.dumps(getattr(sm.catalog, name)()))
    assert entry.model.parameters or all(isinstance(key, sm.General) for key in entry.values)
    assert published(entry).parameters == ()
    assert all(state in entry.model.states for state in set(entry.rates).union(*entry.impulses))


@pytest.mark.parametrize(("name", "case"), CASES.items())
def test_the_values_are_the_published_ones(name, case):
    entry = getattr(sm.catalog, name)()
    exact = {symbol: sp.Rational(str(value)) for symbol, value in entry.values.items()}
    assert exact == values_for(entry.model, Case(TABLES[case]))


def test_the_values_also_go_into_a_formula():
    entry = sm.catalog.hospital_power()
    assert float(entry.model.mttf().subs(entry.values)) == pytest.approx(2013.76954593736743, rel=1e-12)


def test_changing_an_entrys_values_leaves_the_catalogue_alone():
    sm.catalog.hospital_power().values.clear()
    assert len(sm.catalog.hospital_power().values) == 5


@for_cases("maintenance-net", "maintenance-income")
def test_totals_of_the_maintenance_nets(case):
    totals = lives(published(getattr(sm.catalog, case.id.replace("-", "_"))()), range(1, 10))
    case.expect("mean of the total", [total.mean() for total in totals])
    case.expect("standard deviation of the total", [total.std() for total in totals])


def test_the_impulses_of_the_maintenance_net_are_the_incomes_of_its_stages():
    impulses, income = sm.catalog.maintenance_net().impulses, published(sm.catalog.maintenance_income())
    assert len(impulses) == 13
    for (source, _), amount in impulses.items():
        assert float(amount.moment(2)) == pytest.approx(float(income.sojourn(source).moment(2)))


@for_cases("car-speed")
def test_passages_of_the_cars_speed(case):
    model = published(sm.catalog.car_speed())
    for start in (1, 2, 3, 5, 6):
        passage = model.starting_in(start).first_passage(4)
        case.expect(f"mean of the passage time from state {start}", passage.mean())
        case.expect(f"second moment of the passage time from state {start}", passage.moment(2))
    case.expect("standard deviation of the return time", model.return_time(4).std())


@for_cases("age-replacement-profit-0.01")
def test_age_replacement_has_the_books_profit_rate(case):
    entry = sm.catalog.age_replacement()
    profits = []
    for age in (1, 50, 200, 1000):
        shares = entry.model.subs(entry.values | {sp.Symbol("T", positive=True): age}).steady_state()
        profits.append(sum(rate * shares[state] for state, rate in entry.rates.items()))
    case.expect("K(T) at", profits)


@for_cases("rykov-five-state")
def test_birth_death_degradation_has_the_cases_hazards(case):
    model = published(sm.catalog.birth_death_degradation())
    case.expect("mean sojourn times", [model.sojourn(state).mean() for state in model.states])


@pytest.mark.parametrize("maintenance", [True, False])
def test_series_parallel_from_the_units_laws_is_that_from_coefficients(maintenance):
    entry = sm.catalog.series_parallel(n1=2, n2=5, maintenance=maintenance)
    coefficients = [0.01, 0.015, 0.02, 0.018, 0.025, 0.03, 0.026, 0.034]
    names = ["FA", "FB", "GA", "GB", "HA", "HB", "KA", "KB"]
    laws = {name: sm.Weibull(2, scale=(2 / b) ** 0.5) for name, b in zip(names, coefficients, strict=True)}
    from_laws = sm.catalog.series_parallel(n1=2, n2=5, laws=laws, maintenance=maintenance)
    assert float(from_laws.model.mttf()) == pytest.approx(float(published(entry).mttf()), rel=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n1": 0}, "n1 is a number of units"),
        ({"n2": 2.5}, "n2 is a number of units"),
        ({"laws": "weibull"}, "'rayleigh', 'exponential' or a dict"),
        ({"laws": {"FA": sm.Fixed(1)}}, "'FA', 'FB', 'GA'"),
    ],
)
def test_series_parallel_refuses_bad_options(options, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.catalog.series_parallel(**options)


@for_cases("chain-classification")
def test_the_reducible_chain(case):
    limits = [float(limit) for limit in published(sm.catalog.reducible_chain()).steady_state().values()]
    # The case has 5e-91, the residue of a matrix power, for the transient state. Its limit is exactly 0.
    case.expect("limiting distribution", limits, atol=1e-80)


@for_cases("series-two-general-repair")
def test_the_series_pair_with_general_repairs(case):
    case.expect_curve("availability at", published(sm.catalog.series_pair_general_repair()).availability)


@for_cases("random-slope-rate")
def test_the_life_with_a_random_slope(case):
    case.expect("mttf", published(sm.catalog.random_wear_slope()).mttf(), rtol=1e-13)
