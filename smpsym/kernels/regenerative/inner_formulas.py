"""The solution of an inner process in time: closed where it can be, and else in convolution integrals."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from smpsym.algebra.expressions.ordering import earlier
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.piecewise.calculus import antiderivative
from smpsym.algebra.piecewise.labels import latex_label, typeset_function
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.time_shifts import stretched
from smpsym.algebra.piecewise.transform import integral, laplace
from smpsym.inversion.closed_form import explicit_terms
from smpsym.laws.general import General, GeneralSource
from smpsym.numerics.graphs import strong_components

# A compromise between giving a formula and giving one that can be read: the pairs of terms in one convolution, and the
# integrals inside one another.
_MAX_PAIRS = 64
_MAX_NESTING = 3


def in_time(equation: Equation, nesting: int = _MAX_NESTING) -> Terms | None:
    """Return an equation's solution with at most so many integrals inside one another, if that is possible."""
    rows, solved = equation.rows, dict[int, Terms]()
    for members in strong_components(equation.start, lambda i: rows[i].targets):
        i = members[0]
        if len(members) > 1 or i in rows[i].exits:
            if (found := _of_loop(equation, members)) is None:
                return None
            solved |= found
            continue
        summands = [primitive(rows[i].forcing) if equation.integrations else rows[i].forcing]
        summands += [convolved(measure, solved[j], nesting) for j, measure in rows[i].exits.items()]
        if any(summand is None for summand in summands):
            return None
        solved[i] = Terms.total(filter(None, summands))
    return Terms.total(solved[i].scaled(weight) for i, weight in equation.start.items())


def _of_loop(equation: Equation, members: list[int]) -> dict[int, Terms] | None:
    """Return the solution from each way into a loop, if that is rational or a General law's renewal function."""
    row = equation.rows[members[0]]
    if len(members) == 1 and len(row.exits) == 1 and (name := _general_name(row.exits[members[0]])) is not None:
        renewals = renewal_function(name)
        if (weight := multiple_of(row.forcing, row.exits[members[0]])) is None:
            return None
        return {members[0]: Terms([(Term(shape=renewals if equation.integrations else renewals.diff(TIME)), weight)])}
    entered = {j for i, other in enumerate(equation.rows) if i not in members for j in other.targets if j in members}
    solved = {}
    for i in entered:
        own = Equation(equation.rows, {i: sp.S.One}, equation.states, equation.integrations)
        if (found := explicit_terms(own.trimmed())) is None:
            return None
        solved[i] = found
    return solved


def renewal_function(name: str) -> sp.Expr:
    """Return the renewal function of a General law, at TIME."""
    return typeset_function(f"M_{name}", f"M_{{{latex_label(name)}}}")(TIME)


def _general_name(measure: Terms) -> str | None:
    names = (source.name for source in measure.sources if isinstance(source, GeneralSource))
    return next((name for name in names if measure == General(name)._increment), None)


def multiple_of(terms: Terms, unit: Terms) -> sp.Expr | None:
    """Return the constant by which `unit` gives `terms`, if one is seen."""
    if not terms:
        return sp.S.Zero
    for own, others in ((terms.parts, unit.parts), (terms.masses, unit.masses)):
        for key in own.keys() & others.keys():
            ratio = own[key] / others[key]
            return ratio if terms == unit.scaled(ratio) else None
    return None


def primitive(measure: Terms) -> Terms | None:
    """Return the function t -> measure([0, t]), with integrals from 0 where it has no closed form."""
    if (closed := antiderivative(measure)) is not None:
        return closed
    if (written := measure.written_out()) is None:
        return None
    length = sp.Dummy("length", positive=True)
    summands = [Terms.constant(mass, time) for time, mass in written.masses.items()]
    for (low, high), formula in pieces(written).items():
        parts = ((term._replace(high=low + length), c) for term, c in written.parts.items() if term[:2] == (low, high))
        so_far = plain(laplace(Terms(parts), sp.S.Zero))
        so_far = integral(formula, low, low + length) if so_far.has(sp.Integral) else so_far
        summands.append(_function(so_far.xreplace({length: TIME - low}), low, high))
        if high is not sp.oo:
            summands.append(Terms.constant(so_far.subs(length, high - low), high))
    return Terms.total(summands)


def convolved(measure: Terms, other: Terms, nesting: int) -> Terms | None:
    """Return the convolution of a measure with a function or another measure."""
    if (len(measure.parts) + len(measure.masses)) * (len(other.parts) + len(other.masses)) > _MAX_PAIRS:
        return None
    spread, rest = Terms(measure.parts.items()), Terms(other.parts.items())
    smooth = _of_parts(spread, rest) if spread and rest else Terms()
    if smooth is None or nesting_of(smooth) > nesting:
        return None
    return Terms.total([shifted(other, measure), shifted(spread, other), smooth])


def shifted(terms: Terms, measure: Terms) -> Terms:
    """Return the convolution of terms with the point masses of a measure."""
    return Terms.total(
        (terms if delay == 0 else stretched(terms, sp.S.One, delay, is_measure=False)).scaled(weight)
        for delay, weight in measure.masses.items()
    )


def _of_parts(measure: Terms, other: Terms) -> Terms | None:
    for one, steps in ((measure, other), (other, measure)):
        rates = {term.rate for term in steps.parts}
        if len(rates) == 1 and all(term == Term(term.low, term.high, rate=term.rate) for term in steps.parts):
            # Against pieces of one exponential, a convolution is a difference of values of one antiderivative.
            (rate,) = rates
            tilted = one * Terms.exponential(-rate)
            if (rising := primitive(tilted) if rate == 0 else _closed_primitive(tilted)) is not None:
                return shifted(rising * Terms.exponential(rate), _edges(steps))
    is_rational = all(term.is_elementary and term.power.is_Integer for term in (*measure.parts, *other.parts))
    if is_rational and (found := explicit_terms(plain(laplace(measure, S) * laplace(other, S)))) is not None:
        return found
    left, right = measure.written_out(), other.written_out()
    if left is None or right is None:
        return None
    spread, rest = Terms(left.parts.items()), Terms(right.parts.items())
    return Terms.total([shifted(right, left), shifted(spread, right), *_integrals(spread, rest)])


def _closed_primitive(measure: Terms) -> Terms | None:
    """A growing exponential would leave a difference of rates in a denominator, or a wrong branch of a power."""
    return antiderivative(measure) if all(term.rate == 0 for term in measure.parts) else None


def _edges(steps: Terms) -> Terms:
    """Return the jumps of a function that is made of pieces of one exponential."""
    parts = steps.parts.items()
    ends = ((term.high, -weight * term.formula(term.high)) for term, weight in parts if term.high is not sp.oo)
    return Terms(masses=[*((term.low, weight) for term, weight in parts), *ends])


def _integrals(measure: Terms, other: Terms) -> Iterator[Terms]:
    now = sp.Dummy("now", positive=True)
    for (low, high), density in pieces(measure).items():
        for (first, last), function in pieces(other).items():
            # `now - last` may be negative, which `later` takes no time to be.
            begins = low if last is sp.oo else sp.Max(low, now - last)
            ends = now - first if high is sp.oo else earlier(high, now - first)
            value = integral(density * function.subs(TIME, now - TIME), begins, ends).xreplace({now: TIME})
            yield _function(value, low + first, sp.oo if sp.oo in (high, last) else high + last)


def pieces(terms: Terms) -> dict[tuple[sp.Expr, sp.Expr], sp.Expr]:
    """Return the sum of the formulas on each interval, for terms with no sources."""
    found: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
    for term, weight in terms.parts.items():
        found[term[:2]] = found.get(term[:2], sp.S.Zero) + weight * term.formula()
    return found


def _function(formula: sp.Expr, low: sp.Expr, high: sp.Expr) -> Terms:
    constant, shape = formula.as_independent(TIME, as_Add=False)
    return Terms([(Term(low, high, shape=shape), constant)])


def nesting_of(terms: Terms) -> int:
    """Return how many integrals stand inside one another in a function's dependence on the time."""

    def depth(part: sp.Basic) -> int:
        return isinstance(part, sp.Integral) + max(map(depth, part.args), default=0)

    return max((depth(term.shape) for term in terms.parts), default=0)
