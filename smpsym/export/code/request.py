"""What a numeric function is asked for: a measure of a model, and its arguments."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.curves.curve import Curve
from smpsym.declarations.conditions import Condition
from smpsym.errors import ModelError, SmpsymError, UnboundError, listing
from smpsym.export.code.arguments import as_list, read_arguments, refuse_placeholders
from smpsym.export.code.domain import conditions, surely_positive
from smpsym.export.code.lowering import free_symbols, leaves
from smpsym.inversion.function import Quotient, Solution
from smpsym.model.jump_graph import Need
from smpsym.model.pointwise import Pointwise
from smpsym.model.possible_jumps import needs
from smpsym.model.regions import Case, cases_of_measure, orders_needed
from smpsym.model.requests import Measure, Scalar, measure_of, question_of, resolve
from smpsym.storage.tags import stored


@dataclass(frozen=True)
class Request:
    model: Any
    measure: Measure
    resolved: Scalar | Curve
    symbols: list[sp.Symbol]

    @staticmethod
    def of(model: Any, measure: Measure, args: Any, *, by_points: bool = True) -> Request:
        """Return a user's request, or refuse it. Generated code cannot solve a model `by_points`."""
        args = as_list(args)
        try:
            resolved = resolve(model, measure)
        except (UnboundError, TypeError):  # the function needs numbers, to call a curve or to compare
            if model._generals or (isinstance(measure, str) and not by_points):
                raise
            given = tuple(read_arguments(args, [*model._symbols, *_others(model, args)], model._symbols))
            value = Computed.by(_PointByPoint(Pointwise(model, measure), given), *given)
            resolved = Scalar(value, {}, inexact=True, questions=())
        if isinstance(resolved, Curve):
            needed = _curve_symbols(resolved)
        else:
            refuse_placeholders(leaves(resolved.formula, resolved.nodes))
            needed = free_symbols(resolved.formula, resolved.nodes)
        symbols = read_arguments(args, model._symbols, needed)
        if set(symbols) < model._symbols and isinstance(resolved, Scalar):
            # The program need not show a time whose order with another decides the value.
            deciding = set().union(*(need.symbols for need in orders_needed(model, measure)))
            if deciding - set(symbols):
                read_arguments(
                    args, [*model._symbols, *symbols], deciding & sp.S(measure_of(model, measure)).free_symbols
                )
        return Request(model, measure, resolved, symbols)

    def cases(self) -> list[Case[Request]]:
        """Return the same request for each region of the arguments that has a graph of its own."""
        cases = cases_of_measure(self.model, self.measure, self.symbols)
        return [Case(condition, region, self._for(model)) for condition, region, model in cases]

    def _for(self, model: Any) -> Request | None:
        if model is None or model is self.model:
            return None if model is None else self
        try:
            resolved = resolve(model, self.measure)
            needed = (
                _curve_symbols(resolved)
                if isinstance(resolved, Curve)
                else free_symbols(resolved.formula, resolved.nodes)
            )
        except SmpsymError:  # the measure is not defined there
            return None
        return Request(model, self.measure, resolved, self.symbols) if needed <= set(self.symbols) else None

    @property
    def arguments(self) -> list[sp.Symbol]:
        """The symbols, after the time if the measure is a curve."""
        return [TIME, *self.symbols] if isinstance(self.resolved, Curve) else self.symbols

    @property
    def conditions(self) -> list[Condition]:
        return conditions(self.model, self.symbols)

    def needs(self, positive: Collection[sp.Expr]) -> list[Need]:
        """Return the jumps that the program relies on, as far as the arguments decide whether they are possible."""
        resolved, found, given = self.resolved, [], set(self.symbols)
        questions = [question_of(resolved)] if isinstance(resolved, Curve) else resolved.questions
        for need in needs(self.model, questions, surely_positive(positive)):
            # A parameter that is no argument has no value that could rule a jump out.
            ways = tuple(tuple(margin for margin in way if margin.free_symbols <= given) for way in need.possibility)
            if all(ways):
                found.append(need._replace(possibility=ways))
        return found


@stored("lambdify/pointwise procedure")
@dataclass(frozen=True, eq=False)
class _PointByPoint:
    """A measure that works only on numbers, such as lambda m: m.reliability(100)."""

    pointwise: Pointwise
    symbols: tuple[sp.Symbol, ...]
    name = "value"

    def __call__(self, *arguments: float) -> float:
        return self.pointwise.number(dict(zip(self.symbols, arguments, strict=True)))


def _others(model: Any, args: list[Any]) -> list[sp.Symbol]:
    names = {symbol.name for symbol in model._symbols}
    return [item for item in args if isinstance(item, sp.Symbol) and item.name not in names]


def equations_of(curve: Curve) -> list[Equation]:
    """Return the equation of a curve, or those of its numerator and denominator; none if it has another form."""
    function = curve._function
    parts = [function.numerator, function.denominator] if isinstance(function, Quotient) else [function]
    return [part.equation for part in parts] if all(isinstance(part, Solution) for part in parts) else []  # type: ignore[attr-defined]


def curve_at(curve: Curve, values: dict[sp.Symbol, float]) -> Curve:
    """Return a curve with values for all that it depends on, and blind to its owner's other parameters."""
    bound = curve.subs(values)
    owner, _ = bound._owner, bound._function
    bound._owner = SimpleNamespace(_symbols=(), _generals=(), _variables=owner._variables, _evaluator=owner._evaluator)
    return bound


def _curve_symbols(curve: Curve) -> set[sp.Symbol]:
    equations = equations_of(curve)
    is_markov = equations and all(isinstance(row, MarkovRow) for equation in equations for row in equation.rows)
    if not is_markov and (generals := sorted(law.name for law in curve._owner._generals)):
        raise ModelError(
            f"A curve needs whole laws, but {listing(generals)} is general. "
            "Give that law with subs first; its parameters may be symbols, as in Gamma(k, rate=mu)."
        )
    return set().union(*(equation.free_symbols for equation in equations)) if equations else set(curve._owner._symbols)
