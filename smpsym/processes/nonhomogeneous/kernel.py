"""A kernel in floats, as functions of the date of entry and of the age, the time since then."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.errors import ModelError
from smpsym.numerics.arrays import EPS, TINY, Floats, Indices
from smpsym.processes.calendar.process import Jumps
from smpsym.processes.nonhomogeneous.declaration import ENTRY, DatedDeclaration
from smpsym.processes.nonhomogeneous.formulas import KernelEntry, entries_of, in_floats

SAME_DATE = 1e-12  # the relative gap below which two dates are one: the rounding of a sum of thousands of delays

LONGEST_STAY = 1e100  # a stay that outlasts this never ends; its cube is still a float
_SLACK = 1e-8  # rounding in a formula that cancels may take a probability this far out of its range
_ROUNDING = 1e-13  # a survival function below this share of its terms may be their rounding, as in 1 - F
_FOR_EVER = KernelEntry({(sp.S.Zero, sp.oo): sp.S.One})


def tidy_dates(dates: Floats) -> Floats:
    """Return dates without the rounding that would put a sum such as 0.1 + 0.7 just before a switch at 0.8."""
    # A date moves to one of 12 digits if that is within the rounding of a few sums. 1e22 is the last exact power of 10.
    unit = 10.0 ** np.clip(11 - np.floor(np.log10(np.maximum(dates, 1e-11))), 0, 22)
    near = np.round(dates * unit) / unit
    return np.where(abs(near - dates) <= 8 * EPS * dates, near, dates)


@dataclass(frozen=True, eq=False)
class Edge:
    """An age at which the jumps from one state to another have a point mass, or else a break in their density."""

    source: int
    target: int
    formula: sp.Expr
    age: Callable[..., Floats]
    mass: Callable[..., Floats] | None


class _Piece(NamedTuple):
    low: Callable[[Floats], Floats | float]
    high: Callable[[Floats], Floats | float]
    values: Callable[..., Floats]


def _of_date(formula: sp.Expr) -> Callable[[Floats], Floats]:
    return in_floats(formula, (ENTRY,))


def _bound(age: sp.Expr) -> Callable[[Floats], Floats | float]:
    if not age.is_number:
        return _of_date(age)
    value = float(age)
    return lambda _: value


def _pieces(entry: KernelEntry) -> list[_Piece]:
    return [_Piece(_bound(low), _bound(high), in_floats(formula)) for (low, high), formula in entry.pieces.items()]


def _size_of_terms(formula: sp.Expr) -> sp.Expr:
    """Return a formula as it would be if none of its terms cancelled."""
    if isinstance(formula, sp.Piecewise):
        return sp.Piecewise(*((_size_of_terms(part), where) for part, where in formula.args), evaluate=False)
    if isinstance(formula, sp.Add | sp.Mul):
        return formula.func(*map(_size_of_terms, formula.args), evaluate=False)
    return abs(formula) if formula.is_Number else sp.Abs(formula, evaluate=False)


def _summed(pieces: list[_Piece], dates: Floats, ages: Floats, slack: Floats | float = 0.0) -> Floats:
    total, ahead = np.zeros(ages.shape), ages + slack
    for low, high, values in pieces:
        inside = (low(dates) <= ahead) & (ahead < high(dates))
        if inside.any():
            found = values(dates, ages)
            np.add(total, found, out=total, where=inside & np.isfinite(found))  # inf*0, far out in a tail
    return total


def _edges(source: int, target: int, entry: KernelEntry) -> list[Edge]:
    breaks = [Edge(source, target, age, _of_date(age), None) for age in entry.breaks]
    return breaks + [Edge(source, target, age, _of_date(age), _of_date(mass)) for age, mass in entry.masses.items()]


class DatedKernel:
    """Its columns are the densities of the jumps from `sources` to `targets`, then each state's survival function."""

    def __init__(self, declaration: DatedDeclaration, stops: frozenset[int]) -> None:
        self._declaration, self.size = declaration, len(declaration.states)
        entries = entries_of(declaration.inner, stops)
        jumps = [(i, j) for i, j in entries if j is not None]
        self.sources, self.targets = np.array(jumps, int).reshape(-1, 2).T
        self.owners = np.append(self.sources, np.arange(self.size))
        self.is_final = ~np.isin(np.arange(self.size), self.sources)
        self.formulas = [formula for entry in entries.values() for formula in entry.formulas]
        self.edges = [edge for i, j in jumps for edge in _edges(i, j, entries[i, j])]
        stays = [_FOR_EVER if self.is_final[i] else entries[i, None] for i in range(self.size)]
        # A quadrature over so long a stay would miss all that happens in it.
        self._plain_stays = {
            state: entry
            for state, entry in enumerate(stays)
            if not self.is_final[state] and not sp.Tuple(*entry.formulas).has(sp.Integral)
        }
        self._columns = [_pieces(entry) for entry in (*map(entries.__getitem__, jumps), *stays)]

    def _column(self, number: int, dates: Floats, ages: Floats, slack: Floats | float = 0.0) -> Floats:
        return _summed(self._columns[number], dates, ages, slack)

    def unchecked_columns(self, dates: Floats, ages: Floats, slack: Floats | float = 0.0) -> Floats:
        """Return the columns, also at dates that the process need not reach and where its laws may be wrong."""
        found = np.stack([self._column(k, dates, ages, slack) for k in range(len(self.owners))])
        return np.moveaxis(found, 0, -1)  # each column stays together in memory, which makes sums over points quick

    def columns(self, dates: Floats, ages: Floats, slack: Floats | float = 0.0) -> Floats:
        """Return the columns along a new last axis. An age within `slack` before a break counts as past it."""
        found = self.unchecked_columns(dates, ages, slack)
        count = len(self.sources)
        is_negative = found[..., :count] * ages[..., None] < -_SLACK
        is_no_probability = abs(found[..., count:] - 0.5) > 0.5 + _SLACK
        is_wrong = np.append(is_negative, is_no_probability, axis=-1)
        if is_wrong.any():
            *place, column = np.argwhere(is_wrong)[0]
            self._refuse(self.owners[column], np.broadcast_to(dates, ages.shape)[tuple(place)])
        return found

    def check_mass(self, dates: Floats) -> None:
        """Refuse dates of entry at which the probabilities of staying on and of leaving at once miss a sum of 1."""
        # A formula may be 0/0 at age 0, and a law may have lost mass by any later age.
        ages = np.broadcast_to([[0.0], [TINY]], (2, len(dates)))
        totals = self.columns(dates, ages)[..., len(self.sources) :].max(axis=0)
        for edge in self.edges:
            if edge.mass is not None:
                totals[:, edge.source] += np.where(edge.age(dates) == 0, edge.mass(dates), 0)
        for place, state in np.argwhere(~(abs(totals - 1) <= _SLACK))[:1]:
            self._refuse(state, dates[place])

    @np.errstate(all="ignore")
    def half_lives(self, date: float) -> Floats:
        """Return about the ages by which half of those who leave a state have left, for the states that are left."""
        # A factor of 2 is near enough, and 1e-30 to 1e30 covers any usual unit of time.
        ages = np.exp2(np.arange(-100.0, 100.0)).astype(float)
        staying = self.columns(np.array(date), ages)[:, len(self.sources) :]
        return ages[np.argmax(staying <= (staying[0] + staying[-1]) / 2, axis=0)][staying[0] > staying[-1]]

    @cached_property
    def _term_sizes(self) -> dict[int, list[_Piece]]:
        return {
            state: _pieces(KernelEntry({ages: _size_of_terms(formula) for ages, formula in entry.pieces.items()}))
            for state, entry in self._plain_stays.items()
        }

    @np.errstate(all="ignore")
    def survival(self, dates: Floats, ages: Floats) -> Floats:
        """Return along a new last axis the chances of long stays in states that can be left, or 0 where not known."""
        found = np.zeros((*ages.shape, self.size))
        for state in self._plain_stays:
            values = self._column(len(self.sources) + state, dates, ages)
            if values.any():
                is_clear = values > _ROUNDING * _summed(self._term_sizes[state], dates, ages)
                found[..., state] = np.where(is_clear, values, 0)
        return found

    def never_leaving(self, dates: Floats) -> Floats:
        """Return along a new last axis the chances, as far as known, of staying for ever in states that can be left."""
        late, later = (self.survival(dates, np.full(dates.shape, age)) for age in (LONGEST_STAY**0.5, LONGEST_STAY))
        return np.where(abs(late - later) <= _ROUNDING * later, later, 0)

    def _refuse(self, state: int, date: float) -> None:
        self._declaration.check_at(sp.Rational(str(date)))
        raise ModelError(
            f"For an entry at {self._declaration.entry_time} = {date:.6g}, state {self._declaration.states[state]!r} "
            "has no proper law. Check the range of its parameters; write Max(0, ...) for an age that may be negative."
        )

    def jumps(self, states: Indices, dates: Floats, generator: np.random.Generator) -> Jumps:
        """Draw the next jump from each state, entered at its date."""
        targets, delays = np.full(len(states), -1), np.full(len(states), np.inf)
        with np.errstate(all="ignore"):
            for state in np.unique(states[~self.is_final[states]]):
                here = np.flatnonzero(states == state)
                self.check_mass(dates[here])
                delays[here] = self._stays(state, tidy_dates(dates[here]), 1 - generator.random(len(here)))
                here = here[delays[here] < np.inf]
                shares = self._shares(state, tidy_dates(dates[here]), delays[here]).cumsum(axis=1)
                targets[here] = (shares < (1 - generator.random((len(here), 1))) * shares[:, -1:]).sum(axis=1)
        return Jumps(targets, delays)

    def _stays(self, state: int, dates: Floats, levels: Floats) -> Floats:
        """Return the first ages at which the survival function is below the levels, by halving ranges of floats."""
        longest = np.float64(LONGEST_STAY).view(np.int64)
        early, late = np.full(len(dates), -1), np.full(len(dates), longest)
        for _ in range(int(longest).bit_length()):
            middle = early + (late - early + 1) // 2
            is_over = self._column(len(self.sources) + state, dates, middle.view(float)) < levels
            early, late = np.where(is_over, early, middle), np.where(is_over, middle, late)
        return np.where(late == longest, np.inf, late.view(float))

    def _shares(self, state: int, dates: Floats, ages: Floats) -> Floats:
        """Return weights for the targets of jumps that take place at these ages."""
        densities, masses = np.zeros((2, len(dates), self.size))
        for edge in self.edges:
            if edge.source == state and edge.mass is not None:
                masses[:, edge.target] += np.where(abs(edge.age(dates) - ages) <= SAME_DATE * ages, edge.mass(dates), 0)
        columns = self.columns(dates, ages)
        for k in np.flatnonzero(self.sources == state):
            # The weights stay positive where every density underflows, so that a target can still be drawn.
            densities[:, self.targets[k]] = np.maximum(columns[:, k], 1e-300)
        return np.where(masses.any(axis=1, keepdims=True), masses, densities)
