"""A density that is a polynomial on each cell of a grid, and the law that has it.

This is the form in which a smoothed sample is kept. Its survival function and its Laplace transform are sums of
exact integrals over the cells. Moments use Gauss-Legendre quadrature on each cell.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.polynomial.polynomial import polyval

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.laws.law import Law
from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform, chunks
from smpsym.numerics.quadrature.gauss import gauss
from smpsym.numerics.signals.gamma import window_transform
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.tags import stored


@stored("estimate/cell source")
@dataclass(frozen=True, eq=False)
class Cells(Source):
    """The density at (first + k + u)*width is the sum of masses[p, k] * u**p / width, for u in [0, 1).

    It is not smooth at the times `knots`.
    """

    width: float
    first: int
    masses: Floats
    knots: Floats

    def __eq__(self, other: object) -> bool:
        same_grid = isinstance(other, Cells) and (self.width, self.first) == (other.width, other.first)
        return self is other or (same_grid and np.array_equal(self.masses, other.masses))  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((self.width, self.first, self.masses.shape))

    def from_zero(self) -> Cells:
        """Return the cells from time 0 to the last that has mass, scaled to a mass of 1."""
        filled = np.flatnonzero(self.masses.any(axis=0))
        low = max(-self.first, int(filled[0]))
        masses = self.masses[:, low : filled[-1] + 1]
        total = np.sum(masses / np.arange(1, len(masses) + 1)[:, None])
        return replace(self, first=self.first + low, masses=masses / total)

    @cached_property
    def density(self) -> _CellSignal:
        return _CellSignal(self, self.masses / self.width, 0.0)

    @cached_property
    def tail(self) -> _CellSignal:
        within = self.masses / np.arange(1, len(self.masses) + 1)[:, None]
        from_edge = np.cumsum(within.sum(axis=0)[::-1])[::-1]
        return _CellSignal(self, np.vstack([from_edge, -within]), 1.0)

    def signal(self, side: Side) -> Signal:
        return self.tail if side == "tail" else self.density

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return sp.S.One if z == 0 and power == 0 else self.density.integral(power, z)

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return self.tail.integral(power, z)


@dataclass(frozen=True, eq=False)
class _CellSignal(Signal):
    """Polynomials on the cells, with the value `earlier` before them and 0 after."""

    cells: Cells
    coefficients: Floats
    earlier: float

    @cached_property
    def _edges(self) -> Floats:
        return (self.cells.first + np.arange(self.coefficients.shape[1] + 1)) * self.cells.width

    @property
    def start(self) -> float:
        return 0.0 if self.earlier else float(self._edges[0])

    @property
    def end(self) -> float:
        return float(self._edges[-1])

    def values(self, times: Floats, before: bool = False) -> Floats:
        count = self.coefficients.shape[1]
        places = np.clip(np.asarray(times) / self.cells.width - self.cells.first, -1, count + 1)
        cells = np.nan_to_num(np.ceil(places) - 1 if before else np.floor(places))
        inside = np.clip(cells, 0, count - 1).astype(np.intp)
        found = np.zeros(np.shape(times))
        for row in self.coefficients[::-1]:
            found = found * (places - cells) + row[inside]
        return np.where(cells < 0, self.earlier, np.where(cells < count, np.maximum(found, 0), 0.0))

    def breaks(self, horizon: float) -> Floats:
        knots = self.cells.knots
        return knots[(knots > 0) & (knots <= min(horizon, self.end))]

    def transformed(self, z: Complexes) -> Transform:
        width, edges = self.cells.width, self._edges[:-1]
        windows = [window_transform(power, z * width) for power in range(len(self.coefficients))]
        shapes, slips = (np.column_stack(parts) for parts in zip(*windows, strict=True))
        found = window_transform(0, z * edges[0]).times(self.earlier * edges[0])
        # A table of delays takes 4 MB.
        for part in chunks(len(z), 2**18 // len(edges)):
            delays = np.exp(np.outer(-z[part], edges)) * width
            sizes = np.abs(delays) @ np.abs(self.coefficients).T
            turns = (np.abs(delays) * edges) @ np.abs(self.coefficients).T * np.abs(z[part, None])
            found.values[part] += np.sum(delays @ self.coefficients.T * shapes[part], axis=1)
            found.errors[part] += np.sum(sizes * slips[part] + EPS * (sizes + turns) * np.abs(shapes[part]), axis=1)
        return found

    def integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        """Return the integral against t**power * exp(-z*t), where Gauss's rule on each cell gives it to rounding."""
        # While the exponent changes by at most 10 in a cell, 32 nodes integrate the exponential times the polynomial.
        # Each further node covers two more powers of t.
        if not (z.is_number and z.is_real and abs(z) * self.cells.width <= 10 and abs(z) * self._edges[0] <= 10):
            return None
        nodes, weights = gauss(32 + power // 2)
        lows, lengths = np.append(0, self._edges[:-1]), np.diff(self._edges, prepend=0)
        # Times are counted in the last, so that no power overflows.
        times = (lows[:, None] + lengths[:, None] * nodes) / self.end
        values = np.vstack([np.full(len(nodes), self.earlier), polyval(nodes, self.coefficients)])
        total = math.fsum(lengths * ((values * times**power * np.exp(-float(z) * self.end * times)) @ weights))
        return exact(total, "A moment") * exact(self.end, "A time") ** power


@stored("estimate/smoothed law")
class Smoothed(Law):
    """Arguments: the cells, and a description."""

    def __init__(self, cells: Cells, description: str) -> None:
        self._hold(cells, description, inexact=True)

    @cached_property
    def _survival(self) -> Terms:
        return Terms.of(self._arguments[0], "tail")

    def __repr__(self) -> str:
        return f"<{self._arguments[1]}>"
