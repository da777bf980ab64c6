"""A limit on the size of equations, for callers that want a formula only if it is short.

Writing a long formula in SymPy takes seconds, while its length can be foreseen in milliseconds. The limit is set for
a block of code, so that it also reaches the equations inside a system's or a reward's curve. It depends on the
equations alone, and not on any clock or cache.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from smpsym.algebra.linear.equation import Equation
from smpsym.errors import TooLargeError
from smpsym.inversion.closed_form.entries import NotRational
from smpsym.inversion.closed_form.transform import solved_transform

# As many as a Markov chain of eight states can have.
_MAX_ENTRY_TERMS = 64
# Of the usual limits on a rational transform: 40 poles and 20 pieces, which is more than fits on a line.
_SHARE = 0.2
# In the polynomials of that transform. The catalogue's curves with a formula of one line have at most 23.
_MAX_POLYNOMIAL_TERMS = 60
# A product of curves, multiplied out, has a term for each choice of their poles. This allows 8 curves of two.
_MAX_PRODUCT_TERMS = 256


class EquationTooLarge(Exception):
    """No `SmpsymError`, so that nothing on the way takes it for a lack of a formula and tries a slower route."""


class TooManyEquations(Exception):
    """Each equation is small, but their product is long, and so is its transform."""


@dataclass
class _Tally:
    """The equations that one formula has asked for so far, how many it may, and the product of their factors."""

    most: int
    equations: set[Equation] = field(default_factory=set)
    product: int = 1


_TALLY: ContextVar[_Tally | None] = ContextVar("tally", default=None)


@contextmanager
def small_equations_only(most: int) -> Iterator[None]:
    """Within this block, a formula or a transform may rest on `most` small equations. Beyond that is an error."""
    token = _TALLY.set(_Tally(most))
    try:
        yield
    finally:
        _TALLY.reset(token)


def check_for_transform(equation: Equation) -> None:
    if _TALLY.get() is not None and _entry_terms(equation.trimmed()) > _MAX_ENTRY_TERMS:
        raise EquationTooLarge


def check_for_formula(*equations: Equation) -> None:
    """Check the equations of one function, such as the two sides of a quotient."""
    if (tally := _TALLY.get()) is None or tally.equations.issuperset(equations):
        return
    for equation in equations:
        check_for_transform(equation)
    tally.equations.update(equations)
    tally.product *= max(_factor(equation.trimmed()) for equation in equations)
    if tally.product > _MAX_PRODUCT_TERMS or len(tally.equations) > tally.most:
        raise TooManyEquations


def _entry_terms(equation: Equation) -> int:
    """Count the terms of the kernel and the forcing. A term counts once more for each distribution in it."""
    entries = (terms for row in equation.rows for terms in (*row.exits.values(), row.forcing))
    return sum(len(terms.masses) + sum(1 + len(term.factors) for term in terms.parts) for terms in entries)


def _factor(equation: Equation) -> int:
    """Return by how much an equation lengthens a product: its number of poles. Refuse one that is long itself."""
    try:
        transform = solved_transform(equation, _SHARE)
    except NotRational:
        return 1  # any formula is then made of the entries themselves
    except TooLargeError:
        raise EquationTooLarge from None
    if sum(map(len, [transform.denominator, *transform.numerators.values()])) > _MAX_POLYNOMIAL_TERMS:
        raise EquationTooLarge
    # A plain lifetime counts as 1: a series of many has a short formula, and its simple terms multiply quickly.
    return max(transform.degree(transform.denominator), 1) if len(equation.rows) > 1 else 1
