"""`fit` and its result."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.printing.captions import Caption, formula_caption, table, text_table
from smpsym.curves.curve import Curve
from smpsym.data.fitting.band import Band
from smpsym.data.history import History
from smpsym.data.intervals import normal_quantile
from smpsym.errors import DataError, ModelError, listing, suggestion, warn_of_inaccuracy
from smpsym.model.model import Model
from smpsym.model.pointwise import Pointwise
from smpsym.model.requests import measure_names
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns, in_turn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smpsym.data.fitting.solution import Estimates
    from smpsym.data.fitting.uncertainty import Uncertainty


@in_turn
def fit(model: Model, history: History, *, keep: Iterable[sp.Symbol | str] = ()) -> Fit:
    r"""Return the values of a model's symbols under which a history is most likely.

    .. math:: \ell = \sum_{\text{ended}} \log dQ_{ij}(t) + \sum_{\text{censored}} \log S_i(t) - \sum \log S_i(t_0)

    Here t is a stay's duration, :math:`t_0` its entry, and S the survival function of a stay. No
    starting values are needed. `keep` lists symbols that are not to be fitted, such as a maintenance
    age: they stay in `Fit.model`, and a clock that holds one only censors the other clocks.

    A `DataError` says if the data are impossible under the model, if a parameter cannot be estimated
    or if the search does not converge, and an `AccuracyWarning` if an estimate lies on a boundary.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam = sp.Symbol("lam", positive=True)
    >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(lam)}}, down=["down"])
    >>> history = sm.History([sm.Stay("up", "down", 30), sm.Stay("up", "down", 50), sm.Stay("up", None, 120)])
    >>> round(sm.fit(model, history).values[lam], 6)
    0.01
    """
    if not isinstance(model, Model) or not isinstance(history, History):
        raise ModelError(
            f"fit takes a Model and then a History, not {type(model).__name__} and {type(history).__name__}. To fit "
            "one law, make it a model, as in Model.from_clocks({'up': {'failed': law}}); make records a History."
        )
    if model._declaration.obstacle is not None or model._kernel.carried:
        raise ModelError(
            "This model has a Clock that keeps running from one state to the next, so it is not semi-Markov: a stay "
            "depends on those before it. Fit that clock's law in a model of its own, to the times from start to ring."
        )
    if not len(history):
        raise DataError("The history has no stays, so nothing can be estimated.")
    result = Fit(model, history, _kept(model, keep))
    if names := [f"{symbol.name} = {result.values[symbol]:.6g}" for symbol in result._spread.on_edges]:
        warn_of_inaccuracy(
            f"The fit lies on a boundary, at {', '.join(names)}: the end of a range, or a corner of the likelihood. "
            "There is no standard error there, and intervals use the profile likelihood."
        )
    return result


def _kept(model: Model, keep: Any) -> frozenset[sp.Symbol]:
    kept: set[sp.Symbol] = set()
    for key in keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]:
        if not (found := {symbol for symbol in model._symbols if key in (symbol, symbol.name)}):
            names = list(map(str, model.parameters))
            raise ModelError(
                f"keep= lists {key!r}, which is not a symbol of the model. Its symbols are {listing(names)}."
                + suggestion(key, names)
            )
        kept |= found
    return frozenset(kept)


@stored("Fit")
class Fit(TakesTurns):
    """A model fitted to a history by maximum likelihood, as `fit` returns it.

    Attributes
    ----------
    values
        The estimate of each fitted symbol.
    standard_errors
        Their standard errors, from the observed information. NaN for an estimate on a boundary.
    model
        The model with these values. It still holds the symbols that were kept.
    log_likelihood
        The maximum. It depends on the unit of time, as a density does.
    aic
        Akaike's criterion, 2 * (free parameters - log_likelihood). Of fits to the same data, the lowest is best.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(sp.Symbol("lam"))}}, down=["down"])
    >>> sm.fit(model, sm.History([sm.Stay("up", "down", time) for time in range(1, 20)]))
    parameter  estimate  standard error  95% interval
    lam        0.1       0.02294         0.06379 to 0.1568
    19 stays, log-likelihood -62.75, AIC 127.50
    """

    def __init__(self, model: Model, history: History, kept: frozenset[sp.Symbol]) -> None:
        self._declared, self._history, self._kept = model, history, kept
        spread = self._spread
        found = spread.solution.values
        self.values: dict[sp.Symbol, float] = {x: found[x] for x in model.parameters if x in found}
        self.standard_errors: dict[sp.Symbol, float] = {x: spread.standard_error(x) for x in self.values}
        self.model: Model = self._model_at(self.values)
        self.log_likelihood: float = spread.solution.log_likelihood
        self.aic: float = 2 * (spread.solution.size - self.log_likelihood)

    @cached_property
    def _spread(self) -> Uncertainty:
        # These load SciPy, which `import smpsym` must not.
        from smpsym.data.fitting.solution import solve
        from smpsym.data.fitting.uncertainty import Uncertainty

        return Uncertainty(solve(self._declared, self._history._stays, self._kept))

    def _model_at(self, values: Estimates) -> Model:
        try:
            return self._declared.subs(values)
        except ModelError as error:
            shown = ", ".join(f"{symbol.name} = {value:.6g}" for symbol, value in values.items())
            raise DataError(
                f"The data point to values such as {shown}, which the model refuses. {error} "
                "Declare symbols with positive=True where they must be, and the fit keeps them so."
            ) from None

    def interval(self, measure: Any, level: float = 0.95) -> Any:
        """Return an `Interval` for a number, or a `Band` for a curve.

        `measure` is a symbol or its name, a formula in the symbols, the name of a measure, or a function
        of the model. A number's limits are its values at the two points of the parameters' confidence
        ellipsoid, in logarithms and logits, towards which it changes fastest. So they lie in its range.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(sp.Symbol("lam"))}}, down=["down"])
        >>> fit = sm.fit(model, sm.History([sm.Stay("up", "down", time) for time in range(1, 20)]))
        >>> fit.interval("mttf")
        <10, 95% interval 6.37854 to 15.6776>
        """
        normal_quantile(level)
        measure = self._symbol_for(measure)
        if not isinstance(measure, sp.Expr):
            measure = Pointwise(self._declared, measure)
        measured = partial(self._measured, measure)
        if isinstance(value := measured(self.values), Curve):
            return Band(measured, self._spread, float(level))
        return self._spread.interval(measured, value, float(level))

    def _symbol_for(self, measure: Any) -> Any:
        """Return the parameter that a text names, unless it names a measure; anything else as it is."""
        if isinstance(measure, str) and measure not in measure_names(Model):
            return next((symbol for symbol in self._declared.parameters if symbol.name == measure), measure)
        return measure

    def _measured(self, measure: Any, values: Estimates) -> Any:
        if isinstance(measure, sp.Symbol) and measure in values:
            return values[measure]
        try:
            found = measure if isinstance(measure, sp.Expr) else measure(values)
        except ModelError:
            self._model_at(values)  # which says so if the values are at fault
            raise
        if isinstance(found, Curve):
            return found
        number = exact(found, "The value of a measure").subs(values)
        if not number.is_number:
            names = sorted(map(str, number.free_symbols or self.model._generals))
            raise ModelError(
                f"An interval needs a number, but the measure still depends on {listing(names)}. Give the rest in "
                f"the measure, as in lambda m: m.subs({{{next(iter(names), 'T')!r}: 100}}).mttf()."
            )
        return float(number)

    def plot(self, states: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the fitted survival function of a stay over its Kaplan-Meier estimate, and return the axes.

        `states` is one state or several; by default all in which a fitted stay ended.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(sp.Symbol("lam"))}}, down=["down"])
        >>> fit = sm.fit(model, sm.History([sm.Stay("up", "down", time) for time in range(1, 20)]))
        >>> fit.plot().get_xlabel()
        'Time in the state'
        """
        from smpsym.data.fitting.chart import against_data

        chosen = None if states is None else self.model._index.several(states, "states=")
        return against_data(self._spread.solution, self.model.states, chosen, ax)

    def _rows(self) -> list[list[Caption]]:
        rows = [[Caption() + title for title in ("parameter", "estimate", "standard error", "95% interval")]]
        for symbol, value in self.values.items():
            limits, error = self.interval(symbol), self.standard_errors[symbol]
            shown = "on a boundary" if math.isnan(error) else f"{error:.4g}"
            # Four digits would hardly tell apart the ends of an interval that is under 1% wide.
            digits = 4 if limits.high - limits.low > 0.01 * abs(value) else 7
            cells = (f"{value:.6g}", shown, f"{limits.low:.{digits}g} to {limits.high:.{digits}g}")
            rows.append([formula_caption(symbol), *(Caption() + cell for cell in cells)])
        return rows

    def _summary(self) -> Caption:
        rest = [*map(str, self.model.parameters), *sorted(law.name for law in self.model._generals)]
        summary = f"{len(self._history):,} stays, log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}"
        return Caption() + summary + (f"; not fitted: {', '.join(rest)}" if rest else "")

    def __repr__(self) -> str:
        return f"{text_table(self._rows())}\n{self._summary()}"

    def _repr_markdown_(self) -> str:
        return f"{table(self._rows())}\n\n{self._summary().markdown()}"
