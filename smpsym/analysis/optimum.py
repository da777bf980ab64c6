"""The parameter values at which a measure is best."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import exact
from smpsym.curves.curve import Curve
from smpsym.curves.ledger import DOUBTFUL, digits_for
from smpsym.errors import ModelError, TooLargeError, UnboundError, listing, warn_of_inaccuracy
from smpsym.export.code.lambdify import lambdify
from smpsym.export.code.lowering import free_symbols, leaves
from smpsym.laws.competing_risks import support
from smpsym.laws.empirical import PointMasses
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.parametrised import Parametrised
from smpsym.model.pointwise import Pointwise
from smpsym.model.requests import Measure, Scalar, models_in, resolve
from smpsym.numerics.arrays import Floats
from smpsym.numerics.global_search import Axis, GlobalSearch, Maximum, Objective
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# The search scans the whole box, and in more dimensions its points are too sparse to find a narrow peak.
MAX_OPTIMISED_PARAMETERS = 8
# Each point mass of a law is a place to look for a kink. A larger sample is thinned, to bound the work of the scan.
_MAX_LANDMARKS = 500
# The spacing of the scan in the logarithm and the relative error of a value: of a program, and of a
# numeric procedure, such as a curve's.
_BY_PROGRAM = (0.1, 2e-14)
_BY_SOLVING = (0.7, 1e-10)
_BY_PROJECTION = (1.0, 1e-6)
# A value with a larger relative error would make false peaks, and is left out of the search.
_TOO_ROUGH = 0.01


@stored("Optimum")
@dataclass(frozen=True)
class Optimum:
    """The best value of a measure, as `maximize` and `minimize` return it.

    Attributes
    ----------
    argument
        The best value of each parameter, keyed by its symbol. For a maintenance age, oo says "never".
    value
        The measure there, or its limit.
    attained
        False if the value is only approached, as a parameter goes to infinity or to an open end at 0.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> T = sp.Symbol("T", positive=True)
    >>> model = sm.Model.from_clocks({0: {1: sm.Exponential(0.5), 2: sm.Fixed(T)}}, down=[1, 2])
    >>> sm.maximize(model, "mttf", over={T: (0, sp.oo)})
    Optimum(argument={T: oo}, value=2.00000000000000, attained=False)
    """

    argument: dict[sp.Symbol, sp.Expr]
    value: sp.Expr
    attained: bool


@in_turn
def maximize(model: Any, measure: Measure, over: Mapping[Any, tuple[Any, Any]]) -> Optimum:
    """Return the largest value of a scalar measure over ranges of parameters, and where it is taken.

    `over` maps symbols, or their names, to (low, high); ends may be infinite. All other parameters
    must have values. Every decade of each range is scanned, so no starting guess is needed.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> T = sp.Symbol("T", positive=True)
    >>> working = {"repair": sm.Weibull(3, scale=1000), "service": sm.Fixed(T)}
    >>> clocks = {"up": working, "repair": {"up": sm.Fixed(50)}, "service": {"up": sm.Fixed(5)}}
    >>> model = sm.Model.from_clocks(clocks, down=["repair", "service"])
    >>> round(sm.maximize(model, "steady_availability", over={T: (0, sp.oo)}).argument[T], 2)
    382.46
    """
    return _optimum(model, measure, over, 1)


@in_turn
def minimize(model: Any, measure: Measure, over: Mapping[Any, tuple[Any, Any]]) -> Optimum:
    """Return the smallest value of a scalar measure over ranges of parameters; see `maximize`.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> mu = sp.Symbol("mu", positive=True)
    >>> model = sm.Model.from_generator([[-1, 1], [mu, -mu]], down=[1])
    >>> cost = lambda m: 100 * m.steady_unavailability() + mu  # downtime, and a faster crew
    >>> sm.minimize(model, cost, over={mu: (0, sp.oo)}).argument[mu].evalf(6)
    9.00000
    """
    return _optimum(model, measure, over, -1)


def _optimum(model: Any, measure: Measure, over: Mapping[Any, tuple[Any, Any]], sign: int) -> Optimum:
    if not isinstance(over, Mapping) or not over:
        raise ModelError(f"over= takes a dict of ranges, such as {{T: (0, sympy.oo)}}, not {over!r}.")
    if len(over) > MAX_OPTIMISED_PARAMETERS:
        raise TooLargeError(
            f"Up to {MAX_OPTIMISED_PARAMETERS} parameters are optimised at once, not {len(over)}. "
            "For more, hand smpsym.lambdify's function to scipy.optimize."
        )
    scalar = _as_program(model, measure)
    pointwise = Pointwise(model, measure)
    known = model._symbols | free_symbols(scalar.formula, scalar.nodes) if scalar else _known(pointwise, over)
    symbols = list(Substitution.of(dict.fromkeys(over, 0), known, ()).values)
    if missing := sorted(str(item.name) for item in (*(known - set(symbols)), *model._generals)):
        raise UnboundError(
            f"An optimum needs values for {listing(missing)}. Give them with subs, or get the equation "
            "of the optimum from smpsym.first_order_condition."
        )
    axes = [_axis(model, symbol, ends) for symbol, ends in zip(symbols, over.values(), strict=True)]
    solved = _Solved(pointwise, symbols)
    function = lambdify(model, measure, symbols) if scalar else np.vectorize(solved)
    is_quick = scalar is not None and not any(leaf.has(Computed) for leaf in leaves(scalar.formula, scalar.nodes))
    is_projected = scalar is None and any(part._declaration.obstacle for part in models_in(model))
    route = _BY_PROGRAM if is_quick else _BY_PROJECTION if is_projected else _BY_SOLVING
    refused: list[tuple[Floats, TooLargeError]] = []
    best = GlobalSearch(_signed(function, sign, axes, refused if is_projected else None), axes, *route).maximum()
    if refused:
        _doubt_the_refused(refused, symbols, best)
    solved.doubt(sign * best.value, sign)
    if best.value == -math.inf:
        raise ModelError("The measure is infinite or undefined all over these ranges, so it has no optimum.")
    argument = {symbol: _number(x, axis.is_whole) for symbol, x, axis in zip(symbols, best.point, axes, strict=True)}
    return Optimum(argument, solved.vouched(sign * best.value), _is_attained(best, symbols, axes, function))


def _known(pointwise: Pointwise, over: Mapping[Any, Any]) -> frozenset[sp.Symbol]:
    """Return the symbols of a measure that needs numbers, which shows its own only once the model has some."""
    model = pointwise.model
    ranges = {getattr(key, "name", key): ends for key, ends in over.items()}
    if model._generals or not {x.name for x in model._symbols} < ranges.keys():
        return frozenset(model._symbols)
    axes = {x: _axis(model, x, ranges[x.name]) for x in model._symbols}
    inside = {x: float(axis.value(np.array(sum(axis.span) / 2))) for x, axis in axes.items()}
    return pointwise.symbols({x: round(value) if x.is_integer else value for x, value in inside.items()})


def _as_program(model: Any, measure: Measure) -> Scalar | None:
    """Return the measure as a program; None if it needs numbers, as a curve's value does."""
    if not isinstance(model, Parametrised | Law):
        raise ModelError(f"An optimum takes a model and then a measure, not a {type(model).__name__}.")
    try:
        resolved = resolve(model, measure)
    except (UnboundError, TypeError) as error:
        if isinstance(measure, str) and not (isinstance(error, UnboundError) and model._symbols):
            raise
        return None
    if isinstance(resolved, Curve):
        raise ModelError("This measure is a curve, not one number. Choose a time, as in lambda m: m.reliability(1000).")
    return resolved


@dataclass(frozen=True)
class _Solved:
    """The measure at one point, from the model with those values in it. `found` keeps each value with its error."""

    pointwise: Pointwise
    symbols: list[sp.Symbol]
    found: dict[tuple[float, ...], tuple[float, float]] = field(default_factory=dict)

    def __call__(self, *point: float) -> float:
        if point not in self.found:
            pairs = zip(self.symbols, point, strict=True)
            self.found[point] = self.pointwise.estimate({x: int(v) if x.is_integer else float(v) for x, v in pairs})
        value, error = self.found[point]
        return value if error <= _TOO_ROUGH * abs(value) or not error else math.nan

    def vouched(self, best: float) -> sp.Expr:
        """Return the best value with the digits that the error at the nearest value found allows."""
        known = [(abs(value - best), error) for value, error in self.found.values() if math.isfinite(value - best)]
        error = min(known, default=(0, 0))[1]
        return sp.Float(best, digits_for(error / abs(best))) if error and best else _number(best)

    def doubt(self, best: float, sign: int) -> None:
        """Warn if some point is known so roughly that it may be clearly better than the best."""
        for point, (value, error) in self.found.items():
            if error and not sign * (value - best) + error <= DOUBTFUL["projection"] * abs(best):
                place = ", ".join(f"{x.name} = {v:.6g}" for x, v in zip(self.symbols, point, strict=True))
                warn_of_inaccuracy(
                    f"At {place} the measure is {value:.6g} but may be off by {error:.1e}, so the optimum is "
                    "uncertain. If that is far from where it can lie, narrow the range."
                )
                return


def _doubt_the_refused(refused: list[tuple[Floats, TooLargeError]], symbols: list[sp.Symbol], best: Maximum) -> None:
    if best.value == -math.inf:
        raise refused[0][1]
    values = zip(symbols, np.transpose([point for point, _ in refused]), strict=True)
    place = ", ".join(f"{x.name!r} from {own.min():.3g} to {own.max():.3g}" for x, own in values)
    warn_of_inaccuracy(
        f"The model is too large for the projection at {len(refused)} of the points searched, with {place}. The "
        "optimum is the best of the others. If it cannot lie there, narrow the range, which is also quicker."
    )


def _signed(
    function: Any, sign: int, axes: list[Axis], refused: list[tuple[Floats, TooLargeError]] | None
) -> Objective:
    """Return what to maximise. Points at which the model is too large go into `refused`, if that is a list."""

    def is_far_out(point: Floats) -> bool:
        reaches = (axis.value(np.array(axis.span)) for axis in axes)
        return any(not low < x < high for x, (low, high) in zip(point, reaches, strict=True))

    def objective(columns: Floats) -> Floats:
        try:
            return sign * np.asarray(function(*columns), float)
        except (ModelError, TooLargeError) as error:
            if columns.shape[1] > 1:
                return np.concatenate([objective(column[:, None]) for column in columns.T])
            # Rounding can put a point on an end, or on a tie of two clocks, that the model does not allow.
            on_landmark = any(
                np.isclose(x, axis.landmarks, 1e-12, 0).any() for x, axis in zip(columns, axes, strict=True)
            )
            if is_far_out(columns[:, 0]) or on_landmark:
                return np.array([np.nan])
            if refused is None or not isinstance(error, TooLargeError):
                raise
            refused.append((columns[:, 0], error))
            return np.array([np.nan])

    return objective


def _axis(model: Any, symbol: sp.Symbol, ends: Any) -> Axis:
    what = f"The range of {symbol.name!r}"
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise ModelError(f"{what} must be a pair (low, high), not {ends!r}.")
    bounds = [exact(end, what) for end in ends]
    if not all(end.is_comparable for end in bounds) or not bounds[0] < bounds[1]:
        raise ModelError(f"{what} is {ends!r}. Give two numbers with low < high.")
    low, high = map(float, bounds)
    if low < 0 and symbol.is_nonnegative:
        raise ModelError(f"{what} starts at {ends[0]}, but the symbol is declared not to be negative. Start at 0.")
    if symbol.is_integer:
        low = max(low, 1.0) if symbol.is_positive else low
        # A count has no unit, so the search is densest over the usual counts, up to a million.
        return Axis(low, high, 0.1, 1e6, is_whole=True)
    # A parameter may be a time or a rate, so the model's numbers count both ways.
    extent = max((abs(math.log(x)) for x in _magnitudes(model) if 0 < x < math.inf), default=0.0)
    reach = math.exp(min(extent, 100) + 9)
    return Axis(low, high, 1 / reach, reach, tuple(set(_landmarks(model))))


def _laws(model: Any) -> list[Law]:
    """Return the declared laws, and those that they are made of."""
    laws = [law for part in models_in(model) for law in part._declaration._distinct_laws]
    for law in laws:
        laws += law._held(Law)
    return laws


def _magnitudes(model: Any) -> Iterator[float]:
    # Only the orders of magnitude matter, so a large model is sampled. The counts are a compromise with the time taken.
    parts = [part for law in _laws(model)[:200] for part in law._held(sp.Expr)]
    parts += islice((value for part in models_in(model) for value in part._declaration.expressions()), 2000)
    return chain((abs(float(number)) for part in parts for number in part.atoms(sp.Rational)), _landmarks(model))


def _landmarks(model: Any) -> Iterator[float]:
    """Yield the fixed times of the model's laws: as an age passes one, the measure may jump."""
    for law in dict.fromkeys(law for law in _laws(model) if law._rate is None):
        times = {*law._survival.breakpoints, *(support(law) if law._survival.sources else ())}
        yield from (float(time) for time in times - {sp.S.Zero, sp.oo} if time.is_number)
        for source in law._survival.sources:
            if isinstance(source, PointMasses):
                yield from source.times[:: 1 + len(source.times) // _MAX_LANDMARKS].tolist()


def _is_attained(best: Maximum, symbols: list[sp.Symbol], axes: list[Axis], function: Any) -> bool:
    for symbol, x, end, axis in zip(symbols, best.point, best.ends, axes, strict=True):
        if end and (math.isinf(x) or (x == 0 and (symbol.is_nonzero or axis.high == math.inf))):
            return False
    try:
        # A value that differs at the end itself was only approached. The slack is ten times a curve's default rtol.
        return not any(best.ends) or math.isclose(abs(float(function(*best.point))), abs(best.value), rel_tol=1e-8)
    except ModelError:
        return False


def _number(value: float, is_whole: bool = False) -> sp.Expr:
    return sp.Integer(int(value)) if value == 0 or (is_whole and math.isfinite(value)) else sp.Float(value)
