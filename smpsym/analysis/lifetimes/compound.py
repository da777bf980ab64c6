"""`compound`: a law with a parameter that is drawn at random, once."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.calculus import differential
from smpsym.algebra.computed import Computed
from smpsym.algebra.equation import Equation
from smpsym.algebra.parse import parse
from smpsym.algebra.special import plain
from smpsym.algebra.terms import Terms
from smpsym.algebra.variables import TIME
from smpsym.analysis.lifetimes.averaging import Mixed, averaged
from smpsym.analysis.lifetimes.bound import RandomRateLaw
from smpsym.analysis.parameters import named_symbols
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.laws.families import kept_whole
from smpsym.laws.law import Law
from smpsym.laws.neighbours import as_law
from smpsym.laws.substitution import Substitution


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


class Compound(RandomRateLaw):
    """Arguments: a law, one of its symbols, and the law of that symbol."""

    def __init__(self, law: Law, symbol: sp.Symbol, mixing: Law) -> None:
        self._hold(law, symbol, mixing)

    def _check(self) -> None:
        _, symbol, mixing = self._arguments
        if mixing._survival.final_value != 0:
            raise ModelError(f"The law of {symbol.name!r} may be infinite. Use its given_finite().")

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
    def _cases(self) -> list[tuple[sp.Expr, Law]]:
        """The probability and the law for each value of the parameter, if it has only point masses."""
        law, symbol, mixing = self._arguments
        measure = mixing._increment.written_out()
        if measure is None or measure.parts:
            return []
        return [(weight, law.subs({symbol: value})) for value, weight in measure.masses.items()]

    @cached_property
    def _drawn(self) -> sp.Symbol:
        """The parameter as a positive symbol that no other law holds."""
        return sp.Dummy(self._arguments[1].name, positive=True)

    @cached_property
    def _conditional(self) -> Law:
        law, symbol, _ = self._arguments
        return law.subs({symbol: self._drawn})  # type: ignore[no-any-return]

    def _averaged(self, function: sp.Expr) -> sp.Expr:
        return averaged(function, self._drawn, self._arguments[2]._increment)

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
        if self._cases:
            return Terms.total(law._survival.scaled(weight) for weight, law in self._cases)
        endless = self._averaged(self._written.final_value)
        tail = self._written - Terms.constant(self._written.final_value)
        formula = self._averaged(tail.expression())
        # A formula that divides by t cancels near 0.
        if not formula.has(sp.Integral, AppliedUndef, Computed) and not formula.subs(TIME, 0).has(sp.nan, sp.zoo):
            return kept_whole(parse(formula, {}), 1 - endless) + Terms.constant(endless)
        increment = Terms.point(sp.S.Zero) - differential(self._written)
        if increment.masses:
            raise self._refusal("has point masses")
        source = Mixed(tail, increment, self._drawn, self._arguments[2]._increment, 1 - endless)
        return Terms.of(source, "tail") + Terms.constant(endless)

    def _moment(self, order: int) -> sp.Expr:
        if self._cases:
            return sp.Add(*(weight * case._moment(order) for weight, case in self._cases))
        mean = self._averaged(plain(self._conditional._moment(order)))
        # The survival function may have a closed form where this has none, and then one integral at most is left.
        with suppress(NoClosedFormError):
            if mean.has(sp.Integral) and not any(isinstance(source, Mixed) for source in self._survival.sources):
                return super()._moment(order)
        return mean

    def variance(self) -> sp.Expr:
        second = sp.piecewise_fold(self._moment(2))
        if not isinstance(second, sp.Piecewise):
            return super().variance()
        # Where the second moment diverges the mean may too, and their difference would be undefined.
        square = self._moment(1) ** 2
        pieces = ((value if value is sp.oo else value - square, condition) for value, condition in second.args)
        return self._evaluator.expression(sp.Piecewise(*pieces))

    def _mean_exposure(self) -> Equation:
        survival = self._written.expression()
        if any(term.high is not sp.oo for term in self._written.parts):
            raise ModelError("The Jensen bound needs a failure rate in one formula, but this law has breakpoints.")
        return Equation.of(parse(self._averaged(-sp.expand_log(sp.log(survival), force=True)), {}))

    def __repr__(self) -> str:
        law, symbol, mixing = self._arguments
        return f"compound({law!r}, {{{symbol.name}: {mixing!r}}})"
