"""How far in time a curve is worth looking at."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from smpsym.errors import SmpsymError
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.inversion.function import Quotient, TimeFunction
from smpsym.numerics.arrays import Floats

if TYPE_CHECKING:
    from smpsym.curves.curve import Curve

# The first is enough for a plot, unless the curve moves very little, as an availability near 1 does.
_ROUGH, _FINE = Tolerance(1e-5, 1e-10), Tolerance(1e-9, 1e-13)
# Shares of the curve's whole rise and fall: within which it has settled, beyond which it is still on its way, and one
# pixel of a plot 500 high.
_SETTLED, _FAR, _VISIBLE = 0.01, 0.05, 0.002
_PROBES = np.append(0, (np.arange(64) + 0.618) / 64)  # off round numbers, at which a periodic curve would look flat
# An oscillation is followed for two doublings only. Eighty leaps by 4 span 48 decades.
_MAX_DOUBLINGS, _MAX_LEAPS = 2, 80
# A positive floor near the smallest double. As an absolute tolerance, it leaves only the relative one.
_NEAR_ZERO = 1e-300


def horizon(curve: Curve) -> float:
    """Return a round time by which a curve has settled; for one that never does, a few of its time scales."""
    function = curve._numeric
    if isinstance(function, Quotient):
        return _while_defined(function)
    if np.isinf(legible_values(function, np.zeros(1)).values[0]) and hasattr(curve._owner, "survival"):
        function = curve._owner.survival._numeric  # beside a density's pole, all the rest looks settled
    return _rounded_up(_settling_time(function))


def _while_defined(quotient: Quotient) -> float:
    """A hazard may grow without bound, and is of interest while something survives."""
    end = _rounded_up(_trimmed(quotient, _settling_time(quotient.denominator), None))
    # Steps of half a percent of the axis are fine enough to place its end.
    left = legible_values(quotient.denominator, times := end * np.linspace(0, 1, 201)).values
    return end if left[-1] > 0 else float(times[left >= _SETTLED * left.max()][-1]) or end


def _rounded_up(time: float) -> float:
    unit = 10.0 ** math.floor(math.log10(time))
    # Ends that read well on an axis. The slack keeps rounding from pushing a round time to the next one.
    return unit * next(step for step in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if step * unit >= time * (1 - 1e-9))


def legible_values(function: TimeFunction, times: Floats, relative: bool = False) -> Estimate:
    """Return values whose errors cannot be seen in a plot, as far as they can be had."""
    values, errors, _ = function.values(times, Tolerance(_ROUGH.rtol, _NEAR_ZERO) if relative else _ROUGH)
    if shows_errors(Estimate(values, errors)):
        values, errors, _ = function.values(times, Tolerance(_FINE.rtol, _NEAR_ZERO) if relative else _FINE)
    return Estimate(values, errors)


def shows_errors(found: Estimate) -> bool:
    finite = np.isfinite(found.values)
    return bool((found.errors[finite] > _VISIBLE * spread_of(found.values)).any())


def spread_of(values: Floats) -> float:
    """Return the range of the finite values; for a constant, a small share of it."""
    finite = values[np.isfinite(values)]
    # The floors keep rounding noise from passing for a change, and a spread from being zero.
    return max(float(np.ptp(finite)), 1e-9 * float(abs(finite).max()), _NEAR_ZERO) if finite.size else 1.0


def _settling_time(function: TimeFunction) -> float:
    end = 4 * function.time_scale()
    try:
        limit = float(function.limit().values[0])
    except SmpsymError:
        limit = math.nan
    if not math.isfinite(limit):
        return _trimmed(function, 2 * end, None)
    doublings = 0
    for _ in range(_MAX_LEAPS):
        values = legible_values(function, end * _PROBES).values
        late = (values[len(values) // 2 :] - limit) / spread_of(np.append(values, limit))
        if not abs(late[len(late) // 2 :]).max() > _SETTLED:
            break
        if late.min() > _FAR or late.max() < -_FAR:
            end *= 4  # a slower change is still to come
        elif (doublings := doublings + 1) > _MAX_DOUBLINGS:
            break
        else:
            end *= 2
    return _trimmed(function, end, limit)


def _trimmed(function: TimeFunction, end: float, limit: float | None) -> float:
    """Return a little more than the last time before `end` at which the function is away from its limit."""
    for _ in range(_MAX_LEAPS):
        times = end * _PROBES
        values = legible_values(function, times).values
        if limit is None and not np.isfinite(values[-1]):
            return end
        level = values[-1] if limit is None else limit
        away = np.flatnonzero(abs(values - level) > _SETTLED * spread_of(np.append(values, level)))
        if not away.size:
            return end
        # A tenth more, chosen by eye, shows that the curve has levelled off.
        shorter = min(end, 1.1 * times[min(away[-1] + 1, len(times) - 1)])
        if shorter > end / 4:
            return float(shorter)
        end = shorter
    return end
