"""Short SymPy forms of rational functions. Every step has a budget, unlike `simplify`."""

from collections import Counter
from collections.abc import Sequence

import flint
import sympy as sp
from sympy.core.cache import cacheit

from smpsym.algebra.rational import MAX_DISPLAYED_POWER, OverBudget, RationalField, RationalFunction, factored
from smpsym.algebra.variables import S

# A form without subtractions keeps its digits in floating point, so it may be this much longer.
SUBTRACTION_FREE_BONUS = 1.25
_MAX_TERMS_TO_FACTOR = 400
_LONG_NUMBER = 1000


def size(expression: sp.Basic) -> int:
    """Return the number of operations in the written formula, much as `count_ops` does."""
    counts: dict[sp.Basic, int] = {}

    def count(part: sp.Basic) -> int:
        if not part.args:
            # A long whole number is a cleared denominator, and no shorter than the fraction that it replaces.
            return int(bool(part.is_Rational and (part.q > 1 or abs(part.p) >= _LONG_NUMBER)))
        if part not in counts:
            inner = sum(map(count, part.args))
            if part.is_Add or part.is_Mul:
                free = sum(arg is sp.S.NegativeOne or (arg.is_Pow and arg.exp is sp.S.NegativeOne) for arg in part.args)
                counts[part] = inner + max(len(part.args) - 1 - free * part.is_Mul, 0)
            else:
                counts[part] = inner + 1
        return counts[part]

    return count(expression)


def subtracts(expression: sp.Expr) -> bool:
    """Say whether some sum outside the atoms has a negative term, other than one in 1 - atom."""
    if expression.is_Add:
        if len(expression.args) == 2 and expression.args[0] == 1 and not (-expression.args[1]).is_Mul:
            return False
        return _has_negative_term(expression) or any(map(subtracts, expression.args))
    if expression.is_Mul or expression.is_Pow:
        return any(map(subtracts, expression.args))
    return False


def _has_negative_term(total: sp.Expr) -> bool:
    return any(term.as_coeff_Mul()[0].is_negative for term in total.args)


def cost(expression: sp.Expr) -> float:
    """Return what is minimised among equal forms: the size, with a penalty on subtraction."""
    return (size(expression) + 1) * (SUBTRACTION_FREE_BONUS if subtracts(expression) else 1)


@cacheit
def tidy(expression: sp.Expr) -> sp.Expr:
    """Return `expression` as it is or as one factored fraction, whichever is shorter."""
    if not any(part.as_base_exp()[0].is_Add for part in sp.Mul.make_args(expression)) or expression.has(sp.oo, -sp.oo):
        return expression
    try:
        function = RationalField([expression], max_terms=200, max_work=10**5, max_power=MAX_DISPLAYED_POWER).lift(
            expression
        )
    except (OverBudget, ZeroDivisionError):
        return expression
    if function.terms > 4 * size(expression) + 8:
        return expression
    return min(expression, as_fraction(function), key=cost)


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

    def visit(part: sp.Expr) -> sp.Expr:
        if not (part.is_Add or part.is_Mul or part.is_Pow):
            return part
        if part not in done:
            arguments = tuple(map(visit, part.args))
            rebuilt = part if arguments == part.args else part.func(*arguments)
            done[part] = _collected_sum(rebuilt) if rebuilt.is_Add else rebuilt
        return done[part]

    return visit(expression)


def _collected_sum(total: sp.Expr) -> sp.Expr:
    terms = sp.Add.make_args(total)
    counts = Counter(factor for term in terms for factor in sp.Mul.make_args(term) if not factor.is_Number)
    savings = {
        factor: (count - 1) * (size(factor) + 1)
        for factor, count in counts.items()
        if count > 1 and (count == len(terms) or not factor.as_base_exp()[0].is_Symbol)
    }
    if not savings:
        return total
    shared = max(savings, key=savings.__getitem__)
    inside = [
        sp.Mul(*(x for x in sp.Mul.make_args(term) if x != shared))
        for term in terms
        if shared in sp.Mul.make_args(term)
    ]
    outside = [term for term in terms if shared not in sp.Mul.make_args(term)]
    return shared * _collected_sum(sp.Add(*inside)) + _collected_sum(sp.Add(*outside))


def as_fraction(function: RationalFunction) -> sp.Expr:
    """Return a rational function as a SymPy quotient of factored polynomials."""
    if function.numerator.is_zero():
        return sp.S.Zero
    atoms = function.field.atoms
    upper, top = _factored(function.numerator, atoms)
    lower, bottom = _factored(function.denominator, atoms)
    if upper * lower < 0:
        # A leading minus goes into a factor that has terms of both signs anyway.
        for factors in (top, bottom):
            mixed = [k for k, factor in enumerate(factors) if factor.is_Add and _has_negative_term(factor)]
            if mixed:
                position = max(mixed, key=lambda k: len(factors[k].args))
                factors[position], upper = -factors[position], -upper
                break
    return sp.Mul(sp.Rational(upper, lower), *top, *(1 / factor for factor in bottom))


def _factored(polynomial: flint.fmpz_mpoly, atoms: Sequence[sp.Expr]) -> tuple[int, list[sp.Expr]]:
    if len(polynomial) <= _MAX_TERMS_TO_FACTOR:
        content, factors = factored(polynomial)
    else:
        monomial = polynomial.term_content()
        content, factors = factored(monomial)
        factors.append((polynomial / monomial, 1))
    written = []
    for factor, power in factors:
        sign, expression = _written(factor, atoms)
        content *= sign**power
        written.append(expression ** int(power))
    return int(content), written


def _written(polynomial: flint.fmpz_mpoly, atoms: Sequence[sp.Expr]) -> tuple[int, sp.Expr]:
    """Return a sign and the polynomial times that sign, with positive terms if that can be had.

    Probabilities come as p and as 1 - p, so each atom is tried in both forms.
    """
    atoms = list(atoms)
    variables = list(polynomial.context().gens())
    for index, degree in enumerate(polynomial.degrees()):
        if not _negative_terms(polynomial) or len(polynomial) > _MAX_TERMS_TO_FACTOR:
            break
        if degree == 1 and atoms[index] != S:
            flipped = polynomial.compose(*variables[:index], 1 - variables[index], *variables[index + 1 :])
            if (len(flipped), _negative_terms(flipped)) < (len(polynomial), _negative_terms(polynomial)):
                polynomial, atoms[index] = flipped, 1 - atoms[index]
    coefficients = polynomial.coeffs()
    negative = sum(coefficient < 0 for coefficient in coefficients)
    # A constant term leads, and so does the lowest one of equal counts: 1 - p - q rather than p + q - 1.
    lowest_leads = 2 * negative == len(coefficients) or not any(polynomial.monomial(len(coefficients) - 1))
    sign = -1 if (coefficients[-1] < 0 if lowest_leads else 2 * negative > len(coefficients)) else 1
    return sign, _by_powers_of_s(sign * polynomial, atoms)


def _negative_terms(polynomial: flint.fmpz_mpoly) -> int:
    negative = sum(coefficient < 0 for coefficient in polynomial.coeffs())
    return min(negative, len(polynomial) - negative)


def _by_powers_of_s(polynomial: flint.fmpz_mpoly, atoms: Sequence[sp.Expr]) -> sp.Expr:
    main = atoms.index(S) if S in atoms else None
    groups: dict[int, list[sp.Expr]] = {}
    for powers, coefficient in polynomial.terms():
        factors = (atoms[index] ** int(power) for index, power in enumerate(powers) if power and index != main)
        group = groups.setdefault(0 if main is None else int(powers[main]), [])
        group.append(sp.Mul(sp.Integer(int(coefficient)), *factors))
    return sp.Add(*(S**power * sp.Add(*group) for power, group in groups.items()))
