"""The fitted survival of a stay in each state, over its Kaplan-Meier estimate."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from smpsym.algebra.printing.captions import Caption
from smpsym.curves.axes import axes_for
from smpsym.data.empirical.aalen_johansen import RiskTable
from smpsym.data.fitting.densities import logarithms_at
from smpsym.data.fitting.leaving import SojournLikelihood
from smpsym.data.fitting.observed import Observed
from smpsym.data.fitting.solution import Solution
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError, listing
from smpsym.kernels.states import States
from smpsym.numerics.arrays import Floats

# Points and steps enough to look exact at the width of a page, and as many states as Matplotlib has colours.
_POINTS, _MOST_STEPS, _MOST_STATES = 400, 2000, 10
# States whose longest stays differ by more than this factor are drawn over the logarithm of time.
_FAR_APART = 20


def against_data(solution: Solution, labels: States, chosen: Collection[int] | None, ax: Axes | None) -> Axes:
    ended = {i: state for i, state in solution.states.items() if _ends(*state).any() and state[1].durations.any()}
    if chosen is None:
        chosen = sorted(ended, key=lambda i: -len(ended[i][1]))[:_MOST_STATES]
    if (missing := set(chosen) - ended.keys()) or not chosen:
        raise DataError(
            f"There is no fitted stay to draw for {listing(labels[i] for i in missing or range(len(labels)))}. "
            f"The states that have some are {listing(labels[i] for i in ended)}."
        )
    ax, handles = axes_for(ax), []
    longest = [ended[i][1].durations.max() for i in chosen]
    is_wide = max(longest) > _FAR_APART * min(longest)
    values = {symbol: np.float64(value) for symbol, value in solution.values.items()}
    for i in sorted(chosen):
        leaving, stays = ended[i]
        first, last = stays.entries.min(), stays.durations.max()
        # The start of a logarithmic axis, like the margins and line styles below, is set by eye.
        times = np.geomspace(min(longest) / 200, last, _POINTS) if is_wide else np.linspace(0, last, _POINTS)[1:]
        with np.errstate(all="ignore"):
            fitted = np.exp(logarithms_at(leaving.survival, np.append(times, first))(values))
        (line,) = ax.plot(times, fitted[:-1], label=(Caption() + str(labels[i])).for_chart())
        steps, survival = _kaplan_meier(stays, _ends(leaving, stays))
        # The data say nothing about the time before the first entry, so their curve starts on the fitted one.
        survival = survival * (fitted[-1] if first else 1)
        ax.step(steps, survival, where="post", color=line.get_color(), alpha=0.45, linewidth=2.5)
        handles.append(line)
    keys = [Line2D([], [], color="0.2"), Line2D([], [], color="0.2", alpha=0.45, linewidth=2.5)]
    ax.legend([*handles, *keys], [*(str(line.get_label()) for line in handles), "fitted", "Kaplan-Meier"])
    ax.set(xlabel="Time in the state", ylabel="Probability of lasting longer", ylim=(0, 1.03))
    if is_wide:
        ax.set_xscale("log")
    ax.set_xlim(left=min(longest) / 200 if is_wide else 0)
    return ax


def _ends(leaving: SojournLikelihood, stays: Observed) -> np.ndarray:
    return ~np.isin(stays.targets, [CENSORED, *leaving.left_out])


def _kaplan_meier(stays: Observed, ends: np.ndarray) -> tuple[Floats, Floats]:
    table = RiskTable(np.where(ends, stays.targets, CENSORED), stays.durations, stays.entries)
    times, survival = table.times, table.survival[1:]
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_STEPS).astype(int))
    return np.r_[stays.entries.min(), times[shown], stays.durations.max()], np.r_[1, survival[shown], survival[-1]]
