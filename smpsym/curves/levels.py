"""Curves whose argument is the level of a quantity that may be negative, not a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import with_floats
from smpsym.algebra.printing.captions import Caption
from smpsym.curves.curve import DEFAULT_TOLERANCE, Curve
from smpsym.curves.times import checked_times
from smpsym.errors import ModelError, NoClosedFormError, warn_of_inaccuracy
from smpsym.inversion.distribution import Distribution, Side
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Enough points for a smooth line. More steps than this merge on a chart, so their corners are not drawn.
_POINTS, _MAX_STEPS_DRAWN = 201, 100
_SHOWN = np.array([0.001, 0.999])
# Shares of a chart's height: an error of under a pixel is the aim, and one that the eye would see gets a warning.
_LEGIBLE, _VISIBLE = 1e-3, 0.02


@dataclass(frozen=True, eq=False)
class LevelFunction(TimeFunction):
    """One side of a distribution. Its numbers and its formula are made only when they are asked for."""

    numeric: Callable[[], Distribution]
    symbolic: Callable[[Side], sp.Expr | None]
    side: Side

    @cached_property
    def distribution(self) -> Distribution:
        return self.numeric()

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        if method != "auto":
            raise ModelError(f"This curve chooses its own method. Leave out method={method!r}.")
        return self.distribution.values(times, self.side, tolerance)

    def accepted_error(self) -> float:
        error = self.distribution.accepted_error
        return error / self.distribution.typical[1] if error and self.side == "density" else error

    def limit(self) -> Estimate:
        endless = self.distribution.infinite(upper=True)
        value = 0.0 if self.side == "density" else 1 - endless if "<" in self.side else endless
        return Estimate(np.array([value]), np.zeros(1))

    def formula(self, inexact: bool) -> sp.Expr:
        if (formula := self.symbolic(self.side)) is None:
            raise NoClosedFormError("This curve has no formula. Call it for its values.")
        return with_floats(formula) if inexact else formula

    def jumps(self, horizon: float) -> Floats:
        atoms = self.distribution.atoms()
        return atoms[(atoms > 0) & (atoms <= horizon)]

    def time_scale(self) -> float:
        return sum(map(abs, self.distribution.typical))


@dataclass(frozen=True)
class LevelHazard(TimeFunction):
    """A density over a survival function; with point masses only, P(X = x) / P(X >= x)."""

    density: LevelFunction
    survival: LevelFunction

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        # Dividing by a small survival magnifies absolute errors. Two more digits are a compromise with the work.
        tighter = tolerance.tightened(100)
        if self.survival.distribution.is_discrete:
            top, bottom = self._mass_and_tail(times, tighter, method)
        else:
            top, bottom = (part.values(times, tighter, method) for part in (self.density, self.survival))
        with np.errstate(all="ignore"):
            values = top.values / bottom.values
            errors = (top.errors + np.abs(values) * bottom.errors) / (bottom.values - bottom.errors)
        return Outcome(values, np.where(errors >= 0, errors, np.inf), top.methods)

    def _mass_and_tail(self, levels: Floats, tolerance: Tolerance, method: Method) -> tuple[Outcome, Outcome]:
        def chance(side: Side) -> Outcome:
            return replace(self.survival, side=side).values(levels, tolerance, method)

        tail, above, head, below = chance(">="), chance(">"), chance("<="), chance("<")
        # The smaller pair loses fewer digits to the subtraction.
        is_low = head.values < tail.values
        mass = np.where(is_low, head.values - below.values, tail.values - above.values)
        errors = np.where(is_low, head.errors + below.errors, tail.errors + above.errors)
        return Outcome(np.maximum(mass, 0), errors, tail.methods), tail

    def accepted_error(self) -> float:
        return self.density.accepted_error()

    def time_scale(self) -> float:
        return self.survival.time_scale() / 4


@stored("Curve/signed argument")
class LevelCurve(Curve):
    """A curve of a law whose values may be negative."""

    _signed = True

    @property
    def _distribution(self) -> Distribution:
        function = self._numeric
        return (function.survival if isinstance(function, LevelHazard) else function).distribution  # type: ignore[attr-defined, no-any-return]

    def _outcome(self, times: Floats, tolerance: Tolerance = DEFAULT_TOLERANCE, method: Method = "auto") -> Outcome:
        lowest = times == -np.inf
        found = super()._outcome(times[~lowest], tolerance, method)
        below = self._distribution.infinite(upper=False) if lowest.any() else 0.0
        at_lowest = {"<=": below, ">": 1 - below}.get(getattr(self._numeric, "side", ""), 0.0)
        values, errors = np.full(len(times), at_lowest), np.zeros(len(times))
        values[~lowest], errors[~lowest] = found.values, found.errors
        return Outcome(values, errors, found.methods)

    def plot(
        self,
        times: Any = None,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        log: bool = False,
        log_time: bool | None = None,
    ) -> Axes:
        """Draw the curve at some levels, or between two; by default over all but the rarest values."""
        from smpsym.curves.axes import axes_for

        levels = self._levels_to_draw(times)
        size = 1.0 if self._probability else 1 / np.ptp(levels)
        values, errors, _ = self._outcome(levels, Tolerance(_LEGIBLE, _LEGIBLE * size))
        # Beside a jump of a density a few points are always in doubt.
        if np.quantile(errors, 0.9) > _VISIBLE * np.nanmax(values):
            message = f"The plot of the {self._label.lower()} may be off by {errors.max():.1e}."
            warn_of_inaccuracy(message)
        ax = axes_for(ax)
        ax.plot(levels, values, label=(Caption() + str(self._label if label is None else label)).for_chart())
        ax.set(xlabel=ax.get_xlabel() or self._argument.capitalize(), ylabel=ax.get_ylabel() or self._label)
        ax.set(**({"yscale": "log"} if log else {}), **({"xscale": "log"} if log_time else {}))
        if label is not None:
            ax.legend()
        return ax

    def _levels_to_draw(self, given: Any) -> Floats:
        distribution = self._distribution
        if given is None:
            first, last = distribution.infinite(upper=False), 1 - distribution.infinite(upper=True)
            # The ends of an axis need few digits. Each gets a margin of 5%, as Matplotlib gives by default.
            ends = distribution.quantiles(first + _SHOWN * (last - first), Tolerance(_LEGIBLE, 1e-4)).values
            levels = ends + 0.05 * (np.ptp(ends) or distribution.typical[1]) * np.array([-1, 1])
        else:
            levels = checked_times(given, True, self._argument).ravel()
            levels = np.unique(np.append(levels, 0) if len(levels) == 1 else levels)
        if len(levels) < 2 or not np.isfinite(levels).all():
            raise ModelError(f"A plot needs a finite span of levels, not {given!r}. Give two ends, or an array.")
        atoms = distribution.atoms()
        atoms = atoms[(atoms > levels[0]) & (atoms <= levels[-1])]
        # A point far less than a pixel before each atom makes its step upright.
        steps = np.append(atoms, atoms - 1e-9 * np.ptp(levels)) if len(atoms) <= _MAX_STEPS_DRAWN else atoms[:0]
        return np.union1d(np.linspace(levels[0], levels[1], _POINTS) if len(levels) == 2 else levels, steps)
