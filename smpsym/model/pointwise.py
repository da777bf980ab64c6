"""A measure at one set of values: the route of whatever has no program, or cannot trust it at a point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.numbers import exact
from smpsym.curves.curve import Curve
from smpsym.curves.ledger import ErrorLedger, doubtful_above
from smpsym.errors import ModelError, SmpsymError, UnboundError, UnknownParameterError, listing
from smpsym.laws.substitution import Substitution
from smpsym.model.jump_graph import Need
from smpsym.model.possible_jumps import needs
from smpsym.model.regions import cases_of_measure
from smpsym.model.requests import Measure, measure_of, needs_symbols, questions_of
from smpsym.storage.tags import stored

Point = Mapping[Any, Any]
_NeedsByCase = list[tuple[sp.Basic, list[Need]]]


@stored("lambdify/pointwise measure")
@dataclass(frozen=True, eq=False)
class Pointwise:
    """Gives what the measure of the symbolic model is at a point, by solving the model with the values in it.

    A point is keyed by symbols and general laws: the model's, and any that only the measure's function uses.
    """

    model: Any
    measure: Measure
    _probed: list[bool] = field(default_factory=list, init=False, repr=False)

    def __call__(self, point: Point) -> sp.Expr | Curve:
        result = self._open(point)
        if isinstance(result, Curve):
            left = _among(point, result._owner)
            return result.subs(left) if left else result
        values = {x: exact(point[x], f"The value for {x.name!r}") for x in result.free_symbols & point.keys()}
        return Substitution(values).expression(result)

    def number(self, point: Point) -> float:
        """Return a scalar measure at a point that must give all that it depends on."""
        value = self(point)
        if isinstance(value, Curve):
            raise ModelError("This measure is a curve, not one number. Choose a time, as in m.reliability(1000).")
        if not value.is_number:
            missing = sorted(str(item.name) for item in value.atoms(sp.Symbol, AppliedUndef))
            raise UnboundError(f"The measure needs values for {listing(missing)} too.")
        return float(value)

    def estimate(self, point: Point) -> tuple[float, float]:
        """Return `number` with all its digits, and the error that the projection leaves in it, which does not warn."""
        ledger, number = ErrorLedger(), partial(self.number, point)
        value = ledger.called(number)
        return value, ledger.error_of(number, value) if doubtful_above(ledger.methods) else 0.0

    def symbols(self, point: Point) -> frozenset[sp.Symbol]:
        """Return the model's symbols and the function's own, given a point that the model allows."""
        if isinstance(self.measure, str):
            return frozenset(self.model._symbols | self._with_laws(point)._symbols)
        result = self._open(point)
        left = result._owner._symbols if isinstance(result, Curve) else result.free_symbols
        return frozenset(self.model._symbols | left)

    def _needs_symbols(self, fixed: Any) -> bool:
        """Probe the function at the first point only, since that costs a call of it."""
        if not self._probed:
            self._probed.append(needs_symbols(self.model, self.measure, fixed))
        return self._probed[0]

    def _open(self, point: Point) -> sp.Expr | Curve:
        """Return the measure, in which the function's own uses of symbols still stand."""
        model = self._with_laws(point)
        fixed = model.subs(_among(point, model))  # which checks the values, also where it is not used
        if self._needs_symbols(fixed):
            return self._on_symbols(model, point)
        try:
            return self._of(fixed)
        except UnknownParameterError as error:
            if isinstance(self.measure, str):
                raise
            try:  # the function gives some parameter a value of its own
                return self._on_symbols(model, point)
            except (SmpsymError, TypeError):
                raise error from None

    def _with_laws(self, point: Point) -> Any:
        """Return the model with the point's laws in it. They come first, since they may have symbols."""
        laws = {key: law for key, law in point.items() if key in self.model._generals}
        return self.model.subs(laws) if laws else self.model

    def _on_symbols(self, model: Any, point: Point) -> sp.Expr | Curve:
        result, cases = self._solved_once if model is self.model else self._with_needs(model)
        values = {x: exact(point[x], f"The value for {x.name!r}") for x in model._symbols & point.keys()}
        # The formula has a case for each order of times, but none for a rate or a probability of 0.
        relied_on = next(found for condition, found in cases if condition.xreplace(values) is sp.true)
        for need in relied_on:
            if need.fails_at(values):
                raise ModelError(
                    f"These values rule out {need.jumps}, so the formula that the measure's function looks into does "
                    "not hold for them. Put them into the model with subs, or use smpsym.sensitivity for a derivative."
                )
        return result

    def _with_needs(self, model: Any) -> tuple[sp.Expr | Curve, _NeedsByCase]:
        result = self._of(model)
        if isinstance(result, Curve):
            return result, [(sp.true, [])]
        cases = cases_of_measure(model, self.measure, model._symbols)
        variants = ((case.condition, model if case.value is None else case.value) for case in cases)
        return result, [(condition, needs(each, questions_of(each, self.measure))) for condition, each in variants]

    @cached_property
    def _solved_once(self) -> tuple[sp.Expr | Curve, _NeedsByCase]:
        return self._with_needs(self.model)

    def _of(self, model: Any) -> sp.Expr | Curve:
        result = measure_of(model, self.measure)
        if isinstance(result, float):
            return sp.Float(result)
        return result if isinstance(result, Curve) else exact(result, "The value of a measure")


def _among(point: Point, owner: Any) -> dict[Any, Any]:
    return {key: value for key, value in point.items() if key in owner._symbols or key in owner._generals}
