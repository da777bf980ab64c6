"""A diagram on Matplotlib axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Circle, PathPatch, Polygon
from matplotlib.path import Path

from smpsym.algebra.printing.captions import Remark
from smpsym.export.diagram.shapes import FONT, Arrow, Box, Diagram
from smpsym.storage.tags import stored

_INK, _UP_FILL, _DOWN_INK, _DOWN_FILL = "#22303c", "#eef4fa", "#a32420", "#fbe0dc"
_REMARK_INK = "#1f5c99"
_MARGIN, _LINE_WIDTH, _INNER_BORDER = 8.0, 0.9, 2.2  # in points, 72 to the inch, and set by eye
# The outline of an arrow's head that points to the right, with its tip at 0.
_HEAD = np.array([0, -7 + 2.6j, -5.4, -7 - 2.6j])
_QUARTER_CIRCLE = np.exp(0.5j * np.pi * np.linspace(0, 1, 16))
# On roomy axes a small diagram grows only this much, so that its text stays near the size of other text.
_MAX_ENLARGEMENT = 1.3


def paint(diagram: Diagram, ax: Axes | None) -> Axes:
    """Draw a diagram as large as the axes allow, within reason, and return them."""
    frame = diagram.frame
    width, height = frame.width + 2 * _MARGIN, frame.height + 2 * _MARGIN
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(width / 72, height / 72), facecolor="white").add_axes((0, 0, 1, 1))
    before = set(ax.get_children())
    for i, node in enumerate(diagram.nodes):
        _paint_node(ax, node, i in diagram.down)
    for arrow in diagram.arrows:
        _paint_arrow(ax, arrow)
    for note in diagram.notes:
        _write(ax, note)
    ax.add_artist(_Rescaler([artist for artist in ax.get_children() if artist not in before]))
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi / _MAX_ENLARGEMENT
    width, height = max(width, room[0]), max(height, room[1])
    ax.set_xlim(frame.centre.real - width / 2, frame.centre.real + width / 2)
    ax.set_ylim(frame.centre.imag - height / 2, frame.centre.imag + height / 2)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _paint_node(ax: Axes, node: Box, is_down: bool) -> None:
    ink, fill = (_DOWN_INK, _DOWN_FILL) if is_down else (_INK, _UP_FILL)
    core = node.corner - node.radius * (1 + 1j)
    quarters = 1j ** np.arange(4).repeat(_QUARTER_CIRCLE.size)
    centres = node.centre + np.repeat([core, -core.conjugate(), -core, core.conjugate()], _QUARTER_CIRCLE.size)
    for radius in (node.radius, node.radius - _INNER_BORDER) if is_down else (node.radius,):
        outline = centres + radius * quarters * np.tile(_QUARTER_CIRCLE, 4)
        ax.add_patch(Polygon([_xy(point) for point in outline], fc=fill, ec=ink, zorder=2))
    _write(ax, node)


def _paint_arrow(ax: Axes, arrow: Arrow) -> None:
    *controls, tip = arrow.arc.controls
    heading = tip - arrow.arc.points[-3]
    heading /= abs(heading)
    # The line stops inside the head, so that the tip is sharp.
    # Lengths are in points, and set by eye.
    shaft = Path([_xy(point) for point in (*controls, tip - 2 * heading)], [Path.MOVETO, *[Path.CURVE4] * 3])
    ax.add_patch(PathPatch(shaft, fill=False, ec=_INK, zorder=1))
    ax.add_patch(Polygon([_xy(point) for point in tip + heading * _HEAD], fc=_INK, ec="none", zorder=3))
    if arrow.source is None:
        ax.add_patch(Circle(_xy(controls[0]), 2.4, fc=_INK, ec="none"))
    _write(ax, arrow.label, {"boxstyle": "square,pad=0.08", "fc": "white", "ec": "none"})


def _write(ax: Axes, box: Box, backing: dict[str, str] | None = None) -> None:
    style: dict[str, Any] = {"ha": "center", "va": "center", "color": _INK, "usetex": False, "parse_math": True}
    for place, line in box.placed_lines():
        text = ax.text(*_xy(place), line.mathtext(), fontproperties=FONT, bbox=backing, zorder=4, **style)
        if isinstance(line, Remark):
            text.set(fontstyle="italic", color=_REMARK_INK)


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


@stored("draw/rescaler")
class _Rescaler(Artist):
    """Is drawn first, and sizes text and lines with the axes, so that the layout holds at any size."""

    zorder = -1

    def __init__(self, artists: list[Any]) -> None:
        super().__init__()
        self._artists = artists
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        scale = abs(self.axes.transData.get_matrix()[0, 0]) * 72 / self.axes.figure.dpi
        for artist in self._artists:
            if hasattr(artist, "set_fontsize"):
                artist.set_fontsize(FONT.get_size() * scale)
            else:
                artist.set_linewidth(_LINE_WIDTH * scale)
