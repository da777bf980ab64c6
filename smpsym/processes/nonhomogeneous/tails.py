"""How fast what is left of a passage dies out after a solution's horizon, judged from the kernel.

However small a probability is, it counts in a moment if it lasts long enough. It can last in one stay, whose survival
function is known at all ages, or by going round a cycle of states. A cycle is judged by its mean time to exit, with the
kernel frozen at each of some later dates (a quasi-static approximation). Both only say how far a solution must go.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smpsym.numerics.arrays import TINY, Floats
from smpsym.numerics.graphs import closure, strong_components
from smpsym.numerics.quadrature.gauss import gauss
from smpsym.processes.nonhomogeneous.collocation import RenewalMeasure
from smpsym.processes.nonhomogeneous.kernel import LONGEST_STAY, DatedKernel

_DATES_IN_A_STEP = (np.arange(1, 7) * 0.6180339887) % 1  # by the golden ratio, so that no period hides a season
_AGES = np.exp2(np.arange(-30.0, 70.0))  # as multiples of the shortest half-life
# A frozen kernel says nothing of a stay that is longer than this share of its date. Such stays are left to `staying`.
_BRIEF = 0.01
_NOISE = 1e-8  # as much as the kernel allows for the rounding in a formula that cancels


class Tail(NamedTuple):
    """Probabilities of being under way at some times, each twice the last. They end where they underflow."""

    times: Floats
    left: Floats

    @np.errstate(all="ignore")
    def moments(self, order: int) -> Floats:
        """Return for each time a bound on what a moment gains after it."""
        gains = np.exp(np.log(self.left) + order * np.log(2 * self.times))
        return gains[::-1].cumsum()[::-1]


def _doubled(horizon: float) -> Floats:
    return horizon * np.exp2(np.arange(max(np.log2(LONGEST_STAY / horizon), 2)))


def staying(kernel: DatedKernel, solution: RenewalMeasure, horizon: float) -> tuple[Tail, Tail]:
    """Return the tails of the stays under way at the horizon: from the entries that are resolved, and from all."""
    entries, masses, is_resolved = solution.entries(horizon)
    times, left, before = _doubled(horizon), [], np.ones(masses.shape)
    for time in times:
        now = kernel.survival(solution.start + entries, time - entries)
        # A formula that rises has left the range in which it is a law, or has overflowed.
        before = np.where(now <= before * (1 + _NOISE), now, 0)
        left.append([(before * masses)[is_resolved].sum(), (before * masses).sum()])
        if not left[-1][1]:
            break
    resolved, whole = np.transpose(left)
    return Tail(times[: len(left)], resolved), Tail(times[: len(left)], whole)


def cycles(kernel: DatedKernel, start: Floats) -> list[list[int]]:
    """Return the classes of states, among those that can be reached, in which a path can go round."""

    def onward(state: int) -> list[int]:
        return kernel.targets[kernel.sources == state].tolist()

    classes = strong_components(closure(np.flatnonzero(start).tolist(), onward), onward)
    return [members for members in classes if len(members) > 1 or members[0] in onward(members[0])]


def cycling(kernel: DatedKernel, classes: list[list[int]], start: float, horizon: float) -> list[Tail]:
    """Return for each class the tail of a probability of 1 that is in it at the horizon."""
    times, left = _doubled(horizon), [np.ones(len(classes))]
    ages = _AGES * kernel.half_lives(start).min(initial=horizon)
    for time in times[:-1]:
        if not left[-1].any():
            break
        chances, stays = _frozen(kernel, start + time * (1 + _DATES_IN_A_STEP), ages)
        if (chances < -_NOISE).any():  # the laws end here, so no path may come this far
            break
        stays = np.minimum(stays, _BRIEF * time)
        rates = np.array([_exit_rates(chances.clip(0), stays, members).mean() for members in classes])
        left.append(left[-1] * np.exp(-rates * time))
    return [Tail(times[: len(left)], column) for column in np.transpose(left)]


@np.errstate(all="ignore")
def _frozen(kernel: DatedKernel, dates: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """Return roughly the jump probabilities and the mean stays of the entries at each date."""
    breaks = [np.nan_to_num(edge.age(dates)).clip(0, ages[-1]) for edge in kernel.edges]
    cuts = np.sort(np.column_stack([np.tile(np.append(0, ages), (len(dates), 1)), *breaks]))
    # A short rule, as the result may be rough and the kernel is evaluated for every date, cut and point.
    (points, weights), widths, count = gauss(6), np.diff(cuts), len(kernel.sources)
    columns = kernel.unchecked_columns(dates[:, None, None], cuts[:, :-1, None] + widths[..., None] * points)
    totals = np.einsum("da,p,dapc->dc", widths, weights, columns)
    chances = np.zeros((len(dates), kernel.size, kernel.size))
    chances[:, kernel.sources, kernel.targets] = totals[:, :count]
    for edge in kernel.edges:
        if edge.mass is not None:
            chances[:, edge.source, edge.target] += np.nan_to_num(edge.mass(dates))
    return chances / (abs(chances).sum(axis=2, keepdims=True) + TINY), totals[:, count:]


@np.errstate(all="ignore")
def _exit_rates(chances: Floats, stays: Floats, members: list[int]) -> Floats:
    """Return at each date 1 over the longest mean time to leave a class, by elimination without subtraction."""
    inside, times = chances[:, members][:, :, members], stays[:, members] + TINY
    exits = np.delete(chances[:, members], members, axis=2).sum(axis=2)
    for k in range(len(members)):
        inside[:, k, k] = 0
        leaving = inside[:, k].sum(axis=1) + exits[:, k] + TINY
        inside[:, k] /= leaving[:, None]
        into = inside[:, :, k].copy()
        for part in (exits, times):
            part[:, k] /= leaving
            part += np.where(into > 0, into * part[:, k, None], 0)
        inside += into[:, :, None] * inside[:, None, k]
        inside[:, :, k] = 0
    return 1 / times.max(axis=1)
