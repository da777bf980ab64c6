"""The methods of a `History` that read it as independent paths."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smpsym.curves.times import checked_times
from smpsym.data.intervals import Interval, normal_quantile
from smpsym.data.stays import Stays
from smpsym.data.summaries import estimates
from smpsym.data.summaries.watched import ObservedPaths, Origin, chosen, watched
from smpsym.errors import DataError, warn_of_inaccuracy
from smpsym.numerics.arrays import Mask
from smpsym.threads import TakesTurns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PathMeasures(TakesTurns):
    """Each subject's stays are one path, whose time counts from when its watching began."""

    _stays: Stays
    _origin: Origin | None = None

    @property
    def _watched(self) -> ObservedPaths:
        return watched(self._stays, self._origin)

    def _inside(self, states: Any, what: str) -> Mask:
        is_open = self._origin is not None and self._origin.is_open
        return self._marked(chosen(states, self._stays.states, what, is_open))

    def _marked(self, numbers: frozenset[int]) -> Mask:
        return np.isin(np.arange(len(self._stays.states)), list(numbers))

    def _failed(self, down: Any, measure: str) -> Mask:
        if down is not None:
            return self._inside(down, "down=")
        if self._origin is None or self._origin.down is None:
            raise DataError(f"The {measure} needs to know which states are down. Name them with down=[...].")
        return self._marked(self._origin.down)

    def _until_failure(self, down: Any, measure: str) -> tuple[ObservedPaths, Mask]:
        """Return the paths and the failed states, with a warning if recorded paths begin in one."""
        failed, observed = self._failed(down, measure), self._watched
        firsts = observed.paths.sources[observed.paths.firsts]
        if self._origin is None and (count := np.count_nonzero(failed[firsts])):
            warn_of_inaccuracy(
                f"{count:,} of the {len(firsts):,} paths begin in a down state, and count as failed at time 0 in the "
                f"{measure}. If they are lists of outages, read them with since=, or use sm.estimate."
            )
        return observed, failed

    def probability(self, states: Any, times: Any, *, level: float = 0.95) -> Interval:
        """Return the share of the paths that are in a state, or in one of several, at a time or an array of times.

        The limits are Clopper and Pearson's, so they are sound for small counts and for none.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"new": {"worn": sm.Uniform(2, 3)}})
        >>> sm.simulate(model, 5, paths=1000, seed=1).probability("worn", 1)
        <0, 95% interval 0 to 0.00368208>
        """
        inside = self._inside(states, "probability")
        return estimates.probability(self._watched, inside, checked_times(times), _checked(level))

    def availability(self, times: Any, *, down: Any = None, level: float = 0.95) -> Interval:
        """Return the share of the paths that are up at each time, with limits as in `probability`.

        `down` gives the failed states, by default those of the model that was simulated.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_generator([[-1, 1], [4, -4]], down=[1])
        >>> model.availability(2) in sm.simulate(model, 2, paths=1000, seed=1).availability(2, level=0.999)
        True
        """
        up = ~self._failed(down, "availability")
        return estimates.probability(self._watched, up, checked_times(times), _checked(level))

    def reliability(self, times: Any, *, down: Any = None, level: float = 0.95) -> Interval:
        """Return the share of the paths that have never been down by each time, with limits as in `probability`.

        Examples
        --------
        >>> import smpsym as sm
        >>> lives = sm.History([sm.Stay("up", "failed", life) for life in (3, 5, 8, 13)])
        >>> lives.reliability([4, 10], down="failed").value
        array([0.75, 0.25])
        """
        return estimates.survival(*self._until_failure(down, "reliability"), checked_times(times), _checked(level))

    def mttf(self, *, down: Any = None, level: float = 0.95) -> Interval:
        """Return the mean of the paths' times to their first failure, with Student's limits for its logarithm.

        It is refused if a path's watching ended before it failed, and infinite if one is known never to fail.

        Examples
        --------
        >>> import math, smpsym as sm
        >>> model = sm.Model.from_generator([[-1, 1], [4, -4]], down=[1])
        >>> 1 in sm.simulate(model, math.inf, paths=1000, seed=1, until=model.down).mttf(level=0.999)
        True
        """
        return estimates.mean_entry(*self._until_failure(down, "MTTF"), _checked(level))

    def time_share(self, states: Any, *, level: float = 0.95) -> Interval:
        """Return the share of the watched time that was spent in a state, or in one of several.

        The limits come from the spread between paths. Fewer than 20 paths that each enter the states
        100 times or more are cut into slices, which are taken to be independent.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_generator([[-1, 1], [4, -4]], down=[1])
        >>> 0.2 in sm.simulate(model, 10_000, seed=1).time_share(model.down, level=0.999)
        True
        """
        return estimates.time_share(self._watched, self._inside(states, "time_share"), _checked(level))

    def plot(self, subjects: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the paths of a subject or a list of them, by default the first 20, and return the axes.

        One path is a step line through its states. Several are bars, coloured by state. A long path is cut short.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_generator([[-1, 1], [4, -4]], states=["up", "down"])
        >>> sm.simulate(model, 10, paths=5, seed=1).plot().get_ylabel()
        'Subject'
        """
        from smpsym.data.summaries.chart import plot_paths

        down = self._origin and self._origin.down
        return plot_paths(self._watched, self._stays.subject_labels, subjects, down or frozenset(), ax)


def _checked(level: Any) -> float:
    normal_quantile(level)
    return float(level)
