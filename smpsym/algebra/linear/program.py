"""Straight-line programs: a calculation recorded once, with equal steps shared.

The program is an expression graph, and equal steps are found by hash consing. Numbers, generated code, gradients and
a derivation's "where" lines all come from one of these.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

import sympy as sp

from smpsym.errors import TooLargeError
from smpsym.numerics.graphs import closure

# Each step is a node and a key in Python, so this bounds a program at some 150 MB.
MAX_PROGRAM_STEPS = 500_000
# Folding longer fractions would do the whole exact elimination, whose numbers grow with every state.
_MAX_FOLDED_BITS = 400
_ZERO, _ONE = sp.S.Zero, sp.S.One

Operation = Callable[[Any, Any], Any]


class Node:
    """One value in a program: a SymPy expression (`leaf`), or an operation on two earlier nodes."""

    __slots__ = ("index", "leaf", "operands", "operation", "program")

    def __init__(
        self, program: Program, operation: Operation | None, operands: tuple[Node, ...], leaf: sp.Expr = None
    ) -> None:
        self.program, self.operation, self.operands, self.leaf = program, operation, operands, leaf
        self.index = len(program._nodes)

    def __add__(self, other: Node) -> Node:
        if self.leaf is _ZERO or other.leaf is _ZERO:
            return other if self.leaf is _ZERO else self
        return self.program.step(operator.add, *((self, other) if self.index < other.index else (other, self)))

    def __sub__(self, other: Node) -> Node:
        return self if other.leaf is _ZERO else self.program.step(operator.sub, self, other)

    def __mul__(self, other: Node) -> Node:
        if self.leaf is _ONE or other.leaf is _ZERO:
            return other
        if other.leaf is _ONE or self.leaf is _ZERO:
            return self
        return self.program.step(operator.mul, *((self, other) if self.index < other.index else (other, self)))

    def __truediv__(self, other: Node) -> Node:
        if self is other:
            return self.program.leaf(_ONE)
        return self if other.leaf is _ONE else self.program.step(operator.truediv, self, other)


_position, _operands = operator.attrgetter("index"), operator.attrgetter("operands")


class Program:
    """The nodes recorded so far."""

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}

    def __len__(self) -> int:
        return len(self._nodes)

    def leaf(self, expression: sp.Expr) -> Node:
        """Return the node that holds an expression."""
        if expression not in self._nodes:
            self._nodes[expression] = Node(self, None, (), expression)
        return self._nodes[expression]

    def step(self, operation: Operation, left: Node, right: Node) -> Node:
        """Return the node for an operation. Small rational constants are worked out at once."""
        if (
            left.operation is right.operation is None
            and _is_small_rational(left.leaf)
            and _is_small_rational(right.leaf)
        ):
            return self.leaf(operation(left.leaf, right.leaf))
        key = (operation, left.index, right.index)
        node = self._nodes.get(key)
        if node is None:
            if len(self._nodes) >= MAX_PROGRAM_STEPS:
                raise TooLargeError(
                    f"Solving this model with symbols takes over {MAX_PROGRAM_STEPS:,} steps. "
                    "Give its parameters float values with subs, or merge states."
                )
            node = self._nodes[key] = Node(self, operation, (left, right))
        return node


def _is_small_rational(leaf: sp.Expr) -> bool:
    return leaf.is_Rational and leaf.p.bit_length() + leaf.q.bit_length() < _MAX_FOLDED_BITS


def needed(results: Iterable[Node]) -> list[Node]:
    """Return the nodes that the results depend on, in an order in which they can be worked out."""
    return sorted(closure(results, _operands), key=_position)


def run(results: list[Node], lift: Callable[[sp.Expr], Any]) -> list[Any]:
    """Work out the results in the type of number that `lift` turns the leaves into."""
    values: dict[Node, Any] = {}
    nodes, kept = needed(results), set(results)
    last_user = {operand: node for node in nodes for operand in node.operands}
    for node in nodes:
        if node.operation is None:
            values[node] = lift(node.leaf)
            continue
        values[node] = node.operation(values[node.operands[0]], values[node.operands[1]])
        # Values may be long polynomials or large arrays.
        for operand in node.operands:
            if last_user[operand] is node and operand not in kept:
                values.pop(operand, None)
    return [values[result] for result in results]
