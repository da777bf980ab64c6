"""The answers of simulation to the questions of an `Estimator`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.special import exprel

from smpsym.engines.estimates.estimator import Estimator, Reading, Tally
from smpsym.engines.paths.stepping import Clocks, Stepper
from smpsym.engines.simulation.intervals import Statistic, interval, refined, unknown
from smpsym.engines.simulation.process import SimulatedProcess
from smpsym.engines.simulation.runs import GROUPS, TRIAL_STEPS, Budget, OutOfJumpsError, Run, Sums
from smpsym.engines.simulation.scores import PERIODS, Flow, Increments, Ledger, Lifelong, Presence, Question, Score
from smpsym.engines.simulation.settling import LEAST_MEMORIES, settled
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import Floats, Indices, Mask

# The jumps that one run may draw, on main paths and side paths together.
MAX_JUMPS = 20_000_000

# Paths that stop within so many jumps on average are run to their ends. For longer ones, the time from a visit to the
# base until the stop is exponential to about one part in so many.
_SHORT_LIFE = 500
# The steps in which paths are given the chance to find their own way into a closed class.
_STEPS_TO_ENTER = 2000
# A time by which a path would make more jumps than this is reached by the rates of settled paths, if it is so many
# times later than their ends. The least number of paths would take about a fifth of the budget to get there.
_LONG_PATH, _WELL_AFTER = 5000, 4
# Enough to tell whether something can happen, or is sure to.
_ROUGHLY = Tolerance(0.1, 0)


class SimulationEstimator(Estimator):
    """Each answer starts from the seed anew, so it does not depend on what was asked before."""

    method = "simulation"
    aim = 0.05

    @cached_property
    def _process(self) -> SimulatedProcess:
        return SimulatedProcess(self.declaration, self.start)

    def _run(
        self, scores: Sequence[Score], ledger: Ledger, stops: Mask, first: Clocks | None = None, stream: int = 0
    ) -> Run:
        stepper = Stepper(self._process.table, np.random.default_rng([self.seed, stream]))
        return Run(Question(self._process, scores, ledger, stops), stepper, Budget(MAX_JUMPS), first)

    # The long run.

    def rates(self, tallies: Sequence[Tally], tolerance: Tolerance, per: Tally | None = None) -> Estimate:
        process = self._process
        scores = [Score.of(process, tally) for tally in (*tallies, *([] if per is None else [per]))]
        classes, rests = process.closed_classes(), process.may_rest & process.reached()
        if len(classes) == 1 and not rests.any():
            found = self._rates_in(classes[0], scores, tolerance, per is not None)
            return found if self._is_sure(classes[0]) else unknown(len(tallies))
        # Each product of a chance and a rate has the errors of both, and so has a quotient.
        found = self._mixed_rates(
            classes, scores, tolerance.tightened((2 if classes else 1) * (1 if per is None else 2))
        )
        return found if per is None else _quotients(found)

    def _is_sure(self, nodes: Indices) -> bool:
        """Say whether paths come to the only closed class. The ages of clocks might bar a way that the graph shows."""
        chance = self._chance(_marked(self._process, nodes), _ROUGHLY)
        return bool(abs(chance.values[0] - 1) <= 2 * chance.errors[0] < 1)

    def _rates_in(self, nodes: Indices, scores: list[Score], tolerance: Tolerance, is_ratio: bool) -> Estimate:
        """Return the rates in a closed class; if `is_ratio`, those of the others over that of the last score."""
        process = self._process
        is_constant = [
            np.ptp(score.rates[nodes]) == 0 and not _on_jumps(process, score)[nodes].any() for score in scores
        ]
        exact = Estimate(np.array([score.rates[nodes[0]] for score in scores]), np.zeros(len(scores)))
        values, errors = _quotients(exact) if is_ratio else exact
        if is_ratio and is_constant[-1] and exact.values[-1] == 0:
            return Estimate(values, errors)
        open_places = [
            k
            for k in range(len(values))
            if not is_constant[k] or (is_ratio and not is_constant[-1] and exact.values[k] != 0)
        ]
        # What is not constant has no `exact` rate to divide by, and a rate of 0 needs none.
        is_zero = np.array(is_constant[: len(values)]) & (exact.values[: len(values)] == 0)
        values[is_zero] = errors[is_zero] = 0
        if not open_places:
            return Estimate(values, errors)
        if process.lacks_moment(1)[nodes].any():
            return unknown(len(values))
        if process.start in nodes:
            first = None
        elif (first := self._entering(nodes)) is None:
            return unknown(len(values))
        run_scores = [*(scores[k] for k in open_places), *scores[len(values) :], Score.by_node(process, 1)]

        def statistic(means: Floats, _: Floats) -> Floats:
            totals = means[:, :, 1:PERIODS].sum(axis=2)
            return (totals[: len(open_places)] / totals[len(open_places)]).T

        run = self._run(run_scores, Lifelong(), np.zeros(process.size, bool), first)
        values[open_places], errors[open_places] = settled(run, statistic, len(open_places), tolerance)
        return Estimate(values, errors)

    def _entering(self, nodes: Indices) -> Clocks | None:
        """Return paths as they enter a closed class; None if none does and its clocks may keep in step for ever."""
        process, inside = self._process, _marked(self._process, nodes)
        run = self._run([], Lifelong(), inside, stream=1)
        steps = islice(run.natural_steps(GROUPS), _STEPS_TO_ENTER)
        entered = Clocks.joined([stays.clocks.of(np.flatnonzero(inside[stays.clocks.nodes])) for _, stays in steps])
        if len(entered.nodes):
            return entered
        if (process.table.has_masses[nodes].sum(axis=1) > 1).any():
            return None
        return Stepper(process.table, np.random.default_rng([self.seed, 1])).started(np.full(GROUPS, nodes[0]))

    def _mixed_rates(self, classes: list[Indices], scores: list[Score], tolerance: Tolerance) -> Estimate:
        """Return the rates of a process that ends in one of several closed classes, or comes to rest."""
        process = self._process
        inside = _marked(process, np.concatenate([np.empty(0, np.intp), *classes]))
        found = [self._rates_in(nodes, scores, tolerance, False) for nodes in classes]
        values, errors = np.empty((2, len(scores)))
        for k, score in enumerate(scores):
            rates, misses = np.zeros((2, process.size))
            for nodes, (own, error) in zip(classes, found, strict=True):
                rates[nodes], misses[nodes] = own[k], error[k]
            if not np.isfinite(misses).all():
                values[k], errors[k] = np.nan, np.inf
                continue
            total = self._total(Score.by_node(process, 0, rates, score.rates), inside, 0, tolerance)
            carried = self._total(Score.by_node(process, 0, misses), inside, 0, _ROUGHLY)
            values[k], errors[k] = total.values[0], math.hypot(total.errors[0], carried.values[0] + carried.errors[0])
        return Estimate(values, np.nan_to_num(errors, nan=np.inf, posinf=np.inf))

    # Until a path stops.

    def chance(self, targets: frozenset[int], tolerance: Tolerance) -> Estimate:
        return self._chance(self._process.nodes_in(targets), tolerance)

    def _chance(self, targets: Mask, tolerance: Tolerance, stops: Mask | None = None) -> Estimate:
        if targets[self._process.start]:
            return _exactly(1)
        score = Score.by_node(self._process, 0, targets.astype(float))
        return self._total(score, targets if stops is None else targets | stops, 0, tolerance, is_chance=True)

    def total(self, tally: Tally, stops: frozenset[int], discount: float, tolerance: Tolerance) -> Estimate:
        return self._total(Score.of(self._process, tally), self._process.nodes_in(stops), discount, tolerance)

    def _total(
        self, score: Score, stops: Mask, discount: float, tolerance: Tolerance, is_chance: bool = False
    ) -> Estimate:
        stops = self._with_barren(score, stops)
        if stops[self._process.start]:
            return _exactly(0)
        if not discount and (endless := self._endless(score, stops)) is not None:
            return endless

        def statistic(means: Floats, onward: Floats) -> Floats:
            own, ends, times = means[:, :, 1:PERIODS].sum(axis=2)
            rest = np.where(onward[:, 0] != 0, onward[:, 0] * own / (ends + discount * times), 0)
            collected, ended, _ = means[:, :, :PERIODS].sum(axis=2)
            # All paths together count 1 only on average, and a chance is never to be above it.
            return ((collected + rest) / (ended + onward[:, 0] if is_chance else 1))[:, None]

        return self._until_stopped([score], Lifelong(discount), stops, statistic, tolerance)

    def moment(self, targets: frozenset[int], order: int, tolerance: Tolerance) -> Estimate:
        return self._of_moments(targets, [order], lambda moments, _: moments.T, tolerance) if order else _exactly(1)

    def variance(self, targets: frozenset[int], tolerance: Tolerance) -> Estimate:
        return self._of_moments(targets, [1, 2], lambda moments, _: (moments[1:] - moments[:1] ** 2).T, tolerance)

    def _of_moments(self, targets: frozenset[int], orders: list[int], of: Statistic, tolerance: Tolerance) -> Estimate:
        """Return a function of some moments of the time until the targets, which it takes by order and group."""
        process, stops = self._process, self._process.nodes_in(targets)
        if stops[process.start]:
            return _exactly(0)
        if (endless := self._endless(Score.by_node(process, 1), stops, max(orders))) is not None:
            return endless

        def statistic(means: Floats, onward: Floats) -> Floats:
            ends, times = means[:, :, 1:PERIODS].sum(axis=2)
            mean = np.where(onward[:, 0] != 0, times / ends, 0)
            # A path that goes on from the time t adds E[(t + X)**k - t**k], with X exponential.
            rests = [sum(float(math.perm(k, k - j)) * onward[:, j] * mean ** (k - j) for j in range(k)) for k in orders]
            return of(means[-1, :, PERIODS:].T + rests, onward)

        return self._until_stopped([], Lifelong(0, orders), stops, statistic, tolerance)

    def _until_stopped(
        self,
        scores: list[Score],
        ledger: Lifelong,
        stops: Mask,
        statistic: Statistic,
        tolerance: Tolerance,
        count: int = 1,
    ) -> Estimate:
        """Return `count` values of a statistic of some scores, the count of the stops, and the time.

        Paths that last long are run only until they have settled. The rest of such a path is known from its rates.
        """
        ends, time = Score.by_node(self._process, 0, stops.astype(float), 1), Score.by_node(self._process, 1)

        def is_long(sums: Sums, stay: float) -> bool:
            ended, times = sums.scores[-2:, :, 1:PERIODS].sum(axis=(1, 2))
            return bool((ended + ledger.discount * times) * stay * _SHORT_LIFE <= times)

        def steadied(means: Floats, onward: Floats) -> Floats:
            # The stops that side paths count give the share of the paths that go on far better than their number does.
            ended, times = means[-2:, :, :PERIODS].sum(axis=2)
            going = 1 - ended - ledger.discount * times
            return statistic(means, onward * np.where(onward[:, 0] > 0, going / onward[:, 0], 0)[:, None])

        run = self._run([*scores, ends, time], ledger, stops)
        return settled(run, steadied, count, tolerance, max([2, *ledger.orders]), is_long)

    def _with_barren(self, score: Score, stops: Mask) -> Mask:
        """Return the stops with the nodes from which nothing more can be collected."""
        return stops | ~self._process.leading_to(score.sources(self._process) & ~stops, stops)

    def _endless(self, score: Score, stops: Mask, order: int = 1) -> Estimate | None:
        """Return the infinite total, or moment, of paths that may collect for too long; None if none can."""
        process = self._process
        ends = stops | (process.may_rest & (score.rates == 0))
        endless = ~process.leading_to(ends, stops) | (process.lacks_moment(order) & (score.rates != 0))
        endless &= ~ends & process.reached(stops)
        if not endless.any():
            return None
        signs = set(np.sign([*score.rates[endless], *score.impulses.values()])) - {0}
        if len(signs) != 1:
            return unknown()
        # The graph may show a way that the ages of clocks bar, so a path has to be seen to take it.
        is_seen = self._chance(endless, Tolerance(1, 0), stops).values[0] > 0
        return Estimate(np.array([signs.pop() * np.inf]), np.array([0 if is_seen else np.inf]))

    # Curves.

    def in_time(
        self, tally: Tally, reading: Reading, stops: frozenset[int], times: Floats, tolerance: Tolerance
    ) -> Estimate:
        process = self._process
        score = Score.of(process, tally._replace(impulses={}) if reading == "presence" else tally)
        ends = self._with_barren(score, process.nodes_in(stops))
        distinct, places = np.unique(times, return_inverse=True)
        if ends[process.start]:
            return Estimate(np.zeros(len(times)), np.zeros(len(times)))
        values, errors = self._late(score, reading, ends, distinct, tolerance)
        for near in _within_a_factor_of_two(distinct[: np.count_nonzero(errors == np.inf)]):
            if distinct[near][0] > 0 or reading == "flow" or process.may_jump_at_once:
                try:
                    values[near], errors[near] = self._at_times(score, reading, ends, distinct[near], tolerance)
                except OutOfJumpsError:
                    break  # later times are dearer still
            else:
                at_start = sum(chance * tally.rates.get(i, 0) for i, chance in self.start.items() if i not in stops)
                values[0], errors[0] = at_start if reading == "presence" else 0, 0
        return Estimate(values[places], errors[places])

    def _late(self, score: Score, reading: Reading, stops: Mask, times: Floats, tolerance: Tolerance) -> Estimate:
        """Return the readings at the last times, if paths settle long before those; the others are unknown.

        Where a path is at a late instant may depend on a calendar, so this gives only totals, and whether it goes on.
        """
        found, rates = unknown(len(times)), score.rates[~stops & ~self._process.is_choice]
        if reading == "flow" or (reading == "presence" and len(set(rates.tolist())) != 1):
            return found
        late = times > _LONG_PATH / TRIAL_STEPS * self._run([], Lifelong(), stops, stream=1).pace()
        if not late.any():
            return found

        def statistic(means: Floats, onward: Floats) -> Floats:
            own, ends, spent = means[:, :, 1:PERIODS, None].sum(axis=2)
            going, last = onward[:, :1], onward[:, 1:2] / onward[:, :1]
            left = np.maximum(times[late] - last, 0)
            if reading == "presence":
                readings = rates[0] * going * np.exp(-ends / spent * left)
            else:
                collected = means[0, :, :PERIODS, None].sum(axis=1)
                readings = collected + going * own / spent * left * exprel(-ends / spent * left)
            return np.hstack([readings, last])

        values, errors = self._until_stopped([score], Lifelong(), stops, statistic, tolerance, int(late.sum()) + 1)
        # A total may swing about its trend within a cycle, and the paths ran for a dozen cycles at least.
        swings = values[-1] / times[late] / LEAST_MEMORIES / 2 * np.abs(values[:-1])
        is_sound = (times[late] > _WELL_AFTER * values[-1]) & (errors[:-1] < np.inf).all()
        found.values[late], found.errors[late] = values[:-1], np.where(is_sound, errors[:-1] + swings, np.inf)
        return found

    def _at_times(self, score: Score, reading: Reading, stops: Mask, times: Floats, tolerance: Tolerance) -> Estimate:
        process = self._process
        ledger = (
            Flow(times, process, score)
            if reading == "flow"
            else (Increments if reading == "total" else Presence)(times)
        )
        # What one path can collect, if that is bounded: an impulse counts once if it ends the path.
        largest = np.abs(score.rates).max() * (times if reading == "total" else 1)
        if score.impulses:
            is_last = reading == "total" and stops[process.nodes_in(frozenset(j for _, j in score.impulses))].all()
            largest += max(map(abs, score.impulses.values())) if is_last else np.inf

        def estimate(sums: Sums) -> Estimate:
            return interval(sums, lambda means, _: means[0].cumsum(axis=1) if reading == "total" else means[0], largest)

        run = self._run([score], ledger, stops)
        run.learn()
        before = run.budget.left
        sums = run.sums(GROUPS)
        return refined(run.sums, estimate, sums, before - run.budget.left, run.budget, tolerance)[0]


def _exactly(value: float) -> Estimate:
    return Estimate(np.array([value], float), np.zeros(1))


def _within_a_factor_of_two(times: Floats) -> list[slice]:
    """Cut ascending times into runs of their own, since what is forced to happen by one is rare before half of it."""
    parts: list[slice] = []
    stop = len(times)
    while stop:
        first = min(int(times.searchsorted(times[stop - 1] / 2, "right")), stop - 1)
        parts.insert(0, slice(first, stop))
        stop = first
    return parts


def _marked(process: SimulatedProcess, nodes: Indices) -> Mask:
    return np.isin(np.arange(process.size), nodes)


def _on_jumps(process: SimulatedProcess, score: Score) -> Mask:
    """Mark the nodes on leaving which a path may collect an impulse."""
    return score._replace(rates=np.zeros(process.size)).sources(process)


def _quotients(found: Estimate) -> Estimate:
    """Return the values over the last of them, with errors that hold however theirs depend on each other."""
    (*values, divisor), (*errors, miss) = found
    if divisor == 0 == miss:
        return Estimate(np.full(len(values), np.inf), np.zeros(len(values)))
    with np.errstate(all="ignore"):
        quotients = np.array(values) / divisor
        widths = (np.array(errors) + np.abs(quotients) * miss) / max(abs(divisor) - miss, 0)
    return Estimate(quotients, np.nan_to_num(widths, nan=np.inf, posinf=np.inf))
