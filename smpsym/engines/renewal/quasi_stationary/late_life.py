"""The asymptotic failure rate, the quasi-stationary law and the factor of the reliability's tail, as results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.algebra.piecewise.root import Root
from smpsym.engines.protocol import Declared
from smpsym.engines.renewal.quasi_stationary.decay import Decay, Undecided
from smpsym.engines.renewal.quasi_stationary.yaglom_limit import YaglomLimit
from smpsym.errors import ModelError, NoClosedFormError, listing, warn_of_inaccuracy
from smpsym.kernels.ergodic import in_range
from smpsym.storage.tags import stored

# Each case holds a whole formula and a comparison with every other rate, so more would not be read.
MAX_CASES_IN_A_FORMULA = 4

Quantity = Literal["asymptotic_failure_rate", "quasi_stationary", "asymptotic_reliability_factor"]
Reading = Callable[[Arithmetic, sp.Expr, dict[int, Value]], list[Value]]


class _Unbounded(Exception):
    """The reliability is a growing power of t times its exponential."""


@dataclass(frozen=True, eq=False)
class LateLife:
    """Each quantity is a list: of one value, or of one for each up state."""

    model: Declared

    @cached_property
    def up(self) -> list[int]:
        return [i for i in range(len(self.model._kernel.rows)) if i not in self.model._down]

    @cached_property
    def _decay(self) -> Decay:
        down = self.model._down
        start = {i: weight for i, weight in self.model._start.items() if i not in down}
        if not start:
            raise ModelError("The model starts down, so it has no life before failure. Use starting_in an up state.")
        return Decay(self.model._kernel.stopped(down), start, down, self.model._evaluator)

    def values(self, quantity: Quantity) -> list[sp.Expr]:
        try:
            if quantity == "asymptotic_failure_rate":
                return [self._shown(sp.Min(*self._decay.rates))]
            return self._by_cases(quantity, self._shares if quantity == "quasi_stationary" else self._factor)
        except Undecided:
            return self._numerically(quantity)
        except Infinite:
            raise ModelError(
                f"A stay has an infinite mean, which leaves {quantity} open. Use probability_given_survival or "
                "reliability at a late time."
            ) from None

    def _evaluator(self, rate: sp.Expr) -> Evaluator:
        evaluator, parts = self.model._evaluator, rate.args if isinstance(rate, sp.Min) else [rate]
        return replace(evaluator, inexact=True) if any(map(self._decay.is_rounded, parts)) else evaluator

    def _shown(self, rate: sp.Expr) -> sp.Expr:
        evaluator = self._evaluator(rate)
        return evaluator.expression(rate) if isinstance(evaluator, Recorder) else evaluator.finished(rate)

    def _results(self, rate: sp.Expr, scaled: bool, read: Reading) -> list[sp.Expr]:
        """Work out a reading of the survivors. A root that is a long formula is put in last, so that it stays whole."""
        evaluator = self._evaluator(rate)
        is_long = not isinstance(evaluator, Recorder) and (rate.has(Root, sp.Function) or _has_radical(rate))
        is_root = any(stage.loop is not None and stage.root == rate for stage in self._decay.stages)
        written = sp.Dummy("r", positive=True) if is_long and is_root else rate

        def compute(arithmetic: Arithmetic) -> list[Value]:
            return read(arithmetic, *YaglomLimit(self._decay, rate, written, arithmetic, scaled).presence())

        if written is rate:
            return evaluator.results(compute)
        return [evaluator.finished(_with_root(formula, written, rate)) for formula in evaluator.parts(compute)]

    def _by_cases(self, quantity: Quantity, at: Callable[[sp.Expr], list[sp.Expr]]) -> list[sp.Expr]:
        """Return a formula for each rate that symbols allow to be the least, and numbers where they tie."""
        rates = self._decay.rates
        if len(rates) == 1:
            return at(rates[0])
        if len(rates) > MAX_CASES_IN_A_FORMULA:
            raise Undecided
        shown = list(map(self._shown, rates))
        conditions = [sp.And(*(rate < other for other in shown if other is not rate)) for rate in shown]
        columns = zip(*map(at, rates), self._numerically(quantity), strict=True)
        return [sp.Piecewise(*zip(column, [*conditions, True], strict=True)) for column in columns]

    def _shares(self, rate: sp.Expr) -> list[sp.Expr]:
        if rate is sp.oo:
            return self._only_state()

        def read(arithmetic: Arithmetic, order: sp.Expr, present: dict[int, Value]) -> list[Value]:
            whole = total(map(in_range, present.values()))
            return [present[j] / whole if j in present else arithmetic.lift(sp.S.Zero) for j in self.up]

        if len(self.up) > 1:
            self._warn_of_oscillation(rate, "law given survival")
        return self._results(rate, True, read)

    def _only_state(self) -> list[sp.Expr]:
        stays = (stay for stage in self._decay.stages for stay in self._decay.stays(stage))
        occupied = {j for _, j, function in stays if function}
        if len(occupied) != 1:
            raise _too_fast("quasi-stationary law", "probability_given_survival")
        return [self.model._evaluator.expression(sp.S(int(j in occupied))) for j in self.up]

    def _factor(self, rate: sp.Expr) -> list[sp.Expr]:
        if rate is sp.oo:
            raise _too_fast("exponential tail", "reliability")

        def read(arithmetic: Arithmetic, order: sp.Expr, present: dict[int, Value]) -> list[Value]:
            if order > 1:
                raise _Unbounded
            return [total(present.values()) if order == 1 else arithmetic.lift(sp.S.Zero)]

        self._warn_of_oscillation(rate, "factor of the reliability")
        try:
            return self._results(rate, False, read)
        except _Unbounded:
            return [sp.oo]

    def _warn_of_oscillation(self, rate: sp.Expr, what: str) -> None:
        for stage in self._decay.stages if rate != 0 else ():
            if stage.loop is not None and stage.loop.is_lattice and self._decay.ties(stage, rate):
                states = listing(self.model._kernel.states[i] for i in stage.members)
                message = (
                    f"Every cycle through {states} takes fixed times, so the {what} may oscillate for ever. "
                    "This is its average over a period."
                )
                warn_of_inaccuracy(message)

    def _numerically(self, quantity: Quantity) -> list[sp.Expr]:
        """Return functions of the parameters that work the quantity out once those have values."""
        model = self.model
        if model._generals or not model._symbols:
            raise NoClosedFormError(
                f"{quantity} depends on the far tail of a law, and that tail is not known. "
                "Give each General law with subs, or use hazard and probability_given_survival at a late time."
            )
        symbols = tuple(sorted(model._symbols, key=sp.default_sort_key))
        real = model._with(_recorder=None)
        count = len(self.up) if quantity == "quasi_stationary" else 1
        calls = (Computed.by(_AtValues(quantity, position, symbols, real), *symbols) for position in range(count))
        return [model._evaluator.expression(call) for call in calls]


def _has_radical(formula: sp.Expr) -> bool:
    return any(not power.exp.is_Integer for power in formula.atoms(sp.Pow))


def _with_root(formula: sp.Expr, written: sp.Symbol, root: sp.Expr) -> sp.Expr:
    """Return a formula with the root in it; a number with one square root as a + b*sqrt(c)."""
    value = formula.xreplace({written: root})
    is_surd = value.is_number and not value.has(sp.Function, sp.Integral) and len(root.atoms(sp.Pow)) == 1
    return sp.expand(sp.radsimp(sp.together(value).expand())) if is_surd else value


def _too_fast(what: str, remedy: str) -> ModelError:
    return ModelError(
        f"The reliability falls faster than any exponential, so the model has no {what}. Use {remedy} at a late time."
    )


@stored("Model/late life procedure")
@dataclass(frozen=True)
class _AtValues:
    name: Quantity
    position: int
    symbols: tuple[sp.Symbol, ...]
    model: Declared = field(repr=False)

    def __call__(self, *arguments: float) -> float:
        return float(_values_at(self.model, self.name, tuple(zip(self.symbols, arguments, strict=True)))[self.position])


@lru_cache(maxsize=16)
def _values_at(model: Declared, quantity: Quantity, point: tuple[tuple[sp.Symbol, float], ...]) -> list[sp.Expr]:
    return LateLife(model.subs(dict(point))).values(quantity)
