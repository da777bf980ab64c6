"""The joint transform of time and total, in floats.

It is the integral over t of exp(-s*t) * E exp(-theta*(Y(t) - shear*t)). It solves the Markov renewal equation with
each state's transforms taken at s + (rate - shear)*theta, and each transition multiplied by the transform of its
impulse. GTH elimination solves that equation for a whole grid of (s, theta) at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.linear.elimination import SparseSystem, Value, eliminate, total
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.analysis.rewards.accrual import Accrual
from smpsym.analysis.rewards.atoms import AtomPaths
from smpsym.analysis.rewards.earnings import Amount
from smpsym.inversion.transform_system import Resolvent, TransformSystem
from smpsym.laws.signed import StandardNormal
from smpsym.numerics.arrays import EPS, Complexes, chunks
from smpsym.numerics.signals.vertical import TransformOnLine

# One elimination holds 32 MB of complex numbers.
_NUMBERS_AT_ONCE = 2**21
# An exit that is no rate takes about as long as so many steps of the elimination.
_WORK_OF_AN_ENTRY = 40


@dataclass
class _SojournTransforms:
    """One state's exits before their impulses. A Markov state's are multiplied through by its diagonal."""

    exits: dict[int, Value]
    survival: Value
    diagonal: Value
    leak: Value


@dataclass(frozen=True, eq=False)
class JointTransform:
    accrual: Accrual[Amount]

    @cached_property
    def resolvent(self) -> Resolvent:
        return TransformSystem.of(self.accrual.equation.restricted(self.accrual.reached)).resolvent

    def work(self, without: Sequence[AtomPaths]) -> int:
        """Return about the steps that one point takes."""
        shape, share = self.resolvent.shape, sum(len(paths.steps) for paths in without) / len(self.resolvent.rows)
        return int((shape.work + shape.numbers) * (1 + share)) + _WORK_OF_AN_ENTRY * len(self.resolvent.measures)

    def on_grid(
        self, s: Complexes, theta: Complexes, shear: float, without: Sequence[AtomPaths] = ()
    ) -> tuple[Complexes, float]:
        """Return the transform with a row for each s, less some paths to point masses, and its relative error.

        The points of each axis share their real part.
        """
        entries = _Entries(self.accrual, s, theta, shear)
        values = np.empty((len(s), len(theta)), complex)
        for part in chunks(len(s), _NUMBERS_AT_ONCE // (len(theta) * self.resolvent.shape.numbers)):
            stays = {i: entries.stay(i, part) for i in self.accrual.reached}
            values[part] = self._solved(stays, lambda i, j: entries.unpaid.get((i, j)), stays)
            for paths in without:
                values[part] -= self._atomic(paths, stays, entries, part)
        return values, entries.error

    def _solved(
        self,
        stays: Mapping[int, _SojournTransforms],
        loss: Callable[[int, int], Value | None],
        ends: Mapping[int, _SojournTransforms],
    ) -> Value:
        """Return the transform of being in one of the ends, where each exit loses a share of its weight."""
        numbers = {i: number for number, i in enumerate(stays)}
        system = SparseSystem([], [], [])
        for i, stay in stays.items():
            lost = {j: exit * share for j, exit in stay.exits.items() if (share := loss(i, j)) is not None}
            system.rows.append({numbers[j]: exit - lost[j] if j in lost else exit for j, exit in stay.exits.items()})
            system.diagonals.append(stay.diagonal)
            system.leaks.append(total([stay.leak, *lost.values()]))
        start = {numbers[i]: float_of(weight) for i, weight in self.accrual.start.items()}
        solution = eliminate(system, start).solve({numbers[i]: stay.survival for i, stay in ends.items()}, start)
        return sum(weight * solution.get(i, 0.0) for i, weight in start.items())

    def _atomic(
        self, paths: AtomPaths, stays: Mapping[int, _SojournTransforms], entries: _Entries, part: slice
    ) -> Value:
        """Return the transform of the paths to some point masses: their exits are its steps."""
        z = entries.s[part, None] + (float_of(paths.base) - entries.shear) * entries.theta
        counted, accrual = {}, self.accrual
        for i, steps in paths.steps.items():
            stay, exits = stays[i], {}
            for j in {step.target for step in steps}:
                if accrual.rate(i) == paths.base:
                    atoms = accrual.impulses.get((i, j), Amount(sp.S.Zero)).atoms.items()
                    exits[j] = stay.exits[j] * sum(float_of(p) * np.exp(-entries.theta * float_of(b)) for b, p in atoms)
                else:
                    masses = (
                        (step.rise, *mass) for step in steps if step.target == j for mass in step.weight.masses.items()
                    )
                    exits[j] = sum(
                        float_of(p) * np.exp(-entries.theta * float_of(b) - z * float_of(d)) for b, d, p in masses
                    )
            leak = stay.leak + sum(exit - exits.get(j, 0.0) for j, exit in stay.exits.items())
            counted[i] = _SojournTransforms(exits, stay.survival, stay.diagonal, leak)
        return self._solved(counted, lambda i, j: None, {i: counted[i] for i in paths.ends})

    def persistence(self, s: Complexes, frequency: float, base: float, without: Sequence[AtomPaths]) -> Complexes:
        """Return the transform of a bound on the ripple at one frequency in the law of Y(t) - base*t.

        It is the chance that a process is still there, which each jump ends as far as it blurs that ripple. The
        paths to the point masses with that base are left out.
        """
        zero, point = np.zeros(1, complex), np.array([s[0].real], complex)
        plain, sharp = _Entries(self.accrual, s, zero, base), _Entries(self.accrual, point, zero, base)
        blurred = _Entries(self.accrual, point, np.array([1j * frequency]), base)
        stays, losses = {}, {}
        for i in self.accrual.reached:
            stays[i], before, after = (entries.stay(i, slice(None)) for entries in (plain, sharp, blurred))
            for j, exit in after.exits.items():
                kept = exit / after.diagonal * (1 - blurred.unpaid.get((i, j), 0.0))
                losses[i, j] = 1 - np.fmin(np.abs(kept / (before.exits[j] / before.diagonal)), 1)
        ends = {i: stay for i, stay in stays.items() if float_of(self.accrual.rate(i)) == base}
        counted = (self._atomic(paths, stays, plain, slice(None)) for paths in without if float_of(paths.base) == base)
        return np.broadcast_to(self._solved(stays, lambda i, j: losses[i, j], ends) - sum(counted), (len(s), 1))[:, 0]


class _Entries:
    """The transforms of stays and impulses on one grid, and the largest of their relative errors."""

    def __init__(self, accrual: Accrual[Amount], s: Complexes, theta: Complexes, shear: float) -> None:
        self.accrual, self.s, self.theta, self.shear = accrual, s, theta, shear
        self._tables: dict[tuple[Terms, float], TransformOnLine] = {}
        self._columns: dict[Terms, Complexes] = {}
        self.error = 4 * EPS
        by_amount = {amount: self._unpaid(amount) for amount in set(accrual.impulses.values())}
        self.unpaid = {move: by_amount[amount] for move, amount in accrual.impulses.items()}

    def stay(self, i: int, part: slice) -> _SojournTransforms:
        row, excess = self.accrual.rows[i], float_of(self.accrual.rate(i)) - self.shear
        z = self.s[part, None] + excess * self.theta if excess else self.s[part, None]
        if isinstance(row, MarkovRow):
            exits = {j: float_of(rate) for j, rate in row.rates.items()}
            return _SojournTransforms(exits, 1.0, z + sum(exits.values()), z)
        exits = {j: self._transformed(measure, excess, z, part) for j, measure in row.exits.items()}
        survival = self._transformed(row.survival, excess, z, part)
        return _SojournTransforms(exits, survival, 1.0, z * survival)

    def _transformed(self, terms: Terms, excess: float, z: Complexes, part: slice) -> Value:
        if not terms:
            return 0.0
        if not excess:
            # The whole column is read at once, since an error counts against the largest value that is read with it.
            if terms not in self._columns:
                table = TransformOnLine(signal_of(terms), self.s.real[0], np.abs(self.s.imag).max(), len(self.s))
                self._columns[terms] = self._read(table, self.s[:, None])
            return self._columns[terms][part]
        if (terms, excess) not in self._tables:
            reach = np.abs(self.s.imag).max() + abs(excess) * np.abs(self.theta.imag).max()
            count = len(self.s) * len(self.theta)
            self._tables[terms, excess] = TransformOnLine(signal_of(terms), z.real.flat[0], reach, count)
        return self._read(self._tables[terms, excess], z)

    def _read(self, table: TransformOnLine, z: Complexes) -> Complexes:
        values = table(z.imag)
        self.error = max(self.error, table.error)
        return values

    def _unpaid(self, amount: Amount) -> Complexes:
        """Return 1 - E exp(-theta*amount), without subtracting from 1."""
        exponent, z = -self.theta * float_of(amount.shift), self.theta * float_of(amount.scale)
        if amount.law is None or isinstance(amount.law, StandardNormal):
            return -np.expm1(exponent + z**2 / 2)
        table = TransformOnLine(signal_of(amount.law._survival), abs(z.real[0]), np.abs(z.imag).max(), len(z))
        rest = z * self._read(table, z) if z.any() else z
        return np.exp(exponent) * rest - np.expm1(exponent)
