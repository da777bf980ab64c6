"""The semi-Markov process that moves while outer clocks run, and its product with their survival or increment.

Its solution is a sum of convolutions, or a renewal function where it has a loop. Formulas come from
`inner_formulas`. They may subtract, so numbers come from the equation itself, by the methods of any other curve.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import Computed, values_by_symbol
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow, Row
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.transformed import Transformed
from smpsym.algebra.piecewise.calculus import differential, tail
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import NoClosedFormError
from smpsym.kernels.regenerative.inner_formulas import in_time, multiple_of, nesting_of, pieces, shifted
from smpsym.kernels.regenerative.inner_signal import InnerSignal
from smpsym.kernels.regenerative.product import OneSided, checked, has_stages, multiplied_out
from smpsym.kernels.regenerative.stable_integral import StableIntegral
from smpsym.numerics.graphs import closure
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.signals.tails import TailSignal
from smpsym.storage.tags import stored

_AT_ONCE = Terms.point(sp.S.Zero)
# A compromise between giving a formula and the time spent in looking for one that could not be read.
_MAX_WRITTEN_STAYS = 10


@stored("Model/inner solution")
@dataclass(frozen=True, eq=False)
class InnerSolution(Source):
    """The solution of an equation that starts in its unknown 0, whose exits are the inflow into all the others.

    The inflow need not be a probability, and the solution need not fall. So it stands in terms only on the way to a
    value or a signal, and everywhere else inside an `InnerProduct`.
    """

    equation: Equation
    is_measure: bool
    is_general: bool
    inexact: bool
    label: str

    @cached_property
    def _key(self) -> Hashable:
        rows = (
            (frozenset(row.exits.items()), row.survival, row.forcing) if isinstance(row, Row) else _rates_key(row)
            for row in self.equation.rows
        )
        return tuple(rows), self.equation.integrations, self.is_measure, self.is_general, self.inexact

    @cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, InnerSolution) and self._key == other._key)

    @cached_property
    def free_symbols(self) -> set[sp.Symbol]:
        return self.equation.free_symbols

    @property
    def side(self) -> Side:
        return "increment" if self.is_measure else "tail"

    @cached_property
    def may_jump(self) -> bool:
        """Whether a measure may have point masses, which takes a path of them to its forcing."""
        rows = self.equation.rows
        reached = closure([0], lambda i: (j for j, measure in rows[i].exits.items() if measure.may_jump))
        return self.is_measure and any(rows[i].forcing.may_jump for i in reached)

    def integrated(self, label: str) -> InnerSolution:
        """Return the integral from 0, which is a function."""
        return replace(self, equation=replace(self.equation, integrations=1), is_measure=False, label=label)

    @cached_property
    def delayed_forcing(self) -> Terms | None:
        """The solution, if every convolution in it is a mere delay. Nothing cancels in it."""
        rows = self.equation.rows
        are_delays = all(not measure.parts for row in rows for measure in row.exits.values())
        if len(rows) == 2 and not rows[1].exits and not rows[1].forcing.parts:
            return shifted(rows[0].exits[1], rows[1].forcing)
        return in_time(self.equation) if are_delays else None

    @property
    def written(self) -> Terms | None:
        """The solution as a formula. Only a General law is worth integrals inside one another."""
        return _written(self)

    @property
    def prefers_floats(self) -> bool:
        """Whether several stays follow the inflow, so that a formula is slow to find and seldom closed."""
        return len(self.equation.rows) > 2

    def value(self, time: sp.Expr, before: bool = False) -> sp.Expr:
        """Return a function's value at a time at which it does not jump."""
        in_floats = self.inexact and not self.free_symbols and time.is_number and not self.is_general
        written = None if in_floats and self.prefers_floats else self.written
        if written is not None and not (in_floats and nesting_of(written)):
            return _value_at(written, time)
        if self.is_general:
            raise NoClosedFormError(
                "The moves under a clock that keeps running form a loop, or are too many, for a formula in a General "
                "law. Give the law with subs, for numbers."
            )
        weight, solution = self._as_renewals() or (sp.S.One, self)
        symbols = tuple(sorted(solution.free_symbols, key=str))
        return weight * Computed.by(_InnerValue(solution, symbols), time, *symbols)

    def transform(self, power: int, z: sp.Expr) -> sp.Expr:
        """Return the integral of t**power * exp(-z*t) against the solution, where it converges."""

        def compute(arithmetic: Arithmetic) -> list[Value]:
            return Transformed(self.equation, arithmetic, z).integrals(power)[-1:]

        return Evaluator(self.inexact, len(self.equation.rows)).part(compute)

    def _as_renewals(self) -> tuple[sp.Expr, InnerSolution] | None:
        """Return the solution as a multiple of the renewal function of one state, if it is that."""
        inflow, *rows = self.equation.rows
        if len(rows) > 1 or not self.equation.integrations or not isinstance(rows[0], Row) or 1 not in rows[0].exits:
            return None
        first, each = multiple_of(inflow.exits[1], _AT_ONCE), multiple_of(rows[0].forcing, rows[0].exits[1])
        if first is None or each is None or rows[0].lost:
            return None
        renewing = (Row({1: _AT_ONCE}, Terms()), replace(rows[0], forcing=rows[0].exits[1]))
        label = f"M_{self.equation.states[1]}"
        return first * each, replace(self, equation=replace(self.equation, rows=renewing), label=label)

    def signal(self, side: Side) -> Signal:
        return self.solved.interpolated

    @property
    def solved(self) -> InnerSignal:
        """The solution in floating point."""
        return _signal(self)


def _rates_key(row: MarkovRow) -> Hashable:
    return frozenset(row.rates.items()), row.lost_rate, row.weight


@lru_cache(maxsize=256)
def _signal(solution: InnerSolution) -> InnerSignal:
    return InnerSignal.of(solution.equation, solution.is_measure)


@lru_cache(maxsize=1024)
def _written(solution: InnerSolution) -> Terms | None:
    inflow, *rows = solution.equation.rows
    if len(rows) > _MAX_WRITTEN_STAYS:
        return None
    exits = {j: multiplied_out(measure) for j, measure in inflow.exits.items()}
    if any(isinstance(source, InnerProduct) for measure in exits.values() for source in measure.sources):
        return None
    equation = replace(solution.equation, rows=(Row(exits, Terms()), *rows))
    return in_time(equation) if solution.is_general else in_time(equation, nesting=1)


def _value_at(written: Terms, time: sp.Expr) -> sp.Expr:
    """The variables of integration are renamed first, if the time has a symbol of the same name."""

    def renamed(part: sp.Integral) -> sp.Expr:
        return part.xreplace({x: sp.Dummy(x.name, positive=True) for x in time.free_symbols & set(part.variables)})

    def is_integral(part: sp.Basic) -> bool:
        return isinstance(part, sp.Integral)

    parts = written.parts.items()
    written = Terms((term._replace(shape=term.shape.replace(is_integral, renamed)), weight) for term, weight in parts)
    # One formula with cases is shorter than a case for each term.
    cases = written.expression() if time.free_symbols and written.breakpoints else None
    return written.at(time) if cases is None else cases.subs(TIME, time)


def reduced(equation: Equation) -> Equation:
    """Return an inner equation without the unknowns that take no time, and with only one if all are alike."""
    equation = equation.trimmed()
    rows = list(equation.rows)
    for k in range(1, len(rows)):
        if isinstance(instant := rows[k], Row) and not instant.survival and k not in instant.exits:
            rows = [_bypassing(row, k, instant) if k in row.targets else row for row in rows]
    # What passes at once from the inflow to a forcing stands in the inflow's own row, and needs an unknown again.
    if rows and rows[0].is_forced:
        direct = rows[0].forcing
        rows[0] = Row({**rows[0].exits, len(rows): direct}, Terms())
        rows.append(Row({}, Terms(), _AT_ONCE, _AT_ONCE))
    equation = replace(equation, rows=tuple(rows), states=(*equation.states, None)[: len(rows)]).trimmed()
    if not equation.rows:
        return equation
    inflow, *rows = equation.rows
    weights = {multiple_of(row.forcing, row.survival) if isinstance(row, Row) else row.weight for row in rows}
    if len(weights) == 1 and None not in weights and not any(row.loses for row in rows):
        exits, rows = {1: Terms.total(inflow.exits.values())}, [MarkovRow({}, weight=weights.pop())]
        return Equation((Row(exits, Terms()), *rows), equation.start, equation.states[:2])
    return replace(equation, rows=(Row(inflow.exits, Terms()), *rows))


def _bypassing(row: AnyRow, k: int, instant: Row) -> Row:
    def through(measure: Terms) -> Terms:
        return row.exits[k].scaled(measure.masses.get(sp.S.Zero, sp.S.Zero))

    exits = {j: measure for j, measure in row.exits.items() if j != k}
    for j, measure in instant.exits.items():
        exits[j] = exits.get(j, Terms()) + through(measure)
    return Row(exits, row.survival, row.lost + through(instant.lost), row.forcing + through(instant.forcing))


@stored("Model/inner value procedure")
@dataclass(frozen=True)
class _InnerValue:
    solution: InnerSolution
    symbols: tuple[sp.Symbol, ...]

    @property
    def name(self) -> str:
        return self.solution.label

    def __call__(self, *arguments: float) -> float:
        return _inner_value(self, *arguments)


@lru_cache(maxsize=4096)
def _inner_value(procedure: _InnerValue, time: float, *values: float) -> float:
    solution = procedure.solution.xreplace(values_by_symbol(procedure.symbols, values))
    with np.errstate(all="ignore"):
        found = solution.solved.at(time)
        return checked(float(found.floats()[0]), float(found.errors()[0]))


@stored("Model/inner product source")
@dataclass(frozen=True)
class InnerProduct(OneSided):
    """The source whose `side` is clock * inner. At most one of the two is a measure."""

    inner: InnerSolution
    clock: Terms

    def terms(self) -> Terms:
        """Return the product, with what needs no convolution in the open."""
        delayed = self.inner.delayed_forcing
        if delayed is not None and not (self._has_formulas and any(term.low != 0 for term in delayed.parts)):
            return self.clock * delayed
        # With a General law a value may have no formula, which only the measures that need it should mind.
        if self.is_general:
            return Terms.of(self, self.side)
        masses = Terms(masses=((time, mass * self.inner.value(time)) for time, mass in self.clock.masses.items()))
        smooth = replace(self, clock=Terms(self.clock.parts.items()))
        return masses + Terms.of(smooth, self.side) if smooth.clock else masses

    @property
    def _has_formulas(self) -> bool:
        return self.is_general or bool(self.free_symbols)

    @property
    def inexact(self) -> bool:
        return self.inner.inexact

    @property
    def prefers_floats(self) -> bool:
        return self.inner.prefers_floats

    @cached_property
    def total(self) -> sp.Expr:
        if self.side == "increment":
            return self.integral(self.side, 0, sp.S.Zero)
        return self.clock.at(sp.S.Zero) * self.inner.value(sp.S.Zero)

    @cached_property
    def may_jump(self) -> bool:
        return self.inner.may_jump if self.inner.is_measure else self.side == "tail" or self.clock.may_jump

    def integral(self, side: Side, power: int, z: sp.Expr) -> sp.Expr:
        """A fixed timer needs only the inner solution at its time."""
        clock = self.clock
        if not clock.parts:
            return sp.Add(*(w * t**power * sp.exp(-z * t) * self.inner.value(t) for t, w in clock.masses.items()))
        (term, weight), *others = clock.parts.items()
        if not (others or clock.masses or power) and z == 0 and term == Term(high=term.high) and term.high is not sp.oo:
            return weight * self.inner.integrated(self.label).value(term.high)
        if has_stages(clock) and not clock.masses and not z.is_negative and all(term.rate != 0 for term in clock.parts):
            # By the shift theorem, which needs no formula in time.
            parts = clock.parts.items()
            return sp.Add(*(c * self.inner.transform(power + int(term.power), z + term.rate) for term, c in parts))
        return super().integral(side, power, z)

    def may_diverge(self, power: int, z: sp.Expr) -> bool:
        return bool(z.is_negative) or laplace(self.clock, z, power + 1) is sp.oo

    def formula(self, side: Side, power: int, z: sp.Expr) -> sp.Expr | None:
        written = self.inner.written
        if written is None or (nesting_of(written) and not self.is_general):
            return None
        short = laplace(self.clock * written, z, power)
        if self._has_formulas and _begins_late(short) and laplace(self.clock, z, power) is not sp.oo:
            short = min(short, self._from_zero(written, power, z), key=_begins_late)
        clock = self.clock.written_out()
        if self.is_general or not self.free_symbols or z.has(S) or not short.is_Add or clock is None:
            return short
        if (written := written.written_out()) is None:
            return short
        # As one factor of the integrand, a difference such as 1 - exp(-x) has a stable form.
        whole = Terms([(Term(*ends, shape=piece), sp.S.One) for ends, piece in pieces(written).items()])
        stable = laplace(clock * (whole + Terms(masses=written.masses.items())), z, power)
        # A rounded constant less an integral would lose the digits of a rare failure for good.
        return stable if self.inexact and short.has(sp.Integral) else StableIntegral(short, stable)

    def _from_zero(self, written: Terms, power: int, z: sp.Expr) -> sp.Expr:
        """Return the integral with each late constant as a whole less its beginning, so that the parts add up."""
        summands = [laplace(self.clock * Terms(masses=written.masses.items()), z, power)]
        for term, weight in written.parts.items():
            parts = [(Term(), weight), (Term(high=term.low), -weight)] if term == Term(term.low) else [(term, weight)]
            summands += [c * laplace(self.clock * Terms([(part, sp.S.One)]), z, power) for part, c in parts]
        return sp.Add(*summands)

    @property
    def multiplied_out(self) -> Terms | None:
        return None if (written := self.inner.written) is None else self.clock * written

    def written_out(self, side: Side) -> Terms | None:
        product = self.multiplied_out
        if product is None or (nesting_of(product) and not self.is_general):
            return None
        if side != self.side:
            product = tail(product) if side == "tail" else Terms.point(sp.S.Zero, self.total) - differential(product)
        return product.written_out()

    def signal(self, side: Side) -> Signal | None:
        product = signal_of(self.clock * Terms.of(self.inner, self.inner.side))
        if side == self.side:
            return product
        return TailSignal(product, float(self.total)) if side == "tail" else None


def _begins_late(formula: sp.Expr) -> bool:
    return any(part.limits[-1][1] != 0 for part in formula.atoms(sp.Integral))


def solution_of(inflows: Mapping[int, Terms], equation: Equation) -> Equation:
    """Return the reduced equation of a layer that is entered by some measures."""
    numbers = {k: k + 1 for k in range(len(equation.rows))}
    inflow = Row({numbers[k]: measure for k, measure in inflows.items() if measure}, Terms())
    rows = (inflow, *(row.renumbered(numbers) for row in equation.rows))
    return reduced(Equation(rows, {0: sp.S.One}, (None, *equation.states)))
