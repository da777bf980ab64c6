"""The choice of a route to a formula in time, and the reasons where there is none."""

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, with_floats
from smpsym.algebra.expressions.short_forms import size
from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.piecewise.calculus import tidied
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import NoClosedFormError, SmpsymError, TooLargeError
from smpsym.inversion.closed_form.direct import direct_terms
from smpsym.inversion.closed_form.entries import NotRational
from smpsym.inversion.closed_form.float_formula import UNRESOLVED, float_formula
from smpsym.inversion.closed_form.layout import digits_for, laid_out, short_quotient
from smpsym.inversion.closed_form.pole_expansion import PoleExpansion
from smpsym.inversion.closed_form.residues import exact_terms
from smpsym.inversion.closed_form.transform import (
    CHEAP,
    RationalTransform,
    RepeatedDelay,
    given_transform,
    solved_transform,
)

_REMEDY = "Call the curve with times to get numbers, or use laplace() for its transform."


def formula_of(equation: Equation, inexact: bool) -> sp.Expr:
    """Return the equation's function in TIME, with floats if `inexact`. Point masses are left out."""
    equation = equation.trimmed()
    refusal: SmpsymError
    try:
        return _by_poles(solved_transform(equation), inexact)
    except RepeatedDelay:
        refusal = NoClosedFormError(
            "This curve has no closed form, since the process can pass a fixed delay, or the end of a uniform or "
            f"cut-off law, again and again, and each pass adds a piece. {_REMEDY}"
        )
    except NotRational as cause:
        refusal = _not_rational(*cause.args)
    except TooLargeError as cause:
        refusal = cause
    terms = direct_terms(equation)
    formula = None if terms is None else laid_out(terms, inexact)
    if formula is None or formula.has(Computed):
        raise refusal
    return formula


def quotient_formula(numerator: Equation, denominator: Equation, inexact: bool) -> sp.Expr:
    """Return one function over another, such as a hazard. It is `nan` where the denominator has ended."""
    top, bottom = (formula_of(equation, inexact) for equation in (numerator, denominator))
    quotient = short_quotient(top, bottom)
    if inexact:
        # Rounded factors do not cancel, so the exact ones are tried too where they are elementary.
        top, bottom = (_exact_formula(equation) for equation in (numerator, denominator))
        if top is not None and bottom is not None:
            return min(quotient, with_floats(short_quotient(top, bottom)), key=size)
    return quotient


def _exact_formula(equation: Equation) -> sp.Expr | None:
    terms = direct_terms(equation.trimmed())
    return None if terms is None or digits_for(terms) > FLOAT_DIGITS else laid_out(terms)


def explicit_terms(given: Equation | sp.Expr) -> Terms | None:
    """Return the exponentials, waves and point masses that solve an equation, or have a transform in S.

    The answer is None where there are no such terms in radicals.
    """
    try:
        transform = solved_transform(given, CHEAP) if isinstance(given, Equation) else given_transform(given)
        if transform.loops or any(delay.is_negative for delay in transform.numerators):
            return None
        if any(transform.degree(factor) > 2 for factor, _ in transform.factors):
            return None
        terms = exact_terms(transform)
    except (NotRational, TooLargeError):
        return None
    weights = sp.Tuple(*terms.parts.values(), *terms.masses.values())
    return None if weights.has(sp.nan, sp.zoo) else tidied(terms)


def _by_poles(transform: RationalTransform, inexact: bool) -> sp.Expr:
    if transform.loops:
        raise RepeatedDelay
    if inexact and transform.is_numeric:
        return float_formula(PoleExpansion(transform))
    formula = laid_out(exact_terms(transform), inexact)
    if formula is None or formula.has(sp.nan, sp.zoo):
        raise NoClosedFormError(UNRESOLVED)
    return formula


def _not_rational(state: object = None) -> NoClosedFormError:
    where = "a law in it" if state is None else f"the time spent in {state!r}"
    return NoClosedFormError(
        f"This curve has no closed form, since {where} has no rational transform, as exponential, Erlang and "
        f"phase-type laws do. {_REMEDY}"
    )
