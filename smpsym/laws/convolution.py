"""Convolution integrals in a formula, such as that of F(t - x) dG(x), as sums of independent times.

If both factors are elementary, the convolution theorem gives a formula: their Laplace transforms are multiplied and
inverted. Otherwise each factor must be a multiple of a law. The integral is then the distribution of the sum of two
times, which is kept as a process with two states in series.
"""

import sympy as sp

from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.equation import Equation, Row
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.calculus import cumulative, differential, tail, total_mass
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.inversion.closed_form import explicit_terms
from smpsym.laws.absorption import Absorption
from smpsym.laws.checks import falls_near


def convolution(a: Terms, b: Terms) -> Terms | None:
    """Return the integral of a(x)*b(t - x) over [0, t]; None unless it is elementary or comes from two laws."""
    pairs = [(measure, other) for measure, other in ((a, b), (b, a)) if _is_finite_measure(measure)]
    with_functions = [(measure, other) for measure, other in pairs if _is_function(other)]
    for measure, function in with_functions:
        if function.final_value != 0 and (found := _with_rising(measure, function)) is not None:
            return found
    if all(term.is_elementary for term in (*a.parts, *b.parts)):
        return explicit_terms(plain(laplace(a, S) * laplace(b, S)))
    for measure, function in with_functions:
        first = function.at(sp.S.Zero)
        if _is_finite(first) and (found := _with_rising(measure, Terms.constant(first) - function)) is not None:
            return cumulative(measure).scaled(first) - found
    if len(pairs) == 2:
        return Terms.of(_sum_of(a, b), "increment").scaled(total_mass(a) * total_mass(b))
    return None


def _with_rising(measure: Terms, function: Terms) -> Terms | None:
    """Return the convolution with a multiple of a distribution function; None if it is not one."""
    height = function.final_value
    if height == 0 or not _is_finite(height) or falls_near(increment := differential(function)) is not None:
        return None
    rising = Terms.constant(sp.S.One) - Terms.of(_sum_of(measure, increment), "tail")
    return rising.scaled(total_mass(measure) * height)


def _sum_of(*measures: Terms) -> Absorption:
    """Return the sum of independent times whose laws are proportional to some measures."""
    laws = [measure.scaled(1 / total_mass(measure)) for measure in measures]
    rows = tuple(Row({position: law}, tail(law)) for position, law in enumerate(laws, start=1))
    stages = range(len(rows))
    return Absorption(Equation(rows, {0: sp.S.One}, tuple(stages)).restricted(stages), Evaluator(False, len(rows)))


def _is_function(terms: Terms) -> bool:
    return not terms.masses and all(kind != "increment" for term in terms.parts for _, kind in term.factors)


def _is_finite_measure(terms: Terms) -> bool:
    return bool(terms) and terms.final_value == 0 and falls_near(terms) is None and _is_finite(total_mass(terms))


def _is_finite(value: sp.Expr) -> bool:
    return not (value.has(sp.nan, sp.zoo) or value.is_infinite)
