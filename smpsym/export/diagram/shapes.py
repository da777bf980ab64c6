"""The geometry of a diagram. Lengths are in points, and a position is a complex number x + iy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from numpy.typing import NDArray

from smpsym.algebra.printing.captions import Caption

Points = NDArray[np.complex128]

# A fixed font, so that a layout does not depend on the user's Matplotlib style.
FONT = FontProperties(family="DejaVu Sans", math_fontfamily="dejavusans", style="normal", weight="normal", size=10)
# 1.25 times the size of the font.
_LINE_HEIGHT = 12.5
# Collisions are tested at points of a curve about this far apart, much less than the height of a label.
_SAMPLE_SPACING = 3.0


@dataclass(frozen=True)
class Box:
    """A rectangle with rounded corners and lines of text in it."""

    centre: complex
    width: float
    height: float
    lines: tuple[Caption, ...] = ()
    radius: float = 0.0

    @staticmethod
    def around(lines: list[Caption]) -> Box:
        """Return the smallest box that holds some lines, centred at the origin."""
        sizes = [_size(line) for line in lines]
        return Box(0j, max((size.real for size in sizes), default=0), sum(size.imag for size in sizes), tuple(lines))

    @property
    def corner(self) -> complex:
        """The way from the centre to the upper right corner."""
        return complex(self.width, self.height) / 2

    def distance(self, points: Any, margin: Any = 0j) -> Any:
        """Return how far outside the box points are, or boxes about them whose `corner` is `margin`."""
        offset, reach = points - self.centre, self.corner + margin
        x, y = abs(offset.real) - reach.real + self.radius, abs(offset.imag) - reach.imag + self.radius
        return np.hypot(np.maximum(x, 0), np.maximum(y, 0)) + np.minimum(np.maximum(x, y), 0) - self.radius

    def placed_lines(self) -> list[tuple[complex, Caption]]:
        """Return each line with the position of its middle."""
        heights = np.array([_size(line).imag for line in self.lines])
        middles = heights.sum() / 2 - heights.cumsum() + heights / 2
        return [(self.centre + 1j * y, line) for y, line in zip(middles, self.lines, strict=True)]


@lru_cache(maxsize=1024)
def _size(line: Caption) -> complex:
    is_formula = line.suits_matplotlib and any(run.formula for run in line.runs)
    text = line.mathtext() if is_formula else str(line)
    width, height, _ = text_to_path.get_text_width_height_descent(text, FONT, ismath=is_formula)
    return complex(width, max(height + 2, _LINE_HEIGHT))


@dataclass(frozen=True)
class Arc:
    """A cubic Bézier curve."""

    controls: tuple[complex, complex, complex, complex]

    def at(self, share: Any) -> Any:
        """Return the points at some values of the curve's parameter, which runs from 0 to 1."""
        return self._blossom(share, share, share)

    def heading(self, share: Any) -> Any:
        """Return the direction of travel, of length 1."""
        step = self._blossom(share, share, 1.0) - self._blossom(share, share, 0.0)
        return step / abs(step)

    def between(self, source: Box | None, target: Box) -> Arc:
        """Return the part from where the curve leaves one box to where it enters another."""
        # Set by eye: the cuts are sought on a grid 8 times as fine as the curve's, and the tip stops half a point
        # short.
        shares = np.linspace(0, 1, 8 * len(self.points))
        points = self.at(shares)
        low = 0.0 if source is None else shares[np.argmax(source.distance(points) > 0)]
        high = shares[-1 - np.argmax(target.distance(points[::-1]) > 0.5)]
        first, second, third, last = (self._blossom(*[low] * (3 - k), *[high] * k) for k in range(4))
        return Arc((first, second, third, last))

    @cached_property
    def points(self) -> Points:
        """Points along the curve, a few points of length apart."""
        length = np.abs(np.diff(self.controls)).sum()
        return self.at(np.linspace(0, 1, 2 + int(length / _SAMPLE_SPACING)))

    def _blossom(self, *shares: Any) -> Any:
        points = list(self.controls)
        for share in shares:
            points = [a + (b - a) * share for a, b in pairwise(points)]
        return points[0]


@dataclass(frozen=True)
class Arrow:
    """A jump, or with no `source` the mark of a start."""

    source: int | None
    target: int
    arc: Arc
    label: Box


@dataclass(frozen=True)
class Diagram:
    """All that is drawn. `notes` spell out the labels that were too long for their arrows, and the named clocks."""

    nodes: list[Box]
    down: frozenset[int]
    arrows: list[Arrow]
    notes: list[Box]

    @property
    def labels(self) -> list[Box]:
        """The labels of the arrows that have one."""
        return [arrow.label for arrow in self.arrows if arrow.label.lines]

    @property
    def frame(self) -> Box:
        """The smallest rectangle that holds everything."""
        boxes = (*self.nodes, *self.labels, *self.notes)
        corners = [box.centre + side * box.corner for box in boxes for side in (-1, 1)]
        points = np.concatenate([corners, *(arrow.arc.points for arrow in self.arrows)])
        low, high = (complex(extreme(points.real), extreme(points.imag)) for extreme in (np.min, np.max))
        return Box((low + high) / 2, (high - low).real, (high - low).imag)
