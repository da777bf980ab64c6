"""A renewal equation's transform on arrays of complex numbers, with its error.

At each z the linear system (I - K(z)) x = b(z) is solved by the GTH elimination (Grassmann, Taksar and Heyman), in
which a pivot is a sum of what leaves a state and not a difference from 1. The error is found by experiment, as in
statistical condition estimation: the system is solved again with each input moved by its own error in a random
direction. The directions are seeded, so results repeat.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.linear.elimination import Factorisation, SparseSystem, Value, eliminate
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import TooLargeError
from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform, chunks
from smpsym.numerics.signals.pieces import Superposition
from smpsym.numerics.signals.signal import Signal

# At each point. A curve takes some thousands of points at least, so this allows about 1e10 operations.
MAX_ELIMINATION_STEPS = 3_000_000

# Inputs are moved by this many times their errors, so that the response stands clear of rounding and is still linear.
_MAGNIFICATION = 256
# The length is prime, so every offset is used before one comes again.
_PHASES = np.exp(2j * np.pi * np.random.default_rng(0).random(8191))
# Limits on memory: the numbers in one elimination (134 MB, with their perturbed copies) and in the cache of solutions.
_NUMBERS_AT_ONCE = 2**22
_NUMBERS_KEPT = 2**21


class RateRow(NamedTuple):
    """A Markov row, multiplied through by z + its total rate."""

    exits: dict[int, float]
    lost: float

    @property
    def total(self) -> float:
        return math.fsum([self.lost, *self.exits.values()])


class MeasureRow(NamedTuple):
    """Any other row."""

    exits: dict[int, Signal]
    survival: Signal
    lost: Signal


class EliminationPattern(NamedTuple):
    """What the elimination will be like: its work, the numbers that it holds, and the unknowns with loops."""

    work: int
    numbers: int
    looping: frozenset[int]


class _Perturbation:
    """Pairs each input with a copy that is off by its error, in a random direction."""

    def __init__(self, count: int, seed: int) -> None:
        self.places, self.offset = np.arange(count), seed

    def __call__(self, given: Transform) -> Complexes:
        # Any stride serves that gives each input other directions than its neighbours.
        self.offset += 1237
        phases = _PHASES[(self.places + self.offset) % len(_PHASES)]
        return np.array([given.values, given.values + _MAGNIFICATION * given.errors * phases])


@dataclass(eq=False)
class Resolvent:
    """The kernel and the start of an equation. Equations that differ only in their forcing share one."""

    rows: list[RateRow | MeasureRow]
    start: dict[int, float]
    _kept: dict[bytes, dict[int, Complexes]] = field(default_factory=dict)

    @cached_property
    def measures(self) -> list[Signal]:
        """The exits that are not Markov."""
        return [exit for row in self.rows if isinstance(row, MeasureRow) for exit in row.exits.values()]

    @cached_property
    def abscissa(self) -> float:
        """A number to the right of which every entry of the kernel converges."""
        rates = (-row.total for row in self.rows if isinstance(row, RateRow))
        return max([-math.inf, *rates, *(measure.abscissa for measure in self.measures)])

    @cached_property
    def shape(self) -> EliminationPattern:
        work = 0

        def watch(step: tuple[int, float, dict[int, float], dict[int, float]]) -> None:
            nonlocal work
            work += (1 + len(step[2])) * (1 + len(step[3]))
            if work > MAX_ELIMINATION_STEPS:
                raise TooLargeError(
                    f"The transform of this curve takes over {MAX_ELIMINATION_STEPS:,} steps at each point. "
                    "Merge states that behave alike, or simulate the model."
                )

        # A pivot is the diagonal itself, here 2 + the exits, unless the unknown has a loop.
        entries = [dict.fromkeys(row.exits, 1.0) for row in self.rows]
        diagonals = [2.0 + len(row) for row in entries]
        steps = eliminate(SparseSystem(entries, diagonals, [2.0] * len(entries)), self.start, watch=watch).steps
        looping = frozenset(step.unknown for step in steps if step.pivot is not diagonals[step.unknown])
        return EliminationPattern(work, sum(2 + len(step.row) + len(step.column) for step in steps), looping)

    def visits(self, z: Complexes) -> dict[int, Complexes]:
        """Return start * (I - K(z))**-1, and below it the same from perturbed inputs."""
        key = z.tobytes()
        if key not in self._kept:
            # A point takes 16 bytes of a key, and has two numbers in each row.
            if sum(map(len, self._kept)) // 8 * len(self.rows) > _NUMBERS_KEPT:
                self._kept.clear()
            self._kept[key] = self._factorised(z, _Perturbation(len(z), 0))[0].solve_left(self.start)
        return self._kept[key]

    def escapes(self, z: Complexes) -> Complexes:
        """Return 1 - (the transform of a return), for each unknown at which the elimination closes a loop.

        The poles of the solution are the zeros of these. They are NaN where the kernel diverges.
        """
        found = np.empty((len(self.shape.looping), len(z)), complex)
        for part in self.portions(len(z)):
            factorisation, diagonals = self._factorised(z[part], None)
            steps = (step for step in factorisation.steps if step.unknown in self.shape.looping)
            for position, step in enumerate(steps):
                found[position, part] = step.pivot / diagonals[step.unknown]
        return found

    def portions(self, count: int) -> list[slice]:
        # With very few points at once, the time would go into Python's loop over the steps of the elimination.
        return list(chunks(count, max(16, _NUMBERS_AT_ONCE // self.shape.numbers)))

    def _factorised(self, z: Complexes, perturbed: _Perturbation | None) -> tuple[Factorisation, list[Complexes]]:
        lift = perturbed or (lambda given: np.where(np.isfinite(given.errors), given.values, np.nan))
        system, known = SparseSystem([], [], []), {}

        def transformed(signal: Signal) -> Transform:
            if id(signal) not in known:
                known[id(signal)] = signal.transformed(z)
            return known[id(signal)]

        for row in self.rows:
            leak: Value
            if isinstance(row, RateRow):
                leak = lift(Transform(z + row.lost, EPS * (np.abs(z) + row.lost)))
                system.rows.append(dict(row.exits))
                system.diagonals.append(leak + math.fsum(row.exits.values()))
            else:
                exits = {j: transformed(exit) for j, exit in row.exits.items()}
                leak = lift(_leak(row, list(exits.values()), z)) if self.shape.looping else None
                system.rows.append({j: lift(exit) for j, exit in exits.items()})
                system.diagonals.append(1.0)
            system.leaks.append(leak)
        return eliminate(system, self.start), system.diagonals


def _leak(row: MeasureRow, exits: list[Transform], z: Complexes) -> Transform:
    """Return 1 - (the sum of the exits): by subtracting only where that costs no digits."""
    found = Transform.rounded(np.ones(len(z), complex), 0.5)
    for exit in exits:
        found = found.plus(exit.times(-1))
    # At most two bits are lost, which is not worth two more transforms.
    if np.all(np.abs(found.values) >= sum(np.abs(exit.values) for exit in exits) / 4):
        return found
    summed = row.survival.transformed(z).times(z, 1).plus(row.lost.transformed(z))
    return found.or_better(summed.where(np.isfinite(summed.errors)))


@dataclass(eq=False)
class TransformSystem:
    """A numeric equation. The forcing of a Markov row is its weight."""

    resolvent: Resolvent
    forcing: Mapping[int, Signal | float]
    integrations: int = 0
    _events: tuple[float, Floats] = field(default=(0.0, np.empty(0)), init=False)

    @staticmethod
    def of(equation: Equation) -> TransformSystem:
        resolvent = _resolvent(tuple(map(_kernel_of, equation.rows)), tuple(equation.start.items()))
        forcing = {
            i: float_of(row.weight) if isinstance(row, MarkovRow) else signal_of(row.forcing)
            for i, row in enumerate(equation.rows)
            if row.is_forced
        }
        return TransformSystem(resolvent, forcing, equation.integrations)

    @staticmethod
    def of_signal(signal: Signal) -> TransformSystem:
        """Return the equation x = signal."""
        return TransformSystem(Resolvent([MeasureRow({}, _UNKNOWN, _UNKNOWN)], {0: 1.0}), {0: signal})

    def in_unit(self, unit: float) -> TransformSystem | None:
        """Return a Markov equation with `unit` as its unit of time; None for another, or if a rate overflows."""
        rows: list[RateRow | MeasureRow] = []
        for row in self.resolvent.rows:
            if not isinstance(row, RateRow) or math.isinf(row.total * unit):
                return None
            rows.append(RateRow({j: rate * unit for j, rate in row.exits.items()}, row.lost * unit))
        return TransformSystem(Resolvent(rows, self.resolvent.start), self.forcing, self.integrations)

    @cached_property
    def signals(self) -> list[Signal]:
        """The exits and the forcing of all rows that are not Markov."""
        return self.resolvent.measures + [signal for signal in self.forcing.values() if isinstance(signal, Signal)]

    @cached_property
    def abscissa(self) -> float:
        """A number to the right of which the transform has no singularities other than the kernel's poles."""
        own = (signal.abscissa for signal in self.signals)
        return max([self.resolvent.abscissa, 0.0 if self.integrations else -math.inf, *own])

    def events(self, horizon: float) -> Floats:
        """Return the times in (0, horizon] at which some entry has a break or a point mass."""
        listed_until, events = self._events
        if horizon > listed_until:
            found = [times for signal in self.signals for times in (signal.breaks(horizon), signal.masses(horizon)[0])]
            events = np.unique(np.concatenate([[0.0], *found]))[1:]
            self._events = horizon, events
        return events[events <= horizon]

    def transformed(self, z: Complexes) -> Transform:
        """Return the transform of the solution, point masses and all."""
        values, errors = np.zeros(len(z), complex), np.zeros(len(z))
        for part in self.resolvent.portions(len(z)):
            # Any seed serves that gives the forcing other directions than the kernel, whose seed is 0.
            visits, perturbed = self.resolvent.visits(z[part]), _Perturbation(len(z[part]), 17)
            total = np.zeros((2, len(z[part])), complex)
            for i in self.forcing.keys() & visits.keys():
                forcing = self.forcing[i]
                total += visits[i] * (
                    perturbed(forcing.transformed(z[part])) if isinstance(forcing, Signal) else forcing
                )
            values[part], errors[part] = (
                total[0],
                np.abs(total[1] - total[0]) / _MAGNIFICATION + 2 * EPS * np.abs(total[0]),
            )
        found = Transform(values, errors)
        return (found.times(z**-self.integrations, 1) if self.integrations else found).where(z.real >= self.abscissa)

    def density_transformed(self, z: Complexes) -> Transform:
        """Return the transform of the solution without its point masses."""
        whole = self.transformed(z)
        # A later mass is damped by exp(-800), which is 0 in floats.
        horizon = 800 / z.real.min() if z.real.min() > 0 else math.inf
        atomic = None if self.integrations else self.atomic(horizon)
        return whole if atomic is None else whole.plus(atomic.transformed(z).times(-1))

    def atomic(self, horizon: float) -> TransformSystem | None:
        """Return the equation of the solution's point masses up to a time; None if its forcing has none."""
        forcing = {i: _masses_of(signal, horizon) for i, signal in self.forcing.items() if isinstance(signal, Signal)}
        forcing = {i: masses for i, masses in forcing.items() if len(masses.times)}
        if not forcing:
            return None
        rows: list[RateRow | MeasureRow] = []
        for row in self.resolvent.rows:
            exits = {j: _masses_of(exit, horizon) for j, exit in row.exits.items() if isinstance(exit, Signal)}
            rows.append(MeasureRow({j: exit for j, exit in exits.items() if len(exit.times)}, _UNKNOWN, _UNKNOWN))
        return TransformSystem(Resolvent(rows, self.resolvent.start), forcing)


def _masses_of(signal: Signal, horizon: float) -> Superposition:
    return Superposition((), *signal.masses(horizon))


class _Unknown(Signal):
    def transformed(self, z: Complexes) -> Transform:
        return Transform(np.zeros(len(z), complex), np.full(len(z), np.inf))


_UNKNOWN = _Unknown()


def _kernel_of(row: AnyRow) -> tuple[Hashable, ...]:
    if isinstance(row, MarkovRow):
        return tuple(row.rates.items()), row.lost_rate
    return tuple(row.exits.items()), row.survival, row.lost


@lru_cache(maxsize=4)
def _resolvent(kernels: tuple[tuple, ...], start: tuple[tuple[int, sp.Expr], ...]) -> Resolvent:
    rows: list[RateRow | MeasureRow] = []
    for exits, *rest in kernels:
        if isinstance(rest[0], Terms):
            rows.append(MeasureRow({j: signal_of(exit) for j, exit in exits}, *map(signal_of, rest)))
        else:
            rows.append(RateRow({j: float_of(rate) for j, rate in exits}, float_of(rest[0])))
    return Resolvent(rows, {i: float_of(weight) for i, weight in start})
