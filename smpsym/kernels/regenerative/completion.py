"""The course of a cycle whose clock may be paused, as in the completion time of a job that is resumed.

Counted in the clock's own age, the process is still a Markov chain: an excursion is a move that takes no age. Its real
duration only discounts that move. So at the argument z, a pause at the rate r that ends in b after the time G becomes
the rate r * G_lst(z) to b. With one state that is the classic B_lst(z + r - r * G_lst(z)). At z = 0 only the outcomes
and mean times of excursions remain. A moment of order k takes k + 1 copies of the chain, one for each Taylor
coefficient.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import sympy as sp

from smpsym.algebra.expressions.computed import Computed, values_by_symbol
from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.short_forms import size, tidy
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.arithmetic import Infinite
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.algebra.piecewise.source import Side
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.kernels.ergodic import summed
from smpsym.kernels.regenerative.completion_signal import CompletionSignal, FoldedChain
from smpsym.kernels.regenerative.inner_solution import InnerSolution
from smpsym.kernels.regenerative.product import OneSided, Product, has_stages, shifted_sum
from smpsym.kernels.regenerative.subordinated_chain import Occupancy
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.signals.tails import TailSignal
from smpsym.storage.tags import stored

# In numbers, each copy of the chain is entered this much more slowly than it should be, and weighs that much more. The
# copies are then one Markov chain, whose exponential needs no subtraction, and what they take from each other is far
# below rounding. Its ninth power is still a float.
_SLOWING = sp.Rational(1, 10**30)
_MAX_SLOWED_ORDER = 9
# A compromise between giving a transform's formula and the time that SymPy spends on the sign of its argument.
_LONGEST_RATE_IN_FLOATS = 40

# An excursion's return to the target, its loss of the clock, its survival function, or what is counted during it.
Role = Literal["back", "lost", "away", "during"]


@stored("Model/detour")
class Detour(NamedTuple):
    """Something about the excursions from one state of the chain, times the rate at which they begin."""

    role: Role
    source: int
    target: int
    solution: InnerSolution


@stored("Model/completion source")
@dataclass(frozen=True)
class Completion(OneSided):
    """The source whose `side` is what the chain's weights and the detours count, against a clock in its own age.

    `chain` has only the moves that pause nothing.
    """

    chain: Occupancy
    detours: tuple[Detour, ...]
    clock: Terms

    @cached_property
    def free_symbols(self) -> set[sp.Symbol]:
        return self.chain.free_symbols.union(self.clock.free_symbols, *(d.solution.free_symbols for d in self.detours))

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> Completion:
        detours = tuple(each._replace(solution=each.solution.xreplace(values)) for each in self.detours)
        return replace(self, chain=self.chain.xreplace(values), detours=detours, clock=self.clock.xreplace(values))

    @property
    def inexact(self) -> bool:
        return self.chain.inexact

    @cached_property
    def total(self) -> sp.Expr:
        if self.side == "increment":
            return self.integral(self.side, 0, sp.S.Zero)
        return self.clock.at(sp.S.Zero) * self.chain.total

    @property
    def may_jump(self) -> bool:
        return self.clock.may_jump

    def integral(self, side: Side, power: int, z: sp.Expr) -> sp.Expr:
        if z.is_negative:
            raise ModelError(f"The clock {self.name!r} may be paused, and its transform is not worked out below 0.")
        # The chain's own transform takes S for itself.
        variable = sp.Dummy("z", positive=True)
        try:
            found = self._integral(power, z.xreplace({S: variable}))
        except Infinite:
            return sp.oo
        if found is not None:
            return found.xreplace({variable: S})
        if self.is_general:
            raise NoClosedFormError(
                f"The moves and pauses under the clock {self.name!r} form a cycle, or are too many, for a formula in "
                "the transform of a General law. Give the law with subs, for numbers."
            )
        symbols = tuple(sorted(self.free_symbols, key=str))
        procedure = _CompletionIntegral(self, power, symbols)
        if self.inexact and z.is_number and not symbols:
            return exact(procedure(float(z)), "An integral")
        return Computed.by(procedure, z, *symbols)

    def _integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        is_direct = power == 0 and (z.is_number or len(self.chain.rates) == 1)
        # The formula of a chain whose rates are transforms takes long to find, and is of no use in floats.
        in_floats = self.inexact and not self.free_symbols and not self.is_general
        if in_floats and not is_direct:
            return None
        if (occupancy := self._folded(power, z, slowed=False)) is None:
            return sp.S.Zero
        if in_floats and size(occupancy.losses[0]) > _LONGEST_RATE_IN_FLOATS:
            return None
        if is_direct or len(occupancy.rates) == 1 or (power == 0 and has_stages(self.clock)):
            return laplace(self._product(occupancy), z)
        return shifted_sum(self.clock, occupancy.modes, 0, z)

    def _product(self, occupancy: Occupancy) -> Terms:
        # What is counted during excursions stands against the clock's survival, even if it is a measure.
        side = "tail" if any(each.role == "during" for each in self.detours) else self.side
        return Product(self.name, self.is_general, self.label, occupancy, self.clock, side).terms()

    def number(self, power: int, z: sp.Expr) -> sp.Expr:
        """Return an integral of a source that has no symbols, by quadrature."""
        if power > _MAX_SLOWED_ORDER:
            raise ModelError(
                f"The clock {self.name!r} may be paused, and moments above order {_MAX_SLOWED_ORDER} are not worked "
                "out in floats for that."
            )
        occupancy = self._folded(power, z, slowed=True)
        return sp.S.Zero if occupancy is None else laplace(self._product(replace(occupancy, inexact=True)), z)

    def _folded(self, order: int, z: sp.Expr, slowed: bool) -> Occupancy | None:
        """Return the chain whose integral against the clock is a moment. `Infinite` if an excursion makes it so.

        Its state k + count * l is state k of the copy l. Unless it is `slowed`, its losses may be negative.
        """
        chain, count, slowing = self.chain, len(self.chain.rates), _SLOWING if slowed else sp.S.One
        rows = []
        for level, k in ((level, k) for level in range(order + 1) for k in range(count)):
            own = [each for each in self.detours if each.source == k]
            moves = [*chain.rates[k], *([(k + count, slowing)] if level < order else [])]
            moves += [
                (each.target + count * gap, slowing**gap * _coefficient(each, gap, z))
                for each in own
                for gap in range(order - level + 1 if each.role == "back" else 0)
                if gap or each.target != k
            ]
            lost = [_coefficient(each, 0, z) for each in own if each.role == "lost"]
            lost += [z * _coefficient(each, 0, z) for each in own if each.role == "away" and z != 0]
            lost += [-rate for j, rate in moves if j >= count and not slowed]
            counted = [_coefficient(each, order - level, z) for each in own if each.role == "during"]
            weight = sp.Add(dict(chain.weights).get(k, 0) if level == order else 0, *counted)
            rates = summed((j + count * level, rate) for j, rate in moves)
            loss = tidy(sp.Add(chain.losses[k], *lost))
            rows.append(MarkovRow(rates, loss, weight * sp.factorial(order) / slowing**level))
        found = Occupancy.of(Equation(tuple(rows), dict(chain.start), tuple(range(len(rows)))), self.inexact)
        if found is not None and any(value.has(sp.oo) for pairs in (found.weights, *found.rates) for _, value in pairs):
            raise Infinite
        return found

    def signal(self, side: Side) -> Signal | None:
        if side != self.side:
            return TailSignal(self._signal, float(self.total)) if side == "tail" else None
        return self._signal

    @cached_property
    def _signal(self) -> Signal:
        detours = [(each.role, each.source, each.target, each.solution.solved) for each in self.detours]
        return CompletionSignal.of(FoldedChain.of(self.chain, detours, self.name), self.clock, self.name)


@lru_cache(maxsize=1024)
def _coefficient(detour: Detour, order: int, z: sp.Expr) -> sp.Expr:
    """Return a Taylor coefficient of a detour's transform, in powers of minus the change in z."""
    try:
        return detour.solution.transform(order, z) / sp.factorial(order)
    except Infinite:
        return sp.oo


@stored("Model/completion procedure")
@dataclass(frozen=True)
class _CompletionIntegral:
    source: Completion
    power: int
    symbols: tuple[sp.Symbol, ...]

    @property
    def name(self) -> str:
        return self.source.label + f"_moment_{self.power}" * (self.power > 0)

    def __call__(self, *arguments: float) -> float:
        z, *values = arguments
        source = self.source.xreplace(values_by_symbol(self.symbols, values))
        return float(source.number(self.power, exact(z, "The argument of a transform")))
