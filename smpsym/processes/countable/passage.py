"""Passage times of a countable model. On a truncation, leaving it ends the time too early."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import sympy as sp

from smpsym.inversion.function import Quotient
from smpsym.laws.families import Exponential
from smpsym.laws.law import Law
from smpsym.processes.countable.augmentation import by_state
from smpsym.processes.countable.drift import drift_of
from smpsym.processes.countable.exploration import FAILED, Predicate
from smpsym.processes.countable.growth import Drift, TruncatedFunction, TruncatedValue, converged, upper_bound
from smpsym.processes.countable.truncated_law import CurveName, TruncatedLaw, function_of
from smpsym.processes.countable.truncations import Truncation, Truncations, TruncationSequence
from smpsym.storage.tags import stored


@stored("CountableModel/passage")
class CountablePassage(TruncatedLaw):
    """The time until a target. Unless `counts_start`, a start in one is no arrival."""

    def __init__(self, model: Truncations, is_target: Predicate, counts_start: bool = True) -> None:
        self._hold(model, is_target, counts_start, inexact=model._inexact)

    @cached_property
    def _truncations(self) -> TruncationSequence:
        model, is_target, counts_start = self._arguments
        if model._killing is not None:
            return model._truncations
        return model._until(is_target) if counts_start else model._until_return(is_target)

    def _whole_size(self) -> int | None:
        return self._truncations.whole_size()

    def _first_size(self) -> int:
        return self._truncations.first_size("A passage among infinitely many states")

    def _targets(self, truncation: Truncation) -> frozenset[int]:
        if self._model._killing is None:
            return truncation.model._down
        return frozenset(i for i, label in enumerate(truncation.model.states) if label is FAILED)

    def _law(self, size: int) -> Law:
        truncation = self._truncations[size]
        return truncation.engine.passage(self._targets(truncation) | truncation.beyond)

    def _cut_off(self, size: int) -> float | None:
        truncation = self._truncations[size]
        if truncation.is_whole:
            return None
        truncation.require_numbers("A passage among infinitely many states")
        return float(truncation.engine.passage(truncation.beyond)._probability_of_ending())

    @cached_property
    def _drifts(self) -> dict[int, Drift]:
        return {}

    def _drift(self, size: int) -> Drift:
        """Weigh the states by the long run of a model that starts the passage again whenever it ends or leaves."""
        if size not in self._drifts:
            truncation = self._truncations[size]
            ends = (truncation.model.states[i] for i in self._targets(truncation) | truncation.beyond)
            start = {truncation.anew(state): chance for state, chance in truncation.start.items()}
            races = truncation.explored.clocks | {end: [(Exponential(1), start)] for end in ends}
            model = truncation.declared(races, [])._with(_start_has_floats=True)
            stays = by_state(model._engine.time_shares(), model), by_state(model._engine.jump_shares(), model)
            # The time in a target is no part of the passage.
            idle = dict.fromkeys((truncation.model.states[i] for i in self._targets(truncation)), sp.S.Zero)
            self._drifts[size] = drift_of(truncation, *(weights | idle for weights in stays))
        return self._drifts[size]

    def _converged_moment(self, what: str, measure: Callable[[Law], sp.Expr]) -> sp.Expr:
        # A truncation only shortens the time, so a moment that is infinite on it is infinite.
        def on_truncation(size: int) -> TruncatedValue:
            cut_off, value = self._cut_off(size), measure(self._law(size))
            return TruncatedValue(value, None if value is sp.oo else cut_off, drift=partial(self._drift, size))

        return converged(what, on_truncation, self._first_size()).value

    def _probability_of_ending(self) -> sp.Expr:
        def on_truncation(size: int) -> TruncatedValue:
            truncation, escape = self._truncations[size], self._cut_off(size)
            chance = truncation.engine.passage(self._targets(truncation))._probability_of_ending()
            return TruncatedValue(chance, escape and (escape / float(chance) if chance else math.inf))

        return converged("The probability", on_truncation, self._first_size(), is_bounded=True).value

    def _curve(self, curve: CurveName, size: int) -> TruncatedFunction:
        truncation = self._truncations[size]
        if truncation.is_whole:
            return TruncatedFunction(function_of(self._law(size), curve), None)
        # Leaving the truncation is no arrival, so only the survival function counts it as an end.
        law = self._law(size) if curve == "survival" else truncation.engine.passage(self._targets(truncation))
        escape = upper_bound(truncation.engine.occupancy(truncation.beyond))
        if curve == "hazard":
            return TruncatedFunction(Quotient(law._pdf_function(), self._law(size)._survival_function()), escape)
        return TruncatedFunction(function_of(law, curve), escape)

    def __repr__(self) -> str:
        return "<passage time of a countable model>"
