"""The measures of a model, from an `Estimator`."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import ClassVar

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.curves.ledger import DOUBTFUL, ErrorLedger, digits_for
from smpsym.engines.estimates.curves import EstimatedFunction, EstimatedRatio
from smpsym.engines.estimates.estimator import Estimator, Reading, Tally
from smpsym.engines.estimates.passage import EstimatedPassage
from smpsym.engines.protocol import Declared, Engine
from smpsym.engines.refinement.ties import jump_targets
from smpsym.errors import ModelError, SmpsymError, TooLargeError, UnboundError, listing, warn_of_inaccuracy
from smpsym.inversion.estimate import Estimate, Outcome, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.kernels.kernel import Move
from smpsym.laws.law import Law
from smpsym.numerics.graphs import closure

# A number whose error is above this share of it has no digit that can be vouched for.
_MEANINGLESS = 0.5
# A plain call may stop at this share of the error at which it would warn.
_SAFE_SHARE = 0.6

Asking = Callable[[Estimator, Tolerance], Estimate]


class EstimateEngine(Engine[frozenset[int]]):
    """Gives numbers only, with about the digits that their errors allow. A subclass names the estimator."""

    method: ClassVar[str]
    # What follows an error of the method itself.
    way_out: ClassVar[str] = ""
    process: Declared

    def __init__(self, process: Declared, seed: int = 0) -> None:
        super().__init__(process)
        self._seed = seed

    @abstractmethod
    def _estimator_type(self) -> type[Estimator]:
        """Return the estimator's class, which is imported only when it is needed."""

    @property
    def no_formula(self) -> str:
        """Why the model has numbers only."""
        return f"{self.process._declaration.obstacle or ''} {self.name} gives numbers only.".lstrip()

    @cached_property
    def _estimator(self) -> Estimator:
        process = self.process
        if missing := sorted(str(item.name) for item in (*process._symbols, *process._generals)):
            raise UnboundError(
                f"{self.no_formula} Give values for {listing(missing)} with subs, or use smpsym.sweep or "
                "smpsym.lambdify."
            )
        start = {i: float_of(weight) for i, weight in process._start.items()}
        return self._estimator_type()(process._declaration, start, self._seed)

    def estimate(self, ask: Asking, rtol: float = 0.0, atol: float = 0.0) -> Outcome:
        """Return an answer to the user's tolerance; else to `rtol`, but no closer than the method's own aim."""
        estimator, ledger = self._estimator, ErrorLedger.open()
        given = ledger and ledger.rtol
        estimator.suffices = 0.0 if given else _SAFE_SHARE * DOUBTFUL[self.method]
        try:
            found = ask(estimator, Tolerance(given or max(rtol, estimator.aim), atol))
        except (ModelError, TooLargeError) as error:
            raise self._explained(error) from None
        return Outcome(*found, frozenset([self.method]))

    def _explained(self, error: SmpsymError) -> SmpsymError:
        """Return an error with its way out. A model that stands for something else, such as a level, has its own."""
        explained = self.process._explained(error)
        return explained if explained is not error else type(error)(f"{error} {self.way_out}".rstrip())

    def numbers(self, what: str, ask: Asking) -> list[sp.Expr]:
        """Return scalars as users get them. `what` names them in a sentence."""
        return self.finished(what, lambda: self.estimate(ask))

    def finished(self, what: str, answer: Callable[[], Outcome]) -> list[sp.Expr]:
        """Return the values of an answer with the digits that it vouches for, or enter it in the open ledger."""
        if ledger := ErrorLedger.open():
            return [_number(value, FLOAT_DIGITS) for value in ledger.entered(what, answer).values]
        values, errors, _ = answer()
        with np.errstate(all="ignore"):
            shares = np.where(errors == 0, 0, np.nan_to_num(errors / np.abs(values), nan=math.inf, posinf=math.inf))
        worst = int(shares.argmax())
        if not shares.min() <= _MEANINGLESS:
            near = f": it is within about {errors[worst]:.0e} of {values[worst]:.1e}" * bool(errors[worst] < math.inf)
            cause = "What it counts may be extremely rare or impossible, or its gains and costs may cancel."
            raise self._explained(ModelError(f"{self.name} cannot vouch for any digit of {what}{near}. {cause}"))
        if shares[worst] > DOUBTFUL[self.method]:
            warn_of_inaccuracy(
                f"{what[0].upper()}{what[1:]} may be off by {errors[worst]:.1e} in {values[worst]:.6g}. "
                "model.evaluate gives the error with the value, and takes a tolerance."
            )
        return [_number(value, digits_for(share)) for value, share in zip(values, shares, strict=True)]

    def rate(self, what: str, tally: Tally, per: Tally | None = None) -> sp.Expr:
        return self.numbers(what, lambda estimator, tolerance: estimator.rates([tally], tolerance, per))[0]

    def function(self, tally: Tally, reading: Reading, stops: frozenset[int] = frozenset()) -> EstimatedFunction:
        return EstimatedFunction(self, tally, reading, stops)

    @cached_property
    def _jumps(self) -> list[Move]:
        declaration = self.process._declaration
        return [(i, j) for i in range(len(declaration.states)) for j in jump_targets(declaration, i)]

    def entries(self, states: frozenset[int]) -> Tally:
        """Return the tally of the jumps into some states from outside them."""
        return Tally({}, {(i, j): 1.0 for i, j in self._jumps if j in states and i not in states})

    @property
    def everywhere(self) -> frozenset[int]:
        return frozenset(range(len(self.process.states)))

    def passage(self, targets: frozenset[int]) -> Law:
        return EstimatedPassage(self, targets)

    def occupancy(self, states: frozenset[int]) -> TimeFunction:
        return self.function(Tally.of_time_in(states), "presence")

    def occupancy_given_survival(self, states: frozenset[int]) -> TimeFunction:
        parts = (
            self.function(Tally.of_time_in(each), "presence", self.process._down) for each in (states, self.everywhere)
        )
        return EstimatedRatio(*parts)

    def time_share(self, states: frozenset[int]) -> sp.Expr:
        return self.rate(f"the share of time in {self.named(states)}", Tally.of_time_in(states))

    def named(self, states: Iterable[int]) -> str:
        return listing((self.process.states[i] for i in sorted(states)), most=4)

    def _by_state(self, what: str, ask: Asking) -> dict[Hashable, sp.Expr]:
        return dict(zip(self.process.states, self.numbers(what, ask), strict=True))

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        tallies = [Tally.of_time_in([i]) for i in sorted(self.everywhere)]
        return self._by_state("a state's share of time", lambda estimator, aim: estimator.rates(tallies, aim))

    def jump_shares(self) -> dict[Hashable, sp.Expr]:
        declaration = self.process._declaration
        if resting := closure(self.process._start, declaration.targets).intersection(declaration.resting_states()):
            raise self.refusal(
                f"the long run of the jumps of a process that may stay in {self.named(resting)} for good"
            )
        tallies = [Tally({}, {}) for _ in self.everywhere]
        for i, j in self._jumps:
            tallies[j].impulses[i, j] = 1.0  # type: ignore[index]
        whole = Tally({}, dict.fromkeys(self._jumps, 1.0))
        return self._by_state("a state's share of the jumps", lambda each, aim: each.shares(tallies, whole, aim))

    def failure_frequency(self) -> sp.Expr:
        return self.rate("the failure frequency", self.entries(self.process._down))

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        what = f"the mean {'up' if up else 'down'} time"
        side = Tally.of_time_in(self.process._side(up, "up and down times"))
        if (mean := self.rate(what, side, per=self.entries(self.process._down))) is sp.oo and self.rate(
            what, side
        ).is_zero:
            raise ModelError(
                f"In the long run the process is never {'up' if up else 'down'}, so it has no such periods."
            )
        return mean


def _number(value: float, digits: int) -> sp.Expr:
    return sp.Float(value, digits) if value and math.isfinite(value) else sp.S(value) if value else sp.S.Zero
