"""The law of the time until a renewal equation's process is lost: sums, phase types and passages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import methodcaller

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.special import Special
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite, ProgramArithmetic
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import Equation, Row
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.program import run
from smpsym.algebra.linear.transformed import Transformed, transform_of
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.unlisted import log_unlisted
from smpsym.inversion.closed_form import explicit_terms
from smpsym.inversion.function import Solution
from smpsym.inversion.solution_signal import SolutionSignal, tail_equation
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.tags import stored

# A program written out step by step keeps its digits, but its length can double with each unknown.
_MAX_STABLY_WRITTEN = 4


@stored("Law/absorption source")
@dataclass(frozen=True)
class Absorption(Source):
    """The finite times at which the process of an equation is lost. Every unknown must be reachable."""

    equation: Equation
    evaluator: Evaluator

    @cached_property
    def staying(self) -> Equation:
        """The equation of P(T > t)."""
        return self.equation.with_rows(methodcaller("forced_by_survival"))

    @cached_property
    def leaving(self) -> Equation:
        """The equation of the measure dF."""
        return self.equation.with_rows(methodcaller("forced_by_loss")).trimmed()

    @cached_property
    def is_certain(self) -> bool:
        """Whether T is finite for sure, as far as the graph and the rows show."""
        rows = self.equation.rows
        leads_out = self.equation.leading_to(i for i, row in enumerate(rows) if row.loses)
        return len(leads_out) == len(rows) and all(row.never_leaves == 0 for row in rows)

    @cached_property
    def total(self) -> sp.Expr:
        return sp.S.One if self.is_certain else self.increment_integral(0, sp.S.Zero)

    @cached_property
    def may_jump(self) -> bool:
        return any(row.lost.may_jump for row in self.equation.rows)

    def signal(self, side: Side) -> Signal:
        if side == "increment":
            return SolutionSignal(self.leaving, is_measure=True)
        return SolutionSignal(self.staying if self.is_certain else tail_equation(self.leaving), is_measure=False)

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        if power == 0 and z == 0 and self.is_certain:
            return sp.S.One
        return self._integral(self.leaving, power, z)

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return self._integral(self.staying, power, z) if self.is_certain else super().tail_integral(power, z)

    def log_unlisted(self, times: Floats) -> Floats:
        # A very late end is due to one long stay.
        stays = [log_unlisted(row.survival, times) for row in self.equation.rows if isinstance(row, Row)]
        return reduce(np.logaddexp, stays, super().log_unlisted(times))

    def written_out(self, side: Side) -> Terms | None:
        return self._measure if side == "increment" else self._tail

    @cached_property
    def _measure(self) -> Terms | None:
        return explicit_terms(self.leaving)

    @cached_property
    def _tail(self) -> Terms | None:
        if self.is_certain:
            return explicit_terms(self.staying)
        rising = explicit_terms(replace(self.leaving, integrations=1))
        if rising is None:
            return None
        limit = sp.Add(*(weight for term, weight in rising.parts.items() if term == Term(low=term.low)))
        return Terms.constant(limit) - rising

    def _integral(self, equation: Equation, power: int, z: sp.Expr) -> sp.Expr:
        def compute(arithmetic: Arithmetic) -> list[Value]:
            return Transformed(equation, arithmetic, z).integrals(power)[-1:]

        try:
            if z.free_symbols - {S} and len(equation.rows) <= _MAX_STABLY_WRITTEN:
                # The shortest formula writes special functions out, and then cancels at a small rate.
                (stable,) = run(list(compute(ProgramArithmetic())), lambda leaf: leaf)
                if stable.has(Special):
                    return stable
            return self.evaluator.part(compute)
        except Infinite:
            return sp.oo


class AbsorptionLaw(Law):
    """A law whose subclass gives `_equation`, with every unknown reachable and no forcing."""

    @cached_property
    def _equation(self) -> Equation:
        raise NotImplementedError

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._inexact, len(self._equation.rows))

    @cached_property
    def _absorption(self) -> Absorption:
        return Absorption(self._equation, self._evaluator)

    @cached_property
    def _survival(self) -> Terms:
        absorption = self._absorption
        finite_part = Terms.of(absorption, "tail") if absorption.leaving.rows else Terms()
        return finite_part + Terms.constant(1 - absorption.total)

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._from_moments(order, lambda moments: moments[order])

    def _variance(self) -> sp.Expr:
        return self._from_moments(2, lambda moments: moments[2] - moments[1] * moments[1])

    def _from_moments(self, highest: int, combine: Callable[[dict[int, Value]], Value]) -> sp.Expr:
        def compute(arithmetic: Arithmetic) -> list[Value]:
            integrals = Transformed(self._absorption.staying, arithmetic, sp.S.Zero).integrals(highest - 1)
            return [combine({k: arithmetic.lift(sp.Integer(k)) * x for k, x in enumerate(integrals, start=1)})]

        try:
            return self._evaluator.result(compute) if self._absorption.is_certain else sp.oo
        except Infinite:
            return sp.oo

    def _probability_of_ending(self) -> sp.Expr:
        if self._absorption.is_certain:
            return self._evaluator.expression(sp.S.One)
        return self._transform_at(sp.S.Zero)

    def _lst(self) -> sp.Expr:
        return self._transform_at(S)

    def _transform_at(self, z: sp.Expr) -> sp.Expr:
        return self._evaluator.result(lambda arithmetic: [transform_of(self._absorption.leaving, arithmetic, z)])

    def _survival_function(self) -> Solution:
        return Solution(self._absorption.staying)

    def _cdf_function(self) -> Solution:
        return Solution(replace(self._absorption.leaving, integrations=1))

    def _pdf_function(self) -> Solution:
        return Solution(self._absorption.leaving)
