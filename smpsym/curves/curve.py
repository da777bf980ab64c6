"""`Curve`: a lazy function of time."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.expressions.fast_constructors import renamed
from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import TIME, S, Variables, output_variable
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.printing.captions import for_notebook
from smpsym.curves.display import curve_markdown
from smpsym.curves.evaluation import Evaluation
from smpsym.curves.ledger import DOUBTFUL, ErrorLedger, doubtful_above
from smpsym.curves.times import check_method, checked_times, checked_tolerance
from smpsym.errors import ModelError, OnlyTransformError, UnboundError, listing, warn_of_inaccuracy
from smpsym.inversion.estimate import Method, Outcome, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.measure import CURVE, formula_of
from smpsym.numerics.arrays import TINY, Floats
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A compromise with speed, some digits short of the twelve that an inversion in doubles gives at first try.
DEFAULT_TOLERANCE = Tolerance(rtol=1e-9, atol=1e-10)

# A limit is found in doubles, of whose 16 digits the elimination may round off the last two.
_DIGITS_OF_A_LIMIT = 14


class Owner(Protocol):
    """The law, model or process that a curve belongs to."""

    @property
    def _symbols(self) -> frozenset[sp.Symbol]: ...

    @property
    def _generals(self) -> frozenset[Any]: ...

    @property
    def _variables(self) -> Variables: ...

    @property
    def _evaluator(self) -> Evaluator: ...

    def subs(self, values: Any, value: Any = None) -> Any: ...


def projected(owner: Any) -> Any:
    """Return a model, passage or reward as the projection solves it; None if it cannot, or if a method is forced."""
    model = getattr(owner, "_model", owner)
    if not hasattr(owner, "_solved_by") or model._forced is not None:
        return None
    try:
        found = owner._solved_by("projection")
        _ = getattr(found, "_model", found)._engine
    except ModelError:
        return None
    return found


@stored("Curve/recipe")
class Recipe(NamedTuple):
    """Which function of its owner a curve is. The owner's method `_<measure>_function` makes it."""

    measure: str
    arguments: tuple[Any, ...] = ()

    def function_of(self, owner: Owner) -> TimeFunction:
        return getattr(owner, f"_{self.measure}_function")(*self.arguments)


@stored("Curve")
class Curve(TakesTurns):
    """A function of time, such as a reliability. Getting one computes nothing.

    Call it for numbers, or ask for its `formula` or its `laplace` transform. It is continuous from the right.

    Examples
    --------
    >>> import smpsym as sm
    >>> model = sm.Model.from_clocks({"up": {"down": sm.Weibull(2, scale=10)}}, down=["down"])
    >>> model.reliability([0, 5, 10]).round(6)
    array([1.      , 0.778801, 0.367879])
    """

    _signed = False  # whether its argument may be negative, as the level of a reward may

    def __init__(
        self,
        owner: Owner,
        recipe: Recipe,
        label: str,
        *,
        probability: bool = False,
        relative: bool = False,
    ) -> None:
        # A `probability` is kept in [0, 1], and a `relative` curve aims at the relative tolerance however small it is.
        self._owner, self._recipe, self._label = owner, recipe, label
        self._probability, self._relative = probability, relative

    @cached_property
    def _function(self) -> TimeFunction:
        return self._recipe.function_of(self._owner)

    @property
    def _is_rate(self) -> bool:
        """Whether it is a hazard or a density."""
        return self._recipe in (Recipe("hazard"), Recipe("pdf"), Recipe("side", ("density",)))

    @property
    def _argument(self) -> str:
        """What messages and charts call the argument: "time", or "level" for the law of an amount."""
        return getattr(self._owner, "_quantity", "time")

    @property
    def _missing(self) -> list[str]:
        """The names of the parameters and `General` laws that have no values yet."""
        return sorted(str(item.name) for item in (*self._owner._symbols, *self._owner._generals))

    @property
    def _numeric(self) -> TimeFunction:
        """The function, once it is sure to hold no symbols."""
        if self._missing:
            raise UnboundError(
                f"The {self._label.lower()} needs values for {listing(self._missing)} before it has numbers. "
                "Give them with subs, or ask for formula() or laplace()."
            )
        return self._function

    def __repr__(self) -> str:
        return f"<Curve: {self._label}" + (f", in terms of {listing(self._missing)}>" if self._missing else ">")

    def __call__(self, times: Any) -> Any:
        """Return a float for one time, or an array in the shape of the times. At `inf` it is the limit.

        An `AccuracyWarning` says if a value misses the default tolerances of `evaluate`. Where the law of a reward
        needs a Fourier series, it waits for an error of 1e-6 in a probability.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Uniform(0, 4).survival(1)
        0.75
        """
        return self._evaluate(times, DEFAULT_TOLERANCE, "auto", is_plain=True).values

    def evaluate(
        self,
        times: Any,
        *,
        rtol: float = DEFAULT_TOLERANCE.rtol,
        atol: float = DEFAULT_TOLERANCE.atol,
        method: Method = "auto",
    ) -> Evaluation:
        """Return the values at the times, with estimates of their errors.

        A value passes if its error is at most `atol` or `rtol` times the value; otherwise there is an
        `AccuracyWarning`. `method` may force "formula", "transform" (Laplace inversion), "renewal"
        (the equation on a grid of times), or for a model "projection" or "simulation". Unless `rtol` is given, the
        projection aims at 1e-6 and warns above 1e-4, and a simulation aims at 5%. Its errors are 95% half-widths.

        Examples
        --------
        >>> import smpsym as sm
        >>> found = sm.Erlang(2, rate=1).pdf.evaluate(100, atol=0, method="transform")
        >>> f"{found.values:.8e}", found.errors < 1e-9 * found.values
        ('3.72007598e-42', True)
        """
        check_method(method)
        return self._evaluate(times, checked_tolerance(rtol, atol), method)

    def _evaluate(self, times: Any, tolerance: Tolerance, method: Method, is_plain: bool = False) -> Evaluation:
        given = checked_times(times, self._signed, self._argument)
        distinct, places = np.unique(given.ravel(), return_inverse=True)
        curve = self._estimated_by(method) if method in DOUBTFUL else self
        answer = partial(curve._outcome, distinct, tolerance, method if curve is self else "auto")
        if tolerance.rtol != DEFAULT_TOLERANCE.rtol:
            answer = partial(ErrorLedger(tolerance.rtol).called, answer)
        ledger = ErrorLedger.open()
        found = answer() if ledger is None else ledger.entered((self._label, distinct.tobytes()), answer)
        # Whoever keeps a ledger warns of an estimate's error in the whole measure.
        if ledger is None or not doubtful_above(found.methods):
            _warn_of_misses(self, distinct, found, curve._accepted(found, tolerance, is_plain))
        values, errors = (part[places].reshape(given.shape) for part in found[:2])
        name = "+".join(sorted(found.methods)) or ("formula" if method == "auto" else method)
        return Evaluation(values, errors, name) if given.ndim else Evaluation(float(values), float(errors), name)

    def _accepted(self, found: Outcome, tolerance: Tolerance, is_plain: bool) -> Tolerance:
        """Return the tolerance within which values give no warning."""
        if tolerance.rtol == DEFAULT_TOLERANCE.rtol and (doubtful := doubtful_above(found.methods)):
            # These methods have few digits to spare, so a small probability is not passed for being small.
            is_relative = self._relative and tolerance.atol == DEFAULT_TOLERANCE.atol
            return Tolerance(doubtful, TINY if is_relative else max(tolerance.atol, TINY))
        accepted = self._function.accepted_error() if is_plain and not tolerance.passes(found).all() else 0.0
        return Tolerance(tolerance.rtol, max(tolerance.atol, accepted, TINY))

    def _estimated_by(self, method: str) -> Curve:
        if not hasattr(self._owner, "_solved_by"):
            raise ModelError(
                f"The method {method!r} is for the curves of a Model, of its passages and of its rewards. "
                "Leave the method out for this curve."
            )
        return self._of(self._owner._solved_by(method))

    @cached_property
    def _projected(self) -> Curve | None:
        """The curve that gives the values where the kernel has only their transform."""
        return None if (owner := projected(self._owner)) is None else self._of(owner)

    def _of(self, owner: Owner) -> Curve:
        return type(self)(owner, self._recipe, self._label, probability=self._probability, relative=self._relative)

    def _outcome(self, times: Floats, tolerance: Tolerance = DEFAULT_TOLERANCE, method: Method = "auto") -> Outcome:
        """Return the values at a flat array of checked times, with no warning."""
        function, finite = self._numeric, np.isfinite(times)
        values, errors = np.empty((2, len(times)))
        if not finite.all():
            values[~finite], errors[~finite] = function.limit()
        aim = Tolerance(tolerance.rtol, TINY if self._relative and tolerance.rtol else max(tolerance.atol, TINY))
        try:
            found = function.values(times[finite], aim, method)
        except OnlyTransformError:
            if method != "auto" or self._projected is None:
                raise
            found = self._projected._numeric.values(times[finite], aim)
        values[finite], errors[finite], methods = found
        if self._probability:
            values, errors = np.clip(values, 0, 1), np.where(np.isnan(values), errors, np.fmin(errors, 1))
        return Outcome(values, errors, methods)

    def evalf(self, time: Any, digits: int = 15) -> mpmath.mpf:
        """Return the value at one time as an mpmath number with so many right digits, or raise an error.

        A float is read as the decimal that it prints as. The precision of mpmath is left as it was.

        Examples
        --------
        >>> import mpmath, smpsym as sm
        >>> mpmath.nstr(sm.Exponential(1).survival.evalf(1, 30), 30)
        '0.367879441171442321595523770161'
        """
        if not isinstance(digits, numbers.Integral) or isinstance(digits, bool) or digits < 1:
            raise ModelError(f"digits must be a whole number from 1 up, not {digits!r}.")
        if checked_times(time, self._signed, self._argument).ndim:
            raise ModelError(f"evalf takes one {self._argument}. Call it for each, or use evaluate for an array.")
        moment = exact(time.item() if isinstance(time, np.ndarray) else time, f"The {self._argument}")
        if moment is sp.oo:
            if digits > _DIGITS_OF_A_LIMIT:
                raise ModelError(f"At t = inf evalf gives up to {_DIGITS_OF_A_LIMIT} digits. Use a long-run measure.")
            return mpmath.mpf(self(time))
        # An irrational time is rounded. The spare digits are a generous margin for a curve that magnifies that error.
        rational = moment if moment.is_Rational else sp.Rational(moment.evalf(2 * int(digits) + 30))
        return self._numeric.precise(rational, int(digits))

    def formula(self, variable: sp.Symbol | None = None) -> sp.Expr:
        """Return the curve as an expression in `smpsym.t` or in `variable`; else raise `NoClosedFormError`.

        In the law of a reward's total, that symbol stands for the level.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Exponential(2).survival.formula()
        exp(-2*t)
        """
        owner = self._owner
        variable = output_variable(variable, owner._variables.time, owner._symbols)
        return self._in_cases(lambda function: function.formula(owner._evaluator.inexact)).xreplace({TIME: variable})

    def laplace(self, variable: sp.Symbol | None = None) -> sp.Expr:
        """Return the integral of exp(-s*t) times the curve, as an expression in `smpsym.s` or in `variable`.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Exponential(2).survival.laplace()
        1/(s + 2)
        """
        owner = self._owner
        variable = output_variable(variable, owner._variables.transform, owner._symbols)
        return renamed(self._in_cases(lambda function: function.laplace(owner._evaluator)), S, variable)

    def _in_cases(self, written: Callable[[TimeFunction], sp.Expr]) -> sp.Expr:
        def ask(owner: Owner) -> sp.Expr:
            return written(self._function if owner is self._owner else self._recipe.function_of(owner))

        return formula_of(self._owner, CURVE, [self._recipe.measure], ask)

    def plot(
        self,
        times: Any = None,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        log: bool = False,
        log_time: bool | None = None,
    ) -> Axes:
        """Draw the curve on `ax`, or on a new figure, and return the axes.

        `times` is an end, a start and an end, or an array; by default the plot ends once the curve has settled.
        `label` names it in the legend. `log` puts the values on a log scale and `log_time` the times, which by
        default is done if the curve changes on time scales far apart.

        Examples
        --------
        >>> import smpsym as sm
        >>> ax = sm.Exponential(1).survival.plot()
        >>> ax.get_ylabel(), float(ax.get_xlim()[1])
        ('Survival', 6.0)
        """
        from smpsym.curves.plotting import plot_curve

        try:
            return plot_curve(self, times, ax, label, log, log_time)
        except OnlyTransformError:
            if self._projected is None:
                raise
        return plot_curve(self._projected, times, ax, label, log, log_time)

    def _repr_markdown_(self) -> str | None:
        return for_notebook(curve_markdown, self)

    def subs(self, values: Any, value: Any = None) -> Curve:
        """Return the same curve with values for parameters or laws for `General` ones.

        Give a dict, or one parameter and then its value.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.Uniform(0, sp.Symbol("b")).survival.subs({"b": 4})(1)
        0.75
        """
        return self._of(self._owner.subs(values, value))


def _warn_of_misses(curve: Curve, times: Floats, found: Outcome, tolerance: Tolerance) -> None:
    missed = np.flatnonzero(~tolerance.passes(found))
    if not len(missed):
        return
    worst = missed[found.errors[missed].argmax()]
    error = found.errors[worst]
    if np.isnan(found.values[worst]):
        fault = "is undefined or cannot be found, and is given as NaN"
    else:
        fault = f"may be off by {error:.1e}" if error < np.inf else "may be off by any amount"
    point = f"t = {times[worst]:g}" if curve._argument == "time" else f"the {curve._argument} {times[worst]:g}"
    warn_of_inaccuracy(
        f"The {curve._label.lower()} misses its tolerance at {len(missed)} of {len(times)} {curve._argument}s. At "
        f"{point} it {fault}. evaluate() gives each value's error, and takes a wider tolerance."
    )
