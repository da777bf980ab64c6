"""`Reward`, and the two rewards that have names."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, cast

import sympy as sp

from smpsym.algebra.expressions.numbers import is_inexact, shown
from smpsym.algebra.expressions.variables import Variables, warn_of_namesakes
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.algebra.linear.transformed import transform_of
from smpsym.analysis.rewards.accrual import Accrual
from smpsym.analysis.rewards.earnings import Amount, Earnings, Impulse, Unbounded
from smpsym.analysis.rewards.estimated import EstimatedEarnings
from smpsym.analysis.rewards.horizons import normal_at, normal_to_level, time_to_level, total_at
from smpsym.analysis.rewards.in_time import Variance, moment_function
from smpsym.analysis.rewards.long_run import mean_rate, variance_rate
from smpsym.analysis.rewards.posed import Posed, posings
from smpsym.analysis.rewards.reading import Impulses, Rates, amount, read_impulses, read_rates
from smpsym.analysis.rewards.until import total_until
from smpsym.curves.curve import Curve, Recipe
from smpsym.engines.estimates.engine import EstimateEngine
from smpsym.engines.refinement.ties import jump_targets
from smpsym.errors import ModelError, SmpsymError
from smpsym.inversion.function import Solution, TimeFunction
from smpsym.laws.checks import parameter
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.measure import measure
from smpsym.model.model import Model
from smpsym.model.parametrised import Parametrised
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# About two lines of text.
_MAX_PARTS_SHOWN = 8


@stored("Reward")
class Reward(Parametrised):
    r"""What a model's process earns: `rates` per unit time in states, and `impulses` at once on jumps.

    .. math:: Y(t) = \int_0^t r_{X(u)}\,du + \sum_{\text{jumps } i \to j \text{ up to } t} b_{ij}

    `rates` is keyed by a state, or by `model.up` or `model.down`, and `impulses` by (source, target); what is
    not listed earns nothing. Amounts may be negative, and may hold symbols. An impulse may be a law, from
    which each jump draws an amount afresh; write ``-law`` for a random cost.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, c = sp.symbols("lam c", positive=True)
    >>> clocks = {"up": {"down": sm.Exponential(lam)}, "down": {"up": sm.Fixed(2)}}
    >>> profit = sm.Reward(sm.Model.from_clocks(clocks), rates={"up": 80}, impulses={("up", "down"): -c})
    >>> profit.subs({lam: 0.01, c: 500}).rate()
    73.5294117647059
    """

    _model: Model
    _rates: Rates
    _impulses: Impulses
    _has_floats: bool

    def __init__(
        self, model: Model, *, rates: Mapping[Any, Any] | None = None, impulses: Mapping[Any, Any] | None = None
    ) -> None:
        self._model = _checked(model)
        self._rates, rates_have_floats = read_rates(model, rates)
        self._impulses, impulses_have_floats = read_impulses(model, impulses)
        self._has_floats = rates_have_floats or impulses_have_floats
        warn_of_namesakes(self._symbols, model._symbols, *(law._symbols for law in self._laws))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_model", "_rates", "_impulses", "_has_floats")}

    def _with(self, _recorder: Recorder | None = None, **changes: Any) -> Reward:
        """Return a variant; with a recorder, the stand-in that a measure of the reward itself is given."""
        if _recorder is not None:
            changes["_model"] = self._model._with(_recorder=_recorder)
        reward = object.__new__(Reward)
        reward.__dict__.update(self.__getstate__(), **changes)
        return reward

    def __repr__(self) -> str:
        states = self._model.states
        parts = [f"{shown(rate, self._has_floats)} per unit time in {states[i]!r}" for i, rate in self._rates.items()]
        for (a, b), impulse in self._impulses.items():
            text = repr(impulse) if isinstance(impulse, Law) else shown(impulse, self._has_floats)
            parts.append(f"{text} from {states[a]!r} to {states[b]!r}")
        if len(parts) > _MAX_PARTS_SHOWN:
            parts[_MAX_PARTS_SHOWN:] = [f"and {len(parts) - _MAX_PARTS_SHOWN} more"]
        return f"<Reward: {', '.join(parts) or 'nothing'}>"

    @cached_property
    def _laws(self) -> list[Law]:
        return [impulse for impulse in self._impulses.values() if isinstance(impulse, Law)]

    @cached_property
    def _amount_symbols(self) -> frozenset[sp.Symbol]:
        amounts = (value for value in (*self._rates.values(), *self._impulses.values()) if isinstance(value, sp.Expr))
        return frozenset().union(*(value.free_symbols for value in amounts))

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._model._symbols.union(self._amount_symbols, *(law._symbols for law in self._laws))

    @cached_property
    def _generals(self) -> frozenset[General]:
        return self._model._generals.union(*(law._generals for law in self._laws))

    @property
    def _models(self) -> tuple[Model]:
        return (self._model,)

    @property
    def _recorder(self) -> Recorder | None:  # type: ignore[override]
        return self._model._recorder

    @property
    def _variables(self) -> Variables:
        return self._model._variables

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._evaluator_on(self._model)

    def _evaluator_on(self, model: Model) -> Evaluator:
        """Return the evaluator for a calculation on the model, or on a refinement of it."""
        evaluator = model._evaluator
        has_floats = self._has_floats or any(law._inexact for law in self._laws)
        return replace(evaluator, inexact=True) if has_floats else evaluator

    def _given(self, value: Any) -> Reward:
        """Return the reward whose results have floats if a method's argument has."""
        warn_of_namesakes(self._symbols.union(getattr(value, "free_symbols", ())), self._symbols)
        return self._with(_has_floats=True) if is_inexact(value) else self

    def _negated(self) -> Reward:
        rates, impulses = ({key: -value for key, value in part.items()} for part in (self._rates, self._impulses))
        return self._with(_rates=rates, _impulses=impulses)

    @cached_property
    def _earnings(self) -> Earnings:
        """The amounts that are not zero, by the model's own states."""
        impulses = {move: b for move, impulse in self._impulses.items() if (b := Amount.of(impulse)).signs}
        return Earnings({i: rate for i, rate in self._rates.items() if rate != 0}, impulses)

    def _posed(self, stops: Collection[int] = (), *, long_run: bool = False) -> Posed:
        """Return what to solve for the earnings until the stops. Raise the model's obstacle if nothing has a kernel."""
        if estimated := self._estimated(stops, long_run=long_run):
            raise estimated.refusal("its variance or distribution")
        found = next(posings(self._model, self._earnings, stops, long_run), None)
        if found is None:
            raise copy.copy(cast("SmpsymError", self._model._declaration.obstacle))
        return found

    def _posed_for_variance(self, stops: Collection[int] = ()) -> Posed:
        """Return what to solve for a second moment, which needs that one age at most is remembered."""
        found = (posed for posed in posings(self._model, self._earnings, stops, long_run=False) if posed.has_one_age)
        return (None if self._estimated(stops) else next(found, None)) or self._posed(stops)

    def _estimated(self, stops: Collection[int] = (), *, long_run: bool = False) -> EstimatedEarnings | None:
        """Return the earnings as an estimator takes them, if the user asked for one or nothing has a kernel."""
        model = self._model
        is_forced = model._forced is not None and isinstance(model._engine, EstimateEngine)
        if not is_forced and next(posings(model, self._earnings, stops, long_run), None):
            return None
        engines = (each for each in (model._engine, *model._engine.later_engines) if isinstance(each, EstimateEngine))
        return next((EstimatedEarnings(engine, self._earnings) for engine in engines), None)

    def _solved_by(self, method: str) -> Reward:
        return self._with(_model=self._model._solved_by(method))

    def _accrual(self, stops: Collection[int] = ()) -> Accrual[Amount]:
        """Return the accrual for higher moments and laws, which need that no clock carries on."""
        accruals = (posed.accrual() for posed in posings(self._model, self._earnings, stops, long_run=False))
        found = next((accrual for accrual in accruals if accrual.periods.keys().isdisjoint(accrual.reached)), None)
        return found or self._posed(stops).accrual().of_single_stays()

    def _substituted(self, substitution: Substitution) -> Reward:
        def changed(value: sp.Expr | Law) -> Any:
            if isinstance(value, Law):
                return substitution.law(value)
            return amount(self._model, substitution.expression(value), f"The amount {value}")

        return self._with(
            _model=self._model._substituted(substitution),
            _rates={i: changed(rate) for i, rate in self._rates.items()},
            _impulses={move: changed(impulse) for move, impulse in self._impulses.items()},
            _has_floats=self._has_floats or substitution.brings_floats(self._amount_symbols),
        )

    @measure("scalar", "long-run reward rate")
    def rate(self) -> sp.Expr:
        r"""Return the long-run earnings per unit time.

        .. math:: g = \frac{\sum_i \nu_i (r_i m_i + \sum_j p_{ij}\,E\,b_{ij})}{\sum_i \nu_i m_i}

        Here nu is the stationary law of the jump chain p, and m holds the mean sojourn times. If the process
        may end up in several classes, it is the mean over them.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_generator([[-1, 1], [3, -3]])
        >>> sm.Reward(model, rates={0: 8}, impulses={(0, 1): -2}).rate()
        9/2
        """
        if estimated := self._estimated(long_run=True):
            return estimated.rate()
        posed = self._posed(long_run=True)
        return mean_rate(posed.model._ergodic, posed.earned, self._evaluator_on(posed.model))

    @measure("scalar", "variance rate of the reward")
    def variance_rate(self) -> sp.Expr:
        r"""Return the limit of Var Y(t)/t; infinite if the process may end up in classes with different rates.

        .. math:: \sigma^2 = E (W - g\,C)^2 / E\,C

        Here C is the length of a cycle from one state back to it, W its earnings and g the `rate`.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> lam, mu = sp.symbols("lam mu", positive=True)
        >>> sm.occupation(sm.Model.from_generator([[-lam, lam], [mu, -mu]]), 0).variance_rate()
        2*lam*mu/(lam + mu)**3
        """
        # The way into the closed class counts too: an infinite mean stay on it can decide the variance.
        posed = self._posed_for_variance()
        return variance_rate(posed.model._ergodic, posed.accrual(), self._evaluator_on(posed.model))

    @measure("scalar", "discounted total")
    def discounted(self, rate: Any) -> sp.Expr:
        r"""Return the mean of all future earnings, each discounted continuously at a positive `rate`.

        .. math:: E \int_0^\infty e^{-\text{rate}\,t}\,dY(t)

        For an interest of i per unit time, compounded once, the rate is log(1 + i).

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(2)}})
        >>> sm.Reward(model, rates={"up": 10}).discounted(sp.Symbol("rho"))
        10/(rho + 2)
        """
        if parameter(rate, "The discount rate", "nonnegative") == 0:
            raise ModelError("The discount rate is zero. For the plain total over all time, use until([]).mean().")
        z = parameter(rate, "The discount rate")
        if estimated := self._estimated():
            return estimated.total(frozenset(), z)
        posed = self._posed()
        try:
            flow = posed.flow()
        except Unbounded:
            return posed.earned.unbounded_mean("The discounted total")
        evaluator = self._given(rate)._evaluator_on(posed.model)
        return evaluator.result(lambda arithmetic: [transform_of(flow, arithmetic, z)])

    @property
    @measure("curve", "expected total")
    def expected_total(self) -> Curve:
        """The curve E Y(t): the mean earnings up to and including t.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.occupation(sm.Model.from_generator([[-1, 1], [1, -1]]), 0).expected_total.formula()
        t/2 + 1/4 - exp(-2*t)/4
        """
        return Curve(self, Recipe("mean"), "Expected total")

    def _mean_function(self) -> TimeFunction:
        if estimated := self._estimated():
            return estimated.in_time()
        return Solution(replace(self._posed().flow(), integrations=1))

    @property
    @measure("curve", "variance of the total")
    def variance_of_total(self) -> Curve:
        """The curve Var Y(t). It is found about the mean, so it keeps its digits however late t is.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"up": sm.Exponential(3)}})
        >>> sm.visits(model, "up").variance_of_total.formula()
        3*t
        """
        return Curve(self, Recipe("variance"), "Variance of the total", relative=True)

    def _variance_function(self) -> TimeFunction:
        return Variance(self._accrual())

    def _accrued_moment_function(self, accrual_of: Callable[[Reward], Accrual[Impulse]], order: int) -> TimeFunction:
        return moment_function(accrual_of(self), order)

    def _accrued_variance_function(self, accrual_of: Callable[[Reward], Accrual[Impulse]]) -> TimeFunction:
        return Variance(accrual_of(self))

    @measure("law", "total until {}")
    def until(self, states: Any) -> Law:
        """Return the law of the total until the process first is in one of `states`, that jump's impulse included.

        On a path that never gets there it is the total over all time. If nothing in it is negative, the law
        can be a clock in another model.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(2)}})
        >>> profit = sm.Reward(model, rates={"up": 10}, impulses={("up", "down"): -3}).until("down")
        >>> profit.mean(), profit.std(), round(profit.cdf(0), 6)
        (2, 5, 0.451188)
        """
        return total_until(self, self._model._index.several(states, "until"))

    @measure("law", "total at a time")
    def at(self, time: Any, *, method: Literal["exact", "normal"] = "exact") -> Law:
        """Return the law of Y(time), with its point masses.

        With ``method="normal"`` it is the normal limit for late times instead, with the mean `rate` * time and the
        variance `variance_rate` * time.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(0.01)}, "down": {"up": sm.Fixed(8)}})
        >>> sm.occupation(model, "down").at(100).cdf([0, 8, 20]).round(6)
        array([0.367879, 0.765157, 0.952577])
        """
        return (normal_at if _is_normal(method) else total_at)(self._given(time), time)

    @measure("law", "time until the total reaches a level")
    def time_to_reach(self, level: Any, *, method: Literal["exact", "normal"] = "exact") -> Law:
        """Return the law of the first time at which the total is at `level` or beyond it.

        The total must only rise, or only fall. With ``method="normal"`` it may do both, and the law is the normal
        limit for distant levels, with the mean ``level/rate`` and the variance ``variance_rate*level/rate**3``.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(2)}, "down": {"up": sm.Fixed(1)}})
        >>> sm.visits(model, "down").time_to_reach(3).mean(), sm.occupation(model, "up").time_to_reach(3).mean()
        (7/2, 9)
        """
        return (normal_to_level if _is_normal(method) else time_to_level)(self._given(level), level)


def _checked(model: Any) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"A reward needs a Model first, not {model!r}.")
    return model


def _is_normal(method: Any) -> bool:
    if not isinstance(method, str) or method not in ("exact", "normal"):
        raise ModelError(f"There is no method {method!r}. The methods are 'exact' and 'normal'.")
    return method == "normal"


@in_turn
def visits(model: Model, state: Any) -> Reward:
    """Return the reward that counts the jumps into `state`, those from itself included. The start is no jump.

    Examples
    --------
    >>> import smpsym as sm
    >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(1)}, "down": {"up": sm.Fixed(3)}})
    >>> sm.visits(model, "down").rate()
    1/4
    """
    if state not in _checked(model)._index and isinstance(state, Collection) and not isinstance(state, str):
        raise ModelError(
            f"visits takes one state, not {state!r}. To count the entries into several, such as failures, name the "
            "jumps that count: smpsym.Reward(model, impulses={(source, target): 1, ...})."
        )
    target = model._index.one(state, "visits")
    sources = (source for i, source in enumerate(model.states) if target in jump_targets(model._declaration, i))
    return Reward(model, impulses={(source, state): 1 for source in sources})


@in_turn
def occupation(model: Model, states: Any) -> Reward:
    """Return the reward that adds up the time spent in `states`.

    Examples
    --------
    >>> import smpsym as sm
    >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(1)}, "down": {"up": sm.Fixed(3)}})
    >>> sm.occupation(model, "down").rate()
    3/4
    """
    members = sorted(_checked(model)._index.several(states, "occupation"))
    return Reward(model, rates={model.states[i]: 1 for i in members})
