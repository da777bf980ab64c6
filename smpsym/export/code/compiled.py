"""A measure's program as Python code that runs over arrays, and that says where its values are in doubt."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import TIME
from smpsym.curves.curve import Curve
from smpsym.declarations.conditions import Condition
from smpsym.export.code.curves import by_chains, chains_of
from smpsym.export.code.domain import guarded, margin_of
from smpsym.export.code.languages.language import Listing
from smpsym.export.code.languages.python import Python
from smpsym.export.code.lowering import Lowering, TranslationUnit
from smpsym.export.code.names import Names
from smpsym.export.code.request import Request
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored

# Points are taken in blocks whose intermediate values stay in the processor's cache.
_POINTS_IN_BLOCK = 8192
# A long program gets smaller blocks, so that its values take 32 MB. Below 64 points, the time would go to calls of
# NumPy.
_VALUES_IN_BLOCK = 4_000_000
# A sum that loses more than this factor cannot promise twelve digits.
_CANCELLATION = 1e3
# The matrix exponential costs the cube of the phases at each point. With more, a curve is quicker through `subs`.
_MOST_PHASES = 60


@stored("lambdify/program")
class Compiled:
    """Only text is kept, so that it pickles. `edges` are the values at which a rate or a probability vanishes."""

    def __init__(self, request: Request) -> None:
        python, resolved = Python(), request.resolved
        names = Names({*python.reserved, "measure", "margins", "jumps"})
        unit = TranslationUnit(names, python.known, _CANCELLATION, foreign={})
        self.arguments = [unit.variable(symbol) for symbol in request.arguments]
        lowering, conditions = Lowering(unit), request.conditions
        stored, time_margins = 1, []
        if isinstance(resolved, Curve):
            chains = chains_of(resolved, _MOST_PHASES)
            result = by_chains(lowering, resolved, chains) if chains else lowering.value(sp.nan)
            # A matrix exponential holds several matrices at once. The tiny number lets t = 0 pass as positive.
            stored, time_margins = sum(8 * len(chain.start) ** 2 for chain in chains) + 1, [TIME + sp.Float(1e-300)]
        else:
            result = lowering.program(resolved.formula, resolved.nodes)
        inside = _margins(conditions, request.symbols)
        result, needed = guarded(lowering, result, request.needs(inside))
        main = lowering.function("measure", self.arguments, result)
        margins = lowering.function("margins", self.arguments, lowering.listed([*time_margins, *inside, *needed]))
        functions = [main, margins]
        if not isinstance(request.measure, str):  # a function may be lost in a pickle, and leave the edges to us
            strict = [margin for margin, is_strict in conditions if is_strict]
            on_edges = lowering.listed([sp.S.One, *map(margin_of, request.needs(strict))])
            functions.append(lowering.function("jumps", self.arguments, on_edges))
        parts = [python.support(Listing(main, unit.inner, unit.calls)), *map(python.definition, functions)]
        self._source, self._foreign = "\n".join(parts), unit.foreign or {}
        # However long the formula, a block has enough points to share the cost of each call to NumPy.
        self._block = max(64, min(_POINTS_IN_BLOCK, _VALUES_IN_BLOCK // (len(main.steps) + stored)))
        self._is_infinite = main.result == "inf"
        self.edges = [edge for condition in conditions if (edge := edge_of(condition, request.model._symbols))]

    @cached_property
    def _functions(self) -> dict[str, Callable[..., Any]]:
        namespace: dict[str, Any] = {
            name: np.vectorize(partial(_by_sympy, function), otypes=[float]) for name, function in self._foreign.items()
        }
        # The text holds only numbers and identifiers of our own making.
        exec(compile(self._source, "<smpsym.lambdify>", "exec"), namespace)
        return namespace

    def has_its_jumps(self, point: tuple[float, ...]) -> bool:
        """Say whether the jumps that the program of a measure's function relies on are possible at a point."""
        jumps = self._functions.get("jumps")
        with np.errstate(all="ignore"):
            return jumps is None or all(margin > 0 for margin in jumps(*map(np.float64, point)))

    def run(self, columns: list[Any], count: int) -> tuple[Floats, NDArray[np.intp]]:
        """Return the values for flat arrays or numbers, and the positions of those that are in doubt."""
        measure, margins = self._functions["measure"], self._functions["margins"]
        values, doubtful = np.empty(count), [np.empty(0, np.intp)]
        with np.errstate(all="ignore"):
            for start in range(0, count, self._block):
                where = slice(start, start + self._block)
                block, out = [column[where] if column.ndim else column for column in columns], values[where]
                found = margins(*block)
                if all(np.minimum.reduce(margin, axis=None) > 0 for margin in found):
                    out[:] = measure(*block)
                    if self._is_infinite or math.isfinite(np.add.reduce(out)):
                        continue
                    inside = np.isfinite(out)
                else:
                    inside = _inside(found, len(out))
                    out[:] = self._where_defined(block, found, len(out))
                doubtful.append(start + np.flatnonzero(~(inside & np.isfinite(out))))
        return values, np.concatenate(doubtful)

    def _where_defined(self, block: list[Any], margins: list[Any], count: int) -> Floats:
        """Return the values inside the domain and on its edge. A procedure might raise an error elsewhere."""
        values, allowed = np.full(count, np.nan), _inside([margin >= 0 for margin in margins], count)
        if allowed.any():
            columns = (column[allowed] if column.ndim else column for column in block)
            values[allowed] = self._functions["measure"](*columns)
        return values


def _margins(conditions: list[Condition], symbols: list[sp.Symbol]) -> list[sp.Expr]:
    """Return what must be positive. Each argument is in one, so that a NaN never passes."""
    margins = [condition.margin for condition in conditions]
    covered = set().union(*(margin.free_symbols for margin in margins))
    return margins + [1 + sp.Abs(symbol, evaluate=False) for symbol in symbols if symbol not in covered]


def _inside(margins: list[Any], count: int) -> NDArray[np.bool_]:
    inside = np.ones(count, bool)
    for margin in margins:
        inside &= margin > 0
    return inside


def edge_of(condition: Condition, parameters: frozenset[sp.Symbol]) -> tuple[sp.Symbol, float] | None:
    """Return the parameter and the value at which a margin is 0, if it is linear in one and 0 is allowed."""
    constant, rest = condition.margin.as_coeff_Add()
    slope, symbol = rest.as_coeff_Mul()
    return None if condition.strict or symbol not in parameters else (symbol, float(-constant / slope))


def _by_sympy(function: sp.Lambda, *arguments: float) -> float:
    if not all(map(math.isfinite, arguments)):
        return math.nan
    # 17 digits determine a double.
    value = function(*(exact(argument, "An argument") for argument in arguments)).evalf(17)
    return float(value) if value.is_Number else math.nan
