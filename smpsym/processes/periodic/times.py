"""The laws of a periodic chain: passages from its start, and the spells of its long run."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.engines.model_law import ModelLaw
from smpsym.errors import NoClosedFormError
from smpsym.inversion.estimate import Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.numerics.arrays import Floats
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide
from smpsym.processes.periodic.curves import ExitTimeFunction
from smpsym.processes.periodic.scalars import ExactScalars, ExitTime, scalar, transform
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.processes.periodic.chain import PeriodicChain

# What another law or model is given: a tenth of a curve's default, and relative down to underflow.
_INSIDE_ANOTHER = Tolerance(1e-10, 1e-300)


@stored("PeriodicChain/time")
class PeriodicTime(ModelLaw):
    """Arguments: the chain and the `ExitTime`."""

    def __init__(self, chain: PeriodicChain, wait: ExitTime) -> None:
        self._hold(chain, wait, inexact=chain._inexact)

    @property
    def _chain(self) -> PeriodicChain:
        return self._arguments[0]

    @property
    def _wait(self) -> ExitTime:
        return self._arguments[1]

    def _check(self) -> None:
        if self._wait.kind != "passage" and not self._symbols:
            self._chain._numbers.waiting(self._wait)

    def __repr__(self) -> str:
        return f"<{self._wait.name} of a periodic chain>"

    @cached_property
    def _rate(self) -> sp.Expr | None:
        with suppress(NoClosedFormError):
            return ExactScalars(self._chain).rate(self._wait)
        return None

    @cached_property
    def _survival(self) -> Terms:
        if self._rate is not None:
            return Terms.exponential(self._rate)
        source = _Ending(self._chain, self._wait)
        return Terms.of(source, "tail") + Terms.constant(1 - source.total)

    def _moment(self, order: int) -> sp.Expr:
        return exact(_moment(self._chain, self._wait, order), "A moment")

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._chain._finished(_moment(self._chain, self._wait, order))

    def _probability_of_ending(self) -> sp.Expr:
        if self._wait.kind != "passage":
            return self._chain._finished(sp.S.One)
        return self._chain._finished(scalar(self._chain, "hitting_probability", self._wait))

    def _variance(self) -> sp.Expr:
        chain, wait = self._arguments
        second = _moment(chain, wait, 2)
        return second if second is sp.oo else chain._finished(second - _moment(chain, wait, 1) ** 2)

    def _lst(self) -> sp.Expr:
        return transform(self._chain, self._wait, S) if self._rate is None else super()._lst()

    @cached_property
    def _exponential(self) -> Law | None:
        """The same law as the passage of a `Model`, whose curves have transforms and generated code, if it is one."""
        if self._rate is None:
            return None
        return Model.from_generator([[-self._rate, self._rate], [0, 0]]).first_passage(1)

    def _survival_function(self) -> TimeFunction:  # type: ignore[override]
        law = self._exponential
        return ExitTimeFunction(self._chain, self._wait, "survival") if law is None else law._survival_function()

    def _cdf_function(self) -> TimeFunction:  # type: ignore[override]
        law = self._exponential
        return ExitTimeFunction(self._chain, self._wait, "cdf") if law is None else law._cdf_function()

    def _pdf_function(self) -> TimeFunction:  # type: ignore[override]
        law = self._exponential
        return ExitTimeFunction(self._chain, self._wait, "pdf") if law is None else law._pdf_function()

    def _hazard_function(self) -> TimeFunction:
        law = self._exponential
        return ExitTimeFunction(self._chain, self._wait, "hazard") if law is None else law._hazard_function()


def _moment(chain: PeriodicChain, wait: ExitTime, order: int) -> sp.Expr:
    return scalar(chain, "mean_time", wait) if order == 1 else scalar(chain, "moment", wait, order)


@stored("PeriodicChain/time source")
@dataclass(frozen=True)
class _Ending(Source):
    """The finite values of a wait, for use inside other laws and models."""

    chain: PeriodicChain
    wait: ExitTime

    @cached_property
    def total(self) -> sp.Expr:
        if self.chain._symbols:
            return transform(self.chain, self.wait, sp.S.Zero) if self.wait.kind == "passage" else sp.S.One
        *going, over = self.chain._numbers.waiting(self.wait).final.values
        return 1 - sp.Rational(sum(going)) if over > 0.5 else sp.Rational(over)

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.chain._symbols)

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return replace(self, chain=self.chain._substituted(Substitution(dict(values))))

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if power == 0:
            return self.total if z == 0 else transform(self.chain, self.wait, z)
        return exact(_moment(self.chain, self.wait, power), "A moment") if z == 0 and self.total == 1 else None

    def signal(self, side: Side) -> Signal:
        return _WaitSignal(ExitTimeFunction(self.chain, self.wait, "survival" if side == "tail" else "pdf"))


@dataclass(frozen=True, eq=False)
class _WaitSignal(Signal):
    """The density of a wait, or its survival function less the chance that it never ends."""

    function: ExitTimeFunction

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        # A limit from the left steps back by some 45 roundings, to clear a jump. The clip keeps times finite.
        times = np.asarray(origin + elapsed) * (1 - 1e-14 * before)
        values, errors = self.function.estimate(np.clip(times, 0, 1e300).ravel(), _INSIDE_ANOTHER)
        never, doubt = self.function.limit()
        return Wide(np.maximum(values - never, 0).reshape(times.shape), 0.0, (errors + doubt).reshape(times.shape))

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        at_once = replace(self.function, role="cdf").estimate(np.zeros(1), _INSIDE_ANOTHER).values
        return (np.zeros(1), at_once) if self.function.role == "pdf" and at_once[0] else super().masses(horizon)

    def breaks(self, horizon: float) -> Floats:
        return self.function.breaks(horizon)
