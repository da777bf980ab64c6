"""`lambdify`: a measure as a NumPy function."""

from __future__ import annotations

import inspect
import math
import pickle
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.curves.curve import Curve
from smpsym.errors import ModelError, TooLargeError
from smpsym.export.code.compiled import Compiled
from smpsym.export.code.request import Request, curve_at
from smpsym.model.pointwise import Pointwise
from smpsym.model.requests import Measure, needs_symbols, resolve
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns, in_turn

# Each such point builds and solves a model of its own, so a larger array would seem to hang.
MAX_POINTS_SOLVED_AFRESH = 20_000


@in_turn
def lambdify(model: Any, measure: Measure, args: Sequence[sp.Symbol | str]) -> Callable[..., Any]:
    """Return a measure as a picklable NumPy function of `args`; for a curve, time comes first.

    `measure` is a name such as "mttf", or a function of the model. `args` lists symbols or their
    names. The function broadcasts, and runs the model's subtraction-free program, so it keeps its
    digits at stiff rates. A point that the program does not cover, such as a rate of zero or a time
    at which a needed clock can never win, is solved through `subs`, which raises `ModelError` for values
    that the model does not allow.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, mu = sp.symbols("lambda mu", positive=True)
    >>> pair = sm.Model.from_generator([[-2 * lam, 2 * lam, 0], [mu, -lam - mu, lam], [0, 0, 0]], down=[2])
    >>> mttf = sm.lambdify(pair, "mttf", [lam, mu])
    >>> mttf([0.5, 0.25], 1)
    array([ 5., 14.])
    """
    return Lambdified(Request.of(model, measure, args))


@stored("lambdify/function")
class Lambdified(TakesTurns):
    """A measure as a function of arrays: its compiled program, with the model behind it for other points."""

    def __init__(self, request: Request) -> None:
        self._model, self._measure, self._symbols = request.model, request.measure, request.symbols
        self._curve = request.resolved if isinstance(request.resolved, Curve) else None
        self._compiled = Compiled(request)

    @cached_property
    def _on_edges(self) -> dict[tuple[sp.Symbol, float], Lambdified]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in ("_model", "_measure", "_symbols", "_curve", "_compiled")}
        try:
            pickle.dumps(self._measure)
        except (pickle.PicklingError, AttributeError, TypeError):  # a lambda; its program stands for it
            state["_measure"] = None
        return state

    def __repr__(self) -> str:
        return f"<function of ({', '.join(self._compiled.arguments)})>"

    @cached_property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_ONLY
        return inspect.Signature([inspect.Parameter(name, kind) for name in self._compiled.arguments])

    def __call__(self, *arguments: Any) -> Any:
        names = self._compiled.arguments
        if len(arguments) != len(names):
            raise TypeError(f"This function takes the arguments ({', '.join(names)}), but got {len(arguments)}.")
        arrays = [_real(value, name) for value, name in zip(arguments, names, strict=True)]
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(names, arrays, strict=True))
            raise ModelError(
                f"The arguments' shapes do not broadcast: {shapes}. For every combination, use smpsym.sweep."
            ) from None
        columns = [array.flat[0] if array.size == 1 else np.broadcast_to(array, shape).ravel() for array in arrays]
        values = self._values(columns, math.prod(shape))
        return values.reshape(shape) if shape else float(values[0])

    def _values(self, columns: list[Any], count: int) -> Floats:
        values, doubtful = self._compiled.run(columns, count)
        if doubtful.size:
            points = np.array([np.broadcast_to(column, count)[doubtful] for column in columns])
            values[doubtful] = self._with_care(points.reshape(len(columns), doubtful.size), values[doubtful])
        return values

    def _with_care(self, points: Floats, rough: Floats) -> Floats:
        """Return the values at points, given as columns, where those of the program are in doubt."""
        first = len(points) - len(self._symbols)
        values, waiting = rough.copy(), np.ones(len(rough), bool)
        can_fix = self._curve or (self._measure and not needs_symbols(self._model, self._measure))
        for symbol, edge in self._compiled.edges if can_fix else ():
            on_edge = waiting & (points[first + self._symbols.index(symbol)] == edge)
            if on_edge.any():
                values[on_edge] = self._on_edge(symbol, edge)._values(list(points[:, on_edge]), int(on_edge.sum()))
                waiting &= ~on_edge
        groups: dict[tuple[float, ...], list[int]] = {}
        for index in np.flatnonzero(waiting):
            groups.setdefault(tuple(points[first:, index].tolist()), []).append(int(index))
        for position, (point, members) in enumerate(groups.items()):
            values[members] = self._afresh(point, points[0, members] if first else None, rough[members[0]])
            if position == 0 and len(groups) > MAX_POINTS_SOLVED_AFRESH:
                raise TooLargeError(
                    f"{len(groups):,} of these points, such as {self._shown(point)}, must each be solved afresh, "
                    f"and the limit is {MAX_POINTS_SOLVED_AFRESH:,}. Pass fewer at a time."
                )
        return values

    def _on_edge(self, symbol: sp.Symbol, edge: float) -> Lambdified:
        """Return the function for the model in which a rate or a probability vanishes: its graph differs."""
        if (symbol, edge) not in self._on_edges:
            values = {symbol: exact(edge, symbol.name)}
            model = self._model.subs(values)
            resolved = self._curve.subs(values) if self._curve else resolve(model, self._measure)
            self._on_edges[symbol, edge] = Lambdified(Request(model, self._measure, resolved, self._symbols))
        return self._on_edges[symbol, edge]

    def _afresh(self, point: tuple[float, ...], times: Floats | None, rough: float) -> Any:
        given = dict(zip(self._symbols, point, strict=True))
        known = (self._curve._owner if self._curve else self._model)._symbols
        own = {symbol: value for symbol, value in given.items() if symbol in known}
        try:
            _check_signs({symbol: value for symbol, value in given.items() if symbol not in own})
            if self._curve:
                return curve_at(self._curve, own)(times)
            if self._measure is None:
                self._model.subs(own)  # which refuses invalid values
                if not self._compiled.has_its_jumps(point):
                    raise ModelError(
                        "These values rule out a jump, so the measure must be solved afresh, but its function was "
                        "lost in pickling. Define it with def at the top of a module, not as a lambda."
                    )
                return _finished(sp.S(rough))
            return _finished(Pointwise(self._model, self._measure)(given))
        except ModelError as error:
            raise ModelError(f"At {self._shown(point)}: {error}") from None

    def _shown(self, point: tuple[float, ...]) -> str:
        return ", ".join(f"{symbol.name} = {value!r}" for symbol, value in zip(self._symbols, point, strict=True))


def _real(value: Any, name: str) -> Floats:
    array = np.asarray(value)
    try:
        if array.dtype.kind not in "cSU" and value is not None:
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ModelError(f"The argument {name} must be a real number or an array of them, not {value!r}.")


def _check_signs(values: dict[sp.Symbol, float]) -> None:
    for symbol, value in values.items():
        if (symbol.is_nonnegative and value < 0) or (symbol.is_nonpositive and value > 0):
            raise ModelError(f"The symbol {symbol.name!r} was declared with the other sign. Check the value.")


def _finished(value: sp.Expr) -> float:
    value = value.evalf(17)  # the digits that determine a double
    if not value.is_Number or value is sp.nan:
        raise ModelError("The measure has no real value there. Choose other values.")
    return float(value)
