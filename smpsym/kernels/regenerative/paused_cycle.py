"""The regeneration cycle of a clock that may be paused, with exponential clocks beside it while it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from smpsym.algebra.linear.equation import Equation, Row
from smpsym.algebra.piecewise.source import Side
from smpsym.algebra.piecewise.terms import Terms
from smpsym.kernels.clock_graph import Counts
from smpsym.kernels.ergodic import summed
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.regenerative.completion import Completion, Detour, Role
from smpsym.kernels.regenerative.cycle import Amount, RegenerationCycle
from smpsym.kernels.regenerative.excursions import Excursions, Place
from smpsym.kernels.regenerative.inner_solution import InnerSolution, solution_of
from smpsym.kernels.regenerative.phases import Phase, Step, Weights
from smpsym.kernels.regenerative.subordinated_chain import Occupancy
from smpsym.laws.law import Law
from smpsym.numerics.graphs import closure


@dataclass(frozen=True, eq=False, kw_only=True)
class PausedCycle(RegenerationCycle):
    """Its `stays` are those in which the clock runs. `kernel_of` gives the excursions' kernel, in floats or not.

    A step of an excursion has the number of the place that it leads to as its cause.
    """

    excursions: Excursions
    kernel_of: Callable[[bool], Kernel]

    @cached_property
    def has_one_age(self) -> bool:
        return False

    @cached_property
    def is_timed(self) -> bool:
        return any(cycle.is_timed for cycle in self._kernel.cycles.values())

    @cached_property
    def _inside(self) -> dict[int, int]:
        """The number of each state among the excursions' places."""
        return {place.state: k for place, k in self.excursions.numbers.items() if place.paused}

    @cached_property
    def phases(self) -> list[Phase]:
        return [*self.stays, *(Phase(state, self.outer) for state in self._inside)]

    @property
    def all_laws(self) -> list[Law]:
        return [*super().all_laws, *(clock.law for race in self.excursions.graph.races for clock in race)]

    def _steps(self) -> Iterator[tuple[Phase, Step]]:
        yield from super()._steps()
        for state, k in self._inside.items():
            for j in dict.fromkeys(j for clock in self.excursions.graph.races[k] for j in clock.branches):
                target, is_kept, _ = self.excursions.places[j]
                kept = self.outer if is_kept else ()
                yield Phase(state, self.outer), Step(j, sp.S.One, target, target, kept, (), ())

    @cached_property
    def _kernel(self) -> Kernel:
        return self.kernel_of(self.inexact)

    @cached_property
    def _running(self) -> dict[int, int]:
        """The number of each state in the clock's chain."""
        return {phase.state: k for k, phase in enumerate(self.stays)}

    def _total(self, amounts: Iterable[Amount], kept: Counts = ()) -> Terms:
        amounts = list(amounts)
        ringing = summed((phase.state, w) for phase, cause, w in amounts if isinstance(cause, str))
        staying = summed((phase.state, w) for phase, cause, w in amounts if cause is None)
        moving = summed(((self._inside[phase.state], j), w) for phase, j, w in amounts if isinstance(j, int))
        away = {self._inside[a]: weight for a, weight in staying.items() if a in self._inside}
        inside = sorted({phase.state for phase, _, _ in amounts})
        summands = []
        if ringing:
            summands.append(
                self._completion(self.law._increment, "increment", ringing, [], self._label("rings", inside))
            )
        if staying:
            during = self._detours("during", self._weighted(self._kernel.local, away), is_measure=False)
            summands.append(self._completion(self.law._survival, "tail", staying, during, self._label("time", inside)))
        if moving:
            during = self._detours("during", self._weighted(self._kernel.moves, moving), is_measure=True)
            summands.append(self._completion(self.law._survival, "increment", {}, during, self._label("moves", inside)))
        return Terms.total(summands)

    def _weighted(self, parts: Callable[[int], Mapping], weights: Mapping) -> list[Terms]:  # type: ignore[type-arg]
        """Return for each place of an excursion a weighted sum over what a period from it holds."""
        periods = (parts(k) if weights else {} for k in self._inside.values())
        return [Terms.total(each[key].scaled(w) for key, w in weights.items() if key in each) for each in periods]

    def _detours(self, role: Role, forcing: list[Terms], is_measure: bool, target: int = 0) -> list[Detour]:
        """Return for each state of the chain the solution of the excursions from it, per unit of its time."""
        if not any(forcing):
            return []
        numbers = {k: k for k in self._inside.values()}
        rows = (self._kernel.rows[k].renumbered(numbers) for k in numbers)
        forced = tuple(Row(row.exits, row.survival, row.lost, own) for row, own in zip(rows, forcing, strict=True))
        equation, found = Equation(forced, {}, tuple(self._inside)), []
        for phase, stay in self.stays.items():
            rates = summed((self._inside[step.target], step.weight) for step in stay.steps if step.paused)
            solved = solution_of({k: Terms.point(sp.S.Zero, rate) for k, rate in rates.items()}, equation)
            if solved.rows:
                solution = InnerSolution(solved, is_measure, self._is_general, self.inexact, role)
                found.append(Detour(role, self._running[phase.state], target, solution))
        return found

    def _exits_to(self, places: Iterable[Place]) -> list[Terms]:
        numbers = [self.excursions.numbers[place] for place in places if place in self.excursions.numbers]
        rows = (self._kernel.rows[k] for k in self._inside.values())
        return [Terms.total(row.exits[j] for j in numbers if j in row.exits) for row in rows]

    @cached_property
    def _folded(self) -> list[Detour]:
        """What the excursions add to the rates of the clock's chain."""
        lost = (place for place in self.excursions.places if not place.kept)
        found = self._detours("away", [self._kernel.rows[k].survival for k in self._inside.values()], is_measure=False)
        found += self._detours("lost", self._exits_to(lost), is_measure=True)
        for state, k in self._running.items():
            found += self._detours("back", self._exits_to([Place(state, True, False)]), is_measure=True, target=k)
        return found

    def _completion(self, clock: Terms, side: Side, weights: Weights, during: list[Detour], label: str) -> Terms:
        numbers, stays = self._running, self.stays.values()
        chain = Occupancy(
            tuple(tuple((numbers[b], r) for b, r in stay.carrying.items() if b != stay.phase.state) for stay in stays),
            tuple(sp.Add(*(s.weight for s in stay.steps if s.cause is None and not s.kept)) for stay in stays),
            tuple((numbers[a], weight) for a, weight in self.start.items()),
            tuple((numbers[a], weight) for a, weight in weights.items() if a in numbers and weight != 0),
            self.inexact,
        )

        def onward(k: int) -> list[int]:
            back = (each.target for each in self._folded if each.role == "back" and each.source == k)
            return [*dict(chain.rates[k]), *back]

        if closure(dict(chain.start), onward).isdisjoint([*dict(chain.weights), *(each.source for each in during)]):
            return Terms()
        source = Completion(self.name, self._is_general, label, side, chain, (*self._folded, *during), clock)
        return Terms.of(source, side)
