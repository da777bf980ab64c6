"""The derivatives of a measure's program, by reverse-mode automatic differentiation.

A forward pass finds the value of each step of the expression graph. A backward pass gives each step its adjoint, the
derivative of the measure with respect to that step. Only the leaves are differentiated by SymPy, so the two passes
serve all parameters at once.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.taylor import substituted
from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.program import Node, needed, run
from smpsym.algebra.piecewise.integral import Integral
from smpsym.model.requests import Scalar

# Nearly four times a double's digits, so that one double's worth is left after two cancellations of all of them.
_DIGITS = 60


@dataclass(frozen=True, eq=False)
class Gradient:
    """A measure and its derivatives at a point, which may leave parameters as symbols.

    Where the program divides by zero at the point, its methods raise ZeroDivisionError.
    """

    scalar: Scalar
    point: Mapping[sp.Symbol, sp.Expr]
    evaluator: Evaluator

    def value(self, arithmetic: Arithmetic) -> Any:
        return self._outer(self.scalar.formula, arithmetic, self._forward(arithmetic))

    def derivatives(self, parameters: Sequence[sp.Symbol], arithmetic: Arithmetic) -> list[Any]:
        formula, values = self.scalar.formula, self._forward(arithmetic)
        totals = {x: self._outer(formula.diff(x), arithmetic, values) for x in parameters}
        adjoints = dict.fromkeys(self._steps, arithmetic.lift(sp.S.Zero))
        for symbol, node in self.scalar.nodes.items():
            adjoints[node] = adjoints[node] + self._outer(formula.diff(symbol), arithmetic, values)
        for node in reversed(self._steps):
            if node.operation is not None:
                _pass_back(node, values, adjoints)
                continue
            for x in sorted(totals.keys() & node.leaf.free_symbols, key=str):
                totals[x] = totals[x] + adjoints[node] * self.lifted(self._slope(node.leaf, x), arithmetic)
        return list(totals.values())

    def lifted(self, expression: sp.Expr, arithmetic: Arithmetic) -> Any:
        """Return an expression in the parameters at the point."""
        if expression not in self._at_point_already:
            self._at_point_already[expression] = self._at_point(expression)
        return arithmetic.lift(self._at_point_already[expression])

    @cached_property
    def _at_point_already(self) -> dict[sp.Expr, sp.Expr]:
        """The value, the derivatives and the elasticities all need the same leaves, which may be slow to evaluate."""
        return {}

    def _at_point(self, expression: sp.Expr) -> sp.Expr:
        value = substituted(expression, self.point)
        # A derivative in a shape brings SymPy's own integrals, whose quadrature is slow and unchecked.
        value = value.replace(lambda part: type(part) is sp.Integral, lambda part: Integral(*part.args))
        if value.has(sp.nan, sp.zoo, sp.DiracDelta(0)):
            raise ZeroDivisionError
        if self.evaluator.inexact and value.is_number and not value.is_Rational and not value.has(sp.Integral):
            # Close rates cancel once in a value and twice in its derivative, so the usual guard digits are too few.
            digits = value.evalf(_DIGITS, maxn=400)
            return sp.Rational(digits) if digits.is_Float and 1e-300 < abs(digits) < 1e300 else value
        return value

    def _slope(self, leaf: sp.Expr, x: sp.Symbol) -> sp.Expr:
        # In a formula, cases on the order of two times read better than the steps that Min and Max leave.
        has_open_order = any(choice.free_symbols - self.point.keys() for choice in leaf.atoms(sp.Min, sp.Max))
        return (plain(leaf) if has_open_order else leaf).diff(x)

    @cached_property
    def _steps(self) -> list[Node]:
        return needed(self.scalar.nodes.values())

    def _forward(self, arithmetic: Arithmetic) -> dict[Node, Any]:
        return dict(zip(self._steps, run(self._steps, lambda leaf: self.lifted(leaf, arithmetic)), strict=True))

    def _outer(self, formula: sp.Expr, arithmetic: Arithmetic, values: Mapping[Node, Any]) -> Any:
        """Work out a formula in the program's results, within the arithmetic as far as it is rational."""
        nodes = self.scalar.nodes
        if formula in nodes:
            return values[nodes[formula]]
        results = formula.free_symbols & nodes.keys()
        if results and (formula.is_Add or formula.is_Mul):
            parts = (self._outer(part, arithmetic, values) for part in formula.args)
            return reduce(operator.add if formula.is_Add else operator.mul, parts)
        # An arithmetic has no powers, so small ones are multiplied out. Others need the results as formulas.
        if results and formula.is_Pow and formula.exp in range(-4, 5):
            power = reduce(operator.mul, [self._outer(formula.base, arithmetic, values)] * abs(int(formula.exp)))
            return power if formula.exp > 0 else arithmetic.lift(sp.S.One) / power
        return self.lifted(formula.xreplace({symbol: self._written(nodes[symbol]) for symbol in results}), arithmetic)

    def _written(self, node: Node) -> sp.Expr:
        return self.evaluator.part(lambda arithmetic: [self._forward(arithmetic)[node]])


def _pass_back(node: Node, values: Mapping[Node, Any], adjoints: dict[Node, Any]) -> None:
    """Add a step's share to the adjoints of its operands."""
    (left, right), adjoint = node.operands, adjoints[node]
    if node.operation is operator.mul:
        to_left, to_right = adjoint * values[right], adjoint * values[left]
    elif node.operation is operator.truediv:
        to_left = adjoint / values[right]
        to_right = to_left * values[node]
    else:
        to_left = to_right = adjoint
    adjoints[left] = adjoints[left] + to_left
    opposes = node.operation in (operator.sub, operator.truediv)
    adjoints[right] = adjoints[right] - to_right if opposes else adjoints[right] + to_right
