"""A measure on a grid of parameter values."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sized
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import t
from smpsym.analysis.titles import measure_title
from smpsym.curves.curve import Curve
from smpsym.curves.horizon import horizon
from smpsym.errors import (
    AccuracyWarning,
    ModelError,
    SmpsymError,
    TooLargeError,
    UnboundError,
    listing,
    warn_of_inaccuracy,
)
from smpsym.export.code.lambdify import lambdify
from smpsym.laws.conversion import is_law
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.model.parametrised import Substitutable
from smpsym.model.pointwise import Pointwise
from smpsym.model.requests import Measure
from smpsym.numerics.arrays import Floats
from smpsym.progress import run_jobs
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns, in_turn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Ten million values take 80 MB.
MAX_SWEEP_POINTS = 10**7
# Enough to keep the workers evenly busy and the progress bar moving, and few enough that sending them costs little.
_JOBS = 100
# Compiling costs about as much as solving at several points. A compiled job is then so quick that it needs many points
# to outweigh sending it.
_POINTS_WORTH_COMPILING, _POINTS_IN_COMPILED_JOB = 10, 2000
# Enough for a smooth line on a chart.
_DEFAULT_TIMES = 201

Point = dict[Any, Any]


@stored("Sweep")
@dataclass(frozen=True, eq=False, repr=False)
class Sweep(TakesTurns):
    """A measure's values on a grid, as `sweep` returns them.

    Attributes
    ----------
    grid
        The values along each axis, in order, keyed by the parameter's symbol, its `General` law or time.
    values
        An array of floats with one axis for each entry of `grid`.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> model = sm.Model.from_clocks({0: {1: sm.Fixed(sp.Symbol("T"))}}, down=[1])
    >>> sm.sweep(model, "mttf", {"T": [1, 2]}).grid
    {T: array([1., 2.])}
    """

    grid: dict[Any, np.ndarray]
    values: Floats
    _measure: str = field(default="the measure")
    _time: sp.Symbol | None = None

    def plot(self, ax: Axes | None = None, *, kind: str = "auto", log: bool | None = None) -> Axes:
        """Draw the values, and return the axes.

        `kind` is "lines" or "map", a heat map. By default two axes give lines if one has at most 8 values.
        `log` puts the values on a log scale; by default that is done if they span over three decades.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> model = sm.Model.from_clocks({0: {1: sm.Fixed(sp.Symbol("T"))}}, down=[1])
        >>> sm.sweep(model, "mttf", {"T": [1, 2]}).plot().get_ylabel()
        'MTTF'
        """
        from smpsym.analysis.charts import sweep_chart

        return sweep_chart(self, ax, kind, log)

    def __repr__(self) -> str:
        axes = " by ".join(f"{len(values)} of {key.name}" for key, values in self.grid.items())
        return f"<Sweep of {self._measure}: {axes or 'one point'}>"


@in_turn
def sweep(model: Model, measure: Measure, grid: Mapping[Any, Any], executor: Executor | None = None) -> Sweep:
    """Return a measure at every combination of the values in `grid`.

    `grid` is keyed as for `subs`. A sequence makes an axis, and a single value is held fixed. For a curve,
    the key `smpsym.t` gives the times; without it they are chosen as for a plot, and are the last axis.
    `executor` is a `concurrent.futures.Executor` or a Dask client, and does not change the result.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, mu = sp.symbols("lam mu", positive=True)
    >>> model = sm.Model.from_generator([[-lam, lam], [mu, -mu]], down=[1])
    >>> sm.sweep(model, "steady_availability", {lam: [1, 3, 4], mu: 1}).values
    array([0.5 , 0.25, 0.2 ])
    """
    if not isinstance(model, Substitutable | Law) or not isinstance(grid, Mapping):
        raise ModelError("sweep takes a model, a measure, and a dict such as {lam: [0.01, 0.02], mu: 1}.")
    pointwise = Pointwise(model, measure)
    axes, fixed, time = _read_grid(pointwise, grid)
    times = axes.get(time, fixed.pop(time, None))
    varied = {key: values for key, values in axes.items() if key != time}
    work = _Work(pointwise, fixed, varied, None if times is None else np.asarray(times, dtype=float))
    first = work.measured(work.point(0))
    if times is not None and not isinstance(first, Curve):
        raise ModelError(f"The grid gives times, but this measure is not a curve. Remove the key {time}.")
    if times is None and isinstance(first, Curve):
        axes[time] = list(chosen := work.fitting_times())
        work = replace(work, times=chosen)
    _refuse_size(math.prod(map(len, axes.values())))
    values = _run(work, executor).reshape(work.shape + np.shape(work.times))  # type: ignore[arg-type]
    if time in axes:
        values = np.moveaxis(values, -1, list(axes).index(time))
    title = first._label if isinstance(first, Curve) else measure_title(measure)
    return Sweep({key: _as_array(values) for key, values in axes.items()}, values, title, time)


def _read_grid(pointwise: Pointwise, grid: Mapping[Any, Any]) -> tuple[dict[Any, list[Any]], Point, sp.Symbol]:
    """Return a grid's axes and fixed values, keyed by the parameters themselves, and the key of time."""
    _refuse_size(math.prod(_stated_length(values) for values in grid.values()))
    given = {key: _as_values(key, values) for key, values in grid.items()}
    _refuse_size(math.prod(len(values) for values in given.values() if isinstance(values, list)))
    first = {key: values[0] if isinstance(values, list) else values for key, values in given.items()}
    time = pointwise.model._variables.time or t
    keys = _parameters_for(pointwise, first, time)
    read: dict[Any, Any] = {}
    for key, values in given.items():
        if (parameter := keys[key]) in read:
            raise ModelError(f"The grid gives {parameter.name!r} twice. Keep one.")
        for value in (values if isinstance(values, list) else [values]) if isinstance(parameter, sp.Symbol) else ():
            if not isinstance(value, float) and not exact(value, f"A value for {parameter.name!r}").is_number:
                raise ModelError(f"The grid gives {value} for {parameter.name!r}, and a sweep needs numbers.")
        read[parameter] = values
    axes = {key: values for key, values in read.items() if isinstance(values, list)}
    return axes, {key: value for key, value in read.items() if key not in axes}, time


def _refuse_size(size: int) -> None:
    if size > MAX_SWEEP_POINTS:
        raise TooLargeError(f"A sweep has at most {MAX_SWEEP_POINTS:,} points, not {size:,}. Use smpsym.lambdify.")


def _is_axis(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) != 0


def _stated_length(given: Any) -> int:
    """Return the length of an axis that tells it without being read, and else 1."""
    if isinstance(given, range):  # len overflows on a long one
        return max(1, -((given.start - given.stop) // given.step))
    return max(1, len(given)) if _is_axis(given) and isinstance(given, Sized) else 1


def _as_values(key: Any, given: Any) -> Any:
    """Return an axis as a list, and a single value as it is."""
    if not _is_axis(given):
        return given.item() if isinstance(given, np.ndarray) else given
    if not (values := list(islice(given, MAX_SWEEP_POINTS + 1))):
        raise ModelError(f"The grid has no values for {key!r}. Give at least one.")
    if len(values) > MAX_SWEEP_POINTS:
        raise TooLargeError(f"A sweep has at most {MAX_SWEEP_POINTS:,} points, and {key!r} has more. Give fewer.")
    return values


def _parameters_for(pointwise: Pointwise, point: Point, time: sp.Symbol) -> dict[Any, Any]:
    """Return what each of a user's keys stands for: a parameter, a symbol of the measure's function, or time."""
    model = pointwise.model
    names = {item.name for item in (*model._symbols, *model._generals)}

    def found(key: Any, symbols: frozenset[sp.Symbol]) -> Any:
        substitution = Substitution.of({key: point[key]}, symbols, model._generals)
        return next(iter(substitution.values or substitution.laws))

    # The time variable itself is the time, even beside a parameter of its name.
    point_keys = [key for key in point if key not in (time, t) or key in model._symbols]
    keys = {key: found(key, model._symbols) for key in point_keys if getattr(key, "name", key) in names}
    if others := [key for key in point_keys if key not in keys]:
        symbols = pointwise.symbols({parameter: point[key] for key, parameter in keys.items()})
        # Any other key of that name is the time too, unless the measure's function has it as a symbol of its own.
        own = (key for key in others if key in symbols or getattr(key, "name", key) not in (time.name, t.name))
        keys |= {key: found(key, symbols) for key in own}
    return dict.fromkeys(point, time) | keys


def _as_array(values: list[Any]) -> np.ndarray:
    return np.fromiter(values, dtype=object if is_law(values[0]) else float)


@dataclass(frozen=True, eq=False)
class _Work:
    """Works out a range of the grid's points. A curve takes all its times at once."""

    pointwise: Pointwise
    fixed: Point
    varied: dict[Any, list[Any]]
    times: Floats | None
    is_compiled: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.varied.values()))

    def point(self, number: int) -> Point:
        places = np.unravel_index(number, self.shape)
        return {key: values[place] for (key, values), place in zip(self.varied.items(), places, strict=True)}

    def corners(self) -> list[Point]:
        ends = ([values[0], values[-1]][: len(values)] for values in self.varied.values())
        return [dict(zip(self.varied, corner, strict=True)) for corner in product(*ends)]

    def fitting_times(self) -> Floats:
        curves = map(self.measured, self.corners())
        return np.linspace(0, max(horizon(each) for each in curves if isinstance(each, Curve)), _DEFAULT_TIMES)

    def measured(self, point: Point) -> Curve | float:
        with _naming(point):
            value = self.pointwise(self.fixed | point)
        if isinstance(value, Curve):
            return value
        if not value.is_number:
            missing = sorted(str(item.name) for item in value.atoms(sp.Symbol, AppliedUndef))
            raise UnboundError(f"The sweep needs values for {listing(missing)}. Give them in the grid, or with subs.")
        return float(value)

    def can_be_compiled(self) -> bool:
        # A function that needs numbers, as to call float or a curve, fails in its own way on the stand-in.
        try:
            self._compiled_values(range(1))
        except Exception:
            return False
        return True

    def _compiled_values(self, numbers: range) -> Floats:
        laws = {key: law for key, law in self.fixed.items() if not isinstance(key, sp.Symbol)}
        places = np.unravel_index(numbers, self.shape)
        columns = {key: float(value) for key, value in self.fixed.items() if key not in laws}
        for (key, values), place in zip(self.varied.items(), places, strict=True):
            used, again = np.unique(place, return_inverse=True)
            columns[key] = np.array([float(values[k]) for k in used])[again]  # type: ignore[assignment]
        return lambdify(self.pointwise.model.subs(laws), self.pointwise.measure, list(columns))(*columns.values())

    def __call__(self, numbers: range) -> tuple[Floats, list[str]]:
        """Return the values, and the warnings about them, which a worker would keep to itself."""
        doubts: list[str] = []
        if self.is_compiled:
            with _noting({}, doubts):
                return self._compiled_values(numbers), doubts
        values = []
        for point in map(self.point, numbers):
            with _noting(point, doubts):
                result = self.measured(point)
                with _naming(point):
                    values.append(result(self.times) if isinstance(result, Curve) else result)
        return np.array(values, dtype=float), doubts


@contextmanager
def _noting(point: Point, doubts: list[str]) -> Iterator[None]:
    """Add the warnings about accuracy to `doubts`, instead of showing them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield
    doubts += [f"{_place(point)}{item.message}" for item in caught if item.category is AccuracyWarning]


def _place(point: Point) -> str:
    return "At " + ", ".join(f"{key.name} = {value}" for key, value in point.items()) + ": " if point else ""


@contextmanager
def _naming(point: Point) -> Iterator[None]:
    """Name the grid's point in any error."""
    try:
        yield
    except SmpsymError as error:
        raise type(error)(f"{_place(point)}{error}") from None


def _run(work: _Work, executor: Executor | None) -> Floats:
    count = math.prod(work.shape)
    length = math.ceil(count / _JOBS)
    if count >= _POINTS_WORTH_COMPILING and work.times is None and work.can_be_compiled():
        work, length = replace(work, is_compiled=True), max(length, _POINTS_IN_COMPILED_JOB)
    results = run_jobs(work, [range(k, min(k + length, count)) for k in range(0, count, length)], executor, "Sweep")
    doubts = [doubt for _, found in results for doubt in found]
    if doubts:
        others = f" There are {len(doubts) - 1} more warnings from this sweep." if doubts[1:] else ""
        warn_of_inaccuracy(doubts[0] + others)
    return np.concatenate([values for values, _ in results])
