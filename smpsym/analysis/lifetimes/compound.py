"""`compound`: a law with a parameter that is drawn at random, once.

This is a mixture, or compound distribution; in survival analysis, a frailty model. Point masses of the parameter
give a finite sum of laws, and `averaging` integrates over its density.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import shown
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.taylor import substituted
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.piecewise.calculus import differential
from smpsym.algebra.piecewise.parse import parse
from smpsym.algebra.piecewise.terms import Terms
from smpsym.analysis.lifetimes.averaging import Mixed, averaged
from smpsym.analysis.lifetimes.bound import RandomRateLaw
from smpsym.analysis.parameters import named_symbols
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.laws.conversion import as_law
from smpsym.laws.families import kept_whole
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# The law is checked just inside the ends of the range, since an end itself, such as a scale of 0, may be invalid.
_TINY = sp.Rational(1, 10**6)


@in_turn
def compound(law: Any, parameters: Mapping[Any, Any]) -> Compound:
    r"""Return the law of a time whose `parameters`, {symbol or name: law}, are first drawn independently.

    .. math:: R(t) = \int R(t \mid c)\,dG(c)

    This is a failure rate with a random parameter, or a population of unlike units. The result also
    has `jensen_bound`. Unless G has point masses only, R(t | c) needs a formula.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> C, beta = sp.symbols("C beta", positive=True)
    >>> sm.compound(sm.Law.from_hazard(C * sm.t), {C: sm.Exponential(beta)}).survival.formula()
    beta/(beta + t**2/2)
    """
    mixed = as_law(law, "The first argument of compound")
    if not isinstance(parameters, Mapping) or not parameters:
        raise ModelError(f"compound takes a law and then a dict {{parameter: its law}}, not {parameters!r}.")
    symbols = named_symbols(parameters, mixed._symbols, "compound")
    for symbol, given in zip(symbols, parameters.values(), strict=True):
        mixing = as_law(given, f"The law of {symbol.name!r}")
        if not mixing._symbols.isdisjoint(symbols):
            raise ModelError(
                f"The law of {symbol.name!r} holds a parameter that is itself drawn here. "
                "Use one compound inside another, with the parameter that is drawn first in the outer one."
            )
        mixed = Compound(mixed, symbol, mixing)
    return mixed  # type: ignore[return-value]


@stored("compound/law")
class Compound(RandomRateLaw):
    """Arguments: a law, one of its symbols, and the law of that symbol."""

    def __init__(self, law: Law, symbol: sp.Symbol, mixing: Law) -> None:
        self._hold(law, symbol, mixing)

    def _check(self) -> None:
        _, symbol, mixing = self._arguments
        if mixing._survival.final_value != 0:
            raise ModelError(f"The law of {symbol.name!r} may be infinite. Use its given_finite().")
        density = mixing._increment.written_out() or Terms()
        for low, high in {term[:2] for term in density.parts}:
            near_the_ends = (low + _TINY, low + 1 / _TINY)
            if high is not sp.oo:
                near_the_ends = (low + _TINY * (high - low), high - _TINY * (high - low))
            for value in near_the_ends:
                self._at(value)

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        law, symbol, mixing = self._arguments
        return frozenset(law._symbols - {symbol} | mixing._symbols)

    def _substituted(self, substitution: Substitution) -> Law:
        law, symbol, mixing = self._arguments
        if sp.Tuple(*substitution.values, *substitution.values.values()).has(symbol):
            # Outside this law the same symbol means something else.
            law, symbol = self._conditional, self._drawn
        return Compound(substitution.law(law), symbol, substitution.law(mixing))

    @cached_property
    def _masses(self) -> dict[sp.Expr, sp.Expr]:
        """The parameter's point masses. The law is derived afresh at each, so special values are right."""
        measure = self._arguments[2]._increment.written_out()
        return {} if measure is None else measure.masses

    @cached_property
    def _spread(self) -> tuple[sp.Expr, Terms]:
        """The probability that the parameter is at no point mass, and its law in that case."""
        measure = self._arguments[2]._increment
        if not self._masses:
            return sp.S.One, measure
        density, weight = Terms(measure.written_out().parts.items()), 1 - sp.Add(*self._masses.values())
        return (weight, density.scaled(1 / weight)) if density else (sp.S.Zero, density)

    def _at(self, value: sp.Expr) -> Law:
        law, symbol, _ = self._arguments
        try:
            return law.subs({symbol: value})
        except ModelError as error:
            raise ModelError(
                f"The law of {symbol.name!r} can give it the value {shown(value, True)}. {error}"
            ) from None

    @cached_property
    def _drawn(self) -> sp.Symbol:
        """The parameter as a positive symbol that no other law holds."""
        return sp.Dummy(self._arguments[1].name, positive=True)

    @cached_property
    def _conditional(self) -> Law:
        law, symbol, _ = self._arguments
        return law.subs({symbol: self._drawn})

    def _averaged(self, function: sp.Expr) -> sp.Expr:
        return averaged(function, self._drawn, self._spread[1])

    def _refusal(self, cause: str) -> NoClosedFormError:
        law, symbol, _ = self._arguments
        return NoClosedFormError(
            f"{law!r} {cause}, so it cannot be averaged over this law of {symbol.name!r}. "
            "Give that parameter a law of point masses, such as Empirical(law.sample(50))."
        )

    @cached_property
    def _written(self) -> Terms:
        """The survival function given the parameter, with no sources in it."""
        written = self._conditional._survival.written_out()
        if (
            written is None
            or self._conditional._generals
            or sp.Tuple(written.expression()).has(sp.Integral, sp.RootSum)
        ):
            raise self._refusal("has no closed formula for its survival function")
        return written

    @cached_property
    def _survival(self) -> Terms:
        cases = [self._at(value)._survival.scaled(weight) for value, weight in self._masses.items()]
        weight, density = self._spread
        return Terms.total([*cases, self._spread_survival.scaled(weight)] if density else cases)

    @cached_property
    def _spread_survival(self) -> Terms:
        endless = self._averaged(self._written.final_value)
        tail = self._written - Terms.constant(self._written.final_value)
        formula = self._averaged(tail.expression())
        # A formula that divides by t cancels near 0.
        if not formula.has(sp.Integral, AppliedUndef, Computed) and not formula.subs(TIME, 0).has(sp.nan, sp.zoo):
            return kept_whole(parse(formula, {}), 1 - endless) + Terms.constant(endless)
        increment = Terms.point(sp.S.Zero) - differential(self._written)
        if increment.masses:
            raise self._refusal("has point masses")
        source = Mixed(tail, increment, self._drawn, self._spread[1], 1 - endless)
        return Terms.of(source, "tail") + Terms.constant(endless)

    def _moment(self, order: int) -> sp.Expr:
        weight, density = self._spread
        moments = [(chance, self._at(value)._moment(order)) for value, chance in self._masses.items()]
        moments += [(weight, self._averaged(plain(self._conditional._moment(order))))] if density else []
        if any(moment is sp.oo for _, moment in moments):
            return sp.oo
        mean = sp.Add(*(chance * moment for chance, moment in moments))
        # The survival function may have a closed form where this has none, and then one integral at most is left.
        with suppress(NoClosedFormError):
            if mean.has(sp.Integral) and not any(isinstance(source, Mixed) for source in self._survival.sources):
                return super()._moment(order)
        return mean

    def _variance(self) -> sp.Expr:
        second = sp.piecewise_fold(self._moment(2))
        if not isinstance(second, sp.Piecewise):
            return super()._variance()
        # Where the second moment diverges the mean may too, and their difference would be undefined.
        square = self._moment(1) ** 2
        pieces = ((value if value is sp.oo else value - square, condition) for value, condition in second.args)
        return self._evaluator.expression(sp.Piecewise(*pieces))

    def _mean_exposure(self) -> Equation:
        survival = self._written.expression()
        if any(term.high is not sp.oo for term in self._written.parts):
            raise ModelError("The Jensen bound needs a failure rate in one formula, but this law has breakpoints.")
        exposure, (weight, density) = -sp.expand_log(sp.log(survival), force=True), self._spread
        mean = sp.Add(*(chance * substituted(exposure, {self._drawn: x}) for x, chance in self._masses.items()))
        return Equation.of(parse(mean + weight * self._averaged(exposure) if density else mean, {}))

    def __repr__(self) -> str:
        law, symbol, mixing = self._arguments
        return f"compound({law!r}, {{{symbol.name}: {mixing!r}}})"
