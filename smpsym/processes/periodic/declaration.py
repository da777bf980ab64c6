"""A periodic generator as declared: its checks, and its rates in floats."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from smpsym.algebra.expressions.numbers import is_inexact, shown
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.declarations.conditions import Possibility, of_function
from smpsym.declarations.matrices import GeneratorDeclaration, MatrixDeclaration, read_in_time, read_matrix
from smpsym.errors import ModelError, NoClosedFormError, TooLargeError, listing
from smpsym.laws.checks import FLOAT_SLACK, parameter
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import Floats
from smpsym.processes.calendar.process import CalendarDeclaration
from smpsym.processes.calendar.stretches import Stretch, gaps_of, stretches, values_of
from smpsym.processes.periodic.probing import smooth_cuts
from smpsym.processes.periodic.schedule import Schedule, Season
from smpsym.storage.tags import stored

MAX_PERIODIC_STATES = 500  # the tables of one constant cell then fill over a quarter of MAX_TABLE_ENTRIES

# The samples of a rate in a period, and in its shortest stretch: a compromise between the time that a check takes and
# the narrowest peak that it sees.
_PROBES, _FEWEST_PROBES = 2**14, 2**8
# Multiples of the golden ratio, which avoid the round phases at which waves agree by chance.
_SCATTERED = [sp.Rational(k * 6_180_339 % 10**7, 10**7) for k in range(1, 14)]
_REPEATING = (TrigonometricFunction, sp.Mod, sp.frac, sp.floor, sp.ceiling)


@stored("PeriodicChain/declaration")
@dataclass(frozen=True, eq=False)
class PeriodicDeclaration(CalendarDeclaration, MatrixDeclaration):
    """The entries are formulas in TIME, which is here the calendar time."""

    period: sp.Expr

    def expressions(self) -> Iterable[sp.Expr]:
        return (*super().expressions(), self.period)

    def substituted(self, substitution: Substitution) -> Self:
        period = parameter(substitution.expression(self.period), "The period")
        return replace(super().substituted(substitution), period=period)

    @cached_property
    def _distinct(self) -> list[sp.Expr]:
        return list(dict.fromkeys(entry for row in self.entries for entry in row.values()))

    @cached_property
    def stretches(self) -> list[Stretch]:
        """The parts of a period with smooth rates. Every switch is taken to lie inside the period."""
        found = sp.Tuple(*(sp.Tuple(*part) for part in stretches(sp.Tuple(*self._distinct), sp.S.Zero, self.period)))
        inside = found.replace(sp.Min, lambda *times: sp.Min(*(set(times) - {self.period})))
        return [Stretch(*part) for part in inside]

    def entries_on(self, stretch: Stretch) -> tuple[dict[int, sp.Expr], ...]:
        """Return the generator's rows on one of the `stretches`."""
        smooth = dict(zip(self._distinct, stretch.formulas, strict=True))
        return tuple({j: smooth[entry] for j, entry in row.items()} for row in self.entries)

    @cached_property
    def plain(self) -> GeneratorDeclaration | None:
        if any(entry.has(TIME) for entry in self._distinct):
            return None
        return GeneratorDeclaration(self.states, self.has_floats, self.adopted, self.entries)

    @cached_property
    def moves(self) -> list[frozenset[int]]:
        """For each state, those that it has a rate to at some phase. A symbol counts as positive."""
        by_stretch = [self.entries_on(stretch) for stretch in self.stretches if stretch.low != stretch.high]
        return [
            frozenset(j for rows in by_stretch for j, rate in rows[i].items() if j != i and rate != 0)
            for i in range(len(self.states))
        ]

    def possible_jumps(self) -> list[dict[int, Possibility]]:
        jumps: list[dict[int, Possibility]] = [{} for _ in self.states]
        with suppress(NoClosedFormError):
            for stretch in (stretch for stretch in self.stretches if stretch.low != stretch.high):
                lasts = [length] if (length := stretch.high - stretch.low).free_symbols else []
                for i, row in enumerate(self.entries_on(stretch)):
                    for j in (j for j, rate in row.items() if j != i and rate != 0):
                        jumps[i][j] = (*jumps[i].get(j, ()), *((*lasts, *way) for way in of_function(row[j])))
        return jumps

    def successors(self, state: int) -> Iterable[int]:
        return self.entries[state].keys() - {state}

    def may_stay(self, state: int) -> bool:
        return not self.successors(state)

    @property
    def markov_period(self) -> sp.Expr:
        return self.period

    def margins(self) -> Iterator[sp.Expr]:
        yield self.period
        with suppress(NoClosedFormError):
            for stretch in self.stretches:
                yield stretch.high - stretch.low
                for i, row in enumerate(self.entries_on(stretch)):
                    yield from (rate for j, rate in row.items() if j != i and not rate.has(TIME))

    def check(self) -> None:
        _ = self._is_checked

    @cached_property
    def _is_checked(self) -> bool:
        for i, row in enumerate(self.entries):
            for j, entry in row.items():
                if j != i:
                    self._check_period(entry, self.entry_name(i, j))
        with suppress(NoClosedFormError):
            for stretch in {stretch.formulas: stretch for stretch in self.stretches}.values():
                self._check_generator(stretch)
        return bool(self.symbols or self.schedule)

    def _check_period(self, entry: sp.Expr, name: str) -> None:
        period = shown(self.period, self.inexact)
        plain = entry.xreplace({part: sp.Dummy() for part in entry.atoms(*_REPEATING)})
        conditions = plain.atoms(Relational, sp.Heaviside)
        gaps = [gap for switch in conditions for gap in gaps_of(switch) if gap.has(TIME)]
        for gap in gaps:
            slope = gap.diff(TIME)
            if not slope.has(TIME) and (-gap.xreplace({TIME: self.period}) / slope).is_positive:
                raise ModelError(f"{name} switches after the period of {period} has ended. Describe one period.")
        if not gaps and entry.has(TIME) and not _repeats(entry, self.period):
            raise ModelError(
                f"{name} does not repeat with the period {period}. Correct period=, or write Mod(t, {period}) "
                "for t if the rate starts afresh in each period. For rates that never repeat, use NonhomogeneousModel."
            )

    def _check_generator(self, stretch: Stretch) -> None:
        for share in _SCATTERED[: 3 if stretch.formulas.has(TIME) else 1]:
            time = stretch.low + (stretch.high - stretch.low) * share
            frozen = stretch._replace(formulas=sp.Tuple(*(_at(formula, time) for formula in stretch.formulas)))
            inexact = self.has_floats or stretch.formulas.has(TIME)
            try:
                GeneratorDeclaration(self.states, inexact, self.adopted, self.entries_on(frozen)).derive_kernel()
            except ModelError as error:
                raise ModelError(f"At t = {sp.N(time, 4)}: {error}") from None

    @cached_property
    def schedule(self) -> Schedule:
        """The rates in floats, once there are no symbols."""
        excess = float_of(self.period - sp.Rational(float_of(self.period)))
        lasting = (stretch for stretch in self.stretches if float_of(stretch.low) < float_of(stretch.high))
        return Schedule(tuple(map(self._season, lasting)), len(self.states), excess)

    @cached_property
    def derived(self) -> dict[frozenset[int], Schedule]:
        """The schedules until sets of states are left, which chains that differ only in their start share."""
        return {}

    def _season(self, stretch: Stretch) -> Season:
        places: dict[sp.Expr, list[tuple[int, int]]] = {}
        for i, row in enumerate(self.entries_on(stretch)):
            for j in row.keys() - {i}:
                places.setdefault(row[j], []).append((i, j))

        def rates(phases: Floats) -> Floats:
            found = np.zeros((len(phases), len(self.states), len(self.states)))
            for formula, pairs in places.items():
                found[:, *np.transpose(pairs)] = np.maximum(values_of(formula, phases), 0)[:, None]
            return found

        low, high = float_of(stretch.low), float_of(stretch.high)
        varying = {formula: self.entry_name(*pairs[0]) for formula, pairs in places.items() if formula.has(TIME)}
        count = max(_FEWEST_PROBES, round(_PROBES * (high - low) / float_of(self.period)))
        edges = {low, high}.union(*(smooth_cuts(formula, name, low, high, count) for formula, name in varying.items()))
        return Season(np.array(sorted(edges)), rates, not varying)


def _at(formula: sp.Expr, time: sp.Expr) -> sp.Expr:
    """Return a formula at a time, as a fraction if that is a number."""
    value = formula.xreplace({TIME: time})
    if value.is_Rational or not value.is_number:
        return value
    near = value.n(20)  # a few digits beyond a double's, so that this rounding does not show
    return sp.Rational(str(near)) if near.is_Float else value


def _repeats(entry: sp.Expr, period: sp.Expr) -> bool:
    """Say whether an entry may be periodic. Symbols that can bear on that leave it open."""
    timing = period.free_symbols.union(*(part.free_symbols for part in entry.atoms(*_REPEATING))) - {TIME}
    if timing:
        return True
    others = sorted(entry.free_symbols - {TIME}, key=str)
    entry = entry.xreplace({symbol: _SCATTERED[k % len(_SCATTERED)] for k, symbol in enumerate(others)})
    values = [[entry.xreplace({TIME: period * (lap + share)}).n(17) for share in _SCATTERED] for lap in (0, 1)]
    if not all(value.is_real for value in (*values[0], *values[1])):
        return True
    now, later = np.array(values, float)
    return bool(abs(now - later).max() <= float(FLOAT_SLACK) * abs(now).max())


def declare_periodic(generator: Any, period: Any, states: Any, variable: sp.Symbol | None) -> PeriodicDeclaration:
    labels, rows, has_floats = read_matrix(generator, "the generator", states)
    if len(labels) > MAX_PERIODIC_STATES:
        raise TooLargeError(
            f"A periodic chain may have {MAX_PERIODIC_STATES} states, not {len(labels):,}. Merge some, or declare "
            "it with NonhomogeneousModel.from_clocks and simulate that."
        )
    variables, entries, unknown = read_in_time(rows, variable)
    if unknown:
        names = listing(str(function) for function, _ in unknown)
        raise ModelError(f"The generator holds the undefined functions {names}. Write each rate as a formula in t.")
    length = parameter(period, "The period")
    if variables.time in length.free_symbols:
        raise ModelError(f"The period holds {variables.time}, the time variable of the rates. Use another symbol.")
    return PeriodicDeclaration(labels, has_floats or is_inexact(period), variables, entries, length)
