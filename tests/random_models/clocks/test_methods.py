"""The quick run for several clocks. tests/benchmarks/random_clocks.py is the long one."""

import math

import pytest
from hypothesis import given, settings

from smpsym.engines.projection.estimator import ProjectionEstimator
from tests.engines.exact_chain import Branch, Timer
from tests.random_models.clocks.cases import SYMBOL, Case, cases, seeded
from tests.random_models.clocks.comparisons import MEASURES, METHODS, ROUTES, outcomes, plan
from tests.random_models.clocks.events import Value, simulated
from tests.random_models.trials import FAULTS

# Two units that fail at the rate 1/2 each, and a repair of exactly 1 that carries on.
PAIR = Case(
    (
        (Timer(("exponential", 1), (Branch(1),)),),
        (Timer(("fixed", SYMBOL), (Branch(0),), "repair"), Timer(("exponential", 2), (Branch(2),))),
        (Timer(("fixed", SYMBOL), (Branch(1),), "repair"),),
    ),
    down=(2,),
    value=1,
)


def faults(found):
    return [outcome for outcome in found if outcome.verdict in FAULTS]


@settings(max_examples=6)
@given(cases())
def test_drawn_models(case):
    assert not faults(outcomes(case, [(method, "mttf") for method in METHODS], effort=0.2))


@pytest.mark.parametrize("seed", [1, 2])
def test_seeded_models(seed):
    assert not faults(outcomes(seeded(seed), plan(seed), effort=0.3))


def test_each_route_gives_each_measure():
    pairs = [(route, measure) for measure in MEASURES for route in ROUTES]
    assert {outcome.verdict for outcome in outcomes(PAIR, pairs, effort=0.2)} == {"right"}


def test_the_plain_simulator_has_the_classic_values():
    in_time, found = math.exp(-1 / 2), simulated(PAIR)
    exact = {"mttf": 2 + 1 / (1 - in_time), "unavailability": (2 * in_time - 1) / (1 + in_time)}
    for measure, value in exact.items():
        assert found[measure].meets(Value(value, 0))
        assert not found[measure].meets(Value(1.4 * value, 0))


def test_a_planted_fault_is_found(monkeypatch):
    moment = ProjectionEstimator.moment

    def slightly_off(*arguments):
        found = moment(*arguments)
        return found._replace(values=1.0001 * found.values)

    monkeypatch.setattr(ProjectionEstimator, "moment", slightly_off)
    found = outcomes(PAIR, [("formula", "mttf"), ("projection", "mttf")], effort=0.1)
    assert [outcome.verdict for outcome in found] == ["right", "wrong"]
