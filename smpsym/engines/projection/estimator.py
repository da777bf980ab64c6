"""The projection's answers: long runs, passages and curves, each as a function of the forms that `Orders` varies."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from smpsym.declarations.declaration import Declaration
from smpsym.engines.estimates.estimator import Estimator, Reading, Tally
from smpsym.engines.projection.blocks import Blocks, shape_of
from smpsym.engines.projection.calendar import Calendar
from smpsym.engines.projection.durations import Spread
from smpsym.engines.projection.network import Network
from smpsym.engines.projection.orders import Orders, Search
from smpsym.engines.projection.rhythms import note_lost_rhythms
from smpsym.engines.projection.situations import Situation, Situations
from smpsym.engines.projection.system import AgeSystem, NotConverged
from smpsym.errors import ModelError, listing
from smpsym.inversion.estimate import Estimate, Tolerance, limit_of
from smpsym.numerics.arrays import Complexes, Floats
from smpsym.numerics.wide import Wide

# The times of a curve within this ratio share their polynomials and their solutions.
_BAND = 5
# The motion is followed this much more closely than the tolerance, so that it does not blur the changes between orders,
# but no closer than rounding allows.
_MOTION_MARGIN, _CLOSEST_MOTION = 1e-2, 1e-10
# In the model's shortest time. They are so far apart that even a slow power of t shows as growth or decay.
_JUST_AFTER_ZERO = np.array([1e-12, 1e-18])
# A value that holds to this share is taken to exist, and not to be the noise of a jump that can never happen.
_EXISTS = Tolerance(0.1, 0.0)
# Over a whole passage a rhythm matters only beside another, so clearly more than one narrow time must run on average.
_TWO_RHYTHMS = 1.05


def _over_a_rate(found: Estimate) -> Estimate:
    """A time until a rare event is one over its rate. A doubtful rate may be near 0, and the time any size."""
    return Estimate(found.values, np.where(found.errors <= np.abs(found.values) / 4, found.errors, math.inf))


class _Fate:
    """Where paths go until the stops: through the `passing` network, and then out of it, or into a closed class."""

    def __init__(self, situations: Situations, start: Mapping[int, float], stops: frozenset[int]) -> None:
        self.start = {Situation("entry", i): weight for i, weight in start.items()}
        self.whole = Network(situations, self.start, lambda here: situations.state(here) in stops)
        self._homes = {here: k for k, members in enumerate(self.whole.closed_classes) for here in members}
        self.classes = [Network(situations, members[:1], lambda _: False) for members in self.whole.closed_classes]
        self.passing = Network(
            situations, self.start, lambda here: here in self._homes or here not in self.whole.numbers
        )
        self.can_stop = any(j is None for steps in self.whole.steps for _, j in steps) or not stops.isdisjoint(start)

    def times(self, blocks: Blocks) -> tuple[AgeSystem, Complexes]:
        """Return the system of the passing situations, and the time in them."""
        system = AgeSystem(self.passing, blocks)
        if not system.size:
            return system, np.zeros(0, complex)
        times = system.occupation(system.vector(self.start))
        note_lost_rhythms(system, times, ((system.mass * system.is_stay) @ times).real, _TWO_RHYTHMS)
        return system, times

    def chances(self, blocks: Blocks) -> Floats:
        """Return the probability of each closed class, and last that of stopping."""
        if len(self.classes) + self.can_stop == 1:
            return np.array([1.0] * len(self.classes) + [float(self.can_stop)])
        (system, times), homes = self.times(blocks), self._homes
        outside = {here: weight for here, weight in self.start.items() if here not in self.passing.numbers}

        def chance(home: int | None) -> float:
            arriving = system.flow(lambda step, j: j is None and homes.get(step.target) == home)
            return sum(p for here, p in outside.items() if homes.get(here) == home) + float((arriving @ times).real)

        return np.array([*map(chance, range(len(self.classes))), chance(None)])

    def gains(self, blocks: Blocks, tallies: Sequence[Tally]) -> Floats:
        """Return each tally's rate in each closed class."""
        found = np.zeros((len(self.classes), len(tallies)))
        for k, network in enumerate(self.classes):
            if not network.steps[0]:
                found[k] = [tally.rates.get(network.situations.state(network.members[0]), 0.0) for tally in tallies]
                continue
            system = AgeSystem(network, blocks)
            if (rows := np.array([system.growth(tally) for tally in tallies])).any():
                found[k] = (rows @ system.stationary()).real
        return found


class ProjectionEstimator(Estimator):
    """Needs a model that is declared by clocks."""

    method = "projection"
    aim = 1e-6

    def __init__(self, declaration: Declaration, start: Mapping[int, float], seed: int) -> None:
        super().__init__(declaration, start, seed)
        self._situations = Situations(declaration.graph)
        self._fate = cache(lambda stops: _Fate(self._situations, start, stops))

    def _converged(
        self, fate: _Fate, answer: Callable[[Blocks], Floats], tolerance: Tolerance, count: int = 1
    ) -> Estimate:
        search = Search(Orders([fate.whole]), lambda b: Estimate(answer(b), np.zeros(count)), count, tolerance)
        # Noise that stands for 0 never settles, so little is spent on asking whether a value exists.
        return search.converged(math.inf if tolerance is _EXISTS else self.suffices)

    def _require(self, fate: _Fate, answer: Callable[[Blocks], Floats], what: str) -> None:
        """Check a positive value that the graph implies. Bounded times can rule out a jump that the graph shows."""
        if self._has_bounded_times(fate):
            self._require_a_digit(self._converged(fate, answer, _EXISTS), what)

    def _has_bounded_times(self, fate: _Fate) -> bool:
        durations = (self._situations.durations[age.duration] for stay in fate.whole.stays for age, _ in stay.ages)
        return not all(isinstance(duration, Spread) and duration.is_everywhere for duration in durations)

    @staticmethod
    def _require_a_digit(found: Estimate, what: str) -> None:
        if not (_EXISTS.passes(found) & (found.values > 0)).all():
            raise ModelError(
                f"The projection cannot tell whether the process {what}: with these fixed or bounded times that is "
                "impossible or extremely rare. If it is impossible, leave that jump out of the model."
            )

    def _require_an_end(self, fate: _Fate) -> None:
        def mean_time(blocks: Blocks) -> Floats:
            system, times = fate.times(blocks)
            return np.array([((system.mass * system.is_stay) @ times).real])

        if fate.passing.has_cycle and fate.passing.stays:
            self._require(fate, mean_time, "ever leaves the states that it begins in")

    def _require_one_long_run(self, fate: _Fate, network: Network) -> None:
        """Check that bounded times do not split a closed class: each trap must lead to the commonest stay."""
        if len(network.traps) < 2:
            return
        orders, commonest = Orders([fate.whole]), network.stays[0]
        system = AgeSystem(network, orders.blocks(orders.first_choice()))
        with suppress(NotConverged), np.errstate(all="ignore"):
            shares = system.stays_of(system.mass * system.stationary())
            commonest = max(shares, key=lambda stay: shares[stay].sum().real)
        before = Network(self._situations, network.traps, lambda here: here == commonest)

        def mean_time(blocks: Blocks) -> Floats:
            system = AgeSystem(before, blocks)
            source = system.vector({trap: blocks.started(shape_of(trap)) for trap in network.traps})
            return np.array([((system.mass * system.is_stay) @ system.occupation(source)).real])

        if before.has_cycle:
            states = (self.declaration.states[self._situations.state(here)] for here in (*network.traps, commonest))
            self._require(fate, mean_time, f"passes between the states {listing(dict.fromkeys(states), most=4)}")

    def _settling(self) -> _Fate:
        """Return the fate of paths that never stop, once its long run is sure."""
        fate = self._fate(frozenset())
        self._require_an_end(fate)
        for network in fate.classes:
            self._require_one_long_run(fate, network)
        return fate

    def _may_go_on(self, fate: _Fate) -> bool:
        """Say whether a path may never stop."""
        if fate.classes and fate.can_stop:
            self._require(fate, lambda blocks: fate.chances(blocks)[:-1].sum(keepdims=True), "can miss its target")
        return bool(fate.classes)

    def rates(self, tallies: Sequence[Tally], tolerance: Tolerance, per: Tally | None = None) -> Estimate:
        fate = self._settling()

        def answer(blocks: Blocks) -> Floats:
            found = fate.chances(blocks)[:-1] @ fate.gains(blocks, [*tallies, *filter(None, [per])])
            return found if per is None else found[:-1] / found[-1] if found[-1] else np.full(len(tallies), math.inf)

        found = self._converged(fate, answer, tolerance, len(tallies))
        return found if per is None else _over_a_rate(found)

    def shares(self, tallies: Sequence[Tally], whole: Tally, tolerance: Tolerance) -> Estimate:
        fate = self._settling()

        def answer(blocks: Blocks) -> Floats:
            gains = fate.gains(blocks, [*tallies, whole])
            return fate.chances(blocks)[:-1] @ (gains[:, :-1] / gains[:, -1:])

        return self._converged(fate, answer, tolerance, len(tallies))

    def chance(self, targets: frozenset[int], tolerance: Tolerance) -> Estimate:
        fate = self._fate(targets)
        if not fate.can_stop:
            return Estimate(np.zeros(1), np.zeros(1))
        self._require_an_end(fate)
        if not fate.classes:
            return Estimate(np.ones(1), np.zeros(1))
        return self._converged(fate, lambda blocks: fate.chances(blocks)[-1:], tolerance)

    def moment(self, targets: frozenset[int], order: int, tolerance: Tolerance) -> Estimate:
        found = self._of_moments(targets, order, lambda moments: moments[-1], tolerance)
        # No finite error would hold if the true value is infinite.
        if not tolerance.passes(found).all() and self._has_bounded_times(self._fate(targets)):
            self._require_a_digit(found, "ever reaches its target")
        return found

    def variance(self, targets: frozenset[int], tolerance: Tolerance) -> Estimate:
        return self._of_moments(targets, 2, lambda moments: moments[1] - moments[0] ** 2, tolerance)

    def _of_moments(
        self, targets: frozenset[int], highest: int, combine: Callable[[list[float]], float], tolerance: Tolerance
    ) -> Estimate:
        fate = self._fate(targets)
        if self._may_go_on(fate):
            return Estimate(np.full(1, math.inf), np.zeros(1))
        if not fate.passing.stays:
            return Estimate(np.zeros(1), np.zeros(1))

        def answer(blocks: Blocks) -> Floats:
            (system, times), moments = fate.times(blocks), []
            for order in range(1, highest + 1):
                times = times * system.is_stay
                moments.append((system.mass @ times).real)
                times = (order + 1) * system.occupation(times) if order < highest else times
            return np.array([combine(moments)])

        return _over_a_rate(self._converged(fate, answer, tolerance))

    def total(self, tally: Tally, stops: frozenset[int], discount: float, tolerance: Tolerance) -> Estimate:
        fate = self._fate(stops)
        if not fate.whole.members:
            return Estimate(np.zeros(1), np.zeros(1))

        def discounted(blocks: Blocks) -> Floats:
            system = AgeSystem(fate.whole, blocks)
            start = system.vector(fate.start)
            return np.array([(system.growth(tally) @ system.occupation(start, discount)).real])

        def in_passing(blocks: Blocks) -> Floats:
            system, times = fate.times(blocks)
            return np.array([(system.growth(tally) @ times).real])

        if discount:
            return self._converged(fate, discounted, tolerance)
        gains = errors = np.zeros(0)
        if fate.classes:
            gains, errors = self._converged(fate, lambda b: fate.gains(b, [tally])[:, 0], _EXISTS, len(fate.classes))
        if not (gains.any() or errors.any()):
            return _over_a_rate(self._converged(fate, in_passing, tolerance))
        self._require_an_end(fate)
        if len(fate.classes) + fate.can_stop > 1:
            self._require(fate, lambda b: fate.chances(b)[:-1][gains != 0].sum(keepdims=True), "can earn for ever")
        for network in fate.classes:
            self._require_one_long_run(fate, network)
        signs = set(np.sign(gains[gains != 0]))
        if len(signs) != 1 or (errors > np.abs(gains)).any():
            raise ModelError(
                "The process may go on earning and paying for ever, so the total has no mean. Use discounted."
            )
        return Estimate(np.array([signs.pop() * math.inf]), np.zeros(1))

    def in_time(
        self, tally: Tally, reading: Reading, stops: frozenset[int], times: Floats, tolerance: Tolerance
    ) -> Estimate:
        if reading == "flow" and not times.all():
            return self._flow_from_zero(tally, stops, times, tolerance)
        distinct, places = np.unique(times, return_inverse=True)
        values, errors = np.empty((2, len(distinct)))
        accuracy = max(_MOTION_MARGIN * tolerance.rtol, _CLOSEST_MOTION)
        last = len(distinct)
        while last:
            horizon = float(distinct[last - 1])
            first = int(np.searchsorted(distinct, horizon / _BAND))
            band, calendar = distinct[first:last], self.calendar(stops, horizon)
            orders = Orders(calendar.networks, horizon, len(calendar.intervals))

            def answer(blocks: Blocks, band: Floats = band, calendar: Calendar = calendar) -> Estimate:
                return calendar.readings(blocks, tally, reading, band, accuracy)

            values[first:last], errors[first:last] = Search(orders, answer, len(band), tolerance).converged(
                self.suffices
            )
            last = first
        return Estimate(values[places], errors[places])

    def _flow_from_zero(self, tally: Tally, stops: frozenset[int], times: Floats, tolerance: Tolerance) -> Estimate:
        """A density at 0 is a limit, since the polynomials there need a horizon."""
        early = Orders(self.calendar(stops, 0.0).networks, sys.float_info.max).shortest * _JUST_AFTER_ZERO
        values, errors = self.in_time(
            tally, "flow", stops, np.append(early, np.where(times, times, early[0])), tolerance
        )
        limit = limit_of(Wide(values[:2], np.zeros(2), errors[:2]))
        return Estimate(np.where(times, values[2:], limit.values), np.where(times, errors[2:], limit.errors))

    def dates(self, stops: frozenset[int], horizon: float) -> Floats:
        return self.calendar(stops, horizon).dates[1:]

    def calendar(self, stops: frozenset[int], horizon: float) -> Calendar:
        return Calendar(self._situations, self.start, stops, horizon)
