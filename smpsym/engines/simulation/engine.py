"""The engine that a user gets by asking for a simulation. It is never chosen otherwise."""

from __future__ import annotations

from smpsym.engines.estimates.engine import EstimateEngine
from smpsym.engines.estimates.estimator import Estimator


class SimulationEngine(EstimateEngine):
    """Takes any model."""

    name = "The simulation"
    method = "simulation"

    def _estimator_type(self) -> type[Estimator]:
        from smpsym.engines.simulation.estimator import SimulationEstimator

        return SimulationEstimator
