"""The choice of a route to a formula in time, and the reasons where there is none."""

import sympy as sp

from smpsym.algebra.computed import Computed
from smpsym.algebra.equation import Equation
from smpsym.algebra.numbers import with_floats
from smpsym.algebra.terms import Terms
from smpsym.errors import NoClosedFormError, SmpsymError, TooLargeError
from smpsym.inversion.closed_form.direct import direct_terms
from smpsym.inversion.closed_form.entries import NotRational
from smpsym.inversion.closed_form.expansion import Expansion
from smpsym.inversion.closed_form.floats import UNRESOLVED, float_formula
from smpsym.inversion.closed_form.layout import laid_out
from smpsym.inversion.closed_form.residues import exact_terms
from smpsym.inversion.closed_form.transform import RationalTransform, given_transform, solved_transform

_REMEDY = "Call the curve with times to get numbers, or use laplace() for its transform."


def formula_of(equation: Equation, inexact: bool) -> sp.Expr:
    """Return the equation's function in TIME, with floats if `inexact`. Point masses are left out."""
    equation = equation.trimmed()
    refusal: SmpsymError
    try:
        return _by_poles(solved_transform(equation), inexact)
    except NotRational as cause:
        refusal = _not_rational(*cause.args)
    except TooLargeError as cause:
        refusal = cause
    terms = direct_terms(equation)
    formula = None if terms is None else laid_out(terms)
    if formula is None or formula.has(Computed):
        raise refusal
    return with_floats(formula) if inexact else formula


def explicit_terms(transform: Equation | sp.Expr) -> Terms | None:
    """Return the exponentials, waves and point masses that have this transform, or solve this equation."""
    try:
        rational = solved_transform(transform) if isinstance(transform, Equation) else given_transform(transform)
        if rational.loops or any(rational.degree(factor) > 2 for factor, _ in rational.factors):
            return None
        return exact_terms(rational)
    except (NotRational, TooLargeError):
        return None


def _by_poles(transform: RationalTransform, inexact: bool) -> sp.Expr:
    if transform.loops:
        raise NoClosedFormError(
            "This curve has no closed form, since the process can pass a fixed delay, or the end of a uniform or "
            f"cut-off law, again and again, and each pass adds a piece. {_REMEDY}"
        )
    if inexact and transform.is_numeric:
        return float_formula(Expansion(transform))
    formula = laid_out(exact_terms(transform))
    if formula is None or formula.has(sp.nan, sp.zoo):
        raise NoClosedFormError(UNRESOLVED)
    return with_floats(formula) if inexact else formula


def _not_rational(state: object = None) -> NoClosedFormError:
    where = "a law in it" if state is None else f"the time spent in {state!r}"
    return NoClosedFormError(
        f"This curve has no closed form, since {where} has no rational transform, as exponential, Erlang and "
        f"phase-type laws do. {_REMEDY}"
    )
