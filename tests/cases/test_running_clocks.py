"""Worked examples in which an interrupted job carries on."""

import math

import pytest
import sympy as sp

import smpsym as sm
from tests.cases.harness import for_cases


@for_cases("cocozza-nine-state-availability-resume", "cocozza-unequal-units-availability-resume")
def test_a_service_that_carries_on_through_the_other_units_failure(case):
    p = {name: float(value) for name, value in case.parameters.items()}
    a, b, a_mended, b_mended = (sm.Exponential(p[name]) for name in ("lamA", "lamB", "muA", "muB"))
    service, due = sm.Clock("service", sm.Gamma(p["shape"], rate=p["rate"])), sm.Fixed(p["c"])
    clocks = {
        1: {2: due, 5: a, 6: b},
        2: {3: service, 8: b},
        3: {4: due, 5: a, 6: b},
        4: {1: service, 7: a},
        5: {3: a_mended, 9: b},
        6: {1: b_mended, 9: a},
        7: {5: service},
        8: {6: service},
        9: {6: a_mended, 5: b_mended},
    }
    model = sm.Model.from_clocks(clocks, down=[7, 8, 9])
    case.expect("mean sojourn", [model.sojourn(state).mean() for state in model.states])
    case.expect("stationary law", list(model.steady_state().values()))
    case.expect("steady availability", model.steady_availability())
    case.expect("steady failure frequency", model.failure_frequency())
    case.expect("mean up time", model.mean_up_time())
    case.expect("mean down time", model.mean_down_time())


@pytest.mark.parametrize(
    ("repair", "unavailability"), [(sm.Clock("repair", sm.Fixed(1)), 0.132622006394), (sm.Fixed(1), 0.220191853568)]
)
def test_two_active_units_whose_repair_carries_on_or_restarts(repair, unavailability):
    clocks = {0: {1: sm.Exponential(1)}, 1: {0: repair, 2: sm.Exponential(0.5)}, 2: {1: repair}}
    found = sm.Model.from_clocks(clocks, down=[2], restart=True).steady_unavailability()
    assert math.isclose(found, unavailability, rel_tol=1e-11)


def test_the_two_unit_standby_matches_the_renewal_argument():
    entry = sm.catalog.two_unit_standby()
    model, repair = entry.model, sm.General("B")
    lam, nu = model.parameters
    # Each repair is followed by an idle time if it ends before the other unit fails.
    in_time = repair.lst().subs(sm.s, lam)
    idle, up = in_time / (lam + nu), (1 - in_time) / lam
    cycle = repair.mean() + idle
    pairs = [
        (model.mttf(), 1 / (lam + nu) + (up + idle) / (1 - in_time)),
        (model.steady_availability(), (up + idle) / cycle),
        (sm.occupation(model, [1, 2]).rate(), repair.mean() / cycle),
        (sm.Reward(model, impulses={(0, 1): 1}).rate(), in_time / cycle),
        (
            sm.Reward(model, rates=entry.rates, impulses=entry.impulses).rate(),
            (100 * (up + idle) - 30 * repair.mean() - 200 * in_time) / cycle,
        ),
    ]
    assert [sp.cancel(found - wanted) for found, wanted in pairs] == [0] * 5
