"""Each measure estimated from simulated paths, by its definition. Each function returns independent observations."""

from functools import cached_property

import numpy as np

import smpsym as sm

TIME, LENGTH = 1.3, 0.7
# Times spread over one period of the seasonal chain, by which the survivors have forgotten their start.
PERIOD = 3
LATE = 3 + PERIOD * np.arange(6) / 6


class Paths:
    """Stays as arrays. `is_up` and `is_named` tell of the state of each."""

    def __init__(self, case, process, horizon, count):
        history = sm.simulate(process, horizon, paths=count, seed=13)
        frame = history.to_frame()
        self.path, self.begins = frame.subject.to_numpy(int), frame.start.to_numpy()
        self.ends, self.count = self.begins + frame.duration.to_numpy(), count
        down = [history.states[i] for i in history._origin.down]
        self.is_up = np.array([state not in down for state in frame.source])
        self.is_named = np.array([state == case.state for state in frame.source])

    def first(self, stays, after=0):
        """Return when each path first is in one of the stays, from a time on."""
        found = np.full(self.count, np.inf)
        stays = stays & (self.ends > after)
        np.minimum.at(found, self.path[stays], np.maximum(self.begins[stays], after))
        return found

    def at(self, stays, time):
        return self.first(stays, time) == time

    def entries(self, stays):
        """Return the stays that begin a run of such stays, but for the first stay of a path."""
        return stays & ~np.roll(stays, 1) & (self.path == np.roll(self.path, 1))

    def gaps(self, starts, stops):
        """Return the path of each stay in `starts`, and the time from there to the next one in `stops`."""
        i, later = np.flatnonzero(starts), np.flatnonzero(stops)
        i = i[i < later[-1]]
        j = later[np.searchsorted(later, i, side="right")]
        whole = self.path[i] == self.path[j]
        return self.path[i][whole], (self.begins[j] - self.begins[i])[whole]

    def mean_by_path(self, paths, values):
        return np.bincount(paths, values) / np.bincount(paths)


class Observations:
    """Has a method for each measure, with the arguments and the reading that `QUESTIONS` gives it."""

    LONG = 1500

    def __init__(self, case):
        self.case = case

    @cached_property
    def short(self):
        return Paths(self.case, self.case.process, LATE[0] + PERIOD + 0.1, 40_000)

    @cached_property
    def lives(self):
        return Paths(self.case, self.case.process, 90, 2_500)

    @cached_property
    def long(self):
        return Paths(self.case, self.case.process, self.LONG, 60)

    def _survives(self, time):
        return self.short.first(~self.short.is_up) > time

    def reliability(self):
        return self._survives(TIME)

    def unreliability(self):
        return ~self._survives(TIME)

    def hazard(self):
        """The chance to fail in a window, given survival until then; the question integrates the hazard over it."""
        return ~self._survives(TIME + LENGTH)[self._survives(TIME)]

    def availability(self):
        return self.short.at(self.short.is_up, TIME)

    def unavailability(self):
        return ~self.availability()

    def interval_reliability(self):
        return self.short.first(~self.short.is_up, TIME) > TIME + LENGTH

    def probability(self):
        return self.short.at(self.short.is_named, TIME)

    def probability_given_survival(self):
        return self.probability()[self._survives(TIME)]

    def first_passage(self):
        return self.short.first(self.short.is_named) <= TIME

    def hitting_probability(self):
        return self.lives.first(self.lives.is_named) < np.inf

    def mttf(self):
        return self.lives.first(~self.lives.is_up)

    def time_to_failure(self):
        return self.unreliability()

    def time_to_repair(self):
        paths = Paths(self.case, self.case.from_down, TIME + 0.1, 10_000)
        return paths.first(paths.is_up) <= TIME

    def _time_share(self, stays):
        return np.bincount(self.long.path, (self.long.ends - self.long.begins) * stays) / self.LONG

    def steady_availability(self):
        return self._time_share(self.long.is_up)

    def steady_unavailability(self):
        return self._time_share(~self.long.is_up)

    def steady_state(self):
        return self._time_share(self.long.is_named)

    def jump_steady_state(self):
        return self.long.mean_by_path(self.long.path, self.long.is_named)

    def failure_frequency(self):
        return np.bincount(self.long.path, self.long.entries(~self.long.is_up)) / self.LONG

    def _periods(self, inside):
        return self.long.gaps(self.long.entries(inside), ~inside)

    def _fraction_within(self, paths, gaps):
        return self.long.mean_by_path(paths, gaps <= TIME)

    def mean_up_time(self):
        return self.long.mean_by_path(*self._periods(self.long.is_up))

    def mean_down_time(self):
        return self.long.mean_by_path(*self._periods(~self.long.is_up))

    def up_time(self):
        return self._fraction_within(*self._periods(self.long.is_up))

    def down_time(self):
        return self._fraction_within(*self._periods(~self.long.is_up))

    maintainability = down_time

    def cycle_time(self):
        repairs = self.long.entries(self.long.is_up)
        return self._fraction_within(*self.long.gaps(repairs, repairs))

    def return_time(self):
        return self._fraction_within(*self.long.gaps(self.long.is_named, self.long.is_named))

    def _by_batch(self, observed):
        return observed.reshape(40, -1).mean(axis=1)

    def asymptotic_failure_rate(self):
        return (
            np.log(self._by_batch(self._survives(LATE[0])) / self._by_batch(self._survives(LATE[0] + PERIOD))) / PERIOD
        )

    def asymptotic_reliability_factor(self):
        rate = float(self.case.process.asymptotic_failure_rate())
        return np.mean([self._survives(time) * np.exp(rate * time) for time in LATE], axis=0)

    def quasi_stationary(self):
        named = [self._by_batch(self._survives(time) & self.short.at(self.short.is_named, time)) for time in LATE]
        return np.mean(np.divide(named, [self._by_batch(self._survives(time)) for time in LATE]), axis=0)
