"""The languages that are written by translating a small part of Python, statement by statement."""

from __future__ import annotations

import ast
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from smpsym.export.code.graph import Function, Text, infix, negated
from smpsym.export.code.languages.language import WIDTH, Language, Listing, broken
from smpsym.export.code.routines import portable, required, sources

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Eq: "=="}
_SIGNS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_SIGNS |= {ast.And: "&", ast.BitAnd: "&", ast.Or: "|", ast.BitOr: "|"}
_COMMON = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "floor", "abs")
COMMON = {name: f"{name}({{}})" for name in (*_COMMON, "erf", "erfc", "gamma", "lgamma", "expm1", "log1p")}
INDENT = "    "
# A longer list is kept on the heap, and filled in parts of this size. Written in place, it could overflow C's stack or
# the 255 continuation lines of a Fortran statement: a call has up to three lists, and an item may take a line.
LONGEST_LIST = 60


class Definition(NamedTuple):
    """A translated function, still without its first and last lines. `stored` counts the items of its long lists."""

    name: str
    arguments: list[str]
    variables: list[str]
    unused: list[str]
    body: list[str]
    is_main: bool
    stored: int


class _StoredList(ast.List):
    """A list that lies in a function's array `lists`, after `offset` other items."""

    offset: int


class _Store(ast.NodeTransformer):
    """Gives each long list of one function its place."""

    def __init__(self) -> None:
        self.size = 0

    def visit_List(self, node: ast.List) -> ast.List:
        self.generic_visit(node)
        if len(node.elts) <= LONGEST_LIST:
            return node
        stored = _StoredList(node.elts, node.ctx)
        stored.offset, self.size = self.size, self.size + len(node.elts)
        return stored


class Translated(Language):
    """`forms` gives the language's way to write each call, constant, operator and statement that differs.

    `own_routines` are written by hand, since they need matrices or the language lacks an operator.
    """

    forms: ClassVar[dict[str, str]]
    own_routines: ClassVar[dict[str, str]]
    continuation = ""
    first_index = 1

    @property
    def known(self) -> set[str]:
        return {*filter(str.isidentifier, self.forms), *self.own_routines, *sources(portable)}

    @abstractmethod
    def framed(self, definition: Definition) -> list[str]:
        """Return the lines of a whole function."""

    def helpers(self, listing: Listing) -> list[str]:
        """Return the functions that the main one needs, each after those that it calls."""
        available = {name: text for name, text in sources(portable).items() if name not in self.forms}
        texts = [text for name, text in self.own_routines.items() if name in listing.calls]
        texts += [self._definition(available[name], False) for name in required(listing.calls, available)]
        return texts + [self._definition(_as_python(function), False) for function in listing.inner]

    def main(self, listing: Listing) -> str:
        return self._definition(_as_python(listing.main), True)

    def number(self, value: float) -> str:
        return repr(value)

    def call(self, node: ast.Call) -> str:
        name, operands = ast.unparse(node.func), [self.expression(operand).text for operand in node.args]
        return self.forms[name].format(*operands) if name in self.forms else f"{name}({', '.join(operands)})"

    def wrapped(self, line: str) -> list[str]:
        """Return a line as several, if it is long and holds neither a string nor a comment."""
        if len(line) <= WIDTH or '"' in line or "'" in line or line.lstrip().startswith(self.comment):
            return [line]
        margin = line[: len(line) - len(line.lstrip())]
        lines = broken(line.lstrip(), WIDTH - len(margin + INDENT + self.continuation))
        return (margin + f"{self.continuation}\n{margin}{INDENT}".join(lines)).split("\n")

    def _definition(self, source: str, is_main: bool) -> str:
        tree: Any = ast.parse(source).body[0]
        about, arguments = ast.get_docstring(tree), [argument.arg for argument in tree.args.args]
        statements = tree.body[1:] if about else tree.body
        names = [node for statement in statements for node in ast.walk(statement) if isinstance(node, ast.Name)]
        variables = list(dict.fromkeys(node.id for node in names if isinstance(node.ctx, ast.Store)))
        unused = sorted(set(arguments) - {node.id for node in names})
        store = _Store()
        if "a stored list" in self.forms:
            statements = [node if isinstance(node, ast.Assert) else store.visit(node) for node in statements]
        lines = self.framed(
            Definition(tree.name, arguments, variables, unused, self._body(statements, store.size), is_main, store.size)
        )
        comment = [f"{self.comment} {about}"] if about else []
        return "\n".join([*comment, *(part for line in lines for part in self.wrapped(line))])

    def _body(self, statements: list[Any], stored: int) -> list[str]:
        *steps, last = statements
        lines = [line for node in steps if isinstance(node, ast.Assert) for line in self._lines(node)]
        lines += self.forms["allocate"].format(stored).split("\n") if stored else []
        for node in (node for node in steps if not isinstance(node, ast.Assert)):
            lines += [*self._filling(node), *self._lines(node)]
        lines += self._filling(last)
        lines += self._statement("free and return" if stored else "last return", last.value).split("\n")
        return [INDENT + line for line in lines]

    def _filling(self, node: ast.AST) -> Iterator[str]:
        """Yield the statements that fill the stored lists within a node."""
        for child in ast.iter_child_nodes(node):
            yield from self._filling(child)
        if isinstance(node, _StoredList):
            items = [self.expression(item).text for item in node.elts]
            for start in range(0, len(items), LONGEST_LIST):
                yield from self.filled(node.offset + start, items[start : start + LONGEST_LIST])

    def filled(self, offset: int, items: list[str]) -> list[str]:
        """Return the statements that put items into the array `lists`, after `offset` others."""
        places = enumerate(items, offset + self.first_index)
        return [self.forms["="].format(self.forms["a stored item"].format(place), item) for place, item in places]

    def _block(self, statements: list[Any]) -> Iterator[str]:
        for node in statements:
            yield from (INDENT + line for line in self._lines(node))

    def _lines(self, node: Any) -> Iterator[str]:
        if isinstance(node, ast.Assign):
            yield self._statement("=", node.targets[0], node.value)
        elif isinstance(node, ast.Return):
            yield from self._statement("early return", node.value).split("\n")
        elif isinstance(node, ast.Assert):
            test = self.expression(node.test).text
            yield from self.forms["must hold"].format(test, ast.unparse(node.test)).split("\n")
        else:
            kind = "while" if isinstance(node, ast.While) else "if"
            yield self._statement(f"begin {kind}", node.test)
            yield from self._block(node.body)
            if node.orelse:
                yield from [self.forms["or else"], *self._block(node.orelse)]
            yield self.forms[f"end {kind}"]

    def _statement(self, kind: str, *parts: Any) -> str:
        return self.forms[kind].format(*(self.expression(part).text for part in parts))

    def expression(self, node: Any) -> Text:
        if isinstance(node, ast.Name):
            return Text(self.forms[node.id] if node.id in ("inf", "nan") else node.id)
        if isinstance(node, ast.Constant):
            return Text(self.number(float(ast.literal_eval(node))))
        if isinstance(node, ast.Call):
            return Text(self.call(node))
        if isinstance(node, _StoredList):
            first = node.offset + self.first_index
            return Text(self.forms["a stored list"].format(first, first + len(node.elts) - 1))
        if isinstance(node, ast.List):
            return Text(self.forms["a list"].format(", ".join(self.expression(item).text for item in node.elts)))
        if isinstance(node, ast.Subscript):
            return Text(self.forms["an item"].format(ast.literal_eval(node.slice) + self.first_index))
        if isinstance(node, ast.UnaryOp):
            operand = self.expression(node.operand)
            return Text(self.forms["!"].format(operand.text)) if isinstance(node.op, ast.Not) else negated(operand)
        if isinstance(node, ast.Compare):
            return self._operation(node.ops[0], node.left, node.comparators[0])
        return self._operation(node.op, *(node.values if isinstance(node, ast.BoolOp) else (node.left, node.right)))

    def _operation(self, operator: ast.AST, first: Any, second: Any) -> Text:
        sign, left, right = _SIGNS[type(operator)], self.expression(first), self.expression(second)
        if sign == "**" and isinstance(second, ast.Constant) and isinstance(second.value, int):
            right = Text(str(second.value))
        form = self.forms.get(sign, sign)
        return Text(form.format(left.text, right.text)) if "{" in form else infix(left, sign, right, form)


def _as_python(function: Function) -> str:
    lines = [f"assert {requirement}" for requirement in function.requirements]
    lines += [*(f"{name} = {text}" for name, text in function.steps), f"return {function.result}"]
    return f"def {function.name}({', '.join(function.arguments)}):\n" + "\n".join(INDENT + line for line in lines)
