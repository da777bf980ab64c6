"""`Interval`: an estimate with its confidence limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpsym.errors import ModelError
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns


@stored("Interval")
@dataclass(frozen=True, eq=False)
class Interval(TakesTurns):
    """An estimate with confidence limits. At an array of times, each number is an array of that shape.

    Attributes
    ----------
    value
        The estimate.
    low, high
        The limits. ``x in interval`` says whether x lies between them.
    level
        How often such limits enclose the truth.
    standard_error
        The standard deviation of the estimate, as far as the data show it.

    Examples
    --------
    >>> import smpsym as sm
    >>> 3 in sm.Interval(value=2.5, low=1.5, high=3.5, level=0.95, standard_error=0.51)
    True
    """

    value: Any
    low: Any
    high: Any
    level: float
    standard_error: Any

    def __contains__(self, value: Any) -> bool:
        given = np.asarray(value, float)
        return bool(np.all((self.low <= given) & (given <= self.high)))

    def __repr__(self) -> str:
        value, low, high = (_shown(part) for part in (self.value, self.low, self.high))
        return f"<{value}, {100 * self.level:g}% interval {low} to {high}>"


def _shown(part: Any) -> str:
    # NumPy shows only the ends of an array of over 12 values, which keeps a repr short.
    return np.array2string(np.asarray(part, float), formatter={"float_kind": "{:.6g}".format}, threshold=12)


def normal_quantile(level: Any) -> float:
    """Return the number of standard errors to each side of an interval at a user's level."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level must be a probability between 0 and 1, such as 0.95, not {level!r}.")
    return -NormalDist().inv_cdf((1 - float(level)) / 2)


def central_slopes(values: Sequence[ArrayLike], spans: Floats, shape: tuple[int, ...] = ()) -> Floats:
    """Return the slopes that the delta method needs, with the axes last.

    `values` holds, for each axis in turn, a function's value one span ahead and one span behind.
    """
    pairs = np.moveaxis(np.reshape(np.asarray(values), (len(spans), 2, *shape)), 0, -1)
    return (pairs[0] - pairs[1]) / (2 * spans)
