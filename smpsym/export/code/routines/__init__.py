"""Helper routines whose own source text goes into generated code."""

import ast
import inspect
from collections.abc import Iterable, Mapping
from functools import cache
from types import ModuleType


@cache
def sources(module: ModuleType) -> dict[str, str]:
    """Return the text of each function that a module defines, by name."""
    text = inspect.getsource(module)
    found = (node for node in ast.parse(text).body if isinstance(node, ast.FunctionDef))
    return {node.name: ast.get_source_segment(text, node) or "" for node in found}


@cache
def names_in(source: str) -> frozenset[str]:
    """Return the names that a piece of Python uses."""
    return frozenset(node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))


def required(calls: Iterable[str], available: Mapping[str, str]) -> list[str]:
    """Return the available routines that the calls need, each after those that it calls itself."""
    found: dict[str, None] = {}
    for name in sorted(available.keys() & set(calls)):
        found |= dict.fromkeys([*required(names_in(available[name]) - {name}, available), name])
    return list(found)
