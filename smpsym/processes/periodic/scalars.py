"""Each scalar of a periodic chain twice over: as a formula where there is one, and as a number.

The formulas solve the Kolmogorov forward equation of a chain that lumps into two states. The numbers follow Floquet
theory: the monodromy matrix gives the periodic limit and the rate of decay, and long-run measures are means over one
period, by Gauss-Legendre quadrature. Moments and transforms of a wait are chances of absorption in a larger chain.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import Floats
from smpsym.numerics.graphs import closure, strong_components
from smpsym.processes.calendar.scalars import NumericMeasure
from smpsym.processes.periodic.cell import applied
from smpsym.processes.periodic.formulas import PiecewiseRate, TwoStates, no_formula, shared_rates
from smpsym.processes.periodic.probabilities import (
    AfterMission,
    FromEntries,
    FromStart,
    PeriodicLimit,
    StateProbabilities,
    flux,
    moment,
    overtaken,
    share_of,
    until_jump,
)
from smpsym.processes.periodic.schedule import Schedule
from smpsym.processes.periodic.survivors import GivenSurvival, QuasiStationary
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.processes.periodic.chain import PeriodicChain


@stored("PeriodicChain/exit time")
@dataclass(frozen=True)
class ExitTime:
    """The time until the chain leaves the states `inside`, from its start or from a typical entry to them.

    These are a passage and a spell. A cycle goes on from the end of a spell until the chain is back.
    """

    inside: frozenset[int]
    kind: Literal["passage", "spell", "cycle"]
    name: str


def scalar(chain: PeriodicChain, name: str, *arguments: Any) -> sp.Expr:
    """Return the method `name` of `ExactScalars`, with no floats, or else that of `NumericScalars`."""
    if chain._symbols or not chain._inexact:
        with suppress(NoClosedFormError):
            return getattr(ExactScalars(chain), name)(*arguments)
    return NumericMeasure(chain, name, arguments).value()


def transform(chain: PeriodicChain, wait: ExitTime, z: sp.Expr) -> sp.Expr:
    """Return the transform of a wait at a real point."""
    return NumericMeasure(chain, "lst", (wait,)).value(z)


def _is_closed(members: Collection[int], moves: Sequence[frozenset[int]]) -> bool:
    return frozenset().union(*(moves[i] for i in members)) <= set(members)


def closed_classes(chain: PeriodicChain) -> list[list[int]]:
    """Return the closed communicating classes that the chain can reach."""
    moves = chain._declaration.moves
    return [members for members in strong_components(chain._start, moves.__getitem__) if _is_closed(members, moves)]


def require_up_start(chain: PeriodicChain) -> None:
    if chain._start.keys() <= chain._down:
        raise ModelError("The chain starts down, so it has no life before failure. Use starting_in an up state.")


@dataclass(frozen=True)
class ExactScalars:
    """Each method raises `NoClosedFormError` where the rates give no formula."""

    chain: PeriodicChain

    def leaving(self, states: frozenset[int]) -> PiecewiseRate:
        return PiecewiseRate(self.chain._declaration, shared_rates(self.chain._declaration, states, ()))

    def two_states(self, counted: frozenset[int], stops: frozenset[int] = frozenset()) -> TwoStates:
        return TwoStates(self.chain._declaration, counted, stops)

    def starts_in(self, states: frozenset[int]) -> sp.Expr:
        return sp.Add(*(weight for i, weight in self.chain._start.items() if i in states))

    def occupancy(self, counted: frozenset[int], stops: frozenset[int]) -> sp.Expr:
        return self.two_states(counted, stops).after(self.chain._start_time, self.starts_in(counted))

    def interval_reliability(self, up: frozenset[int], length: sp.Expr) -> sp.Expr:
        date = self.chain._start_time + TIME
        return self.occupancy(up, frozenset()) * sp.exp(-self.leaving(up).between(date, date + length))

    def hitting_probability(self, wait: ExitTime) -> sp.Expr:
        """Return 1 if the chain can always leave, and what starts outside if it never can."""
        moves = self.chain._declaration.moves

        def onward(i: int) -> frozenset[int]:
            return moves[i] if i in wait.inside else frozenset()

        classes = strong_components(self.chain._start.keys() & wait.inside, onward)
        if not any(members[0] in wait.inside and _is_closed(members, moves) for members in classes):
            return sp.S.One
        if closure(self.chain._start.keys() & wait.inside, onward) <= wait.inside:
            return self.starts_in(self.chain._everywhere - wait.inside)
        raise no_formula()

    def jump_share(self, state: int) -> sp.Expr:
        """Return a share of the jumps where the chain is sure to end up going round one circle of states."""
        classes, moves = closed_classes(self.chain), self.chain._declaration.moves
        if not any(state in members for members in classes):
            return sp.S.Zero
        if len(classes) > 1 or any(len(moves[i]) > 1 for i in classes[0]):
            raise no_formula()
        return sp.Rational(1, len(classes[0]))

    def asymptotic_failure_rate(self, up: frozenset[int]) -> sp.Expr:
        return self.leaving(up).mean()

    def asymptotic_reliability_factor(self, up: frozenset[int]) -> sp.Expr:
        return self.starts_in(up) * self.leaving(up).mean_tail_factor(self.chain._start_time)

    def quasi_stationary_probability(self, state: int) -> sp.Expr:
        if self.chain._everywhere - self.chain._down != {state}:
            raise no_formula()
        return sp.S.One

    def steady_probability(self, states: frozenset[int]) -> sp.Expr:
        return self.two_states(states).mean()

    def failure_frequency(self, up: frozenset[int]) -> sp.Expr:
        return self.two_states(up).frequency()

    def average_failure_rate(self, up: frozenset[int]) -> sp.Expr:
        if not any(self.chain._declaration.entries[i].keys() & up for i in self.chain._down):
            raise no_formula()  # with no repairs, nothing may be up in the long run
        return self.leaving(up).mean()

    def rate(self, wait: ExitTime) -> sp.Expr:
        """Return the rate of a wait that is exponential."""
        rate = self.leaving(wait.inside).constant
        if rate is None or rate == 0 or wait.kind == "cycle":
            raise no_formula()
        if wait.kind == "passage" and self.starts_in(wait.inside) != 1:
            raise no_formula()
        return rate

    def survival(self, wait: ExitTime) -> sp.Expr:
        if wait.kind == "passage":
            return self.occupancy(wait.inside, self.chain._everywhere - wait.inside)
        return sp.exp(-self.rate(wait) * TIME)

    def mean_time(self, wait: ExitTime) -> sp.Expr:
        if wait.kind == "passage":
            inside = self.starts_in(wait.inside)
            return inside if inside == 0 else inside * self.leaving(wait.inside).mean_wait(self.chain._start_time)
        if wait.kind == "spell":
            with suppress(NoClosedFormError):
                return 1 / self.rate(wait)
        frequency = self.failure_frequency(wait.inside)
        if frequency == 0:
            raise no_formula()
        return (self.steady_probability(wait.inside) if wait.kind == "spell" else 1) / frequency

    def moment(self, wait: ExitTime, order: int) -> sp.Expr:
        return sp.factorial(order) / self.rate(wait) ** order


@dataclass(frozen=True, eq=False)
class NumericScalars:
    """The probabilities of a chain with no symbols, and its measures as estimates of one element."""

    chain: PeriodicChain
    _until_exit: dict[tuple[frozenset[int], str], StateProbabilities] = field(default_factory=dict)
    _survivors: dict[frozenset[int], QuasiStationary] = field(default_factory=dict)
    _frequencies: dict[frozenset[int], Estimate] = field(default_factory=dict)

    @cached_property
    def from_start(self) -> FromStart:
        declaration, start = self.chain._declaration, self.chain._start_row
        time, period = self.chain._start_time, declaration.period
        phase = float_of(time - period * sp.floor(time / period))
        return FromStart(declaration.schedule, start, phase % declaration.schedule.period)

    @cached_property
    def limit(self) -> PeriodicLimit:
        return PeriodicLimit(self.from_start.schedule, self.from_start)

    @cached_property
    def _steady(self) -> Estimate:
        return self.limit.mean(lambda rows, _: rows, self.from_start.schedule.size)

    def _sides(self, states: frozenset[int]) -> tuple[list[int], list[int]]:
        return sorted(states), sorted(self.chain._everywhere - states)

    def _leaving(self, states: frozenset[int]) -> Schedule:
        known = self.chain._declaration.derived
        if states not in known:
            inside, outside = self._sides(states)
            known[states] = until_jump(self.from_start.schedule, inside, inside, outside)
        return known[states]

    def _from(self, start: Floats, phase: float, states: frozenset[int]) -> FromStart:
        inside, outside = self._sides(states)
        return FromStart(self._leaving(states), np.append(start[inside], start[outside].sum()), phase)

    def waiting(self, wait: ExitTime) -> StateProbabilities:
        """Return the probabilities of a chain that is in its last state once the wait is over."""
        key = wait.inside, wait.kind
        if key not in self._until_exit:
            is_passage = wait.kind == "passage"
            self._until_exit[key] = (
                self._from(self.from_start.start, self.from_start.phase, wait.inside)
                if is_passage
                else self._spell(wait)
            )
        return self._until_exit[key]

    def _spell(self, wait: ExitTime) -> StateProbabilities:
        inside, outside = self._sides(wait.inside)
        frequency = self.failure_frequency(wait.inside)
        if not frequency.values[0] or self._may_stay(wait.inside):
            is_return = wait.inside not in (self.chain._down, self.chain._everywhere - self.chain._down)
            what = "stop entering that state" if is_return else "stop failing or being repaired"
            remedy = "first_passage from a given date" if is_return else "time_to_failure or time_to_repair"
            raise ModelError(f"In the long run the chain may {what}, so it has no typical {wait.name}. Use {remedy}.")
        if wait.kind == "spell":
            return FromEntries(self._leaving(wait.inside), self.limit, outside, inside, inside, frequency)
        schedule, everywhere = self.from_start.schedule, sorted(self.chain._everywhere)
        cycling = until_jump(schedule, everywhere, outside, inside)
        return FromEntries(cycling, self.limit, outside, inside, everywhere, frequency)

    def _may_stay(self, states: frozenset[int]) -> bool:
        return bool(self._from(self.from_start.final.values, 0.0, states).final.values[:-1].any())

    def survivors(self, states: frozenset[int]) -> QuasiStationary:
        """Return the limit given that the chain has never left some states. Its origin has the times before."""
        if states not in self._survivors:
            origin = GivenSurvival.of(self._from(self.from_start.start, self.from_start.phase, states))
            self._survivors[states] = QuasiStationary(origin.schedule, origin)
        return self._survivors[states]

    def mission(self, origin: StateProbabilities, up: frozenset[int], length: float) -> AfterMission:
        return AfterMission(self._leaving(up), origin, sorted(up), length)

    def hitting_probability(self, wait: ExitTime) -> Estimate:
        return self.lst(wait, 0)

    @cached_property
    def _entry_rates(self) -> Estimate:
        schedule = self.from_start.schedule
        return self.limit.mean(lambda rows, phases: applied(rows, schedule.rates(phases)), schedule.size)

    def jump_share(self, state: int) -> Estimate:
        """Each closed class counts with the probability of reaching it."""
        members = next((members for members in closed_classes(self.chain) if state in members), [])
        reached = self.steady_probability(frozenset(members))
        if len(members) <= 1:
            return reached
        rates, errors = self._entry_rates
        total = rates[members].sum()
        share = rates[state] / total
        error = (errors[state] + share * errors[members].sum()) / total
        return Estimate(share * reached.values, share * reached.errors + error * reached.values)

    def asymptotic_failure_rate(self, up: frozenset[int]) -> Estimate:
        require_up_start(self.chain)
        return self.survivors(up).rate()

    def asymptotic_reliability_factor(self, up: frozenset[int]) -> Estimate:
        require_up_start(self.chain)
        return self.survivors(up).factor()

    @cached_property
    def _quasi_stationary(self) -> Estimate:
        require_up_start(self.chain)
        up = self.chain._everywhere - self.chain._down
        return self.survivors(up).mean(lambda rows, _: rows, len(up))

    def quasi_stationary_probability(self, state: int) -> Estimate:
        place = sorted(self.chain._everywhere - self.chain._down).index(state)
        return Estimate(*(part[place, None] for part in self._quasi_stationary))

    def steady_probability(self, states: frozenset[int]) -> Estimate:
        return Estimate(*(part[sorted(states)].sum(keepdims=True) for part in self._steady))

    def failure_frequency(self, up: frozenset[int]) -> Estimate:
        if up not in self._frequencies:
            self._frequencies[up] = self.limit.mean(flux(self.from_start.schedule, *self._sides(up)))
        return self._frequencies[up]

    def average_failure_rate(self, up: frozenset[int]) -> Estimate:
        failing, working = flux(self.from_start.schedule, *self._sides(up)), share_of(sorted(up))

        def rate(rows: Floats, phases: Floats) -> Floats:
            if not (availability := working(rows, phases)).all():
                raise ModelError("In the long run the chain is at times down for sure, so it has no failure rate then.")
            return failing(rows, phases) / availability

        return self.limit.mean(rate)

    def mean_time(self, wait: ExitTime) -> Estimate:
        if wait.kind == "passage":
            return self.moment(wait, 1)
        if self._may_stay(wait.inside):
            return _exactly(np.inf)
        if wait.kind == "cycle":
            return self.moment(wait, 1)
        time, frequency = self.steady_probability(wait.inside), self.failure_frequency(wait.inside)
        if not frequency.values[0]:
            return _exactly(0.0)
        mean = time.values / frequency.values
        return Estimate(mean, (time.errors + mean * frequency.errors) / frequency.values)

    def moment(self, wait: ExitTime, order: int) -> Estimate:
        probabilities = self.waiting(wait)
        return _exactly(np.inf) if probabilities.final.values[:-1].any() else moment(probabilities, order)

    def lst(self, wait: ExitTime, z: float) -> Estimate:
        if z < 0:
            raise ModelError(f"The transform of a periodic chain's {wait.name} is known from s = 0 up, not at {z}.")
        probabilities = self.waiting(wait)
        if z == 0:
            return Estimate(*(part[-1:] for part in probabilities.final))
        return Estimate(*(part[:1] for part in overtaken(probabilities, z, 1)))


def _exactly(value: float) -> Estimate:
    return Estimate(np.array([value]), np.zeros(1))
