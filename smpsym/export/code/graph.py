"""Floating-point operations with equal steps shared, and their text in a small part of Python.

Sharing is common subexpression elimination by value numbering. That part of Python is the common form from which
every language is written.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from smpsym.numerics.graphs import closure

# An intermediate value gets a name if it is used twice, or once its text is longer than this, so that two of them fit a
# line.
_LONGEST_UNNAMED = 48
ATOM = 9
PRECEDENCE = {"<": 1, "<=": 1, ">": 1, ">=": 1, "==": 1, "|": 2, "&": 2, "+": 4, "-": 4, "*": 5, "/": 5, "neg": 6}
PRECEDENCE["**"] = 7


class Text(NamedTuple):
    """An expression, and how tightly its outermost operation binds."""

    text: str
    precedence: int = ATOM

    def above(self, precedence: int) -> str:
        """Return the text as an operand of an operation that binds this tightly."""
        return self.text if self.precedence > precedence else f"({self.text})"


def infix(left: Text, operation: str, right: Text, spelled: str | None = None) -> Text:
    """Return an operation, bracketed so that every language rounds in the same order."""
    precedence = PRECEDENCE[operation]
    chains = operation in ("+", "-", "*", "/")
    second = right.above(max(precedence, PRECEDENCE["neg"]) if right.text.startswith("-") else precedence)
    return Text(f"{left.above(precedence - chains)} {spelled or operation} {second}", precedence)


def negated(operand: Text) -> Text:
    return Text(f"-{operand.above(PRECEDENCE['neg'])}", PRECEDENCE["neg"])


@dataclass
class Function:
    """Assignments and a result, as Python text. `requirements` must hold for the arguments."""

    name: str
    arguments: list[str]
    steps: list[tuple[str, str]]
    result: str
    requirements: list[str] = field(default_factory=list)


class Graph:
    """Operations by number. One with no operands is a name or a constant."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, tuple[int, ...]], int] = {}
        self._operations: list[tuple[str, tuple[int, ...]]] = []

    def add(self, operation: str, *operands: int) -> int:
        """Return the number of an operator, a call, a "list" or a text."""
        for factor, other in (operands, operands[::-1]) if operation == "*" else ():
            kind, parts = self._operations[other]
            if kind == "/" and self._operations[parts[0]] == ("1.0", ()):
                return self.add("/", factor, parts[1])
        key = (operation, operands)
        if key not in self._numbers:
            self._numbers[key] = len(self._operations)
            self._operations.append(key)
        return self._numbers[key]

    def fold(self, operation: str, operands: Iterable[int]) -> int:
        first, *others = operands
        for other in others:
            first = self.add(operation, first, other)
        return first

    def written(self, result: int, new_name: Callable[[], str] | None) -> tuple[list[tuple[str, str]], str]:
        """Return the assignments that a result needs, and its text. With no `new_name` it is one expression."""
        needed = sorted(closure([result], lambda number: self._operations[number][1]))
        uses = Counter(operand for number in needed for operand in self._operations[number][1])
        steps: list[tuple[str, str]] = []
        texts: dict[int, Text] = {}
        for number in needed:
            operation, operands = self._operations[number]
            text = _text(operation, [texts[operand] for operand in operands])
            is_number = operands and operation != "list" and text.precedence > PRECEDENCE["&"]
            if new_name and is_number and number != result and (uses[number] > 1 or len(text.text) > _LONGEST_UNNAMED):
                steps.append((new_name(), text.text))
                text = Text(steps[-1][0])
            texts[number] = text
        return steps, texts[result].text


def _text(operation: str, operands: list[Text]) -> Text:
    listed = ", ".join(operand.text for operand in operands)
    if operation == "list":
        return Text(f"[{listed}]")
    if not operands:
        return Text(operation, PRECEDENCE["neg"] if operation.startswith("-") else ATOM)
    if operation == "neg":
        return negated(operands[0])
    return infix(operands[0], operation, operands[1]) if operation in PRECEDENCE else Text(f"{operation}({listed})")
