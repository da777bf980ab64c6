"""Equations that are solved in time, with no transform: one step of any law, among fixed delays."""

from graphlib import CycleError, TopologicalSorter

import sympy as sp

from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.piecewise.calculus import cumulative
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.time_shifts import stretched

# Pairs of terms in one convolution. Each is a piece of the formula, which nobody could use if it had more.
_MAX_SHIFTED_TERMS = 2000


def direct_terms(equation: Equation) -> Terms | None:
    """Return the equation's function if it has no loop and every convolution in it is a shift or an integral."""
    try:
        order = list(TopologicalSorter({i: row.targets for i, row in enumerate(equation.rows)}).static_order())
    except CycleError:
        return None
    solved: dict[int, Terms] = {}
    for i in order:
        row = equation.rows[i]
        summands = [row.forcing]
        for j, measure in row.exits.items():
            if (carried := _convolved(measure, solved[j])) is None:
                return None
            summands.append(carried)
        solved[i] = Terms.total(summands)
    function = Terms.total([Terms(), *(solved[i].scaled(weight) for i, weight in equation.start.items())])
    for _ in range(equation.integrations):
        function = cumulative(function)
    return function


def _convolved(left: Terms, right: Terms) -> Terms | None:
    if (len(left.parts) + len(left.masses)) * (len(right.parts) + len(right.masses)) > _MAX_SHIFTED_TERMS:
        return None
    for simple, other in ((left, right), (right, left)):
        if not simple.parts:
            return _shifted(other, simple)
    for simple, other in ((right, left), (left, right)):
        if all(term == Term(term.low, term.high) for term in simple.parts):
            steps = [(term.low, weight) for term, weight in simple.parts.items()]
            steps += [(term.high, -weight) for term, weight in simple.parts.items() if term.high is not sp.oo]
            return _shifted(other, simple) + _shifted(cumulative(other), Terms(masses=steps))
    return None


def _shifted(terms: Terms, measure: Terms) -> Terms:
    """Return the convolution of terms with the point masses of a measure."""
    copies = (
        (terms if delay == 0 else stretched(terms, sp.S.One, delay, is_measure=False)).scaled(weight)
        for delay, weight in measure.masses.items()
    )
    return Terms.total([Terms(), *copies])
