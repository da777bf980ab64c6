"""How a measure responds to each parameter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.program import needed
from smpsym.algebra.piecewise.calculus import total_mass
from smpsym.algebra.printing.captions import Caption, formula_caption, table, text_table
from smpsym.analysis.finite_differences import slope
from smpsym.analysis.gradient import Gradient
from smpsym.analysis.titles import measure_title
from smpsym.curves.curve import Curve
from smpsym.curves.ledger import DOUBTFUL, digits_for
from smpsym.errors import ModelError, UnboundError, listing, warn_of_inaccuracy
from smpsym.export.code.domain import conditions
from smpsym.laws.general import General
from smpsym.laws.substitution import Substitution
from smpsym.model.jump_graph import Need
from smpsym.model.model import Model
from smpsym.model.parametrised import Parametrised
from smpsym.model.pointwise import Pointwise
from smpsym.model.possible_jumps import needs
from smpsym.model.requests import Measure, models_in, resolve
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns, in_turn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Derivatives subtract, so programs up to this length are run in fractions even if the model has floats.
_MAX_STEPS_IN_FRACTIONS = 6000
# Tells rounding from a jump of the measure: far above the error of floats, and far below a difference that matters.
_AGREEMENT = 1e-7
_NO_DERIVATIVE = (
    "The measure is infinite or has no derivative at these values. "
    "If one of them is at the edge of its range, such as a rate of 0, move it inside or fix it beforehand with subs."
)


@stored("Sensitivity")
@dataclass(frozen=True, repr=False)
class Sensitivity(TakesTurns):
    """A measure f with its derivatives and elasticities, as `sensitivity` returns them.

    Attributes
    ----------
    value
        The measure itself.
    derivatives
        df/dx for each parameter x, keyed by its symbol.
    elasticities
        (x/f) df/dx: the per cent by which f changes when x grows by one per cent. NaN if f is 0.
    method
        "exact", or "differences" for a measure that only has numbers, such as a curve's value.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> model = sm.Model.from_clocks({0: {1: sm.Exponential(sp.Symbol("lam"))}}, down=[1])
    >>> sm.sensitivity(model, "mttf", at={"lam": 2}).derivatives
    {lam: -1/4}
    """

    value: sp.Expr
    derivatives: dict[sp.Symbol, sp.Expr]
    elasticities: dict[sp.Symbol, sp.Expr]
    method: str
    _measure: str = field(default="the measure", compare=False)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a tornado chart of the elasticities, the largest at the top, and return the axes.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> model = sm.Model.from_clocks({0: {1: sm.Exponential(sp.Symbol("lam"))}}, down=[1])
        >>> sm.sensitivity(model, "mttf", at={"lam": 2}).plot().get_xlabel()
        'Elasticity of MTTF'
        """
        from smpsym.analysis.charts import tornado

        missing = set().union(*(value.free_symbols for value in self.elasticities.values()))
        if missing:
            raise ModelError(
                f"A tornado chart needs values for {listing(sorted(map(str, missing)))}. Give them in at=."
            )
        if self.value == 0:
            raise ModelError("The measure is 0 here, so it has no elasticities to draw. Read its derivatives instead.")
        return tornado({x: float(value) for x, value in self.elasticities.items()}, self._measure, ax)

    def _rows(self) -> list[list[Caption]]:
        rows = [[Caption() + title for title in ("parameter", "derivative", "elasticity")]]
        for x, derivative in self.derivatives.items():
            rows.append([formula_caption(cell) for cell in (x, derivative, self.elasticities[x])])
        return rows

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_markdown_(self) -> str:
        title = f"Sensitivity of {self._measure} = " + formula_caption(self.value)
        return f"{title.markdown()}\n\n{table(self._rows())}"


@in_turn
def sensitivity(model: Model, measure: Measure, at: Mapping[Any, Any] | None = None) -> Sensitivity:
    r"""Return the derivative and the elasticity of a scalar measure in each parameter.

    .. math:: \frac{\partial f}{\partial x}, \qquad \frac{x}{f}\,\frac{\partial f}{\partial x}

    `at` gives values to some or all of the parameters, and laws to `General` ones; the others stay
    symbols. Parameters that are declared integer are left out. The measure's program is differentiated,
    so this works where its formula is too large to write.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, mu = sp.symbols("lam mu", positive=True)
    >>> model = sm.Model.from_generator([[-lam, lam], [mu, -mu]], down=[1])
    >>> sm.sensitivity(model, "steady_unavailability").elasticities
    {lam: mu/(lam + mu), mu: -mu/(lam + mu)}
    """
    if not isinstance(at := {} if at is None else at, Mapping):
        raise ModelError(f"at= takes a dict such as {{lam: 0.01}}, not {at!r}.")
    model, at = _with_laws(model, at)
    _refuse_tied_probabilities(model)
    try:
        scalar = resolve(model, measure)
    except (UnboundError, TypeError):  # the function needs numbers, to call a curve or to compare
        if not at:
            raise
        names = {x.name for x in model._symbols}
        own = Substitution.of({x: at[x] for x in at if getattr(x, "name", x) in names}, model._symbols, ())
        symbols = Pointwise(model, measure).symbols(_in_floats(own.values))
        return _by_differences(model, measure, Substitution.of(at, symbols, ()))
    if isinstance(scalar, Curve):
        raise ModelError(
            "A sensitivity is of one number, and this measure is a curve. "
            "Choose a time, as in lambda m: m.reliability(1000), and give the parameters in at=."
        )
    steps = needed(scalar.nodes.values())
    parts = [scalar.formula, *(node.leaf for node in steps if node.leaf is not None)]
    symbols = model._symbols.union(*(part.free_symbols for part in parts)) - scalar.nodes.keys()
    point = Substitution.of(at, symbols, ())
    unmet = [need for need in needs(model, scalar.questions) if need.fails_at(point.values)] if point.values else []
    if unmet and not _is_on_an_edge(model, point):
        return _without_jumps(model, measure, point, symbols, unmet[0])
    unknowns = len(steps) if len(steps) > _MAX_STEPS_IN_FRACTIONS else 0
    evaluator = Evaluator(scalar.inexact or bool(point.floats) or any(part.has(Computed) for part in parts), unknowns)
    gradient = Gradient(scalar, point.values, evaluator)
    try:
        value = _checked_value(gradient, model, measure, point, unmet)
        return _differentiated(gradient, value, _varying(symbols), measure_title(measure))
    except ZeroDivisionError:
        # Inside the parameters' ranges this is the 0/0 of equal rates, which the model itself does not have.
        if symbols == model._symbols == point.values.keys() and all(point.values.values()):
            return _by_differences(model, measure, point)
        raise ModelError(_NO_DERIVATIVE) from None
    except Infinite:
        raise ModelError(_NO_DERIVATIVE) from None


def _with_laws(model: Model, at: Mapping[Any, Any]) -> tuple[Model, dict[Any, Any]]:
    """Return the model with the laws of `at` in it, and the rest of `at`."""
    if not isinstance(model, Parametrised):
        raise ModelError(f"sensitivity takes a model and then a measure, not a {type(model).__name__}.")
    names = {general.name for general in model._generals}
    laws = {key: law for key, law in at.items() if isinstance(key, General) or getattr(key, "name", key) in names}
    return model.subs(laws) if laws else model, {key: value for key, value in at.items() if key not in laws}


def _varying(symbols: frozenset[sp.Symbol]) -> list[sp.Symbol]:
    return sorted((x for x in symbols if not x.is_integer), key=sp.default_sort_key)


def _refuse_tied_probabilities(model: Model) -> None:
    """A derivative in one of p and q, where p + q must be 1, would depend on how the formula is written."""
    for total in (total for part in models_in(model) for total in _probability_sums(part)):
        if total.is_polynomial() and not total.has(TIME) and (tied := sp.expand(total).free_symbols):
            raise ModelError(
                f"The probabilities in {total} must sum to 1, so {listing(sorted(map(str, tied)))} cannot vary alone. "
                "State one of them by the others, as in model.subs({q: 1 - p})."
            )


def _probability_sums(model: Any) -> Iterator[sp.Expr]:
    yield sp.Add(*model._start.values())
    declaration = model._declaration
    if not isinstance(model, Model) or not declaration.assumed:
        return
    for i in range(len(model.states)):
        if (declared := declaration.branch_probabilities(i)) is None:
            yield sp.Add(*map(total_mass, model._kernel.rows[i].exits.values()))
        else:
            yield from (sp.Add(*weights) for weights in declared)


def _is_on_an_edge(model: Model, point: Substitution) -> bool:
    """Say whether a value ends its range, as a rate of 0 does, so that differences have no room on one side."""
    return any(margin.xreplace(point.values) == 0 for margin, _ in conditions(model, point.values.keys()))


def _without_jumps(
    model: Model, measure: Measure, point: Substitution, symbols: frozenset[sp.Symbol], unmet: Need
) -> Sensitivity:
    """Return the sensitivity at values that change the graph, where the program does not hold."""
    if missing := sorted(str(item.name) for item in (*(symbols - point.values.keys()), *model._generals)):
        model._substituted(point)  # which refuses invalid values
        raise ModelError(
            f"These values rule out {unmet.jumps}, so the derivatives are found by differences. "
            f"Give {listing(missing)} in at= too, or put the values into the model beforehand with subs."
        )
    return _by_differences(model, measure, point)


def _checked_value(
    gradient: Gradient, model: Model, measure: Measure, point: Substitution, unmet: list[Need]
) -> sp.Expr:
    """Return the measure, once the model itself has accepted the values and agrees with the program."""
    fixed = model._substituted(point) if point.values else None
    value = gradient.evaluator.result(lambda arithmetic: [gradient.value(arithmetic)])
    if value.has(sp.nan, sp.zoo):
        raise ZeroDivisionError
    if fixed is not None and (unmet or any(x in (0, 1) for x in point.values.values())):
        # Such values can cut the graph, and then the measure need not be the limit of its neighbours.
        if value.is_number and not fixed._symbols:
            own = sp.N(Pointwise(model, measure)(point.values))
            if own.is_number and not _agree(own, sp.N(value)):
                raise ModelError(_NO_DERIVATIVE)
        elif unmet and sp.cancel(value - Pointwise(model, measure)(point.values)) != 0:
            raise ModelError(_NO_DERIVATIVE)
    return value


def _agree(own: sp.Expr, value: sp.Expr) -> bool:
    if not (own.is_finite and value.is_finite):
        return bool(own == value)
    return bool(abs(own - value) <= _AGREEMENT * (abs(value) or 1))


def _differentiated(gradient: Gradient, value: sp.Expr, parameters: list[sp.Symbol], title: str) -> Sensitivity:
    def elasticities(arithmetic: Arithmetic) -> list[Any]:
        level, slopes = gradient.value(arithmetic), gradient.derivatives(parameters, arithmetic)
        return [gradient.lifted(x, arithmetic) * each / level for x, each in zip(parameters, slopes, strict=True)]

    _require_parameters(parameters)
    slopes = gradient.evaluator.results(partial(gradient.derivatives, parameters))
    shares = [sp.nan] * len(parameters) if value.is_zero else gradient.evaluator.results(elasticities)
    by_parameter = (dict(zip(parameters, column, strict=True)) for column in (slopes, shares))
    return Sensitivity(value, next(by_parameter), next(by_parameter), "exact", title)


def _require_parameters(parameters: list[sp.Symbol]) -> None:
    if not parameters:
        raise ModelError(
            "The model has no parameter to vary. Pass it with its symbols, before subs, and give their values in at=."
        )


def _in_floats(values: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    # 17 digits fix a double.
    return {x: value if x.is_integer else value.evalf(17) for x, value in values.items()}


def _by_differences(model: Model, measure: Measure, point: Substitution) -> Sensitivity:
    pointwise = Pointwise(model, measure)

    errors: list[float] = []

    def measured(changes: dict[sp.Symbol, sp.Expr]) -> float:
        value, error = pointwise.estimate(_in_floats(point.values | changes))
        errors.append(error)
        if not math.isfinite(value):
            raise ModelError(f"The measure is {value} at these values, and differences need a finite number.")
        return value

    value, slopes, shares = measured({}), {}, {}
    if errors[0] > DOUBTFUL["projection"] * abs(value):
        warn_of_inaccuracy(f"The measure {value:.6g} may be off by {errors[0]:.1e}, and its derivatives by more.")
    _require_parameters(parameters := _varying(frozenset(point.values)))
    for x in parameters:
        here = point.values[x]
        slopes[x] = sp.Float(slope(lambda there, x=x: measured({x: there}), here, value, x.name, errors[0]))  # type: ignore[misc]
        shares[x] = slopes[x] * here / value if value else sp.nan
    shown = sp.Float(value, digits_for(errors[0] / abs(value))) if errors[0] and value else sp.Float(value)
    return Sensitivity(shown, slopes, shares, "differences", measure_title(measure))
