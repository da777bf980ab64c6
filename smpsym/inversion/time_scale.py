"""A time by which a renewal equation's solution has done most of what it will do.

z times the transform is an average of the solution over a time of about 1/z (its Abel mean). So the transform on the
real axis shows on which scales the solution changes, with no inversion. The result only guides searches and plots,
and need not be better than a factor of 2.
"""

import numpy as np

from smpsym.inversion.transform_system import RateRow, TransformSystem
from smpsym.numerics.arrays import Floats

# From 1e-60 to 1e60, the range that any unit of time is taken to lie in.
_TIMES: Floats = np.exp2(np.arange(-200.0, 201.0))
# The scan has covered all changes if those at its two ends are below this share of the largest.
_SETTLED = 0.05


def time_scale(system: TransformSystem) -> float:
    """Return the time within which the solution, smoothed by its transform, makes half of its changes."""
    with np.errstate(all="ignore"):
        stays = _stays(system)
        # A law that is spread over many decades has done most of its changes long before its typical duration.
        for earliest in (2.0**-10, 2.0**-100):
            # Rare failures can take 1e30 sojourns.
            times = _TIMES[(min(stays) * earliest <= _TIMES) & (max(stays) * 2.0**100 >= _TIMES)][::2]
            changes = _changes(system, times)
            if not changes.any() or changes[-1] > _SETTLED * changes.max():
                break
            if changes[0] <= _SETTLED * changes.max():
                passed = np.append(0, np.cumsum(changes))
                return float(2 ** np.interp(passed[-1] / 2, passed, np.log2(times)))
    return max(stays)


def _changes(system: TransformSystem, times: Floats) -> Floats:
    """Return how much the smoothed solution changes from each time to the next, beyond its noise."""
    z = (1 / times).astype(complex)
    values, errors = system.transformed(z)
    # z times the transform is an average of the solution over about 1/z.
    averages = (values * z ** max(system.integrations, 1)).real
    # With a wide margin, since noise on hundreds of idle scales would add up.
    noise = 100 * errors * z.real ** max(system.integrations, 1)
    changes = np.abs(np.diff(averages))
    return np.where(changes > noise[1:] + noise[:-1], changes, 0)


def _stays(system: TransformSystem) -> list[float]:
    """Return a typical duration for each entry of the equation."""
    found = [1 / row.total for row in system.resolvent.rows if isinstance(row, RateRow) and row.total]
    for signal in system.signals:
        if signal.end < np.inf or -np.inf < signal.abscissa < 0:
            found.append(signal.end if signal.end < np.inf else signal.start - 1 / signal.abscissa)
        else:
            found += _turning_point(signal.wide(_TIMES[::4]).spread(_TIMES[::4].shape).logarithm)
    return [time for time in found if 0 < time < np.inf] or [1.0]


def _turning_point(logs: Floats) -> list[float]:
    """Return where a density, or else a heavy tail, starts to fall faster than a power of the time."""
    # Just below 1 and just above 0, so that a level stretch, or a fall like 1/t, makes no tie.
    for power in (0.97, 0.03):
        peak = int(np.nan_to_num(logs + power * np.log(_TIMES[::4]), nan=-np.inf).argmax())
        if 0 < peak < len(logs) - 1:
            return [float(_TIMES[::4][peak])]
    return []
