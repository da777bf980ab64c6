"""A kernel that depends on the date of entry: a plain declaration, in which that date is one more symbol."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import shown
from smpsym.algebra.expressions.variables import t
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.processes.calendar.process import CalendarDeclaration
from smpsym.storage.tags import stored

ENTRY = sp.Dummy("entry", nonnegative=True, dummy_index=3)


@stored("NonhomogeneousModel/declaration")
@dataclass(frozen=True, eq=False)
class DatedDeclaration(CalendarDeclaration):
    """`inner` holds the date of entry as ENTRY, which the user calls `entry_time`."""

    inner: Declaration
    entry_time: sp.Symbol

    @staticmethod
    def of(inner: Declaration, entry_time: sp.Symbol) -> DatedDeclaration:
        return DatedDeclaration(inner.states, inner.has_floats, inner.adopted, inner, entry_time)

    def expressions(self) -> Iterable[sp.Expr]:
        return self.inner.expressions()

    def laws(self) -> Iterable[Law]:
        return self.inner.laws()

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return self.inner.symbols - {ENTRY}

    def substituted(self, substitution: Substitution) -> DatedDeclaration:
        return declare_dated(self.inner.substituted(substitution), self.entry_time)

    @property
    def plain(self) -> Declaration | None:
        return None if ENTRY in self.inner.symbols else self.inner

    def successors(self, state: int) -> Iterable[int]:
        return self.inner.kernel.successors(state)

    def may_stay(self, state: int) -> bool:
        return self.inner.kernel.rows[state].never_leaves != 0

    def check(self) -> None:
        with suppress(ModelError):
            _ = self.inner.kernel
            return
        # The same fault again, in the user's name for the date of entry.
        named = sp.Symbol(self.entry_time.name, nonnegative=True)
        _ = self.inner.substituted(Substitution({ENTRY: self.entry_time if named == t else named})).kernel
        _ = self.inner.kernel

    def check_at(self, date: sp.Expr) -> None:
        """Refuse laws or probabilities that are wrong for an entry at this date."""
        if date not in self._checked:
            try:
                _ = self.inner.substituted(Substitution({ENTRY: date})).kernel
            except ModelError as error:
                raise ModelError(f"For an entry at {self.entry_time} = {shown(date, True)}: {error}") from None
            self._checked.add(date)

    @cached_property
    def _checked(self) -> set[sp.Expr]:
        return set()


def checked_entry_time(entry_time: Any) -> sp.Symbol:
    if not isinstance(entry_time, sp.Symbol):
        raise ModelError(f"entry_time= must be the SymPy symbol for the calendar time of entry, not {entry_time!r}.")
    return entry_time


def declare_dated(inner: Declaration, entry_time: sp.Symbol) -> DatedDeclaration:
    """Return a declaration in which the user's symbol has become the date of entry."""
    if any(symbol.name == entry_time.name and symbol not in (entry_time, ENTRY) for symbol in inner.symbols):
        raise ModelError(
            f"Two different symbols are named {entry_time.name!r} (their assumptions differ). "
            "Pass the one that the laws use as entry_time=."
        )
    if entry_time in inner.symbols:
        inner = inner.substituted(Substitution({entry_time: ENTRY}))
    return DatedDeclaration.of(inner, entry_time)
