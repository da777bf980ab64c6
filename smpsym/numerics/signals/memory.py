"""What a signal keeps between quadratures. Panels end on powers of two, so the same ones come back."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from smpsym.numerics.arrays import Floats, Transform
from smpsym.numerics.wide import Wide

if TYPE_CHECKING:
    from smpsym.numerics.quadrature.filon import Layout

_ROWS_KEPT = 2000
_POINTS_KEPT = 4096


@dataclass
class Memory:
    """Rows of samples by what they were taken on, the latest transforms by their points, and their panels."""

    rows: dict[Hashable, Floats] = field(default_factory=dict)
    transforms: dict[bytes, Transform] = field(default_factory=dict)
    layout: Layout | None = None

    def samples(self, keys: Sequence[Hashable], sample: Callable[[list[int]], Wide]) -> Wide:
        """Return a row for each key. `sample` is given the positions of those that are new."""
        if len(self.rows) > _ROWS_KEPT:
            self.rows = {}
        rows = self.rows
        new = [position for position, key in enumerate(keys) if key not in rows]
        if new:
            found = sample(new)
            parts = np.array([found.mantissa, found.exponent, found.error]).swapaxes(0, 1)
            rows.update(zip((keys[position] for position in new), parts, strict=True))
        return Wide(*np.array([rows[key] for key in keys]).swapaxes(0, 1))

    def transform(self, key: bytes, compute: Callable[[], Transform]) -> Transform:
        found = self.transforms.get(key) or compute()
        if sum(len(kept.values) for kept in self.transforms.values()) > _POINTS_KEPT:
            self.transforms = {}
        self.transforms[key] = found
        return found
