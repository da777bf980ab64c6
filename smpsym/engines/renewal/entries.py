"""The entries into some states over a long run, and what follows a typical one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import AnyRow, Equation
from smpsym.algebra.piecewise.transform import laplace
from smpsym.engines.protocol import Declared
from smpsym.errors import ModelError
from smpsym.kernels.ergodic import ErgodicClass, Key, StationaryRegime, summed
from smpsym.kernels.kernel import Counted, Kernel, Move
from smpsym.kernels.regenerative.kernel import RegenerativeKernel
from smpsym.kernels.states import States


class EntryKind(NamedTuple):
    """The state that a move leads to, and whether a clock runs on into it."""

    state: int
    is_resumed: bool


@dataclass(frozen=True, eq=False)
class Entries:
    """The counted moves of a long run, pooled over the endings that have them. `what` names the times that follow."""

    model: Declared
    counted: Counted
    what: str

    @cached_property
    def endings(self) -> list[ErgodicClass]:
        """The endings in which counted moves go on for ever."""
        return [ending for ending in self.model._ergodic.endings if any(map(self._moves, self._periods([ending])))]

    @staticmethod
    def _periods(endings: Iterable[ErgodicClass]) -> list[int]:
        return [i for ending in endings if not ending.at_rest for i in ending.members]

    def _moves(self, i: int) -> list[Move]:
        kernel = self.model._kernel
        moves = kernel.moves(i) if kernel.carried else ((i, j) for j in kernel.rows[i].targets)
        return [move for move in moves if self.counted(*move)]

    def refusal(self) -> ModelError | None:
        """Return the reason why the process after a typical entry is not known, if several ages matter at some."""
        cycles = self.model._kernel.cycles
        for cycle in (cycles[i] for i in self._periods(self.endings) if i in cycles):
            if not cycle.has_one_age and any(self.counted(*move) for move, _ in cycle.carried):
                return cycle.refusal()
        return None

    def regimes(self, arithmetic: Arithmetic) -> list[StationaryRegime]:
        return [regime for regime in self.model._ergodic.regimes(arithmetic) if regime.ending in self.endings]

    def pooled(self, regimes: list[StationaryRegime], amounts: list[Value | None]) -> Value | None:
        """Add up amounts per cycle, on a scale that all the regimes share."""
        if len(regimes) == 1:
            return amounts[0]
        if any(regime.endless for regime in regimes):
            raise ModelError(
                f"The {self.what} of several closed classes cannot be pooled, as one has an infinite mean "
                "stay. Use starting_in to choose a class."
            )
        return total(regime.per_time(amount) for regime, amount in zip(regimes, amounts, strict=True))

    def until(self, targets: Collection[int]) -> Equation:
        """Return the equation of the process from a typical entry until it next enters one of the targets."""
        kernel = self.model._kernel.stopped(targets)
        rows, states, start = list(kernel.rows), list(kernel.states), {}
        for entry, share in self.shares.items():
            if entry.is_resumed or entry.state in targets:
                start[len(rows)] = share
                rows.append(self.row(entry, targets))
                states.append(states[entry.state])
            else:
                start[entry.state] = share
        return Kernel(States(states), tuple(rows)).until(start, targets)

    def row(self, entry: EntryKind, targets: Collection[int]) -> AnyRow:
        """Return the row of the period, or of the rest of one, that follows an entry and stops at the targets."""
        kernel = self.model._kernel
        if not (entry.is_resumed and isinstance(kernel, RegenerativeKernel)):
            return kernel.stopped(targets).rows[entry.state]
        periods = [i for i, means in self._means(in_rates=True).items() if entry in means]
        inner = (move for i in periods for move in kernel.periods[i].inner_moves)
        moves = {(a, b) for a, b in inner if b == entry.state and self.counted(a, b)}
        begun = self._proportions(periods, lambda regime: regime.weights)
        return kernel.resumed(begun, moves, targets)

    @cached_property
    def shares(self) -> dict[EntryKind, sp.Expr]:
        """The fraction of all entries that are of each kind."""

        def counts(regime: StationaryRegime) -> dict[EntryKind, Value]:
            means, lift = self._means(regime.arithmetic.in_rates), regime.arithmetic.lift
            return summed((entry, w * lift(n)) for i, w in regime.weights.items() for entry, n in means[i].items())

        return self._proportions(sorted(set().union(*self._means(in_rates=True).values())), counts)

    def _means(self, in_rates: bool) -> dict[int, dict[EntryKind, sp.Expr]]:
        """Return the mean number of entries of each kind in each period."""
        return {i: summed(self._in_period(i, in_rates)) for i in self._periods(self.endings)}

    def _in_period(self, i: int, in_rates: bool) -> Iterable[tuple[EntryKind, sp.Expr]]:
        kernel = self.model._kernel
        if not (isinstance(kernel, RegenerativeKernel) and i in kernel.periods):
            yield from (
                (EntryKind(j, False), mean) for j, mean in kernel.jumps(i, in_rates).items() if self.counted(i, j)
            )
            return
        for j, measure in kernel.exits(i, self.counted).items():
            yield EntryKind(j, False), laplace(measure, sp.S.Zero)
        for (a, b), measure in kernel.periods[i].inner_moves.items():
            if self.counted(a, b):
                yield EntryKind(b, True), laplace(measure, sp.S.Zero)

    def _proportions(
        self, keys: Collection[Key], amounts: Callable[[StationaryRegime], Mapping[Key, Value]]
    ) -> dict[Key, sp.Expr]:
        """Return each key's fraction of some amounts per cycle."""

        def compute(arithmetic: Arithmetic) -> list[Value]:
            regimes = self.regimes(arithmetic)
            found = list(map(amounts, regimes))
            pooled = [self.pooled(regimes, [each.get(key) for each in found]) for key in keys]
            whole: Value = total(pooled)
            return [amount / whole for amount in pooled]

        return dict(zip(keys, self.model._evaluator.parts(compute) if len(keys) > 1 else [sp.S.One], strict=True))
