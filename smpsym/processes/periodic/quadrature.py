"""Integrals over the phases of one period, many at once, by adaptive bisection with a pair of Gauss-Legendre rules."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import Floats, Indices, chunks
from smpsym.numerics.quadrature.gauss import Bisection, gauss
from smpsym.processes.periodic.schedule import Schedule

# The values, a row for each phase, of the integrands with these numbers.
Integrand = Callable[[Indices, Floats], Floats]

# The second rule gives the value, and its distance from the first is taken as the error, which overstates it.
_ORDERS = (10, 14)
# The errors of a few dozen panels then add up to the tolerance. Their true sum is returned in any case.
_SHARE_OF_A_PANEL = 1 / 32
# Bounds on the work where the errors are noise: a billionth of a first panel, and so many rough panels for each of the
# first ones, and besides.
_MAX_HALVINGS = 30
_MAX_GROWTH, _SPARE_PANELS = 16, 200
# The growth of the first panels away from a switch: a compromise between their number and the halvings that follow.
_LAYER_RATIO = 6.0
_ENTRIES_AT_ONCE = 2**21  # 16 MB of matrices


def period_means(schedules: Sequence[Schedule], integrand: Integrand, lags: Floats, rtol: float) -> Estimate:
    """Return the means over a period of positive integrands, each of which looks from its phase to a lag ahead."""
    schedule = max(schedules, key=lambda each: each.size)
    cuts = [np.unique(np.concatenate([_cuts(each, lag) for each in schedules])) for lag in lags]
    owners = np.repeat(np.arange(len(lags)), [len(edges) - 1 for edges in cuts])
    lows, widths = np.concatenate([edges[:-1] for edges in cuts]), np.concatenate([np.diff(edges) for edges in cuts])
    max_rough = _MAX_GROWTH * len(lows) + _SPARE_PANELS
    panels = Bisection(owners, lows, widths, len(lags), rtol * _SHARE_OF_A_PANEL, _MAX_HALVINGS, max_rough)
    while not panels.is_done:
        panels.refine(*_panels(schedule, integrand, panels.owners, panels.lows, panels.widths))
    return Estimate(panels.totals / schedule.period, panels.errors / schedule.period)


def _cuts(schedule: Schedule, lag: float) -> Floats:
    """Return first panels. Fast rates leave thin layers around a switch, which no rule would see unaided."""
    period, edges = schedule.period, schedule.flow(1).edges
    switches = np.append(schedule.switches, (schedule.switches - lag) % period)
    # The thinnest layer spans between 16 and 96 of the shortest mean stays, so its first nodes lie within one.
    count = np.ceil(np.log1p(schedule.fastest * np.diff(edges).max() / 16) / np.log(_LAYER_RATIO)) - 1
    layers = np.diff(edges).max() * _LAYER_RATIO ** -np.arange(1, count + 1)
    near = switches[:, None] + np.concatenate([[0], layers, -layers])
    return np.union1d(edges, near % period)


def _panels(schedule: Schedule, integrand: Integrand, owners: Indices, lows: Floats, widths: Floats) -> Estimate:
    (few, light), (many, heavy) = map(gauss, _ORDERS)
    points, found = np.append(few, many), []
    for part in chunks(len(lows), max(1, _ENTRIES_AT_ONCE // (len(points) * schedule.size**2))):
        phases = lows[part, None] + widths[part, None] * points
        values = integrand(np.repeat(owners[part], len(points)), phases.ravel()).reshape(*phases.shape, -1)
        found.append(np.array([light @ values[:, : len(few)], heavy @ values[:, len(few) :]]) * widths[part, None])
    rough, fine = np.concatenate(found, axis=1)
    return Estimate(fine, abs(fine - rough))
