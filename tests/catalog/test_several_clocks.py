"""The classic models with several clocks, against values from quadratures, series and long simulations."""

import pytest

import smpsym as sm


def published(name):
    entry = getattr(sm.catalog, name)()
    return entry.model.subs(entry.values), entry.impulses


@pytest.mark.parametrize(
    ("name", "measure", "value"),
    [
        ("general_cold_standby", "mean_down_time", 1.702169572),
        ("patience_time", "mttf", 4.9625470425),
        ("patience_time", None, 0.11291010277),
        ("priority_resume", "steady_availability", 0.82417582418),
        ("time_reserve", "mttf", 19.308042412),
        ("rejuvenation", "steady_unavailability", 0.00050195218491),
        ("block_replacement", None, -4.7684563877),
        ("delay_time", None, -35.647429989),
    ],
)
@pytest.mark.parametrize("method", ["formula", "projection"])
def test_a_model_that_regenerates_is_solved_by_both_routes(name, measure, value, method):
    model, impulses = published(name)
    found = model.evaluate(measure or (lambda m: sm.Reward(m, impulses=impulses).rate()), method=method)
    assert found.method == method
    assert abs(found.values - value) <= found.errors + 5e-10 * abs(value)


@pytest.mark.parametrize(
    ("name", "measure", "mean", "standard_error"),
    [
        ("general_hot_standby", "steady_availability", 0.915764, 0.00031),
        ("general_hot_standby", "mttf", 21.5812, 0.038),
        ("reboot_during_repair", "steady_unavailability", 0.0274522, 0.00011),
    ],
)
def test_a_model_that_does_not_regenerate_agrees_with_a_long_simulation(name, measure, mean, standard_error):
    found = published(name)[0].evaluate(measure)
    assert found.method == "projection"
    assert found.values == pytest.approx(mean, abs=3 * standard_error)
