"""The engine of models that have no kernel, or whose kernel does not answer a question."""

from __future__ import annotations

from typing import Self

from smpsym.engines.estimates.engine import EstimateEngine
from smpsym.engines.estimates.estimator import Estimator
from smpsym.engines.protocol import Declared, Declined


class ProjectionEngine(EstimateEngine):
    """Takes any model that is declared by clocks."""

    name = "The projection"
    method = "projection"
    way_out = 'A simulation can estimate it: give method="simulation" to model.evaluate, or to a curve\'s evaluate.'

    @classmethod
    def of(cls, process: Declared) -> Self | Declined:
        return Declined() if process._declaration.transitions(0) is None else cls(process)

    def _estimator_type(self) -> type[Estimator]:
        from smpsym.engines.projection.estimator import ProjectionEstimator

        return ProjectionEstimator
