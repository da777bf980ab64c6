"""`rare_failure_rate`: the rate of the exponential law that the time to a rare failure approaches."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple, get_args

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.transform import laplace
from smpsym.algebra.printing.captions import Caption, for_notebook, formula_caption, table
from smpsym.analysis.rare.embedded_chain import (
    Jumps,
    chance_of,
    limiting_jumps,
    recurrent_classes,
    require_fresh_clocks,
    stationary_weights,
    staying_jumps,
    weighted,
)
from smpsym.analysis.rare.leading_order import Orders, small_orders
from smpsym.analysis.rare.shpak import without_failure
from smpsym.errors import ModelError, listing, suggestion
from smpsym.model.model import Model
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns, in_turn

Method = Literal["pavlov-ushakov", "shpak", "korolyuk-turbin"]

_INSTEAD = "Use mttf, or leading_order for its rule of thumb."


@stored("RareFailure/step")
class _Step(NamedTuple):
    """One stay of the failure-free process, and the chance that the real one fails instead."""

    jumps: Jumps
    mean: sp.Expr
    failing: sp.Expr


@in_turn
def rare_failure_rate(model: Model, *, method: Method = "pavlov-ushakov", small: Any = None) -> RareFailure:
    r"""Return the approximation R(t) = exp(-rate*t) for a model that fails rarely.

    .. math:: \varepsilon = \sum_i \pi_i \varepsilon_i, \qquad \text{rate} = \varepsilon \Big/ \sum_i \pi_i m_i

    Here eps_i is the probability that a stay in i ends in failure, and pi and m are the stationary jump
    law and the mean stays of a failure-free process. "pavlov-ushakov" conditions each stay on not
    failing. "shpak" takes the clocks of failure away. "korolyuk-turbin" keeps the holding times and takes
    the jump probabilities at `small` = 0; without `small` it rescales them, as "pavlov-ushakov" does.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, T = sp.symbols("lambda T", positive=True)
    >>> clocks = {"work": {"rest": sm.Fixed(T), "failed": sm.Exponential(lam)}, "rest": {"work": sm.Fixed(T)}}
    >>> sm.rare_failure_rate(sm.Model.from_clocks(clocks, down=["failed"])).rate
    (1 - exp(-T*lambda))/(2*T)
    """
    if not isinstance(model, Model):
        raise ModelError(f"rare_failure_rate takes a Model first, not {model!r}.")
    if method not in get_args(Method):
        raise ModelError(f"method= is one of {listing(get_args(Method))}.{suggestion(method, get_args(Method))}")
    if small is not None and method != "korolyuk-turbin":
        raise ModelError(f"small= belongs to method='korolyuk-turbin'; {method!r} takes no limit. Leave it out.")
    process = _FailureFree(model, method, None if small is None else small_orders(small, model._symbols))
    return RareFailure(method, model, process.recurrent_steps())


class _FailureFree:
    def __init__(self, model: Model, method: Method, orders: Orders | None) -> None:
        self._model, self._method, self._orders = model, method, orders
        self._down, self._up = model._failed_states("rate of failure"), model._side(True, "rate of failure")
        self._kernel = model._kernel.stopped(self._down)
        self._step = cache(self._new_step)
        if method == "shpak":
            require_fresh_clocks(self._kernel, "Shpak's method")

    def recurrent_steps(self) -> dict[int, _Step]:
        """Return the steps of the one closed class that the process reaches."""
        if not self._down.isdisjoint(self._model._start):
            raise ModelError("The model may start in a down state, so its failure is not rare. Use starting_in.")
        classes = recurrent_classes(self._model._start, lambda i: self._step(i).jumps)
        if len(classes) > 1:
            raise ModelError(
                f"Without failures the process ends in one of {len(classes)} closed classes, those of "
                f"{self._names(members[0] for members in classes)}, each with its own rate. Pick one with starting_in."
            )
        steps = {i: self._step(i) for i in classes[0]}
        if all(step.failing == 0 for step in steps.values()):
            raise ModelError(
                f"Without failures the process ends up among {self._names(steps)}, and no single jump leads from "
                f"there to failure, so this method gives no rate. {_INSTEAD}"
            )
        if endless := [i for i, step in steps.items() if step.mean is sp.oo]:
            raise ModelError(f"The mean stay in {self._names(endless)} is infinite, so there is no rate. {_INSTEAD}")
        return steps

    def _names(self, states: Any) -> str:
        return listing(self._kernel.states[i] for i in states)

    def _new_step(self, i: int) -> _Step:
        kernel, row = self._kernel, self._kernel.rows[i]
        if row.never_leaves != 0:
            raise ModelError(f"The process may stay in {self._names([i])} for ever, and then never fails.")
        if self._up.isdisjoint(row.targets):
            raise ModelError(f"Every jump from {self._names([i])} is a failure, so there it is not rare. {_INSTEAD}")
        failing = chance_of(kernel, i, self._down)
        if self._orders is not None:
            jumps = limiting_jumps(kernel, i, self._up, self._orders)
            return _Step(jumps, sp.Add(*(p * _mean_holding(row, [j]) for j, p in jumps.items())), failing)
        if self._method == "shpak":
            row = without_failure(self._model._declaration, i, row, self._down)
        jumps = staying_jumps(row, self._up)
        return _Step(jumps, sp.oo if row.never_leaves != 0 else _mean_holding(row, list(jumps)), failing)


def _mean_holding(row: AnyRow, targets: list[int]) -> sp.Expr:
    """Return the mean stay, given that it ends in one of the targets."""
    if isinstance(row, MarkovRow):
        return 1 / row.total_rate
    if len(targets) == len(row.exits):
        return laplace(row.survival, sp.S.Zero)
    chance, time = (sp.Add(*(laplace(row.exits[j], sp.S.Zero, power) for j in targets)) for power in (0, 1))
    return time if time is sp.oo else time / chance


@stored("RareFailure")
@dataclass(frozen=True, eq=False, repr=False)
class RareFailure(TakesTurns):
    """The result of `rare_failure_rate`, with the `method` that gave it. Each member is computed when it is read.

    Examples
    --------
    >>> import smpsym as sm
    >>> model = sm.Model.from_clocks({0: [(sm.Fixed(2), {0: 0.99, 1: 0.01})]}, down=[1])
    >>> sm.rare_failure_rate(model)
    <RareFailure by pavlov-ushakov: rate 0.005, epsilon 0.01>
    """

    method: str
    _model: Model
    _steps: Mapping[int, _Step]

    @cached_property
    def rate(self) -> sp.Expr:
        """The approximate failure rate, `epsilon` / `mean_step`.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.rare_failure_rate(sm.Model.from_birth_death([2, 1], [99, None], down=[2])).rate
        1/51
        """
        return self._results(lambda sums: [sums.failures / sums.time])[0]

    @cached_property
    def epsilon(self) -> sp.Expr:
        """The mean probability of failure in one step, which must be small.

        The relative error of `rate` is of this order if the process forgets its start within a few steps,
        and none of the `failure_probabilities` is large.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.rare_failure_rate(sm.Model.from_birth_death([2, 1], [99, None], down=[2])).epsilon
        1/200
        """
        return self._results(lambda sums: [sums.failures / sums.steps])[0]

    @cached_property
    def mean_step(self) -> sp.Expr:
        """The mean time between two jumps of the failure-free process.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.rare_failure_rate(sm.Model.from_birth_death([2, 1], [99, None], down=[2])).mean_step
        51/200
        """
        return self._results(lambda sums: [sums.time / sums.steps])[0]

    @property
    def weights(self) -> dict[Hashable, sp.Expr]:
        """The stationary law of the failure-free jump chain, for the states of its closed class.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.rare_failure_rate(sm.Model.from_birth_death([2, 1], [99, None], down=[2])).weights
        {0: 1/2, 1: 1/2}
        """
        shares = self._results(lambda sums: [sums.visits[i] / sums.steps for i in self._steps])
        return {self._model.states[i]: share for i, share in zip(self._steps, shares, strict=True)}

    @property
    def failure_probabilities(self) -> dict[Hashable, sp.Expr]:
        """The probability that a stay ends in failure, for the same states. `epsilon` is their weighted mean.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.rare_failure_rate(sm.Model.from_birth_death([2, 1], [99, None], down=[2])).failure_probabilities
        {0: 0, 1: 1/100}
        """
        model = self._model
        return {model.states[i]: model._evaluator.expression(step.failing) for i, step in self._steps.items()}

    def _results(self, combine: Callable[[_Cycle], list[Value]]) -> list[sp.Expr]:
        return self._model._evaluator.results(lambda arithmetic: combine(_Cycle.of(self._steps, arithmetic)))

    def __repr__(self) -> str:
        rate, epsilon = (sp.sstr(value, full_prec=False) for value in (self.rate, self.epsilon))
        return f"<RareFailure by {self.method}: rate {rate}, epsilon {epsilon}>"

    def _repr_markdown_(self) -> str | None:
        return for_notebook(_markdown, self)


def _markdown(result: RareFailure) -> str:
    rows = [[Caption() + name, formula_caption(getattr(result, name))] for name in ("rate", "epsilon")]
    return table([[Caption() + "Rare failure", Caption() + result.method], *rows])


class _Cycle(NamedTuple):
    """Means between two visits to one state of the failure-free process."""

    visits: dict[int, Value]
    steps: Value
    time: Value
    failures: Value

    @staticmethod
    def of(steps: Mapping[int, _Step], arithmetic: Arithmetic) -> _Cycle:
        """Return the sums over the steps, each weighted by its stationary number of visits."""
        visits = stationary_weights({i: step.jumps for i, step in steps.items()}, arithmetic)
        time = weighted(visits, {i: step.mean for i, step in steps.items()}, arithmetic)
        failures = weighted(visits, {i: step.failing for i, step in steps.items()}, arithmetic)
        return _Cycle(visits, total(visits.values()), time, failures)
