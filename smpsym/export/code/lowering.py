"""From SymPy expressions and programs to floating-point operations, which compilers call lowering."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.special import GammaTail, GaussIntegral, PowerIntegral
from smpsym.algebra.linear.program import Node, needed
from smpsym.algebra.piecewise.root import Root
from smpsym.errors import NoClosedFormError
from smpsym.export.code.cancellation import term_size
from smpsym.export.code.cases import Fork, by_cases
from smpsym.export.code.graph import Function, Graph
from smpsym.export.code.names import Names
from smpsym.export.code.overflow import GammaP, GammaQ, Ratio
from smpsym.export.code.stable import stabilised
from smpsym.kernels.regenerative.stable_integral import ChainValue, StableIntegral

_OPERATORS = {operator.add: "+", operator.sub: "-", operator.mul: "*", operator.truediv: "/"}
_OFFSETS = sp.symbols("x y z w", cls=sp.Dummy, positive=True)
_FOLDED = {sp.Min: "minimum", sp.Max: "maximum", sp.And: "&", sp.Or: "|"}
_CALLS = {
    expm1: "expm1",
    log1p: "log1p",
    sp.Abs: "abs",
    GammaP: "gamma_p",
    GammaQ: "gamma_q",
    sp.loggamma: "lgamma",
    PowerIntegral: "power_integral",
    GammaTail: "gamma_tail",
    GaussIntegral: "gauss_integral",
}


@dataclass
class TranslationUnit:
    """What the functions of one source file share.

    `known` are the calls that its language has. Other expressions are refused, unless there is a dict
    of `foreign` ones to enter them in. A sum gives NaN where its terms are over `cancellation` times as large.
    """

    names: Names
    known: Collection[str]
    cancellation: float
    foreign: dict[str, sp.Lambda] | None = None
    variables: dict[sp.Symbol, str] = field(default_factory=dict)
    inner: list[Function] = field(default_factory=list)
    calls: set[str] = field(default_factory=set)

    def variable(self, symbol: sp.Symbol) -> str:
        if symbol not in self.variables:
            self.variables[symbol] = self.names.like(symbol.name)
        return self.variables[symbol]


class Lowering:
    """The operations of one function."""

    def __init__(self, unit: TranslationUnit) -> None:
        self._unit, self._graph = unit, Graph()
        self._done: dict[sp.Basic, int] = {}

    def function(self, name: str, arguments: Iterable[str], result: int) -> Function:
        steps, text = self._graph.written(result, partial(self._unit.names.numbered, "v"))
        return Function(name, list(arguments), steps, text)

    def inline(self, expression: sp.Basic) -> str:
        """Return an expression as one piece of text."""
        return self._graph.written(self.value(expression), None)[1]

    def program(self, formula: sp.Expr, nodes: Mapping[sp.Symbol, Node], checked: bool = True) -> int:
        """Return a formula in symbols that stand for nodes of a program."""
        values: dict[Node, int] = {}
        for node in needed(nodes.values()):
            if node.operation is None:
                values[node] = self.checked(node.leaf) if checked else self.value(stabilised(node.leaf))
            else:
                operands = [values[operand] for operand in node.operands]
                values[node] = self._graph.add(_OPERATORS[node.operation], *operands)
                if checked and node.operation is operator.sub:  # as in a variance, whose first term may be infinite
                    values[node] = self._accurate(values[node], self.call("abs", operands[1]))
        self._done.update({symbol: values[node] for symbol, node in nodes.items()})
        return self.value(stabilised(formula))

    def checked(self, expression: sp.Expr, negligible: float = 0.0) -> int:
        """Return an expression in its most stable form, and NaN where even that loses too many digits.

        The rounding of terms whose size is `negligible` does not count.
        """
        expression = stabilised(expression)
        is_split = term_size(expression) is not None and not isinstance(expression, sp.Piecewise)
        cases = by_cases(expression) if is_split else expression
        return self._guarded(expression, negligible) if cases is expression else self._checked_cases(cases, negligible)

    def _checked_cases(self, cases: Fork | sp.Expr, negligible: float) -> int:
        if not isinstance(cases, Fork):
            return self._guarded(stabilised(cases), negligible)
        branches = (self._checked_cases(branch, negligible) for branch in (cases.if_true, cases.if_false))
        return self.call("where", self.value(cases.condition), *branches)

    def _guarded(self, expression: sp.Expr, negligible: float) -> int:
        value, size = self.value(expression), term_size(expression)
        if size is None:
            return value
        return self._accurate(value, self.value(size - sp.Float(negligible) if negligible else size))

    def _accurate(self, value: int, size: int) -> int:
        return self.call("accurate", value, size, self._constant(self._unit.cancellation))

    def value(self, expression: sp.Basic) -> int:
        if expression not in self._done:
            self._done[expression] = self._converted(expression)
        return self._done[expression]

    def listed(self, expressions: Iterable[sp.Expr]) -> int:
        return self._graph.add("list", *(self.value(stabilised(expression)) for expression in expressions))

    def operation(self, sign: str, left: int, right: int) -> int:
        return self._graph.add(sign, left, right)

    def at_most_one(self, value: int) -> int:
        one = self._constant(1.0)
        return self.call("where", self._graph.add(">", value, one), one, value)

    def at_least_zero(self, value: int) -> int:
        zero = self._constant(0.0)
        return self.call("where", self._graph.add("<", value, zero), zero, value)

    def call(self, name: str, *operands: int) -> int:
        self._unit.calls.add(name)
        return self._graph.add(name, *operands)

    def solved(
        self,
        routine: str,
        stem: str,
        variable: sp.Symbol,
        extent: sp.Expr,
        formula: sp.Expr,
        nodes: Mapping[sp.Symbol, Node] | None = None,
    ) -> int:
        """Return routine(f, extent, p), where f(variable, p) is a new function of a list of parameters."""
        unit, inner = self._unit, Lowering(self._unit)
        symbols = sorted(free_symbols(formula, nodes or {}) - {variable}, key=sp.default_sort_key)
        result = inner.program(formula, nodes or {}, checked=False)
        function = inner.function(unit.names.numbered(stem), [unit.variable(variable), "params"], result)
        function.steps[:0] = [(unit.variable(symbol), f"params[{i}]") for i, symbol in enumerate(symbols)]
        unit.inner.append(function)
        parameters = self.listed(symbols or [sp.S.Zero])
        return self.call(routine, self._graph.add(function.name), self.value(stabilised(extent)), parameters)

    def _converted(self, e: sp.Basic) -> int:
        if e.is_Symbol:
            return self._graph.add(self._unit.variable(e))
        if isinstance(e, sp.Expr) and _is_constant(e):
            return self._number(e)
        if e.is_Add:
            return self._sum(e)
        if e.is_Mul or (e.is_Pow and e.exp.is_Number and e.exp < 0):
            return self._product(e)
        if e.is_Pow:
            return self._power(*e.args)
        if isinstance(e, sp.Piecewise):
            return self._cases(e)
        if isinstance(e, sp.Ne | sp.Not | sp.ITE):
            return self.value(sp.Or(e.lhs < e.rhs, e.lhs > e.rhs) if isinstance(e, sp.Ne) else e.to_nnf())
        if e.is_Relational:
            return self._graph.add(e.rel_op, self.value(e.lhs), self.value(e.rhs))
        if type(e) in _FOLDED:
            self._unit.calls.add(_FOLDED[type(e)])
            return self._graph.fold(_FOLDED[type(e)], map(self.value, e.args))
        if isinstance(e, sp.Integral | Root):
            return self._over_interval(e)
        return self._applied(e)

    def _number(self, number: sp.Expr) -> int:
        # A few digits beyond a double's, and up to 400 working digits where terms cancel: more than a double's range.
        value = complex(number if number.is_Number else number.evalf(20, maxn=400))
        if abs(value.imag) > 0:
            raise NoClosedFormError(f"This measure's formula holds the complex number {number}; code needs real ones.")
        return self._constant(value.real)

    def _constant(self, value: float) -> int:
        if not math.isfinite(value):
            self._unit.calls.add(repr(abs(value)))
        return self._graph.add(repr(0.0 if abs(value) < sys.float_info.min else value))

    def _sum(self, total: sp.Expr) -> int:
        first, *others = sorted(total.args, key=lambda term: term.could_extract_minus_sign())
        value = self.value(first)
        for term in others:
            is_negative = term.could_extract_minus_sign()
            value = self._graph.add("-" if is_negative else "+", value, self.value(-term if is_negative else term))
        return value

    def _product(self, product: sp.Expr) -> int:
        constant = sp.Mul(*(factor for factor in sp.Mul.make_args(product) if _is_constant(factor)))
        top, bottom = [], []
        for factor in (factor for factor in sp.Mul.make_args(product) if not _is_constant(factor)):
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                bottom.append(self._power(factor.base, -factor.exp))
            else:
                top.append(self.value(factor))
        # A short fraction is written as one, so that the code reads x / 3.0 like the formula.
        if constant.is_Rational and 1 < constant.q < 1000:
            bottom.insert(0, self._constant(float(constant.q)))
            constant *= constant.q
        if constant == -1 and top:
            top[0] = self._graph.add("neg", top[0])
        elif constant != 1 or not top:
            top.insert(0, self._number(constant))
        value = self._graph.fold("*", top)
        return self._graph.add("/", value, self._graph.fold("*", bottom)) if bottom else value

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> int:
        if exponent == 1:
            return self.value(base)
        if exponent == sp.S.Half:
            return self.call("sqrt", self.value(base))
        # The bound is a round number well within every language's integers. A larger exponent is written as a double.
        is_whole = exponent.is_Integer and abs(exponent) < 1000
        return self._graph.add(
            "**", self.value(base), self._graph.add(str(exponent)) if is_whole else self.value(exponent)
        )

    def _cases(self, cases: sp.Piecewise) -> int:
        value = None
        for piece, condition in reversed(cases.args):
            if condition is sp.true:
                value = self.value(piece)
            else:
                otherwise = self._constant(math.nan) if value is None else value
                value = self.call("where", self.value(condition), self.value(piece), otherwise)
        assert value is not None
        return value

    def _over_interval(self, e: sp.Integral | Root) -> int:
        """The variable counts from the lower end, so that a singularity or a root near it is resolved."""
        *inner, (variable, low, high) = e.limits
        body = e.func(e.function, *inner) if inner else e.function
        offset = next(offset for offset in _OFFSETS if not body.has(offset))
        body, length = body.subs(variable, low + offset), sp.oo if high is sp.oo else high - low
        if isinstance(e, sp.Integral):
            return self.solved("integrate", "integrand", offset, length, body)
        distance = self.solved("find_root", "equation", offset, length, body)
        return distance if low == 0 else self._graph.add("+", self.value(low), distance)

    def _applied(self, e: sp.Basic) -> int:
        if isinstance(e, Ratio):
            return self.value(e.args[0])
        if isinstance(e, StableIntegral):
            # The stable form is the slower. Where `foreign` calls are allowed, so is solving a point afresh.
            return self.value(e.args[1]) if self._unit.foreign is None else self.checked(e.args[0])
        if isinstance(e, ChainValue):
            return self.call("markov_chain", self.value(e.args[0]), self._constant(0.0), *map(self.listed, e.args[1:]))
        if isinstance(e, PowerIntegral) and e.args[0] == 0:
            _, z, length = e.args
            return self._graph.add("*", self.value(length), self.call("exprel", self.value(-z * length)))
        if isinstance(e, sp.Heaviside | sp.sign):
            return self.value(e.rewrite(sp.Piecewise))
        if isinstance(e, sp.RisingFactorial | sp.factorial | sp.binomial | sp.beta):
            return self.value(sp.expand_func(e).rewrite(sp.gamma, piecewise=False))
        name = _CALLS.get(type(e), type(e).__name__)
        if name in self._unit.known and not isinstance(e, AppliedUndef):
            return self.call(name, *map(self.value, e.args))
        return self._foreign(e)

    def _foreign(self, e: sp.Basic) -> int:
        if self._unit.foreign is None:
            reason = "which only a numeric procedure of smpsym gives"
            reason = reason if isinstance(e, Computed) else "which this language's generated code cannot evaluate"
            what = e if isinstance(e, Computed) else f"the function {type(e).__name__}"
            raise NoClosedFormError(f"This measure needs {what}, {reason}. Use smpsym.lambdify, or simpler laws.")
        name, symbols = self._unit.names.numbered("procedure"), sorted(e.free_symbols, key=sp.default_sort_key)
        self._unit.foreign[name] = sp.Lambda(tuple(symbols), e)
        return self._graph.add(name, *map(self.value, symbols))


def _is_constant(expression: sp.Expr) -> bool:
    """Say whether an expression can be worked out beforehand. Only generated code can evaluate a `ChainValue`."""
    return bool(expression.is_number and not expression.has(ChainValue))


def leaves(formula: sp.Expr, nodes: Mapping[sp.Symbol, Node]) -> list[sp.Expr]:
    """Return a formula and all the expressions in the program behind it."""
    return [formula, *(node.leaf for node in needed(nodes.values()) if node.operation is None)]


def free_symbols(formula: sp.Expr, nodes: Mapping[sp.Symbol, Node]) -> set[sp.Symbol]:
    """Return the parameters that a formula and the program behind it depend on."""
    return set().union(*(leaf.free_symbols for leaf in leaves(formula, nodes))) - nodes.keys()
