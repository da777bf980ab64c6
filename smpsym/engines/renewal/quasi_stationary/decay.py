"""What can set the rate at which reliability dies out: a class's Perron root, or the tail of one stay.

The asymptotic failure rate, or decay parameter, is the distance from 0 to the nearest singularity of the
reliability's Laplace transform. That is either the Perron root of a communicating class of up states, or the rate at
which one stay's tail falls. The least of them all decides.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.expressions.ordering import at_most
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.algebra.piecewise.asymptotes import asymptote_of, is_unspecified
from smpsym.algebra.piecewise.terms import Terms
from smpsym.engines.renewal.quasi_stationary.characteristic import (
    MAX_STATES_IN_AN_EQUATION,
    closed_root,
    defining_equation,
)
from smpsym.engines.renewal.quasi_stationary.perron import IrreducibleClass
from smpsym.kernels.kernel import Kernel
from smpsym.numerics.graphs import strong_components

# A closed form takes symbolic work, and a larger class seldom has one.
_MAX_STATES_TO_TRY_EXACTLY = 6
# Roots that were found numerically are one if they agree to some hundreds of roundings of a double.
_TIE = sp.Rational(1, 10**13)


class Undecided(Exception):
    """The late behaviour depends on the values of symbols, or on a tail that no rule covers."""


@dataclass(frozen=True, eq=False)
class UpClass:
    """A communicating class of up states. `root` is its Perron root, if it has one; a Markov state's is its rate."""

    members: list[int]
    loop: IrreducibleClass | None
    root: sp.Expr | None
    is_rounded: bool = False


@dataclass(frozen=True, eq=False)
class Decay:
    """The process until failure: `kernel` is stopped at the down states, and `start` is the part that is up."""

    kernel: Kernel
    start: Mapping[int, sp.Expr]
    down: frozenset[int]
    evaluator: Evaluator

    def onward(self, i: int) -> list[int]:
        return [j for j in self.kernel.rows[i].targets if j not in self.down]

    @cached_property
    def stages(self) -> list[UpClass]:
        """The classes that can be reached, each before those that it leads to."""
        return [self._stage(members) for members in strong_components(self.start, self.onward)][::-1]

    @cached_property
    def rates(self) -> list[sp.Expr]:
        """The distinct rates of which the least is the asymptotic failure rate. One, unless symbols leave it open."""
        found = {stage.root for stage in self.stages if stage.root is not None}
        tails = {rate for stage in self.stages for rate in self._tail_rates(stage)}
        if 0 in found | tails:
            return [sp.S.Zero]
        if sp.nan in tails:
            raise Undecided
        least: list[sp.Expr] = []
        for rate in sorted(found | tails, key=sp.default_sort_key):
            if not any(at_most(other, rate) for other in least):
                least = [other for other in least if not at_most(rate, other)] + [rate]
        return least or [sp.oo]

    def is_rounded(self, rate: sp.Expr) -> bool:
        """Say whether a rate stands for a root that was found numerically."""
        return any(stage.is_rounded and stage.root == rate for stage in self.stages)

    def ties(self, stage: UpClass, rate: sp.Expr) -> bool:
        """Say whether a stage's root is this rate, as nearly as the two are known."""
        if stage.root is None or stage.root == rate:
            return stage.root is not None
        close = stage.root.is_number and rate.is_number and abs(stage.root - rate) <= _TIE * rate
        return bool(close and (stage.is_rounded or self.is_rounded(rate)))

    def stays(self, stage: UpClass) -> Iterator[tuple[int, int, Terms]]:
        """Yield i, j and the presence in j during a period from i, for those whose tail might set the rate."""
        for i in stage.members:
            if not isinstance(self.kernel.rows[i], MarkovRow):
                for j, function in self.kernel.local(i).items():
                    if stage.root is None or stage.loop is None or stage.loop.outlasts(function):
                        yield i, j, function

    def _tail_rates(self, stage: UpClass) -> Iterator[sp.Expr]:
        return (asymptote_of(function).rate for _, _, function in self.stays(stage))

    def _stage(self, members: list[int]) -> UpClass:
        equation = self.kernel.among(members)
        entered = Counter(j for row in equation.rows for j in row.targets)
        if not entered:
            (row,) = equation.rows
            return UpClass(members, None, row.total_rate if isinstance(row, MarkovRow) else None)
        loop = IrreducibleClass(equation, max(sorted(entered), key=entered.__getitem__))
        if loop.is_closed:
            return UpClass(members, loop, sp.S.Zero)
        if (uniform := loop.uniform_rate) is not None:
            return UpClass(members, loop, uniform)
        is_open = any(map(is_unspecified, loop.measures))
        return (
            self._symbolic(members, loop, is_open) if is_open or equation.free_symbols else self._numeric(members, loop)
        )

    def _numeric(self, members: list[int], loop: IrreducibleClass) -> UpClass:
        solved = loop.solved(replace(self.evaluator, inexact=True))
        if solved is None:
            return UpClass(members, loop, None)
        may_be_exact = not self.evaluator.inexact and len(members) <= _MAX_STATES_TO_TRY_EXACTLY
        closed = closed_root(loop, stable=False) if may_be_exact else None
        # A closed form that equals one of the loop's own rates in disguise would hide a quotient 0/0.
        is_near = (abs(rate - solved[1]) <= _TIE * rate for rate in loop.own_rates)
        if closed is None or (not closed.is_Rational and any(is_near)):
            return UpClass(members, *solved, is_rounded=True)
        return UpClass(members, solved[0], closed)

    def _symbolic(self, members: list[int], loop: IrreducibleClass, is_open: bool) -> UpClass:
        """A root is certain if the kernel blows up at its abscissa. For an unspecified law it is assumed."""
        if loop.limit == 0:
            return UpClass(members, loop, None)
        if len(members) > MAX_STATES_IN_AN_EQUATION or not (is_open or loop.blows_up):
            raise Undecided
        stable = isinstance(self.evaluator, Recorder)
        closed = closed_root(loop, stable)
        return UpClass(members, loop, defining_equation(loop, stable) if closed is None else closed)
