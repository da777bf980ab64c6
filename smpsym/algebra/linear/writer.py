"""A program's result written out as one nested formula."""

import operator

import sympy as sp

from smpsym.algebra.expressions.deep_constants import DeepConstantWrapper
from smpsym.algebra.expressions.fast_constructors import add, multiply, power
from smpsym.algebra.linear.program import Node, needed


class FormulaWriter:
    """Turns nodes into SymPy expressions, each node once."""

    def __init__(self) -> None:
        self._written: dict[Node, sp.Expr] = {}
        self._wrapped = DeepConstantWrapper()

    def __call__(self, result: Node) -> sp.Expr:
        written = self._written
        for node in needed([result]):
            if node.operation is None:
                written[node] = node.leaf
            elif node not in written:
                written[node] = self._wrapped(_IN_SYMPY[node.operation](*(written[x] for x in node.operands)))
        return written[result]


def _quotient(dividend: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    """Divide, writing (a*x + b)/a as x + b/a, which turns a chain's back-substitution into the textbook's sum."""
    inverse, factors = power(divisor, -1), {factor for factor in sp.Mul.make_args(divisor) if not factor.is_Number}
    terms = dividend.args if dividend.is_Add and factors else ()
    divisible = [term for term in terms if factors.issubset(sp.Mul.make_args(term))]
    if not divisible:
        return multiply([dividend, inverse])
    rest = add(term for term in terms if term not in divisible)
    return add(multiply([part, inverse]) for part in (*divisible, rest))


_IN_SYMPY = {
    operator.add: lambda left, right: add([left, right]),
    operator.sub: lambda left, right: add([left, multiply([sp.S.NegativeOne, right])]),
    operator.mul: lambda left, right: multiply([left, right]),
    operator.truediv: _quotient,
}
