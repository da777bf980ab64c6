"""The laws that a model gives: passage, return, sojourn and holding times."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, Equation
from smpsym.algebra.piecewise.calculus import tail, tidied, total_mass
from smpsym.algebra.piecewise.terms import Terms
from smpsym.curves.curve import projected
from smpsym.engines.model_law import ModelLaw
from smpsym.engines.renewal.entries import Entries
from smpsym.errors import ModelError, OnlyTransformError, listing
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored


def _asked_again(fields: dict[str, Any]) -> Law:
    """Return a pickled passage as the engine of its model gives it, which a later release may choose otherwise."""
    model, targets = fields["_arguments"]
    if any(law._rate is None for law in model._declaration.laws()):
        return Passage(model, targets)  # only Markov chains have a choice, and choosing derives the kernel
    return model._engine.passage(targets)


class KernelLaw(ModelLaw, AbsorptionLaw):
    """A law that asks the projection for quantiles and samples where its kernel has only a transform."""

    def quantile(self, p: Any) -> sp.Expr:
        try:
            return super().quantile(p)
        except OnlyTransformError:
            if (law := projected(self)) is None:
                raise
        return law.quantile(p)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        try:
            return super()._draw(generator, size)
        except OnlyTransformError:
            if (law := projected(self)) is None:
                raise
        return law._draw(generator, size)


@stored("Model/passage", rebuild=_asked_again)
class Passage(KernelLaw):
    """Arguments: the model and the numbers of the target states."""

    @cached_property
    def _equation(self) -> Equation:
        return self._model._kernel.until(self._model._start, self._arguments[1])

    def _substituted(self, substitution: Substitution) -> Law:
        # With values in it, the model may have another engine.
        return self._model._substituted(substitution)._engine.passage(self._arguments[1])

    def _solved_by(self, method: str) -> Law:
        return self._model._solved_by(method)._engine.passage(self._arguments[1])

    def __repr__(self) -> str:
        return f"<first passage to {listing(self._model.states[i] for i in sorted(self._arguments[1]))}>"


class FromEntry(ModelLaw):
    """A time from an entry into a state. Arguments: the model, the number of the state, and perhaps more."""

    def _check(self) -> None:
        _ = self._entries

    def _label(self, position: int) -> str:
        return repr(self._model.states[self._arguments[position]])

    @cached_property
    def _entries(self) -> Entries | None:
        """The entries of a long run, if they are not all alike, since a clock may be running at some."""
        state, kernel = self._arguments[1], self._model._kernel
        names = [name for (_, b), name in kernel.carried.items() if b == state]
        if not names:
            return None
        entries = Entries(self._model, lambda _, b: b == state, f"entries into {self._label(1)}")
        if not entries.endings:
            raise ModelError(
                f"The clock {names[0]!r} may be running on entry into {self._label(1)}, so what follows depends on its "
                "age, and the state is not entered again and again for a typical age. For a fresh clock, use "
                f"starting_in({self._label(1)}).first_passage(...)."
            )
        return entries

    @cached_property
    def _stays(self) -> list[tuple[AnyRow, sp.Expr]]:
        """The row of one stay after each kind of entry, with that kind's share."""
        kernel, entries = self._model._kernel, self._entries
        onward = set(kernel.successors(self._arguments[1]))
        if entries is None:
            return [(kernel.stopped(onward).rows[self._arguments[1]], sp.S.One)]
        return [(entries.row(entry, onward), share) for entry, share in entries.shares.items()]


@stored("Model/return time")
class Return(FromEntry, AbsorptionLaw):
    @cached_property
    def _equation(self) -> Equation:
        state = self._arguments[1]
        return self._model._kernel.until_return(state) if self._entries is None else self._entries.until({state})

    def __repr__(self) -> str:
        return f"<return time of {self._label(1)}>"


@stored("Model/sojourn")
class Sojourn(FromEntry):
    @cached_property
    def _survival(self) -> Terms:
        return Terms.total(row.survival.scaled(share) for row, share in self._stays)

    def __repr__(self) -> str:
        return f"<sojourn in {self._label(1)}>"


@stored("Model/holding time")
class Holding(FromEntry):
    """Arguments: the model and the numbers of the source and the target."""

    def _check(self) -> None:
        _, source, target = self._arguments
        if target not in self._model._kernel.successors(source):
            raise ModelError(
                f"The model never jumps from {self._label(1)} to {self._label(2)}, so there is no holding time "
                "for that. Use first_passage for the time over several jumps."
            )
        super()._check()

    @cached_property
    def _increment(self) -> Terms:
        target = self._arguments[2]
        measure = Terms.total(row.exits[target].scaled(share) for row, share in self._stays if target in row.targets)
        return tidied(measure.scaled(1 / total_mass(measure)))

    @cached_property
    def _survival(self) -> Terms:
        return tail(self._increment)

    def __repr__(self) -> str:
        return f"<holding time from {self._label(1)} to {self._label(2)}>"
