"""An engine that is entered in the list, and nowhere else, serves a model, its sweeps and a system that holds it."""

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym.engines.choice import ENGINES
from smpsym.engines.protocol import Declined, Engine

LIFE = sm.Weibull(2, scale=10)
MEAN_LIFE = 5 * np.sqrt(np.pi)


class ByTwin(Engine):
    """Solves `with_idle_clocks` by the model without them, which has the same states and a kernel."""

    name = "The twin"

    @classmethod
    def of(cls, process):
        return Declined() if process._declaration.obstacle is None else cls(process)

    @property
    def _twin(self):
        repair = self.process._declaration.transitions(1)[0].law
        twin = sm.Model.from_clocks({"up": {"down": LIFE}, "down": {"up": repair}})
        return twin._with(_down=self.process._down)._engine

    def passage(self, targets):
        return self._twin.passage(targets)

    def occupancy(self, states):
        return self._twin.occupancy(states)

    def time_share(self, states):
        return self._twin.time_share(states)

    def failure_frequency(self):
        return self._twin.failure_frequency()


def with_idle_clocks(repair):
    life, idle = sm.Clock("life", LIFE), sm.Clock("idle", sm.Gamma(2.5, rate=1))
    clocks = {"up": [(life, "down"), (idle, "up")], "down": [(sm.Clock("repair", repair), "up"), (idle, "down")]}
    return sm.Model.from_clocks(clocks, down=["down"])


@pytest.fixture(autouse=True)
def only_the_twin_is_added(monkeypatch):
    monkeypatch.setattr("smpsym.model.base.ENGINES", (ByTwin, *ENGINES))


def test_a_model_has_its_measures_and_sweeps():
    repair = sp.Symbol("repair", positive=True)
    model = with_idle_clocks(sm.Uniform(0, repair))
    assert isinstance(model._engine, ByTwin)
    found = sm.sweep(model, "steady_availability", {repair: [2.0, 4.0]}).values
    assert found == pytest.approx(MEAN_LIFE / (MEAN_LIFE + np.array([1, 2])))


def test_a_system_asks_the_engines_of_its_components():
    level = sm.System([with_idle_clocks(sm.Uniform(0, 4.0)), sm.Model.from_generator([[-3, 3], [1, -1]])], min)
    level, first, second = level.at_level(1), MEAN_LIFE / (MEAN_LIFE + 2), 0.75
    assert float(level.steady_availability()) == pytest.approx(first * second)
    assert float(level.failure_frequency()) == pytest.approx(second / (MEAN_LIFE + 2) + first * second)
    assert level.availability(300) == pytest.approx(first * second)
