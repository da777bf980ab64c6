"""The routes by which generated code evaluates a curve: a chain of phases, a formula, an inversion, or a table.

The first that applies is taken:

1. If all laws are made of exponential stages, the matrix exponential of their Markov chain (`phases`).
2. The curve's formula, unless its terms may cancel and the next route is open.
3. In Python, Fourier-series inversion of a closed Laplace transform without delays.
4. If the curve has no parameters left, piecewise Chebyshev interpolation (`tabulated`).
"""

from __future__ import annotations

from functools import reduce

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.limits import value_at
from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.special import PowerIntegral
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.arithmetic import ProgramArithmetic
from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.linear.program import Node
from smpsym.algebra.linear.transformed import transform_of
from smpsym.curves.curve import Curve
from smpsym.declarations.conditions import Condition
from smpsym.errors import NoClosedFormError, TooLargeError, listing
from smpsym.export.code.cancellation import apparent_sign, term_size
from smpsym.export.code.lowering import Lowering, leaves
from smpsym.export.code.phases import MAX_PHASES, Chain, NotPhases, chain_of
from smpsym.export.code.request import equations_of
from smpsym.export.code.stable import stabilised
from smpsym.export.code.tabulated import tabulated

# Terms of this size round to less than a curve's absolute tolerance.
_NEGLIGIBLE_TERMS = 1e5
_RESULT = sp.Dummy("result")


def lowered_curve(lowering: Lowering, curve: Curve, conditions: list[Condition], may_invert: bool) -> tuple[int, str]:
    """Return a curve's value by the safest route there is, and a sentence on that route."""
    if chains := chains_of(curve, MAX_PHASES):
        return by_chains(lowering, curve, chains), "Method: the matrix exponential of the model's exponential stages."
    transforms = _closed_transforms(curve) if may_invert else []
    try:
        formula = _safe_formula(curve, conditions)
    except (NoClosedFormError, TooLargeError) as error:
        if not transforms and not curve._missing:
            value, method = tabulated(lowering, curve)
            return _combined(lowering, curve, [lowering.at_least_zero(value) if curve._probability else value]), method
        if not transforms:
            inversion = " With language='python', a closed transform without delays will do."
            raise NoClosedFormError(
                f"This curve cannot be written as code in terms of {listing(curve._missing)}. Give them values with "
                "subs, and it is written as polynomial pieces; or keep them, with Erlang or phase-type laws."
                f"{inversion} smpsym.lambdify takes every curve. {error}"
            ) from None
    else:
        if not transforms or term_size(stabilised(formula)) is None:
            value = lowering.checked(formula, 0.0 if curve._relative else _NEGLIGIBLE_TERMS)
            return value, "Method: the curve's formula."
    values = [lowering.solved("invert", "transform", S, TIME, _RESULT, {_RESULT: node}) for node in transforms]
    return _combined(lowering, curve, values), "Method: inversion of the Laplace transform; it warns where in doubt."


def chains_of(curve: Curve, most_phases: int) -> list[Chain]:
    """Return the chain of each of a curve's equations, or none."""
    try:
        chains = [chain_of(equation) for equation in equations_of(curve)]
    except NotPhases:
        return []
    return chains if all(len(chain.start) <= most_phases + 1 for chain in chains) else []


def by_chains(lowering: Lowering, curve: Curve, chains: list[Chain]) -> int:
    """Return a curve's value from its chains."""
    values = []
    for chain in chains:
        moves = [sp.S(item) for (i, j), rate in chain.rates.items() for item in (i + 1, j + 1, rate)]
        lists = map(lowering.listed, (chain.start, chain.weights, moves or [sp.S.One, sp.S.One, sp.S.Zero]))
        value = lowering.call("markov_chain", lowering.value(TIME), lowering.value(sp.S(int(chain.integrated))), *lists)
        values.append(value if chain.constant == 0 else lowering.operation("+", lowering.value(chain.constant), value))
    return _combined(lowering, curve, values)


def _combined(lowering: Lowering, curve: Curve, values: list[int]) -> int:
    value = reduce(lambda top, bottom: lowering.operation("/", top, bottom), values)
    return lowering.at_most_one(value) if curve._probability else value


def _safe_formula(curve: Curve, conditions: list[Condition]) -> sp.Expr:
    """Return the formula, unless it fails at parameter values that the model allows."""
    variable = sp.Dummy("time", nonnegative=True)
    formula = curve.formula(variable)
    formula = formula.xreplace({variable: TIME} | {x: exact(x, "A constant") for x in formula.atoms(sp.Float)})
    if formula.has(sp.RootSum, sp.CRootOf, sp.I):
        raise NoClosedFormError("Its formula needs the complex roots of a polynomial.")
    nonzero = {sign * condition.margin for condition in conditions if condition.strict for sign in (1, -1)}
    for base in {power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative or power.exp == sp.S.Half}:
        if base.is_Add and not (base.has(TIME) or apparent_sign(base) or base in nonzero):
            raise NoClosedFormError(
                f"Its formula fails where {base} is near 0; give those parameters values with subs."
            )
    if isinstance(formula, sp.Piecewise):
        return sp.Piecewise(*((_least_cancelling(piece), condition) for piece, condition in formula.args))
    at_start = value_at(formula, sp.S.Zero) if formula.has(1 / TIME) else sp.nan
    formula = _least_cancelling(formula)
    return formula if at_start is sp.nan else sp.Piecewise((formula, sp.Gt(TIME, 0, evaluate=False)), (at_start, True))


def _least_cancelling(formula: sp.Expr) -> sp.Expr:
    forms = (formula, tidy(formula), tidy(sp.expand_power_exp(formula)))
    return next((form for form in forms if term_size(stabilised(form)) is None), formula)


def _closed_transforms(curve: Curve) -> list[Node]:
    """Return the program of each equation's transform; none if one has delays or needs quadrature."""
    equations = equations_of(curve)
    if any(map(_has_delays, equations)):
        return []
    nodes = [transform_of(equation, ProgramArithmetic(), S) for equation in equations]
    for leaf in (leaf for node in nodes for leaf in leaves(_RESULT, {_RESULT: node})):
        if any(part.has(S) for part in leaf.atoms(sp.Integral, Computed, PowerIntegral, sp.lowergamma, sp.uppergamma)):
            return []
        exponents = (term for decay in leaf.atoms(sp.exp) for term in sp.Add.make_args(sp.expand_mul(decay.exp)))
        if any(term.as_independent(S, as_Add=False)[1] == S for term in exponents):
            return []
    return nodes


def _has_delays(equation: Equation) -> bool:
    has_impulse = not equation.integrations and any(row.forcing.masses for row in equation.rows)
    return has_impulse or any(terms.breakpoints for row in equation.rows for terms in row.all_terms)
