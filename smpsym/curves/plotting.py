"""A curve on Matplotlib axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from smpsym.algebra.expressions.variables import t
from smpsym.algebra.printing.captions import Caption, formula_caption
from smpsym.curves.axes import axes_for, is_geometric
from smpsym.curves.horizon import horizon, legible_values, shows_errors, spread_of
from smpsym.curves.times import checked_times
from smpsym.errors import ModelError, warn_of_inaccuracy
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.curves.curve import Curve

# A point for every two or three pixels, and up to three halvings where the line is off by one pixel in 500.
_POINTS, _REFINEMENTS, _BEND = 241, 3, 0.002
# More marks would crowd the plot, more jumps are finer than its pixels, and a smaller jump is about a pixel high.
_MAX_MARKED_JUMPS, _MAX_JUMPS, _SMALLEST_JUMP, _JUST_BEFORE = 20, 1000, 0.003, 1 - 1e-9
# How far before the end of a logarithmic axis the first change of a curve is looked for.
_DECADES = 40


class _Trace(NamedTuple):
    """Points of a curve. It jumps between each position in `leaps` and the one before."""

    times: Floats
    values: Floats
    leaps: np.ndarray


@stored("Curve/plotted line")
class _CurveLine(Line2D):
    """A line that knows its curve, so that it can be drawn on when another on its axes goes further."""

    def __init__(self, curve: Curve, is_automatic: bool, like: Line2D) -> None:
        super().__init__([], [])
        self.update_from(like)
        self.curve, self.is_automatic, self.end = curve, is_automatic, 0.0
        self._marks: list[Line2D] = []

    def show(self, ax: Axes, trace: _Trace) -> None:
        """Take a trace's points, and mark its jumps. Many jumps are drawn as plain steps."""
        while self._marks:
            self._marks.pop().remove()
        times, values, leaps = trace
        self.end = times[-1]
        if not 0 < len(leaps) <= _MAX_MARKED_JUMPS:
            self.set_data(times, values)
            return
        self.set_data(np.insert(times, leaps, times[leaps]), np.insert(values, leaps, np.nan))
        before, after = values[leaps - 1], values[leaps]
        # In points, chosen by eye.
        style: dict[str, Any] = {"color": self.get_color(), "markersize": 4.5, "linewidth": 1}
        risers = np.column_stack([before, after, np.full(len(leaps), np.nan)]).ravel()
        self._marks += ax.plot(times[leaps].repeat(3), risers, ":", **style)
        self._marks += ax.plot(times[leaps], before, "o", markerfacecolor="white", **style)
        self._marks += ax.plot(times[leaps], after, "o", **style)


def plot_curve(curve: Curve, times: Any, ax: Axes | None, label: str | None, log: bool, log_time: bool | None) -> Axes:
    """Draw a curve beside those that the axes already show."""
    earlier = [] if ax is None else _curve_lines(axes_for(ax))
    span = np.array([0, max([horizon(curve), *(line.end for line in earlier)])]) if times is None else _checked(times)
    if log_time is None and ax is not None and (earlier or ax.get_xscale() == "log"):
        log_time = ax.get_xscale() == "log"
    elif log_time is None:
        log_time = _has_two_scales(curve, span[-1]) if times is None else is_geometric(span)
    log = log or (ax is not None and ax.get_yscale() == "log")
    trace = _traced(curve, span, log, log_time)
    ax = axes_for(ax)
    # A passing line takes the axes' next colour and style.
    (styled,) = ax.plot([], [], label=(Caption() + (curve._label if label is None else str(label))).for_chart())
    styled.remove()
    ax.add_line(line := _CurveLine(curve, times is None, styled))
    line.show(ax, trace)
    for other in earlier:
        if times is None and other.is_automatic and other.end < line.end:
            other.show(ax, _traced(other.curve, span, log, log_time))
    _scale(ax, span[0], log, log_time)
    _name(ax, label is not None)
    return ax


def _curve_lines(ax: Axes) -> list[_CurveLine]:
    return [line for line in ax.lines if isinstance(line, _CurveLine)]


def _checked(times: Any) -> Floats:
    """Return the user's times in order; one time stands for the span from 0."""
    given = checked_times(times)
    given = np.unique(given if given.size != 1 else np.append(0, given))
    if len(given) < 2 or not np.isfinite(given[-1]):
        raise ModelError(
            f"A plot needs a finite span of time, not {times!r}. Give an end, a start and an end, or an array of times."
        )
    return given


def _onset(curve: Curve, end: float, share: float) -> float:
    """Return the first of the times end/10**k by which the curve has moved by a share of its range."""
    times = np.append(0, end * 10.0 ** np.arange(-_DECADES, 1))
    values = legible_values(curve._numeric, times).values
    moved = abs(values - values[0]) > share * spread_of(values)
    # A curve that shows no onset has no scale of its own, and two decades are as good as any.
    return float(times[moved.argmax()]) if np.isfinite(values[0]) and moved.any() else end / 100


def _has_two_scales(curve: Curve, end: float) -> bool:
    """Say whether much of the curve's change would be squeezed against the axis."""
    # The second time is about a pixel from the axis, and the rest find the range. The share is chosen by eye.
    values = legible_values(curve._numeric, end * np.array([0, 0.002, 0.01, 0.03, 0.1, 0.3, 1])).values
    return bool(np.isfinite(values[0]) and abs(values[1] - values[0]) > 0.3 * spread_of(values))


def _traced(curve: Curve, times: Floats, log: bool, log_time: bool) -> _Trace:
    """Return the curve at the times, or all the way between them if there are two, and on both sides of its jumps."""
    function, is_span = curve._numeric, len(times) == 2
    if is_span and log_time:
        times = np.geomspace(times[0] or _onset(curve, times[1], 0.02) / (1e4 if log else 100), times[1], _POINTS)
    elif is_span:
        times = np.linspace(times[0], times[1], _POINTS)
    jumps = function.jumps(times[-1])
    jumps = jumps[jumps > times[0]]
    jumps = jumps if len(jumps) <= _MAX_JUMPS else jumps[:0]  # so many are finer than the picture
    extra = np.setdiff1d(np.append(jumps, jumps * _JUST_BEFORE), times)
    # A time that misses a jump by rounding alone would come between its two sides.
    is_between = np.searchsorted(jumps * _JUST_BEFORE, times) > np.searchsorted(jumps, times, side="right")
    times = np.union1d(times[~is_between], extra)
    found = legible_values(function, times, relative=log)
    for _ in range(_REFINEMENTS if is_span else 0):
        if (middles := _where_it_bends(times, found.values)).size:
            more, order = legible_values(function, middles, log), np.argsort(np.append(times, middles))
            times = np.append(times, middles)[order]
            found = Estimate(*(np.append(old, new)[order] for old, new in zip(found, more, strict=True)))
    if shows_errors(found):
        worst = found.errors[np.isfinite(found.values)].max()
        warn_of_inaccuracy(f"The plot of the {curve._label.lower()} may be off by {worst:.1e}.")
    values = np.where(np.isfinite(found.values), found.values, np.nan)
    leaps = np.searchsorted(times, jumps)
    leaps = leaps[abs(values[leaps] - values[leaps - 1]) > _SMALLEST_JUMP * spread_of(values)]
    return _Trace(times, np.clip(values, 0, 1) if curve._probability else values, leaps)


def _where_it_bends(times: Floats, values: Floats) -> Floats:
    """Return the middles of the steps beside each point that lies visibly off the chord of its neighbours."""
    steps, values = np.diff(times), np.where(np.isfinite(values), values, np.nan)
    chord = (values[:-2] * steps[1:] + values[2:] * steps[:-1]) / (steps[1:] + steps[:-1])
    is_off = abs(values[1:-1] - chord) > _BEND * spread_of(values)
    # A step under a millionth of its time, as across a jump, cannot be seen and is not halved.
    chosen = (np.append(is_off, False) | np.append(False, is_off)) & (steps > 1e-6 * times[1:])
    return (times[:-1] + steps / 2)[chosen]


def _scale(ax: Axes, start: float, log: bool, log_time: bool) -> None:
    if log:
        ax.set_yscale("log", nonpositive="mask")
    if log_time:
        ax.set_xscale("log", nonpositive="mask")
    ax.set_xmargin(0)
    ax.relim()
    if not log_time:
        ax.update_datalim([(start, 0)], updatey=False)  # the curve may be infinite there
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)  # an availability would be read as an offset from 1
    ax.autoscale_view()


def _name(ax: Axes, has_label: bool) -> None:
    """Label the axes, unless the user has, and add a legend once there is something to tell apart."""
    lines = _curve_lines(ax)
    curves = [line.curve for line in lines]
    if not ax.get_xlabel():
        time = "Time " + formula_caption(curves[-1]._owner._variables.time or t)
        ax.set_xlabel(time.for_chart() if curves[-1]._argument == "time" else "Level")
    if ax.get_ylabel() in ("", _quantity(curves[:-1])):
        ax.set_ylabel(_quantity(curves))
    if has_label or len({line.get_label() for line in lines}) > 1:
        ax.legend()


def _quantity(curves: list[Curve]) -> str:
    if len({curve._label for curve in curves}) == 1:
        return (Caption() + curves[0]._label).for_chart()
    return "Probability" if all(curve._probability for curve in curves) else "Value"
