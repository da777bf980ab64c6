"""What all charts share."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from smpsym.errors import ModelError
from smpsym.numerics.arrays import Floats


def axes_for(ax: Axes | None, size: tuple[float, float] = (6.0, 3.8)) -> Axes:
    """Return the user's axes as they are, or those of a new figure with a light grid."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise ModelError(f"ax= takes one Matplotlib Axes, as from plt.subplots(), not {ax!r}.")
        return ax
    _, made = plt.subplots(figsize=size, layout="constrained")
    # The size, in inches, and the grid are chosen by eye. Ticks of over five digits share a power of ten.
    made.grid(alpha=0.3)
    made.set_axisbelow(True)
    made.spines[["top", "right"]].set_visible(False)
    made.ticklabel_format(useOffset=False, useMathText=True, scilimits=(-4, 5))
    return made


def is_geometric(points: Floats) -> bool:
    """Say whether points span a wide range and are more evenly spaced on a log scale."""
    points = np.unique(points[np.isfinite(points)])
    # Over much less than a factor of 20, a logarithmic axis has too few labelled ticks. The factor is chosen by eye.
    if len(points) < 3 or points[0] <= 0 or points[-1] < 20 * points[0]:
        return False
    linear, logarithmic = (gaps.max() / gaps.sum() for gaps in (np.diff(points), np.diff(np.log(points))))
    return bool(logarithmic < linear)
