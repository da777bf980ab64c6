"""A communicating class of up states: its Perron root, and the vectors that go with it.

By the Perron-Frobenius theorem, the kernel's transform at -x has a largest eigenvalue with positive left and right
vectors, and it grows with x. The root is the x at which it is 1, known in renewal theory as the Malthusian
parameter. There the last pivot of the GTH elimination is 0. A search in floats comes close to the root, and Newton's
method on that pivot finishes it. The pivot's slope is the weighted mean length of a cycle.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.ordering import at_most
from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow, Row
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.transformed import Transformed
from smpsym.algebra.piecewise.asymptotes import asymptote_of, leading
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.kernels.ergodic import in_range

# Newton needs only a few steps. The rest are for a root very close to the `limit`, where a step only halves the gap.
_MAX_NEWTON_STEPS = 120
# Convergence is quadratic, so after a step of this relative size the error is below a double's rounding.
_SETTLED = sp.Rational(1, 10**11)
# Far enough below a root in floats for the pivots to be positive, and near enough for the vectors to be its own.
_JUST_BELOW = 1 - sp.Rational(1, 10**9)


@dataclass(frozen=True, eq=False)
class IrreducibleClass:
    """The equation of one class that holds a loop. Exits to other states are lost, and cycles count from `reference`.

    Its Perron root is the first rate x at which the spectral radius of the kernel's transform at -x is 1.
    """

    given: Equation
    reference: int

    @cached_property
    def measures(self) -> list[Terms]:
        """The exits within the class that are not Markov."""
        return [measure for row in self.given.rows if isinstance(row, Row) for measure in row.exits.values()]

    @cached_property
    def limit(self) -> sp.Expr:
        """The rate past which the transform of one of the `measures` diverges; NaN if it is not known."""
        return leading(map(asymptote_of, self.measures)).rate

    @property
    def blows_up(self) -> bool:
        """Whether the kernel surely grows without bound towards the `limit`, so that there is a root."""
        tails = list(map(asymptote_of, self.measures))
        poles = [late.rate for late in tails if late.is_unbounded]
        others = [late.rate for late in tails if not late.is_unbounded]
        return sp.nan not in others and all(any(at_most(pole, rate) for pole in poles) for rate in others)

    @property
    def is_closed(self) -> bool:
        return not any(row.loses or row.never_leaves != 0 for row in self.given.rows)

    @property
    def is_lattice(self) -> bool:
        """Whether every cycle takes fixed times, so that the process may never forget its phase."""
        return all(isinstance(row, Row) and not any(m.parts for m in row.exits.values()) for row in self.given.rows)

    @property
    def own_rates(self) -> list[sp.Expr]:
        """The rates of the exponentials in the stays, at which transforms have removable singularities."""
        rows = (row for row in self.given.rows if isinstance(row, Row))
        return sorted({term.rate for row in rows for term in row.survival.parts} - {0}, key=sp.default_sort_key)

    @property
    def uniform_rate(self) -> sp.Expr | None:
        """The rate of loss, if every state has the same one. Then that is the root."""

        def leak(row: AnyRow, rate: sp.Expr) -> sp.Expr:
            if isinstance(row, MarkovRow):
                return row.lost_rate - rate
            return laplace(row.lost, -rate) - rate * laplace(row.survival, -rate)

        rows = self.given.rows
        if not all(row.loses for row in rows):
            return None
        for rate in [row.lost_rate for row in rows if isinstance(row, MarkovRow)][:1] or self.own_rates[:1]:
            if all(leak(row, rate).expand(deep=False) == 0 for row in rows):
                return rate
        return None

    def outlasts(self, function: Terms) -> bool:
        """Say whether a function may die out more slowly than the exits within the class."""
        rates = asymptote_of(function).rate, self.limit
        return sp.nan not in rates and not at_most(rates[1], rates[0])

    def _diverges_first(self, survival: Terms) -> bool:
        late = asymptote_of(survival)
        return self.outlasts(survival) or (late.rate == self.limit != 0 and late.is_unbounded and not self.blows_up)

    @cached_property
    def equation(self) -> Equation:
        def usable(row: AnyRow) -> AnyRow:
            if isinstance(row, MarkovRow) or not self._diverges_first(row.survival):
                return row
            # Without the survival's transform, this leak has to be 1 less the exits.
            return Row(row.exits, Terms(), Terms.point(sp.S.Zero) - Terms.total(row.exits.values()))

        return replace(self.given.with_rows(usable), start={self.reference: sp.S.One})

    def escapes(self, arithmetic: Arithmetic, rate: sp.Expr) -> list[Value]:
        """Return the pivots at which loops close, the reference's last. All are positive just below the root."""
        solved = Transformed(self.equation, arithmetic, -rate)
        steps = solved.factorisation.steps
        return [step.pivot for step in steps if step.pivot is not solved.system.diagonals[step.unknown]]

    def solved(self, evaluator: Evaluator) -> tuple[IrreducibleClass, sp.Expr] | None:
        """Return the loop with a well-conditioned reference, and its root; None if it has none. It must be numeric."""
        from smpsym.inversion.bromwich.poles import decay_rate
        from smpsym.inversion.transform_system import TransformSystem

        limit, rate = self.limit, exact(decay_rate(TransformSystem.of(self.equation)), "A rate of decay")
        if limit == 0 or (rate >= limit * _JUST_BELOW and not self.blows_up):
            return None
        loop = replace(self, reference=self._heaviest(evaluator, rate * _JUST_BELOW))
        for _ in range(_MAX_NEWTON_STEPS):
            step = evaluator.part(lambda arithmetic, rate=rate: [loop._newton_step(arithmetic, rate)])  # type: ignore[misc]
            rate = rate + step if rate + step < limit else (rate + limit) / 2
            if abs(step) <= _SETTLED * min(rate, limit - rate):
                break
        return loop, rate

    def _heaviest(self, evaluator: Evaluator, rate: sp.Expr) -> int:
        """Return the unknown that long survivors visit most. From a rare one, a pole would sit on the root."""

        def compute(arithmetic: Arithmetic) -> list[Value]:
            factorisation = Transformed(self.equation, arithmetic, -rate).factorisation
            ones = dict.fromkeys(range(len(self.equation.rows)), arithmetic.lift(sp.S.One))
            left, right = factorisation.solve_left(ones), factorisation.solve(ones)
            return [left[i] * right[i] for i in ones]

        weights = evaluator.parts(compute)
        return weights.index(max(weights))

    def _newton_step(self, arithmetic: Arithmetic, rate: sp.Expr) -> Value:
        try:
            escape = Transformed(self.equation, arithmetic, -rate).factorisation.steps[-1].pivot
        except ZeroDivisionError:  # the rate is exactly the root
            return arithmetic.lift(sp.S.Zero)
        return escape / WeightedCycle(self, arithmetic, rate).length


class WeightedCycle:
    """One cycle from a loop's reference back to it, with each path weighted by exp(rate * its duration).

    At the root, `visits` and `returns` are the left and right Perron vectors, both 1 at the reference.
    """

    def __init__(self, loop: IrreducibleClass, arithmetic: Arithmetic, rate: sp.Expr) -> None:
        self._rows, self._reference, self._arithmetic = loop.equation.rows, loop.reference, arithmetic
        others = {i: i for i in range(len(self._rows)) if i != loop.reference}
        self._solved = Transformed(loop.equation.with_rows(lambda row: row.renumbered(others)), arithmetic, -rate)

    @cached_property
    def visits(self) -> dict[int, Value]:
        """The periods from each unknown; for a Markov row in rates, the time in it."""
        return self._solved.factorisation.solve_left({self._reference: self._solved.system.diagonals[self._reference]})

    @cached_property
    def returns(self) -> dict[int, Value]:
        """The transform of the passage from each unknown to the reference."""
        k, solved, lift = self._reference, self._solved, self._arithmetic.lift
        entries = {
            i: lift(row.rates[k]) if solved.in_rates(row) else solved.integral(row.exits[k])  # type: ignore[union-attr]
            for i, row in enumerate(self._rows)
            if i != k and k in row.targets
        }
        return solved.factorisation.solve(entries) | {k: lift(sp.S.One)}

    @property
    def length(self) -> Value:
        """The weighted mean duration, which is the slope of the reference's pivot."""
        return in_range(total(visits * self._duration(i) for i, visits in self.visits.items()))

    def _duration(self, i: int) -> Value:
        row = self._rows[i]
        if self._solved.in_rates(row):
            return self.returns[i]
        return total(self._solved.integral(measure, 1) * self.returns[j] for j, measure in row.exits.items())
