"""An equation's transform as exact polynomials in S, one for each delay.

Each exp(-d*S) and each irrational constant becomes a variable, and the linear system is solved in rational functions
of them. A Markov chain with rational rates takes a shorter way, through its characteristic polynomial.

The limits bound the time and the size of a formula, and none affects a value. They count work and not seconds, so
that the same model is refused on every machine. A caller may ask for a `share` of them, in which a limit on terms is
scaled by its square, and one on work by its cube or its fourth power, as these grow with the number of states.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeAlias

import flint
import sympy as sp

from smpsym.algebra.expressions.ordering import in_order
from smpsym.algebra.expressions.rational import OverBudget, RationalField, RationalFunction, factored
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import TooLargeError
from smpsym.inversion.closed_form.entries import NotRational, entry_transform, exponent_parts, is_rational
from smpsym.inversion.closed_form.linear_system import LinearRow, solved
from smpsym.numerics.graphs import closure

# Poles, states and pieces. A formula has a term for each pole on each piece, so past these it is no use to a reader,
# and the numeric routes give the values sooner than the roots can be isolated.
MAX_DEGREE = 200
MAX_UNKNOWNS = 300
MAX_DELAYS = 100
# Terms of one polynomial; products of terms; those products times their bits; and states**4 times bits.
_MAX_TERMS = 20_000
_MAX_WORK = 3 * 10**7
_MAX_BIT_WORK = 10**10
_MAX_CHARACTERISTIC_WORK = 2 * 10**11
# Exponentials that would be higher powers of one variable get their own, since the degree makes each gcd slow.
_MAX_POWER_OF_SHARED_BASE = 32
# Solving and finding the roots within this share of each limit takes no longer than a numeric method.
CHEAP = 0.32
# A delay in a loop seldom cancels, and its polynomials are dense.
_SHARE_WITH_REPEATED_DELAYS = 0.6

Polynomial: TypeAlias = flint.fmpz_mpoly


class RepeatedDelay(NotRational):
    """A delay lies in a loop."""


@dataclass(frozen=True, eq=False)
class RationalTransform:
    """The sum of numerators[d] * exp(-d*S), over the denominator plus the sum of loops[d] * exp(-d*S).

    The polynomials are in S and in the other atoms of `field`, which stand for `constants`.
    """

    field: RationalField
    constants: list[sp.Expr]
    numerators: dict[sp.Expr, Polynomial]
    denominator: Polynomial
    loops: dict[sp.Expr, Polynomial]

    @cached_property
    def position(self) -> int:
        """The number of S among the variables."""
        return self.field.atoms.index(S)

    @cached_property
    def factors(self) -> list[tuple[Polynomial, int]]:
        """The denominator's irreducible factors that have roots, with their multiplicities."""
        return [(factor, power) for factor, power in factored(self.denominator)[1] if self.degree(factor)]

    @property
    def is_numeric(self) -> bool:
        return all(value.is_number for value in (*self.constants, *self.numerators, *self.loops) if value != S)

    def degree(self, polynomial: Polynomial) -> int:
        return int(polynomial.degrees()[self.position])

    def coefficients(self, polynomial: Polynomial) -> list[Polynomial]:
        """Return the coefficients of the powers of S, from the lowest."""
        at, groups = self.position, [{} for _ in range(self.degree(polynomial) + 1)]  # type: ignore[var-annotated]
        for powers, coefficient in polynomial.terms():
            groups[powers[at]][(*powers[:at], 0, *powers[at + 1 :])] = coefficient
        return [self.field.context.from_dict(group) for group in groups]


def too_large(cause: str) -> TooLargeError:
    return TooLargeError(
        f"This curve's formula is too large to find: {cause}. Call the curve with times to get numbers, "
        "or use laplace() for its transform."
    )


@contextmanager
def within_budget() -> Iterator[None]:
    """Turn the overflow of a field's budget into an error for users."""
    try:
        yield
    except OverBudget:
        raise too_large("its polynomials grow too long (values for any symbols would shorten them)") from None


def solved_transform(equation: Equation, share: float = 1.0) -> RationalTransform:
    """Return the transform of an equation's function, within a share of each limit."""
    if len(equation.rows) > share * MAX_UNKNOWNS:
        raise too_large(f"it involves {len(equation.rows):,} states, and the limit is {MAX_UNKNOWNS}")
    rows = [_transformed_row(row, state, share) for row, state in zip(equation.rows, equation.states, strict=True)]
    values = [*equation.start.values(), *(value for row in rows for value in row.values)]
    is_chain = all(isinstance(row, MarkovRow) for row in equation.rows)
    if is_chain and all(value.is_Rational or (value - S).is_Rational for value in values):
        atoms = _Atoms([], share)
        return atoms.split(_by_characteristic_polynomial(equation, atoms.field, share))
    repeats = _repeats_a_delay(rows)
    share *= _SHARE_WITH_REPEATED_DELAYS if repeats else 1
    try:
        orders = (-power.exp for power in sp.Tuple(*values).atoms(sp.Pow) if power.base.has(S))
        if (order := max(orders, default=0)) > share * MAX_DEGREE:
            raise too_large(f"a law in it has {order} stages, and the limit is {MAX_DEGREE}")
        with within_budget():
            atoms = _Atoms(values, share)
            return atoms.split(solved(equation, rows, atoms.lift))
    except TooLargeError:
        if repeats:
            raise RepeatedDelay from None
        raise


def _repeats_a_delay(rows: list[LinearRow]) -> bool:
    return any(
        any(power.has(S) for power in entry.atoms(sp.exp)) and i in closure([j], lambda k: rows[k].entries)
        for i, row in enumerate(rows)
        for j, entry in row.entries.items()
    )


def given_transform(expression: sp.Expr) -> RationalTransform:
    """Return a transform that is given as an expression in S."""
    if not is_rational(expression):
        raise NotRational
    atoms = _Atoms([expression], 1.0)
    with within_budget():
        return atoms.split(atoms.lift(expression))


def _transformed_row(row: AnyRow, state: object, share: float) -> LinearRow:
    def transform(terms: Terms) -> sp.Expr:
        if len(terms.breakpoints) > share * MAX_DELAYS:
            raise too_large(f"a law in it has over {MAX_DELAYS} jumps or pieces")
        return entry_transform(terms)

    try:
        return LinearRow.of(row, transform)
    except NotRational:
        raise NotRational(state) from None


def _by_characteristic_polynomial(equation: Equation, field: RationalField, share: float) -> RationalFunction:
    """Solve a chain with rational rates: the numerator follows from the function's derivatives at 0."""
    size = len(equation.rows)
    generator, vector, start = flint.fmpq_mat(size, size), flint.fmpq_mat(size, 1), flint.fmpq_mat(1, size)
    for i, row in enumerate(equation.rows):
        assert isinstance(row, MarkovRow)
        generator[i, i], vector[i, 0] = -fraction(row.total_rate), fraction(row.weight)
        start[0, i] = fraction(equation.start.get(i, sp.S.Zero))
        for j, rate in row.rates.items():
            generator[i, j] += fraction(rate)
    whole, unit = generator.numer_denom()
    bits = max((entry.bit_length() for entry in whole.entries()), default=0)
    if size**4 * bits > share**4 * _MAX_CHARACTERISTIC_WORK:
        raise too_large(f"its {size} states have rates with many digits")
    (column, scale), derivatives = vector.numer_denom(), []
    for order in range(size):
        derivatives.append((start * column)[0, 0] / (scale * unit**order))
        column = whole * column
    bottom = generator.charpoly()
    top = (bottom * flint.fmpq_poly(derivatives[::-1])).right_shift(size)
    bottom = bottom.left_shift(equation.integrations)
    common = top.gcd(bottom)
    top, bottom = top // common, bottom // common
    parts = (top.numer() * bottom.denom(), bottom.numer() * top.denom())
    return RationalFunction(
        field, *(field.context.from_dict({(k,): c for k, c in enumerate(part.coeffs()) if c}) for part in parts)
    )


def multiplicity(factor: Polynomial, polynomial: Polynomial) -> int:
    """Return how often an irreducible factor divides a polynomial that is not zero."""
    count = 0
    while (division := divmod(polynomial, factor))[1].is_zero():
        polynomial, count = division[0], count + 1
    return count


def fraction(number: sp.Rational) -> flint.fmpq:
    return flint.fmpq(number.p, number.q)


class _Field(RationalField):
    """A field whose budget also counts the length of coefficients, which floats and many stages make long."""

    def __init__(self, expressions: list[sp.Expr], share: float) -> None:
        super().__init__(expressions, int(share**2 * _MAX_TERMS), int(share**3 * _MAX_WORK))
        self._bit_work_left = share**3 * _MAX_BIT_WORK

    def charge(self, left: RationalFunction, right: RationalFunction, multiplies_numerators: bool = True) -> None:
        super().charge(left, right, multiplies_numerators)
        ends = (part.denominator.coefficient(k) for part in (left, right) for k in (0, len(part.denominator) - 1))
        self._bit_work_left -= left.terms * right.terms * max(end.bit_length() for end in ends)
        if self._bit_work_left < 0:
            raise OverBudget


class _Atoms:
    """A field for some expressions, in which exp(-x) and exp(-2*x) are powers of one variable."""

    def __init__(self, expressions: list[sp.Expr], share: float) -> None:
        self._share = share
        self._exponents: dict[sp.Dummy, sp.Expr] = {}
        exponentials = set().union(*(expression.atoms(sp.exp) for expression in set(expressions)))
        parts = {exponential: exponent_parts(exponential) for exponential in exponentials}
        if any(expression.has(sp.E) for expression in expressions):
            parts[sp.E] = (sp.S.One,)
        powers = self._shared_powers({part for group in parts.values() for part in group})
        self._replaced = {old: sp.Mul(*(powers[part] for part in group)) for old, group in parts.items()}
        replaced = [expression.xreplace(self._replaced) for expression in set(expressions)]
        self.field = _Field([S, *replaced], share)

    def lift(self, expression: sp.Expr) -> RationalFunction:
        return self.field.lift(expression.xreplace(self._replaced))

    def _shared_powers(self, parts: Iterable[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
        multiples: dict[sp.Expr, dict[sp.Expr, sp.Rational]] = {}
        for part in sorted(parts, key=sp.default_sort_key):
            scale, rest = part.as_coeff_Mul(rational=True)
            multiples.setdefault(rest, {})[part] = scale
        bases: dict[sp.Expr, sp.Dummy] = {}
        powers = {}
        for rest, scales in multiples.items():
            unit = abs(reduce(sp.Rational.gcd, scales.values()))
            is_shared = max(map(abs, scales.values())) <= _MAX_POWER_OF_SHARED_BASE * unit
            for part, scale in scales.items():
                step = unit if is_shared else abs(scale)
                base = bases.setdefault(-step * rest, sp.Dummy(f"~{len(bases):04}"))
                powers[part] = base ** (-scale / step)
        self._exponents = {base: exponent for exponent, base in bases.items()}
        return powers

    def split(self, function: RationalFunction) -> RationalTransform:
        """Return a function of the field with its polynomials sorted by delay."""
        delays = {base: -exponent / S for base, exponent in self._exponents.items() if exponent.has(S)}
        places = {place: delays[atom] for place, atom in enumerate(self.field.atoms) if atom in delays}
        top, bottom = (self._by_delay(part, places) for part in (function.numerator, function.denominator))
        first = (in_order(bottom) or list(bottom))[0]
        denominator = bottom.pop(first)
        values = {base: sp.exp(exponent) for base, exponent in self._exponents.items() if base not in delays}
        constants = [sp.S.One if atom in delays else atom.xreplace(values) for atom in self.field.atoms]
        top, bottom = ({delay - first: part for delay, part in parts.items()} for parts in (top, bottom))
        transform = RationalTransform(self.field, constants, top, denominator, bottom)
        if (degree := transform.degree(denominator)) > math.ceil(self._share * MAX_DEGREE):
            raise too_large(f"its transform has {degree} poles, and the limit is {MAX_DEGREE}")
        if len(top) > self._share * MAX_DELAYS:
            raise too_large(f"it has {len(top):,} pieces, and the limit is {MAX_DELAYS}")
        return transform

    def _by_delay(self, polynomial: Polynomial, delays: dict[int, sp.Expr]) -> dict[sp.Expr, Polynomial]:
        if not delays:
            return {} if polynomial.is_zero() else {sp.S.Zero: polynomial}
        groups: dict[tuple[int, ...], dict[tuple[int, ...], flint.fmpz]] = {}
        for powers, coefficient in polynomial.terms():
            others = tuple(0 if place in delays else power for place, power in enumerate(powers))
            groups.setdefault(tuple(int(powers[place]) for place in delays), {})[others] = coefficient
        parts: dict[sp.Expr, Polynomial] = {}
        for counts, group in groups.items():
            delay = sp.Add(*(count * step for count, step in zip(counts, delays.values(), strict=True)))
            parts[delay] = parts.get(delay, 0) + self.field.context.from_dict(group)
        return {delay: part for delay, part in parts.items() if not part.is_zero()}
