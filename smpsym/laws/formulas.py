"""Laws given by a formula in time: a distribution function, a density, a survival function or a hazard.

Each is turned into the survival function: 1 - F, the integral of the density from t on, or exp(-H) with H the
cumulative hazard.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, Literal

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.numbers import exact, shown
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.variables import TIME, Variables, adopt, t
from smpsym.algebra.piecewise.calculus import (
    Tail,
    antiderivative,
    differential,
    running_integral,
    tail,
    tidied,
    total_mass,
)
from smpsym.algebra.piecewise.parse import ConvolvingFunctions, Functions, parse
from smpsym.algebra.piecewise.smooth import smooth_terms
from smpsym.algebra.piecewise.switches import split_at_switches
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError
from smpsym.laws.checks import falls_near, require_real, verdict_on_sum
from smpsym.laws.convolution import convolution
from smpsym.laws.families import kept_whole
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.storage.tags import stored

Role = Literal["cdf", "pdf", "survival", "hazard"]
# Each undefined function in a formula, and the law whose distribution function it is.
Bindings = tuple[tuple[Any, Law], ...]


def general_bindings(expressions: list[sp.Expr]) -> Bindings:
    """Return a `General` law for each undefined function in some formulas."""
    calls = set().union(*(expression.atoms(AppliedUndef) for expression in expressions))
    for call in calls:
        if len(call.args) != 1:
            raise ModelError(f"{call.func} stands for a distribution function, so it takes one argument, the time.")
    _refuse_densities(expressions)
    return tuple((function, General(function.name)) for function in sorted({c.func for c in calls}, key=str))


def _refuse_densities(expressions: list[sp.Expr]) -> None:
    """Papers write f(x) dx for dF(x). Read as a distribution function, that would give a wrong model."""
    whole = sp.Tuple(*expressions)
    differentiated = {call.func for part in whole.atoms(sp.Derivative) for call in part.atoms(AppliedUndef)}
    for integral in whole.atoms(sp.Integral):
        for function in {call.func for call in integral.function.atoms(AppliedUndef)} - differentiated:
            if function.name[:1].islower():
                raise ModelError(
                    f"{function.name} is named like a density, but an undefined function stands for a distribution "
                    "function. Write a density as F(x).diff(x), and name a distribution function with a capital."
                )


def distribution_functions(bindings: Bindings) -> Functions:
    """Return the terms that each undefined function stands for."""
    terms = {function: Terms.constant(sp.S.One) - law._survival for function, law in bindings}
    return ConvolvingFunctions(terms, convolution)


def split_distribution(function: Terms, what: str, inexact: bool) -> tuple[sp.Expr, Terms]:
    """Check that a function rises to a finite limit; return that limit and what is left of it at t."""
    require_real(function, what)
    time = falls_near(differential(function), inexact)
    if time is not None:
        raise ModelError(
            f"{what} is negative or decreases near t = {time}, which a distribution function cannot. "
            "Was a density or a survival function given in its place, or is a rate negative?"
        )
    mass = tidy(function.final_value)
    if mass.has(sp.nan, sp.zoo) or mass.is_infinite or (mass.has(sp.oo) and not mass.has(sp.Integral)):
        raise ModelError(
            f"{what} has no finite limit that can be found as t grows. A distribution function must have one. "
            "Check the signs of its rates, and write the density of an undefined F as F(x).diff(x)."
        )
    if mass == 0 and function:
        raise ModelError(f"{what} decreases to 0, which a distribution function cannot. Was a density given?")
    return mass, kept_whole(tidied(Terms.constant(mass) - function), mass)


def in_private_time(expression: sp.Expr, time: sp.Symbol) -> sp.Expr:
    """Return a user's formula as a function of TIME."""
    # TIME is positive, so SymPy would drop a point mass at 0.
    deltas = {
        delta: sp.DiracDelta(delta.args[0].subs(time, TIME), evaluate=False)
        for delta in expression.atoms(sp.DiracDelta)
    }
    return expression.xreplace({**deltas, time: TIME})


@stored("Law/formula")
class FormulaLaw(Law):
    """A law from its distribution function, density, survival function or hazard."""

    def __init__(self, role: Role, expression: Any, variable: sp.Symbol | None) -> None:
        formula = exact(expression, f"The formula of Law.from_{role}")
        variables = Variables(time=adopt(formula, variable, t))
        formula = in_private_time(formula, variables.time)
        self._hold(role, formula, general_bindings([formula]), variables, given=[expression])
        self._warn_of_namesakes()

    def _check(self) -> None:
        _ = self._survival

    @cached_property
    def _survival(self) -> Terms:
        role, formula, bindings, _ = self._arguments
        given, one = parse(formula, distribution_functions(bindings)), Terms.constant(sp.S.One)
        if role in ("pdf", "hazard"):
            require_real(given, repr(self))
            if (time := falls_near(given, self._inexact)) is not None:
                raise ModelError(f"{self!r} is negative near t = {time}. Check its sign and its range.")
        if role == "pdf":
            return self._from_density(given)
        function = given if role == "cdf" else one - (given if role == "survival" else _from_hazard(given))
        what = f"{self!r}" if role == "cdf" else f"The distribution function of {self!r}"
        mass, rest = split_distribution(function, what, self._inexact)
        if verdict_on_sum(mass - 1, self._inexact):
            return rest.scaled(1 / mass) if mass.is_Rational else rest
        if (mass - 1).is_positive:
            raise ModelError(f"{what} rises to {shown(mass, self._inexact)}, above 1. Rescale it.")
        return rest + one.scaled(1 - mass)

    def _from_density(self, density: Terms) -> Terms:
        rising = antiderivative(density)
        mass = total_mass(density) if rising is None else tidy(rising.final_value)
        if mass is sp.oo or verdict_on_sum(mass - 1, self._inexact) is False:
            raise ModelError(
                f"{self!r} integrates to {shown(mass, self._inexact)} over t >= 0, not to 1. Rescale it, or "
                "limit its range with Piecewise. For a time that may never end, use Law.from_cdf."
            )
        if rising is None:
            scale = 1 / mass if mass.is_number and self._inexact else sp.S.One
            return Terms.of(Tail(density.scaled(scale), sp.S.One), "tail")
        return kept_whole(tail(density).scaled(1 / mass), sp.S.One)

    def __repr__(self) -> str:
        role, formula, _, variables = self._arguments
        return f"Law.from_{role}({shown(formula.xreplace({TIME: variables.time}), self._inexact)})"


def _from_hazard(hazard: Terms) -> Terms:
    """Return exp(-H), with H the integral of the hazard."""
    easy = antiderivative(hazard)
    accumulated = easy.expression() if easy is not None else _accumulated(hazard)
    if accumulated is None:
        raise ModelError("A hazard must be a formula in t. Give laws that have one for its undefined functions.")
    pieces = split_at_switches(accumulated)
    return Terms.total(smooth_terms(_exp_of_minus(piece), low, high) for low, high, piece in pieces)


def _accumulated(hazard: Terms) -> sp.Expr | None:
    formula = hazard.expression()
    if formula is not None and formula.is_rational_function(TIME):
        top, bottom = (sp.Poly(part, TIME) for part in formula.as_numer_denom())
        if bottom.degree() == 1 and bottom.TC() != 0:
            quotient, remainder = top.to_field().div(bottom.to_field())
            growth = sp.log(1 + bottom.LC() * TIME / bottom.TC())
            return quotient.integrate().as_expr() + remainder.as_expr() / bottom.LC() * growth
    return running_integral(hazard)


def _exp_of_minus(accumulated: sp.Expr) -> sp.Expr:
    factors = []
    for part in sp.Add.make_args(accumulated):
        coefficient, function = part.as_independent(TIME, as_Add=False)
        is_logarithm = isinstance(function, sp.log)
        factors.append(function.args[0] ** -coefficient if is_logarithm else sp.exp(-part))
    others = sp.Add(*(factor.exp for factor in factors if isinstance(factor, sp.exp)))
    return sp.Mul(sp.exp(others), *(factor for factor in factors if not isinstance(factor, sp.exp)))
