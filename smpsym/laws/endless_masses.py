"""The masses of a discrete SciPy law that has more of them than a list can hold."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.piecewise.source import Side
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.unlisted import warn_of_unlisted
from smpsym.laws.empirical import PointMasses
from smpsym.laws.second_routes.agreement import AGREEMENT
from smpsym.laws.second_routes.masses import mass_after, moment_of_masses
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored


@stored("Law/endless masses")
@dataclass(frozen=True, eq=False)
class EndlessMasses(PointMasses):
    """The likely masses of a law that has further ones. A high moment may owe much to those, or be infinite.

    `logs` has the logarithms of the masses at `first`, `first` + 1, and so on, beyond the likely ones.
    """

    first: float = 0.0
    logs: Floats = field(default_factory=lambda: np.empty(0))

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        # The list is long enough for the first two moments.
        if z == 0 and power > 2:
            return self.moment_after(power, sp.S.Zero)
        return self._checked(super().increment_integral(power, z), "increment", power, z)

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return self._checked(super().tail_integral(power, z), "tail", power, z)

    def _checked(self, value: sp.Expr | None, side: Side, power: int, z: sp.Expr) -> sp.Expr | None:
        if value is not None and power > 1 and z.is_number and z.is_positive:
            warn_of_unlisted(Terms.of(self, side).times_power(power), float(z), float(value), AGREEMENT)
        return value

    def moment_after(self, power: int, time: sp.Expr) -> sp.Expr | None:
        if not time.is_number:
            return None
        moment = moment_of_masses(self.first, self.logs, power, float(time))
        return moment if moment is sp.oo else exact(moment, "A moment")

    def log_unlisted(self, times: Floats) -> Floats:
        last, (mass, power) = self.times[-1], self._tail_beyond
        # The fall starts a tenth later, so that a coarse grid of times sees the whole mass.
        return np.where(times >= last, np.log(mass) - power * np.log(np.maximum(times / (1.1 * last), 1)), -np.inf)

    @cached_property
    def _tail_beyond(self) -> tuple[float, float]:
        """The mass after the list, and the power of t by which the tail falls in the last tenth of the list."""
        last = self.times[-1]
        earlier = last - math.ceil((last - self.first) / 10)
        mass, more = (mass_after(self.first, self.logs, time) for time in (last, earlier))
        return mass, math.log(more / mass) / math.log(last / earlier) if mass and 0 < earlier < last else 0.0
