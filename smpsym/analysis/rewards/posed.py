"""What is solved for a question about a reward: its own model if that has a kernel, and else a refinement of it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from smpsym.algebra.linear.equation import Equation
from smpsym.analysis.rewards.accrual import Accrual, accrual_of
from smpsym.analysis.rewards.earnings import Amount, Earnings
from smpsym.engines.refinement.cuts import Scope, leading_to
from smpsym.engines.refinement.search import Refinement, Refinements
from smpsym.model.model import Model


@dataclass(frozen=True, eq=False)
class Posed:
    """Earnings on a model that has a kernel, until it enters one of the stops."""

    model: Model
    earnings: Earnings
    stops: Collection[int]

    @property
    def earned(self) -> Earnings:
        """The part that can be earned from the start."""
        return self.earnings.within(self.model._kernel, self.model._start, self.stops)

    @property
    def has_one_age(self) -> bool:
        """Whether every clock that keeps running has only exponential ones beside it, and is never paused."""
        return all(cycle.has_one_age for cycle in self.model._kernel.stopped(self.stops).cycles.values())

    def flow(self) -> Equation:
        """Return the equation of the mean earnings per unit time."""
        return self.earned.flow(self.model._kernel, self.model._start, self.stops)

    def accrual(self) -> Accrual[Amount]:
        return accrual_of(self.model._kernel, self.model._start, self.earnings, self.stops)


def posings(model: Model, earnings: Earnings, stops: Collection[int], long_run: bool) -> Iterator[Posed]:
    """Yield the ways of solving for some earnings, the most direct first."""
    if model._declaration.obstacle is None:
        yield Posed(model, earnings, stops)
    graph = model._declaration.graph
    paying = {*earnings.rates, *(a for a, _ in earnings.impulses)}.difference(stops)
    ends = set(range(len(model.states))) - leading_to(graph, paying, avoiding=stops)
    # What a jump pays may depend on which of the ends it leads to.
    scope = Scope(frozenset((i, i if earnings.impulses else None) for i in ends), long_run)
    for found in Refinements(model, scope):
        yield Posed(found.model, _refined(earnings, found), found.inside(stops))


def _refined(earnings: Earnings, found: Refinement[Model]) -> Earnings:
    """Return the same earnings by a refinement's states. A change of stage pays nothing."""
    states, origin = range(len(found.model.states)), found.origin
    jumps = ((a, b) for a in states for b in found.model._kernel.successors(a) if found.is_jump(a, b))
    paid = ((jump, earnings.impulses.get((origin(jump[0]), origin(jump[1])))) for jump in jumps)
    return Earnings(
        {k: earnings.rates[origin(k)] for k in states if origin(k) in earnings.rates},
        {jump: amount for jump, amount in paid if amount is not None},
    )
