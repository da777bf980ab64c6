"""The engine of a process with infinitely many states."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.engines.protocol import Engine
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.processes.countable.exploration import BEYOND, Predicate, state_of
from smpsym.processes.countable.growth import Growing, Part, settled
from smpsym.processes.countable.passage import CountablePassage
from smpsym.processes.countable.truncations import Among

if TYPE_CHECKING:
    from smpsym.processes.countable.model import CountableModel


class TruncationEngine(Engine[Predicate]):
    """Asks a finite model of the first states, and doubles their number until the answer holds."""

    name = "The truncation of infinitely many states"
    process: CountableModel

    def passage(self, targets: Predicate) -> Law:
        return CountablePassage(self.process, targets)

    def return_time(self, state: Hashable) -> Law:
        return CountablePassage(self.process.starting_in(state), Among(frozenset([state])), counts_start=False)

    def occupancy(self, states: Predicate) -> TimeFunction:
        """It lies between the probability on a truncation, and the same plus that of having left it by t."""

        def part(size: int) -> Part:
            finite = self.process._cut(size)
            labels = [label for label in finite.states if label != BEYOND and states(state_of(label))]
            escape = finite.probability(BEYOND)._function if BEYOND in finite.states else None
            return Part(finite.probability(labels)._function, escape)

        return Growing(part)

    def time_share(self, states: Predicate) -> sp.Expr:
        def estimate(size: int) -> tuple[sp.Expr, float | None]:
            shares, cut_off = self.process._long_run(size)
            counted = [share for state, share in shares.items() if states(state)]
            return sp.Add(*counted), cut_off if counted or cut_off is None else 1.0

        return settled("The long-run share", estimate)

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        """Return the shares of the first states; all others have less than 1e-11."""
        tried: list[dict[Hashable, sp.Expr]] = []

        def estimate(size: int) -> tuple[sp.Expr, float | None]:
            shares, cut_off = self.process._long_run(size)
            tried.append(shares)
            return max(shares.values()) if cut_off is not None else sp.S.One, cut_off

        settled("The largest long-run share", estimate)
        return tried[-1]
