"""Short SymPy forms of rational functions. Every step has a budget, unlike `simplify`.

A formula is brought to one fraction, whose polynomials FLINT factors. Each factor is written expanded, or by a greedy
multivariate Horner scheme. The form with the fewest operations wins. The constants here trade the length of a formula
against the time to find it, and none changes its value.
"""

from collections import Counter
from typing import NamedTuple

import flint
import sympy as sp
from sympy.core.cache import cacheit

from smpsym.algebra.expressions.fast_constructors import add, multiply, power, rebuilt
from smpsym.algebra.expressions.rational import (
    MAX_DISPLAYED_POWER,
    OverBudget,
    RationalField,
    RationalFunction,
    factored,
)
from smpsym.algebra.expressions.variables import S

# A form without subtractions keeps its digits in floating point, so it may be this much longer.
SUBTRACTION_FREE_BONUS = 1.25
# Factoring cannot be interrupted, so a longer polynomial only has its common monomial taken out.
_MAX_TERMS_TO_FACTOR = 400
# A shorter sum reads better as it is.
_MIN_TERMS_TO_NEST = 6
# From four digits on, a whole number takes the room of an operation.
_LONG_NUMBER = 1000
_MINUS_ONE = sp.S.NegativeOne


class _Sizes(dict[sp.Basic, int]):
    """The sizes of parts, each counted when it is first looked up."""

    def __missing__(self, part: sp.Basic) -> int:
        arguments = part.args
        if not arguments:
            # A long whole number is a cleared denominator, and no shorter than the fraction that it replaces.
            count = int(bool(part.is_Rational and (part.q > 1 or abs(part.p) >= _LONG_NUMBER)))
        elif part.is_Mul:
            free = sum(arg is _MINUS_ONE or (arg.is_Pow and arg.exp is _MINUS_ONE) for arg in arguments)
            count = max(len(arguments) - 1 - free, 0)
        else:
            count = len(arguments) - 1 if part.is_Add else 1
        for argument in arguments:
            count += self[argument]
        self[part] = count
        return count


@cacheit
def size(expression: sp.Basic) -> int:
    """Return the number of operations in the written formula, much as `count_ops` does."""
    return _Sizes()[expression]


def subtracts(expression: sp.Expr) -> bool:
    """Say whether some sum outside the atoms has a negative term, other than one in 1 - atom."""
    if expression.is_Add:
        if len(expression.args) == 2 and expression.args[0] is sp.S.One and _is_negated_atom(expression.args[1]):
            return False
        return _has_negative_term(expression) or any(map(subtracts, expression.args))
    if expression.is_Mul or expression.is_Pow:
        return any(map(subtracts, expression.args))
    return False


def _is_negated_atom(term: sp.Expr) -> bool:
    return bool(term.is_Mul and len(term.args) == 2 and term.args[0] is _MINUS_ONE)


def _has_negative_term(total: sp.Expr) -> bool:
    leads = (term.args[0] if term.is_Mul else term for term in total.args)
    return any(lead.p < 0 if lead.is_Rational else lead.is_Number and lead.is_negative for lead in leads)


def cost(expression: sp.Expr) -> float:
    """Return what is minimised among equal forms: the size, with a penalty on subtraction."""
    return (size(expression) + 1) * (SUBTRACTION_FREE_BONUS if subtracts(expression) else 1)


@cacheit
def tidy(expression: sp.Expr) -> sp.Expr:
    """Return `expression` as it is or as one factored fraction, whichever is shorter."""
    if _is_plainly_tidy(expression) or expression.has(sp.oo, -sp.oo):
        return expression
    try:
        # A small budget, since every entry of a kernel comes through here.
        function = RationalField([expression], max_terms=200, max_work=10**5, max_power=MAX_DISPLAYED_POWER).lift(
            expression
        )
    except (OverBudget, ZeroDivisionError):
        return expression
    # Factoring is unlikely to win back so much growth.
    if function.terms > 4 * size(expression) + 8:
        return expression
    fraction = Factored(function)
    return expression if fraction.least_size >= cost(expression) else min(expression, fraction.written(), key=cost)


def _is_plainly_tidy(expression: sp.Expr) -> bool:
    """Say whether there is nothing to cancel or to factor: no sum at all, or just one, of plain symbols."""
    if expression.is_Add:
        return all(term.as_coeff_Mul()[1].is_Symbol for term in expression.args)
    bases = (part.base if part.is_Pow else part for part in sp.Mul.make_args(expression))
    sums = [base for base in bases if base.is_Add]
    return not sums or (len(sums) == 1 and all(term.is_Symbol for term in sums[0].args))


def joined(product: sp.Expr) -> sp.Expr:
    """Join the powers of each base, and cancel gamma functions whose arguments differ by whole numbers."""
    exponents: dict[sp.Expr, sp.Expr] = {}
    for factor in sp.Mul.make_args(product):
        base, exponent = (factor, sp.S.One) if isinstance(factor, sp.exp) else factor.as_base_exp()
        exponents[base] = exponents.get(base, sp.S.Zero) + exponent
    gammas = [base for base in exponents if isinstance(base, sp.gamma)]
    steps = gammas[0].args[0] - gammas[1].args[0] if len(gammas) == 2 else sp.nan
    result = sp.Mul(*(base**exponent for base, exponent in exponents.items()))
    return result.xreplace({gammas[0]: gammas[1] * sp.rf(gammas[1].args[0], steps)}) if steps.is_Integer else result


def collected(expression: sp.Expr) -> sp.Expr:
    """Take factors that several terms share out of each sum. Symbols move only if all terms have them."""
    done: dict[sp.Expr, sp.Expr] = {}
    sizes = _Sizes()

    def visit(part: sp.Expr) -> sp.Expr:
        if not (part.is_Add or part.is_Mul or part.is_Pow):
            return part
        if part not in done:
            inner = rebuilt(part, tuple(map(visit, part.args)))
            done[part] = _collected_sum(inner, sizes) if inner.is_Add else inner
        return done[part]

    return visit(expression)


def _collected_sum(total: sp.Expr, sizes: _Sizes) -> sp.Expr:
    terms = sp.Add.make_args(total)
    counts = Counter(factor for term in terms for factor in sp.Mul.make_args(term) if not factor.is_Number)
    savings = {
        factor: (count - 1) * (sizes[factor] + 1)
        for factor, count in counts.items()
        if count > 1 and (count == len(terms) or not factor.as_base_exp()[0].is_Symbol)
    }
    if not savings:
        return total
    shared = max(savings, key=savings.__getitem__)
    products = [sp.Mul.make_args(term) for term in terms]
    inside = add(multiply(x for x in factors if x != shared) for factors in products if shared in factors)
    outside = add(term for term, factors in zip(terms, products, strict=True) if shared not in factors)
    return add([multiply([shared, _collected_sum(inside, sizes)]), _collected_sum(outside, sizes)])


def as_fraction(function: RationalFunction) -> sp.Expr:
    """Return a rational function as a SymPy quotient of factored polynomials."""
    return Factored(function).written()


# A coefficient, and the power of each atom that is present, by the atom's position.
_Monomial = tuple[int, dict[int, int]]


class _Factor(NamedTuple):
    """A polynomial to a power. `groups` has its terms by powers of s; an atom in `flipped` stands for 1 - atom."""

    groups: dict[int, list[_Monomial]]
    flipped: frozenset[int]
    exponent: int


class Factored:
    """A rational function in factors, whose size can be judged before SymPy has to build it."""

    def __init__(self, function: RationalFunction) -> None:
        self._field, self._atoms = function.field, function.field.atoms
        self._main = self._atoms.index(S) if S in self._atoms else None
        upper, self._top = (0, []) if function.numerator.is_zero() else self._factors(function.numerator)
        lower, self._bottom = self._factors(function.denominator)
        self._content = sp.Rational(upper, lower)

    @property
    def terms(self) -> int:
        return sum(len(group) for factor in self._top + self._bottom for group in factor.groups.values())

    @property
    def least_size(self) -> int:
        """Return a lower bound on the size of the expanded form: an operator for each atom but the first."""
        groups = (group for factor in self._top + self._bottom for group in factor.groups.values())
        return sum(len(powers) for group in groups for _, powers in group) - 1

    def written(self, nested: bool = False) -> sp.Expr:
        """Return the quotient. If `nested`, long polynomials are written by Horner's rule."""
        content = self._content
        top, bottom = ([self._written(factor, nested) for factor in side] for side in (self._top, self._bottom))
        if content.p < 0:
            # A leading minus goes into a factor that has terms of both signs anyway.
            for factors in (top, bottom):
                mixed = [k for k, factor in enumerate(factors) if factor.is_Add and _has_negative_term(factor)]
                if mixed:
                    position = max(mixed, key=lambda k: len(factors[k].args))
                    factors[position], content = -factors[position], -content
                    break
        return multiply([content, *top, *(power(factor, -1) for factor in bottom)])

    def _factors(self, polynomial: flint.fmpz_mpoly) -> tuple[int, list[_Factor]]:
        if len(polynomial) <= _MAX_TERMS_TO_FACTOR:
            content, factors = self._field.factored(polynomial)
        else:
            monomial = polynomial.term_content()
            content, factors = factored(monomial)
            factors.append((polynomial / monomial, 1))
        result = []
        for factor, exponent in factors:
            factor, flipped = self._with_complements(factor)
            sign = _leading_sign(factor)
            content *= sign**exponent
            result.append(_Factor(self._by_powers_of_s(sign * factor), flipped, exponent))
        return content, result

    def _with_complements(self, polynomial: flint.fmpz_mpoly) -> tuple[flint.fmpz_mpoly, frozenset[int]]:
        """Try each atom as 1 - atom too, as probabilities come, for fewer terms or more positive ones."""
        variables, chosen = list(polynomial.context().gens()), set()
        negative = _negative_terms(polynomial) if len(polynomial) <= _MAX_TERMS_TO_FACTOR else 0
        for index, degree in enumerate(polynomial.degrees()):
            if negative and degree == 1 and index != self._main:
                flipped = polynomial + (1 - 2 * variables[index]) * polynomial.derivative(index)
                if len(flipped) <= len(polynomial) and (len(flipped), _negative_terms(flipped)) < (
                    len(polynomial),
                    negative,
                ):
                    polynomial, negative = flipped, _negative_terms(flipped)
                    chosen.add(index)
        return polynomial, frozenset(chosen)

    def _by_powers_of_s(self, polynomial: flint.fmpz_mpoly) -> dict[int, list[_Monomial]]:
        groups: dict[int, list[_Monomial]] = {}
        for exponents, coefficient in polynomial.terms():
            powers = {index: int(exponent) for index, exponent in enumerate(exponents) if exponent}
            degree = 0 if self._main is None else powers.pop(self._main, 0)
            groups.setdefault(degree, []).append((int(coefficient), powers))
        return groups

    def _written(self, factor: _Factor, nested: bool) -> sp.Expr:
        atoms = [1 - atom if index in factor.flipped else atom for index, atom in enumerate(self._atoms)]
        write = _horner if nested and sum(map(len, factor.groups.values())) >= _MIN_TERMS_TO_NEST else _expanded
        total = add(multiply([power(S, degree), write(group, atoms)]) for degree, group in factor.groups.items())
        return power(total, factor.exponent)


def _leading_sign(polynomial: flint.fmpz_mpoly) -> int:
    """Return the sign that makes most terms positive."""
    coefficients = polynomial.coeffs()
    negative = sum(coefficient < 0 for coefficient in coefficients)
    # A constant term leads, and so does the lowest one of equal counts: 1 - p - q rather than p + q - 1.
    lowest_leads = 2 * negative == len(coefficients) or not any(polynomial.monomial(len(coefficients) - 1))
    return -1 if (coefficients[-1] < 0 if lowest_leads else 2 * negative > len(coefficients)) else 1


def _negative_terms(polynomial: flint.fmpz_mpoly) -> int:
    negative = sum(coefficient < 0 for coefficient in polynomial.coeffs())
    return min(negative, len(polynomial) - negative)


def _expanded(monomials: list[_Monomial], atoms: list[sp.Expr]) -> sp.Expr:
    return add(
        multiply([sp.Integer(coefficient), *(power(atoms[index], exponent) for index, exponent in powers.items())])
        for coefficient, powers in monomials
    )


def _horner(monomials: list[_Monomial], atoms: list[sp.Expr]) -> sp.Expr:
    """Take out the atom that most terms have, again and again. The powers of one or two atoms read better in a row."""
    counts = Counter(index for _, powers in monomials for index in powers)
    if max(counts.values(), default=0) < 2 or (len(counts) <= 2 and len(monomials) > 2):
        return _expanded(monomials, atoms)
    ((shared, _),) = counts.most_common(1)
    least = min(powers[shared] for _, powers in monomials if shared in powers)
    inside = [
        (
            coefficient,
            {index: left for index, exponent in powers.items() if (left := exponent - least * (index == shared))},
        )
        for coefficient, powers in monomials
        if shared in powers
    ]
    outside = [monomial for monomial in monomials if shared not in monomial[1]]
    return add([multiply([power(atoms[shared], least), _horner(inside, atoms)]), _horner(outside, atoms)])
