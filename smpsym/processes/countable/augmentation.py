"""A truncation that has a long run: whenever the process would leave it, it restarts at once in a fixed state.

This is the fixed-state augmentation of a truncated Markov chain. For a positive recurrent process its stationary law
tends to the true one as the truncation grows. One fixed state would merge the closed classes of a reducible process,
and would give a path that escapes to infinity another try at being absorbed. So each class restarts in its own first
state, and a path that leaves before it has reached a class counts as lost.

The restarts are an artifice. A measure is accepted only where they are too rare to show in it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from smpsym.engines.protocol import Engine
from smpsym.laws.families import Fixed
from smpsym.model.model import Model
from smpsym.numerics.graphs import closure, strong_components
from smpsym.processes.countable.drift import drift_of
from smpsym.processes.countable.exploration import BEYOND, Phase, Race, retargeted, state_of
from smpsym.processes.countable.growth import SCALAR_TOLERANCE, Drift
from smpsym.processes.countable.running_clocks import CycleMeans, cycle_means
from smpsym.processes.countable.truncations import Truncation


@dataclass(frozen=True)
class Reentry:
    """The instant state through which a class, known by the number of its first state, is entered again."""

    first: int | None


# Through this one a lost path goes back to the start, so that the long run is that of the paths that are not lost.
_LOST = Reentry(None)


@dataclass(frozen=True, eq=False)
class AugmentedTruncation:
    """Its states have the same numbers as in `truncation`, and the restarts come after them.

    `loses_none` says that every path is known to reach a class in the end, even one that leaves first.
    """

    truncation: Truncation
    loses_none: bool = False

    @cached_property
    def model(self) -> Model:
        truncation = self.truncation
        if truncation.is_whole:
            return truncation.model
        labels, races = truncation.model.states, dict(truncation.explored.clocks)
        down = truncation.labels(truncation.is_down)
        for i, restart in self._restarts.items():
            races[labels[i]] = _redirected(races[labels[i]], truncation.anew(restart))
        for restart in dict.fromkeys(self._restarts.values()):
            races[restart] = [(Fixed(0), truncation.start if restart.first is None else labels[restart.first])]
            # On the side of the state that it leads to, it adds no failure to a class that is all up or all down.
            down += [restart] if restart.first in truncation.model._down else []
        return truncation.declared(races, down)._with(_start_has_floats=True)

    @property
    def engine(self) -> Engine[frozenset[int]]:
        return self.model._engine

    @cached_property
    def means(self) -> CycleMeans | None:
        """The long run without a kernel, if there is one closed class and a clock that runs through many states."""
        return None if self.truncation.is_whole else cycle_means(self.model)

    def _frequency_into(self, states: frozenset[int]) -> sp.Expr:
        if self.means:
            return self.means.frequency_into(states)
        return (
            self.model if states == self.model._down else self.model._with(_down=states)
        )._engine.failure_frequency()

    @cached_property
    def _far(self) -> frozenset[Hashable]:
        return frozenset(self.truncation.far)

    @cached_property
    def _restarts(self) -> dict[int, Reentry]:
        """The restart of each state with a way out of the truncation."""
        model, beyond = self.truncation.model, self.truncation.beyond
        arcs = [set(model._declaration.targets(i)) for i in range(len(model.states))]
        leaving = {i for i, targets in enumerate(arcs) if targets & beyond}
        arcs = [targets - beyond for targets in arcs]
        restarts: dict[int, Reentry] = {}
        for first in self._open_classes(arcs, leaving):
            for i in closure([first], arcs.__getitem__) & leaving:
                restarts[i] = _LOST if i in restarts else Reentry(first)
        return {i: restarts.get(i, _LOST) for i in sorted(leaving)}

    def _open_classes(self, arcs: list[set[int]], leaving: set[int]) -> list[int]:
        """Return the first state of each class that may be the near part of an infinite closed class.

        Such a class has a cycle, and leads to no other place where the process may stay. A cycle that lies in the far
        half and leads out is no such place: its way back to the near states may not have been explored yet.
        """
        model = self.truncation.model
        resting = set(model._declaration.resting_states())
        leads_out: set[int] = set()
        leads_to_a_stay: set[int] = set()
        firsts = []
        for members in strong_components(model._start, arcs.__getitem__):  # each after all that it leads to
            onward = set().union(*(arcs[i] for i in members))
            is_open = not (leaving.isdisjoint(members) and leads_out.isdisjoint(onward))
            is_near = any(state_of(model.states[i]) not in self._far for i in members)
            if is_open:
                leads_out.update(members)
            if not (is_open and resting.isdisjoint(members) and leads_to_a_stay.isdisjoint(onward)):
                leads_to_a_stay.update(members)
            elif is_near and members[0] in onward:
                leads_to_a_stay.update(members)
                firsts.append(members[0])
        return firsts

    @cached_property
    def lost(self) -> float:
        """The probability of leaving the truncation before a class is reached."""
        restarts = set(self._restarts.values())
        if self.loses_none or _LOST not in restarts:
            return 0.0
        if restarts == {_LOST}:
            return float(self.truncation.model.hitting_probability([BEYOND]))
        return float(self.model.hitting_probability([_LOST]))

    @cached_property
    def time_shares(self) -> dict[Hashable, sp.Expr]:
        return by_state((self.means or self.engine).time_shares(), self.model)

    @cached_property
    def _entry_shares(self) -> dict[Hashable, sp.Expr]:
        return (self.means or self.engine).jump_shares()

    @cached_property
    def jump_shares(self) -> dict[Hashable, sp.Expr]:
        """The shares among the real jumps of each closed class: an instant move to a phase or a restart is none."""
        shares, evaluator = dict(self._entry_shares), self.model._evaluator
        if any(isinstance(label, Phase | Reentry) for label in shares):
            for members in self.model.classify().closed_classes:
                real = {label: shares[label] for label in members if not isinstance(label, Phase | Reentry)}
                whole, counted = sp.Add(*(shares[label] for label in members)), sp.Add(*real.values())
                if len(real) < len(members) and not counted.is_zero:
                    shares.update(dict.fromkeys(members, sp.S.Zero))
                    shares.update({state: evaluator.expression(x * whole / counted) for state, x in real.items()})
        return by_state(shares, self.model)

    @cached_property
    def detours(self) -> float:
        """The share of the jumps that are restarts, plus the probability of being lost."""
        return self.lost + sum(float(x) for label, x in self._entry_shares.items() if isinstance(label, Reentry))

    def cut_off(self, shares: Mapping[Hashable, sp.Expr]) -> float:
        """Return the weight of the far half, by time or by jumps, and of the `detours`.

        The restarts take one more solution to count, so they are left out while the rest weighs too much.
        """
        far = sum(float(shares[state]) for state in self._far)
        return far + (self.lost if far > SCALAR_TOLERANCE else self.detours)

    @cached_property
    def drift(self) -> Drift:
        return drift_of(self.truncation, self.time_shares, by_state(self._entry_shares, self.model))

    @cached_property
    def failure_frequency(self) -> sp.Expr:
        return self._frequency_into(self.model._down)

    @cached_property
    def restarts_per_failure(self) -> float:
        """A restart makes up at most one failure and one repair, so this bounds the share of those that are false."""
        restarts = frozenset(i for i, label in enumerate(self.model.states) if isinstance(label, Reentry))
        frequency = self._frequency_into(restarts)
        if frequency.is_zero:
            return 0.0
        return math.inf if self.failure_frequency.is_zero else float(frequency / self.failure_frequency)


def by_state(shares: Mapping[Hashable, sp.Expr], model: Model) -> dict[Hashable, sp.Expr]:
    """Return shares by the rule's own states, each with those of its phases."""
    merged: dict[Hashable, sp.Expr] = {}
    for label, share in shares.items():
        if label is not BEYOND and not isinstance(label, Reentry):
            state = state_of(label)
            merged[state] = merged[state] + share if state in merged else share
    split = {label.state for label in shares if isinstance(label, Phase)} if model._symbols else set()
    return {state: model._evaluator.expression(x) if state in split else x for state, x in merged.items()}


def _redirected(race: Race, restart: Hashable) -> Race:
    return retargeted(race, lambda target: restart if target is BEYOND else target)
