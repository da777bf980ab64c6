"""`Sample`: the weighted durations from which a holding law is made."""

from __future__ import annotations

from dataclasses import dataclass

from smpsym.errors import DataError
from smpsym.laws.empirical import Empirical, PointMasses
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored


@dataclass(frozen=True, eq=False)
class Sample:
    """Ascending times with weights that sum to 1. `count` stays were seen to end, and `name` says which."""

    times: Floats
    weights: Floats
    count: int
    name: str

    @property
    def mean(self) -> float:
        return float(self.weights @ self.times)

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.times - self.mean) ** 2) if len(self.times) > 1 else 0.0

    def require_spread(self, purpose: str) -> None:
        if len(self.times) < 2 or self.count < 2:
            raise DataError(
                f"{purpose} needs two or more different durations of {self.name}, but all that ended lasted "
                f"{self.times[0]:g}. In sm.estimate, holding= may be a dict that leaves these stays empirical."
            )


@stored("estimate/observed law")
class Observed(Empirical):
    """The law of a sample itself."""

    def __init__(self, sample: Sample) -> None:
        self._hold(PointMasses(sample.times, sample.weights), inexact=True)
