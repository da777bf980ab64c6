"""A kernel's entries as plain formulas in the date of entry and the age, and those as functions of arrays."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import with_floats
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError, NoClosedFormError, TooLargeError
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import Floats, Mask
from smpsym.processes.calendar.integrals import integrated
from smpsym.processes.nonhomogeneous.declaration import ENTRY

MAX_FIXED_DATES = 30  # each takes a kernel of its own, in SymPy
_MAX_OPERATIONS = 60  # factoring a longer formula may take longer than the solution

# The tanh-sinh rule of Takahasi and Mori on [0, 1], whose last points lie within 1e-22 of the ends.
# Where it falls short, the probabilities miss a sum of 1, which is reported.
_STEPS = np.arange(-42, 43) / 12
_POINTS = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 12 * np.cosh(_STEPS) * _POINTS * _POINTS[::-1]


@dataclass
class KernelEntry:
    """Formulas by the range of ages on which they hold, and point masses by their age."""

    pieces: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = field(default_factory=lambda: defaultdict(sp.Add))
    masses: dict[sp.Expr, sp.Expr] = field(default_factory=lambda: defaultdict(sp.Add))

    @property
    def breaks(self) -> list[sp.Expr]:
        return list(dict.fromkeys(age for ends in self.pieces for age in ends if age is not sp.oo))

    @property
    def formulas(self) -> list[sp.Expr]:
        return [*self.pieces.values(), *self.breaks, *self.masses, *self.masses.values()]


# By source and target. A state's survival function has the target None.
KernelEntries = dict[tuple[int, int | None], KernelEntry]


def entries_of(declaration: Declaration, stops: frozenset[int]) -> KernelEntries:
    """Return the kernel's entries and survival functions, but for the states in which it stops.

    A kernel takes a break at the age c - u to lie ahead. So it is derived afresh for the entries after each such c.
    """
    whole = _gathered(declaration, stops, [sp.S.Zero])
    ages = (age for entry in whole.values() for age in (*entry.breaks, *entry.masses))
    dates = sorted({date for age in ages for date in _fixed_dates(age)})
    if len(dates) > MAX_FIXED_DATES:
        raise TooLargeError(
            f"The laws switch at {len(dates)} calendar dates; the most is {MAX_FIXED_DATES}. Use fewer pieces."
        )
    return _gathered(declaration, stops, [sp.S.Zero, *dates]) if dates else whole


def _fixed_dates(age: sp.Expr) -> Iterator[sp.Expr]:
    """Yield the dates of entry after which an age would be negative."""
    if isinstance(age, sp.Min | sp.Max):
        yield from (date for part in age.args for date in _fixed_dates(part))
    elif age.is_polynomial(ENTRY) and (slope := age.diff(ENTRY)).is_number and slope < 0 < age.subs(ENTRY, 0):
        yield -age.subs(ENTRY, 0) / slope


def _gathered(declaration: Declaration, stops: frozenset[int], dates: list[sp.Expr]) -> KernelEntries:
    found: KernelEntries = defaultdict(KernelEntry)
    for first, last in pairwise([*dates, sp.oo]):
        later = declaration.substituted(Substitution({ENTRY: first + ENTRY})) if first else declaration
        for i, row in enumerate(later.kernel.rows):
            for j, terms in [*row.exits.items(), (None, row.survival)] if i not in stops else ():
                if not _add(found[i, j], terms, first, last):
                    raise ModelError(
                        f"In state {declaration.states[i]!r}, a law is known only by a transform or a procedure. "
                        "A NonhomogeneousModel needs formulas for its survival function and density."
                    )
    for entry in found.values():
        entry.pieces.update({ages: _as_one_fraction(formula) for ages, formula in entry.pieces.items()})
    return dict(found)


def _as_one_fraction(formula: sp.Expr) -> sp.Expr:
    """Join a short sum of fractions in the age, such as 1 - t/(1 + t), whose tail would be lost to rounding."""
    if not formula.is_Add or formula.is_polynomial(TIME) or sp.count_ops(formula) > _MAX_OPERATIONS:
        return formula
    return sp.factor(formula) if formula.is_rational_function(TIME, ENTRY) else formula


def _add(entry: KernelEntry, terms: Terms, first: sp.Expr, last: sp.Expr) -> bool:
    """Add terms in which ENTRY counts from `first`, for the entries until `last`. Say if they have formulas."""
    if (written := terms.written_out()) is None:
        return False

    def dated(formula: sp.Expr) -> sp.Expr:
        return formula.xreplace({ENTRY: ENTRY - first}).replace(sp.Integral, _closed)

    def limited(formula: sp.Expr) -> sp.Expr:
        return sp.Piecewise((dated(formula), (first <= ENTRY) & (last > ENTRY)), (0, True))

    for term, weight in written.parts.items():
        entry.pieces[dated(term.low), dated(term.high)] += limited(weight * term.formula())
    for age, mass in written.masses.items():
        if age is not sp.oo:
            entry.masses[dated(age)] += limited(mass)
    whole = sp.Tuple(*entry.formulas)
    return not whole.has(Computed) and not any(sp.Tuple(*part.limits).has(sp.oo) for part in whole.atoms(sp.Integral))


def _closed(integrand: sp.Expr, *limits: sp.Tuple) -> sp.Expr:
    variable, low, high = limits[0]
    if len(limits) == 1 and not integrand.has(TIME) and high is not sp.oo:
        with suppress(NoClosedFormError):
            rising = integrated(integrand.xreplace({variable: TIME}))
            return rising.xreplace({TIME: high}) - rising.xreplace({TIME: low})
    return sp.Integral(integrand, *limits)


def in_floats(formula: sp.Expr, variables: tuple[sp.Symbol, ...] = (ENTRY, TIME)) -> Callable[..., Floats]:
    """Return a formula as a function of an array for each variable. Callers silence NumPy's warnings."""
    if formula.is_number:
        value = float(formula)
        return lambda *arrays: np.full(np.broadcast(*arrays).shape, value)
    outer = {part for part in formula.atoms(sp.Integral) if part.free_symbols <= set(variables)}
    names = {part: sp.Dummy() for part in outer}
    integrals = [_by_quadrature(part, variables) for part in names]
    formula = formula.xreplace(names).replace(sp.Heaviside, lambda x, *_: sp.Piecewise((1, x >= 0), (0, True)))
    modules = [{"select": _select}, "scipy", "numpy"]
    # Constants are printed into the function's source, so they get a digit more than the 17 that determine a double.
    function = sp.lambdify([*variables, *names.values()], with_floats(formula, 18), modules, cse=True)

    def values(*arrays: Floats) -> Floats:
        found = function(*arrays, *(integral(*arrays) for integral in integrals))
        return np.real(found) + np.zeros(np.broadcast(*arrays).shape)

    return values


def _select(conditions: list[Mask], choices: list[Floats], default: Floats) -> Floats:
    """Do as `numpy.select`, whose checks take longer than the choice itself on a panel's few points."""
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = choice if condition is True else np.where(condition, choice, default)
    return default


def _by_quadrature(integral: sp.Integral, variables: tuple[sp.Symbol, ...]) -> Callable[..., Floats]:
    *inner, (variable, low, high) = integral.limits
    share = sp.Dummy()
    integrand = (sp.Integral(integral.function, *inner) if inner else integral.function) * (high - low)
    function = in_floats(integrand.xreplace({variable: low + (high - low) * share}), (*variables, share))
    return lambda *arrays: np.tensordot(_WEIGHTS, [function(*arrays, point) for point in _POINTS], 1)
