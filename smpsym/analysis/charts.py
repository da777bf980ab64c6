"""Charts of sensitivities and sweeps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy as sp
from matplotlib import colormaps
from matplotlib.axes import Axes

from smpsym.algebra.printing.captions import Caption, formula_caption
from smpsym.curves.axes import axes_for, is_geometric
from smpsym.errors import ModelError, listing
from smpsym.laws.captions import law_caption
from smpsym.laws.conversion import as_law
from smpsym.numerics.arrays import Floats

if TYPE_CHECKING:
    from smpsym.analysis.sweep import Sweep

# As many bars as fit a page at a readable height.
MAX_TORNADO_BARS = 30
_RISING, _FALLING = "#2f74b5", "#d9722b"
# More lines than this are hard to tell apart, and more markers hide their line.
_MAX_LINES, _MAX_MARKED_POINTS = 8, 15
_KINDS = ("auto", "lines", "map")


def tornado(elasticities: Mapping[sp.Symbol, float], measure: str, ax: Axes | None) -> Axes:
    """Draw the largest elasticities as bars."""
    shown = sorted(elasticities, key=lambda x: -abs(elasticities[x]))[:MAX_TORNADO_BARS]
    widths = [elasticities[x] for x in shown]
    # Chosen by eye: the figure in inches, the labels in points, and the bars and margins in rows.
    ax = axes_for(ax, (6.0, 1.0 + 0.32 * len(shown)))
    bars = ax.barh(range(len(shown)), widths, 0.65, color=[_RISING if width > 0 else _FALLING for width in widths])
    ax.bar_label(bars, [f"{width:+.3g}".replace("-", "−") if width else "0" for width in widths], padding=3, size=9)
    ax.set_yticks(range(len(shown)), [formula_caption(x).for_chart() for x in shown])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    # Leaves room for the label beyond the longest bar.
    reach = 1.6 * (abs(widths[0]) or 1)
    ax.set_xlim(-reach, reach)
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.grid(False, axis="y")
    omitted = f" (the largest {len(shown)} of {len(elasticities)})" if len(shown) < len(elasticities) else ""
    ax.set_xlabel((Caption() + f"Elasticity of {measure}{omitted}").for_chart())
    return ax


class _Axis(NamedTuple):
    """An axis of a sweep: numbers in rising order, or laws."""

    name: Caption
    values: np.ndarray
    is_time: bool

    @property
    def has_laws(self) -> bool:
        return self.values.dtype == object

    @property
    def places(self) -> Floats:
        return np.arange(len(self.values), dtype=float) if self.has_laws else self.values

    @property
    def is_logarithmic(self) -> bool:
        return is_geometric(self.places)

    def caption(self, value: Any) -> Caption:
        if self.has_laws:
            return law_caption(as_law(value, "A law of the grid"))
        return formula_caption(sp.Float(value))

    def mark(self, ax: Axes, side: str) -> None:
        ax.set(**{f"{side}label": ("Time " + self.name if self.is_time else self.name).for_chart()})
        if self.has_laws:
            # Degrees, chosen by eye. The names of several laws would run into each other if they were level.
            slant = {"rotation": 20, "ha": "right"} if side == "x" and len(self.values) > 3 else {}
            labels = [self.caption(law).for_chart() for law in self.values]
            getattr(ax, f"set_{side}ticks")(self.places, labels, **slant)
        elif self.is_logarithmic:
            ax.set(**{f"{side}scale": "log"})


def sweep_chart(sweep: Sweep, ax: Axes | None, kind: str, log: bool | None) -> Axes:
    """Draw a sweep over one or two axes as lines or as a heat map."""
    if kind not in _KINDS:
        raise ModelError(f"kind= is {kind!r}. The kinds are {listing(_KINDS)}.")
    axes, values = _axes_of(sweep)
    if not 1 + (kind == "map") <= len(axes) <= 2:
        raise ModelError(
            f"Lines show one or two axes and a map two, but this sweep varies {listing(str(a.name) for a in axes)}. "
            "Sweep again with that many, or draw a slice of its values."
        )
    finite = values[np.isfinite(values)]
    if log is None:
        # Over more than three decades, a linear axis would show the small values as 0.
        log = bool(finite.size and 0 < 1000 * finite.min() < finite.max() and not any(a.is_time for a in axes))
    title = sweep._measure.removeprefix("the ")
    title = (Caption() + title[:1].upper() + title[1:]).for_chart()
    ax = axes_for(ax)
    if len(axes) == 2:
        few = min(axes, key=lambda axis: (axis.is_time, not axis.has_laws, len(axis.values)))
        is_map = kind == "map" or (kind == "auto" and len(few.values) > _MAX_LINES)
        if axes[1].is_time if is_map else few is axes[0]:
            axes, values = axes[::-1], values.T
        if is_map:
            return _heat_map(ax, axes[0], axes[1], values, title, log)
    return _lines(ax, axes, values, title, log)


def _axes_of(sweep: Sweep) -> tuple[list[_Axis], Floats]:
    """Return the axes that have several values, sorted, and the sweep's values to match."""
    axes, values = [], sweep.values
    for position, (key, along) in enumerate(sweep.grid.items()):
        order = np.arange(len(along)) if along.dtype == object else np.argsort(along, kind="stable")
        values = values.take(order, axis=position)
        name = formula_caption(key) if isinstance(key, sp.Symbol) else law_caption(key)
        axes.append(_Axis(name, along[order], key == sweep._time))
    axes = [axis for axis in axes if len(axis.values) > 1] or axes[:1]
    return axes, values.reshape([len(axis.values) for axis in axes])


def _lines(ax: Axes, axes: list[_Axis], values: Floats, title: str, log: bool) -> Axes:
    across = axes[0]
    style: dict[str, Any] = {"linestyle": "none" if across.has_laws else "-", "markersize": 4 + 3 * across.has_laws}
    style["marker"] = "o" if across.has_laws or len(across.values) <= _MAX_MARKED_POINTS else None
    if len(axes) == 1:
        ax.plot(across.places, values, label=title, **style)
    else:
        family = axes[1]
        for k, value in enumerate(family.values):
            # The last part of the colour map is a yellow that is hard to see on white.
            shade = None if family.has_laws else colormaps["viridis"](0.85 * k / (len(family.values) - 1))
            label = (family.name + " = " + family.caption(value)).for_chart()
            ax.plot(across.places, values[:, k], color=shade, label=label, **style)
        # A dozen entries about fill the height of the chart.
        ax.legend(fontsize="small", ncols=1 + len(family.values) // 12)
    if across.has_laws:
        ax.set_xlim(-0.5, len(across.values) - 0.5)
    across.mark(ax, "x")
    ax.set_ylabel(title)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    return ax


def _heat_map(ax: Axes, across: _Axis, up: _Axis, values: Floats, title: str, log: bool) -> Axes:
    if not (np.isfinite(across.places).all() and np.isfinite(up.places).all()):
        raise ModelError("A heat map has no place for an infinite parameter. Use kind='lines', or finite values.")
    mesh = ax.pcolormesh(_borders(across), _borders(up), values.T, norm="log" if log else None, rasterized=True)
    across.mark(ax, "x")
    up.mark(ax, "y")
    ax.grid(False)
    bar = ax.figure.colorbar(mesh, ax=ax, label=title)
    if not log:
        bar.ax.ticklabel_format(axis="y", useOffset=False, useMathText=True)
    return ax


def _borders(axis: _Axis) -> Floats:
    """Return the borders of cells about an axis's places, halfway on its own scale."""
    places = np.log(axis.places) if axis.is_logarithmic else axis.places
    padded = np.pad(places, 1, mode="reflect", reflect_type="odd")
    borders = (padded[:-1] + padded[1:]) / 2
    return np.exp(borders) if axis.is_logarithmic else borders
