"""`Band`: a fitted curve with pointwise confidence limits.

The limits are Wald limits by the delta method. For a parameter on a boundary, they are widened to hold the curve at
the limit of its profile likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smpsym.curves.curve import Curve
from smpsym.data.intervals import Interval, central_slopes, normal_quantile
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smpsym.data.fitting.solution import Estimates
    from smpsym.data.fitting.uncertainty import Uncertainty


@stored("Band")
class Band(TakesTurns):
    """A fitted curve with confidence limits at each time, as `Fit.interval` returns it.

    The limits are those of the delta method: on the logit scale for a probability, and on the log
    scale for a curve that is positive. Each holds for one time, not for all at once.

    Attributes
    ----------
    curve
        The `Curve` at the fitted values.
    level
        How often the limits at one time enclose the truth.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(sp.Symbol("lam"))}}, down=["down"])
    >>> fit = sm.fit(model, sm.History([sm.Stay("up", "down", time) for time in range(1, 20)]))
    >>> fit.interval("reliability")
    <Band: Reliability, 95%>
    """

    def __init__(self, curve_at: Callable[[Estimates], Curve], spread: Uncertainty, level: float) -> None:
        self.curve, self.level = curve_at(spread.solution.values), level
        self._curve_at, self._spread = curve_at, spread

    @cached_property
    def _neighbours(self) -> list[Curve]:
        return [self._curve_at(values) for values in self._spread.neighbours]

    @cached_property
    def _off_edges(self) -> list[Curve]:
        return [self._curve_at(values) for values in self._spread.limits(self.level)]

    @cached_property
    def _spans(self) -> Floats:
        return self._spread.spans

    def __getstate__(self) -> dict[str, Any]:
        # The curves are all that a call needs. The likelihood behind them, and a user's lambda, do not pickle.
        return {name: getattr(self, name) for name in ("curve", "level", "_neighbours", "_off_edges", "_spans")}

    def __repr__(self) -> str:
        return f"<Band: {self.curve._label}, {100 * self.level:g}%>"

    def __call__(self, times: Any) -> Interval:
        """Return the `Interval` at one time, or one that holds arrays in the shape of the times.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(sp.Symbol("lam"))}}, down=["down"])
        >>> fit = sm.fit(model, sm.History([sm.Stay("up", "down", time) for time in range(1, 20)]))
        >>> fit.interval("reliability")([1, 10]).low.round(3)
        array([0.856, 0.222])
        """
        value = np.asarray(self.curve(times))
        nearby, off_edges = ([curve(times) for curve in curves] for curves in (self._neighbours, self._off_edges))
        with np.errstate(all="ignore"):
            error = np.linalg.norm(central_slopes(nearby, self._spans, value.shape), axis=-1)
            low, high = self._limits(value, normal_quantile(self.level) * error)
        low, high = np.min([low, *off_edges], axis=0), np.max([high, *off_edges], axis=0)
        if self.curve._probability:
            low, high = low.clip(0, 1), high.clip(0, 1)
        parts = [part if value.ndim else float(part) for part in (value, low, high, error)]
        return Interval(parts[0], parts[1], parts[2], self.level, parts[3])

    def _limits(self, value: Floats, reach: Floats) -> tuple[Floats, Floats]:
        if self.curve._probability:
            is_inside, factor = (value > 0) & (value < 1), np.exp(reach / (value * (1 - value)))
            low, high = (value / (value + (1 - value) * shift) for shift in (factor, 1 / factor))
        else:
            # Any other curve is taken to be positive by nature only if it is a hazard or a density.
            is_inside = (value > 0) & self.curve._is_rate
            low, high = value * np.exp(-reach / value), value * np.exp(reach / value)
        reach = np.where(np.isinf(value), 0, reach)
        return np.where(is_inside, low, value - reach), np.where(is_inside, high, value + reach)

    def plot(self, times: Any = None, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the curve as `Curve.plot` does, shade the band around it, and return the axes.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(sp.Symbol("lam"))}}, down=["down"])
        >>> fit = sm.fit(model, sm.History([sm.Stay("up", "down", time) for time in range(1, 20)]))
        >>> fit.interval("reliability").plot().get_ylabel()
        'Reliability'
        """
        earlier = [] if ax is None else list(getattr(ax, "lines", []))
        ax = self.curve.plot(times, ax, label=label)
        line = next(line for line in ax.lines if line not in earlier)
        drawn = np.asarray(line.get_xdata(), float)
        drawn = np.unique(drawn[np.isfinite(drawn)])
        shown = self(drawn)
        ax.fill_between(drawn, shown.low, shown.high, color=line.get_color(), alpha=0.2, linewidth=0)
        return ax
