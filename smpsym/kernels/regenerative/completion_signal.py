"""The course of a cycle whose clock may be paused, in floating point: its transform, and from that its values.

The transform is the clock's own, taken at a matrix that depends on the argument. It comes from that matrix's
eigenvalues. Where they nearly coincide, the diagonal is moved round a circle, on which they are apart, and the mean is
the value at the centre. For values in time, the clock is split at its fixed times, and each part is inverted from its
own start.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.time_shifts import advanced
from smpsym.errors import OnlyTransformError
from smpsym.inversion.bromwich.line import BromwichInversion
from smpsym.inversion.estimate import Tolerance, limit_of
from smpsym.inversion.transform_system import TransformSystem
from smpsym.kernels.regenerative.inner_signal import InnerSignal
from smpsym.kernels.regenerative.subordinated_chain import Occupancy
from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform
from smpsym.numerics.signals.interpolated import Interpolated
from smpsym.numerics.signals.pieces import Piece, Superposition
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

# A digit better than the default tolerance of the curves that this signal enters.
_TOLERANCE = 1e-10
# The circle's points, and its radius as a share of the distance to the transform's edge. Its error is about 0.15**16.
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
_RADIUS = 0.15
# Eigenvalues serve as they are while their terms exceed the sum by no more than this factor, which leaves 11 digits.
_MOST_CANCELLATION = 1e4
# Each fixed time of the clock takes an inversion of its own.
_MAX_DELAYS = 20
# Stands for all time in a search for breaks.
_FOR_EVER = 1e300


@dataclass(frozen=True, eq=False)
class FoldedChain:
    """The chain under a clock. `outflow` is minus its generator without the `detours`, which add to it at each z."""

    start: Floats
    outflow: Floats
    weights: Floats
    detours: Sequence[tuple[str, int, int, InnerSignal]]

    @staticmethod
    def of(chain: Occupancy, detours: Sequence[tuple[str, int, int, InnerSignal]], name: str) -> FoldedChain:
        if any(signal.has_events(_FOR_EVER) for *_, signal in detours):
            raise _no_curve(name, "for a time whose law has a jump or a kink")
        start, weights = np.zeros((2, len(chain.rates)))
        for vector, pairs in ((start, chain.start), (weights, chain.weights)):
            vector[list(dict(pairs))] = [float_of(value) for _, value in pairs]
        outflow = np.diag([float_of(loss) for loss in chain.losses])
        for i, j, rate in ((i, j, float_of(rate)) for i, rates in enumerate(chain.rates) for j, rate in rates):
            outflow[i, [i, j]] += rate, -rate
        return FoldedChain(start, outflow, weights, detours)

    def at(self, z: Complexes) -> tuple[Complexes, Complexes, Floats]:
        """Return for each z minus the generator, the weights, and the relative error of what the detours add."""
        outflow = np.tile(self.outflow.astype(complex), (len(z), 1, 1))
        weights, doubt = np.tile(self.weights.astype(complex), (len(z), 1)), np.full(len(z), EPS)
        for role, i, j, signal in self.detours:
            if role != "back" or i != j:
                values, errors = signal.transformed(z)
                doubt = np.maximum(doubt, np.where(errors > 0, errors / (np.abs(values) + errors), 0))
                if role == "during":
                    weights[:, i] += values
                else:
                    outflow[:, i, i] += z * values if role == "away" else values
                    outflow[:, i, j] -= values * (role == "back")
        return outflow, weights, doubt

    @cached_property
    def unpaused(self) -> FoldedChain:
        """The chain without the paths that spend time in an excursion, which is its limit as z grows."""
        outflow, weights, zero = self.outflow.copy(), self.weights.copy(), np.zeros(1)
        for role, i, j, signal in self.detours:
            value = signal.values(zero)[0] if role == "away" else signal.masses(0.0)[1].sum()
            if role == "during":
                weights[i] += value
            else:
                outflow[i, i] += value
                outflow[i, j] -= value * (role == "back")
        return FoldedChain(self.start, outflow, weights, ())

    def transformed(self, clock: Signal, delay: float, z: Complexes) -> Transform:
        """Return the transform against a clock that begins at the age `delay`, counted from that time."""
        values, errors = np.zeros(len(z), complex), np.full(len(z), np.inf)
        outflow, weights, doubt = self.at(z)
        known = np.isfinite(outflow).all(axis=(1, 2)) & (z.real >= 0)
        z, outflow, weights = z[known], outflow[known], weights[known]
        found, terms = self._by_eigenvalues(clock, delay, z, outflow, weights)
        size = len(self.start)
        if size > 1 and (close := ~(terms <= _MOST_CANCELLATION * np.abs(found.values))).any():
            room = np.einsum("zii->zi", outflow[close]).real + z[close, None].real
            # A clock that ends, or starts late, has a transform that changes on that scale.
            reach = delay + (clock.end if clock.end < np.inf else 0.0)
            radii = _RADIUS * np.linspace(-1, 1, size) * np.minimum(room, 8 / reach if reach else np.inf)
            moved = outflow[close] + np.einsum("c,zi,ij->czij", _CIRCLE, radii, np.eye(size))
            points, repeated = np.tile(z[close], len(_CIRCLE)), np.tile(weights[close], (len(_CIRCLE), 1))
            each, _ = self._by_eigenvalues(clock, delay, points, moved.reshape(-1, size, size), repeated)
            around, noise = (part.reshape(len(_CIRCLE), -1) for part in each)
            mean = around.mean(axis=0)
            # Half of the points give about half of the digits.
            rest = np.abs(around[::2].mean(axis=0) - mean) ** 2 / np.abs(around).max(axis=0)
            better = Transform(found.values[close], found.errors[close]).or_better(
                Transform(mean, np.nan_to_num(noise.mean(axis=0) + rest, nan=np.inf))
            )
            found.values[close], found.errors[close] = better
        values[known], errors[known] = found.values, found.errors + 4 * doubt[known] * np.abs(found.values)
        return Transform(values, errors).where(np.isfinite(errors))

    def _by_eigenvalues(
        self, clock: Signal, delay: float, z: Complexes, outflow: Complexes, weights: Complexes
    ) -> tuple[Transform, Floats]:
        """Return the transform, and the size of the terms whose sum it is."""
        rates, vectors = np.linalg.eig(outflow)
        is_regular = np.linalg.cond(vectors) < 1 / EPS
        inverse = np.linalg.inv(np.where(is_regular[:, None, None], vectors, np.eye(len(self.start))))
        arguments = z[:, None] + rates
        # A rate of 0 may be rounded to just below it.
        is_rounded = np.abs(arguments) < 16 * EPS * np.abs(outflow).max(axis=(1, 2), initial=0)[:, None]
        own = clock.transformed(np.where(is_rounded & (z[:, None] == 0), 0, arguments).ravel())
        factors = np.exp(-rates * delay)
        values, errors = (part.reshape(rates.shape) * factors for part in own)
        shares = (self.start @ vectors) * np.einsum("zij,zj->zi", inverse, weights)
        sizes = np.abs(self.start @ vectors) * np.einsum("zij,zj->zi", np.abs(inverse), np.abs(weights))
        rounding = 4 * EPS * (len(self.start) + np.abs(rates) * delay) * np.abs(values)
        doubts = (sizes * (np.abs(errors) + rounding)).sum(axis=1)
        found = Transform((shares * values).sum(axis=1), np.where(is_regular & np.isfinite(doubts), doubts, np.inf))
        return found, np.where(is_regular, (sizes * np.abs(values)).sum(axis=1), np.inf)


def _no_curve(name: str, cause: str) -> OnlyTransformError:
    return OnlyTransformError(
        f"The clock {name!r} may be paused {cause}, so this curve is known only by its transform, which does not show "
        "where it bends. Use laplace(), or means and moments. With the method left out, the projection gives a "
        "model's reliability and availability in double precision."
    )


@dataclass(frozen=True, eq=False)
class CompletionSignal(Superposition):
    """The pieces from each fixed time of the clock on, and the point masses of the paths with no pause."""

    chain: FoldedChain
    clock: Signal

    @staticmethod
    def of(chain: FoldedChain, clock: Terms, name: str) -> CompletionSignal:
        parts = {float_of(delay): signal_of(terms) for delay, terms in _by_delay(clock).items()}
        if len(parts) > _MAX_DELAYS or any(_has_late_events(part) for part in parts.values()):
            raise _no_curve(name, "and its law has many jumps or kinks, or hides them")
        smooth = {delay: _FromDelay(chain, parts[delay], delay) for delay in sorted(parts)}
        pieces = (Piece(mpmath.mpf(1), delay, shape=Interpolated(part).wide) for delay, part in smooth.items())
        masses = np.array([(delay, part.mass) for delay, part in smooth.items() if part.mass]).reshape(-1, 2)
        return CompletionSignal(tuple(pieces), masses[:, 0], masses[:, 1], chain, signal_of(clock))

    @cached_property
    def abscissa(self) -> float:
        return 0.0

    def transformed(self, z: Complexes) -> Transform:
        return self.chain.transformed(self.clock, 0.0, z)


def _has_late_events(signal: Signal) -> bool:
    return bool(len(signal.breaks(_FOR_EVER)) or signal.masses(_FOR_EVER)[0].any())


def _by_delay(clock: Terms) -> dict[sp.Expr, Terms]:
    """Return terms that never end, each counted from its delay, whose sum is the clock."""
    found = {time: Terms.point(sp.S.Zero, mass) for time, mass in clock.masses.items()}
    for term, weight in clock.parts.items():
        ends = [(term.low, weight)]
        if term.is_elementary and term.power.is_Integer and term.high is not sp.oo:
            term, ends = term._replace(high=sp.oo), [*ends, (term.high, -weight)]
        for time, size in ends:
            onwards = Terms([(term, size)])
            found[time] = found.get(time, Terms()) + (onwards if time == 0 else advanced(onwards, time))
    return found


@dataclass(frozen=True, eq=False)
class _FromDelay(Signal):
    """The density or function that one part of the clock gives, in the time since its delay."""

    chain: FoldedChain
    clock: Signal
    delay: float

    @cached_property
    def mass(self) -> float:
        if not (mass := self.clock.masses(0.0)[1].sum()):
            return 0.0
        at_once = Superposition((), np.zeros(1), np.array([mass]))
        with np.errstate(all="ignore"):
            return float(
                self.chain.unpaused.transformed(at_once, self.delay, np.array([1e300], complex)).values[0].real
            )

    def transformed(self, z: Complexes) -> Transform:
        mass = Transform.rounded(np.full(len(z), -self.mass, complex))
        return self.chain.transformed(self.clock, self.delay, z).plus(mass)

    @cached_property
    def _line(self) -> BromwichInversion:
        return BromwichInversion(TransformSystem.of_signal(self))

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times, tolerance = np.asarray(origin + elapsed), Tolerance(_TOLERANCE, 0.0)
        found = self._line.values(times[times > 0], tolerance, retry=False).placed(times > 0)
        if np.all(times > 0):
            return found
        # Times so far apart that even a slow power of t shows as growth or decay.
        values, errors = limit_of(self._line.values(np.array([1e-60, 1e-120]), tolerance, retry=False))
        return Wide(values, 0.0, errors).placed(times <= 0, found)
