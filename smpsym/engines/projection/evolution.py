"""A system's unknowns in time, by the shift-and-invert Arnoldi method (Moret and Novati; van den Eshof and Hochbruck).

Some tens of solutions at one z span a small space that holds the slow part of the motion, however stiff the rest is.
The matrix exponential in that space then serves all the times of an interval at once.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, schur

from smpsym.engines.projection.krylov import arnoldi, block_scales
from smpsym.engines.projection.rhythms import period_of
from smpsym.engines.projection.system import AgeSystem, NotConverged
from smpsym.numerics.arrays import TINY, Complexes, Floats

# z times the interval's length. A smaller one needs larger spaces, and a larger one magnifies rounding; of 5, 12, 30
# and 60 this did best on the reference models.
_SHIFT = 30
# The space is tried at these sizes. If the largest does not do, the motion oscillates, and the interval is cut in two.
_SIZES = (12, 16, 20, 25, 31, 38, 46, 56, 68, 82, 100)
# For counting work: a step's share of the small matrices takes about as long as a sweep over so many entries.
_CALLS_TO_A_STEP = 50_000
# A change below this that two larger spaces do not lessen is rounding, which cutting would not mend.
_NOISE = 1e-5
# Each cut doubles the work, so a motion that needs more spaces than this in one interval is given up.
_MOST_SPACES = 32
# A space sees an oscillation of this many periods among all the other motion. It sees a longer one only once the rest
# has died away, so a rhythm is followed again in parts that double in length.
_PERIODS_IN_A_SPACE = 8
# A step is so short that the matrix times it has a norm of 1, and 1/19! is below rounding. Past 2**52 steps, no digit
# would be left.
_TAYLOR_TERMS, _MOST_SQUARINGS = 19, 52


class Motion(NamedTuple):
    """The readings at some times, with their errors; and the unknowns and the reading's integral at the end."""

    readings: Floats
    errors: Floats
    end: Complexes
    integral: float
    drift: float


class Evolution:
    """Follows a system, and reads `row` from it: at each time, or as the integral up to it if `is_integrated`."""

    def __init__(self, system: AgeSystem, row: Complexes, is_integrated: bool, accuracy: float) -> None:
        self._system, self._row, self._is_integrated, self._accuracy = system, row, is_integrated, accuracy
        self._resolvent = cache(system.resolvent)
        self._spaces = 0

    def over(self, start: Complexes, length: float, times: Floats, goes_on: bool) -> Motion:
        """Return the motion over an interval, with ascending times in (0, length]. `goes_on` asks for a true `end`."""
        self._spaces = 0
        found = self._in_parts(start, length, times, goes_on)
        shortest = _PERIODS_IN_A_SPACE * period_of(self._system, found.end) if found.drift else math.inf
        if length <= shortest:
            return found
        other = self._in_growing_parts(start, length, times, shortest)
        change = np.linalg.norm(other.end - found.end) / np.linalg.norm(found.end) if goes_on else 0
        errors = found.errors + 2 * np.abs(other.readings - found.readings)
        return found._replace(errors=errors, drift=found.drift + float(change))

    def _in_growing_parts(self, start: Complexes, length: float, times: Floats, shortest: float) -> Motion:
        """Return the motion for comparison only. What dies out soon need not be resolved, so no part is cut again."""
        if length <= shortest:
            return self._in_one_space(start, length, times, goes_on=True, most_growth=0)
        cut = length / 2
        first = self._in_growing_parts(start, cut, times[times <= cut], shortest)
        rest = self._in_one_space(first.end, length - cut, times[times > cut] - cut, goes_on=True, most_growth=0)
        return self._joined(first, rest)

    def _in_parts(self, start: Complexes, length: float, times: Floats, goes_on: bool) -> Motion:
        self._spaces += 1
        found = self._in_one_space(start, length, times, goes_on)
        if found.drift <= max(self._accuracy, _NOISE):
            return found
        if self._spaces > _MOST_SPACES:
            raise NotConverged
        half = length / 2
        first = self._in_parts(start, half, times[times <= half], goes_on=True)
        return self._joined(first, self._in_parts(first.end, half, times[times > half] - half, goes_on))

    def _joined(self, first: Motion, second: Motion) -> Motion:
        later = second.readings + first.integral * self._is_integrated
        errors = np.append(first.errors, second.errors + first.drift * np.abs(later))
        return Motion(
            np.append(first.readings, later),
            errors,
            second.end,
            first.integral + second.integral,
            first.drift + second.drift,
        )

    def _in_one_space(
        self, start: Complexes, length: float, times: Floats, goes_on: bool, most_growth: float = 1
    ) -> Motion:
        system, z = self._system, _SHIFT / length
        if not start.any():
            return Motion(np.zeros(len(times)), np.zeros(len(times)), start, 0.0, 0.0)
        solve = self._resolvent(z)
        once = z * solve(start) * system.is_stay
        scales = block_scales(system.sizes, start, once, z * solve(once))
        readings: list[complex] = []

        def apply(vector: Complexes) -> Complexes:
            # The flows through the instants are known only for solutions, so the row is read from those.
            solved = z * solve(vector * scales)
            readings.append(complex(self._row @ solved))
            return solved * system.is_stay / scales

        size, watched = np.linalg.norm(start / scales), np.array([*times[:1], length])
        trials: list[_Trial] = []
        for basis, hessenberg in arnoldi(apply, start / scales, _SIZES[-1]):
            is_whole = not hessenberg[-1, -1]
            system.blocks.spend(basis.size + _CALLS_TO_A_STEP)
            if len(basis) in _SIZES or is_whole:
                space = _Space(hessenberg[:-1], z, size * np.array(readings), most_growth)
                now = space.at(watched)
                miss = 0.0 if is_whole else self._miss(now, trials[-1].found, goes_on) if trials else math.inf
                trials.append(_Trial(miss, space, now))
                best = min(range(len(trials)), key=lambda k: trials[k].miss)
                if miss <= self._accuracy or (trials[best].miss <= _NOISE and len(trials) > best + 2):
                    break
        miss, space, found = trials[best]
        values = self._read(space.at(times))
        errors = np.abs(values - self._read(trials[best - 1].space.at(times))) if miss else np.zeros(len(times))
        end = size * (found.weights[-1] @ basis[: found.weights.shape[1]]) * scales
        return Motion(values, errors, end, float(found.integrals[-1]), miss)

    def _read(self, found: _Found) -> Floats:
        return found.integrals if self._is_integrated else found.readings

    def _miss(self, now: _Found, before: _Found, goes_on: bool) -> float:
        """Return the relative change from a smaller space."""
        values = self._read(now)
        miss = np.max(np.abs(values - self._read(before)) / (np.abs(values).max() + TINY))
        if goes_on:
            end = now.weights[-1]
            change = end - np.pad(before.weights[-1], (0, len(end) - before.weights.shape[1]))
            miss = np.maximum(miss, np.linalg.norm(change) / (np.linalg.norm(end) + TINY))
        return float(np.nan_to_num(miss, nan=math.inf))


class _Found(NamedTuple):
    """For each time, the weights of the basis, the reading, and its integral."""

    weights: Complexes
    readings: Floats
    integrals: Floats


class _Trial(NamedTuple):
    """A space, what it gives, and the relative change from the one before."""

    miss: float
    space: _Space
    found: _Found


class _Space:
    """The motion in a Krylov space in which z times the resolvent is `matrix`, from the first vector of its basis."""

    def __init__(self, matrix: Complexes, z: float, readings: Complexes, most_growth: float) -> None:
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            raise NotConverged from None
        self._row, self._z = readings @ inverse, z
        self._unit = np.abs(self._row).max() or 1.0
        # One more unknown integrates the reading.
        self._generator = np.pad(_without_false_growth(np.eye(len(matrix)) - inverse, most_growth), (0, 1))
        self._generator[-1, :-1] = self._row / self._unit

    def at(self, times: Floats) -> _Found:
        columns = _first_columns(self._generator, self._z * times).T
        weights = columns[:, :-1]
        return _Found(weights, (weights @ self._row).real, columns[:, -1].real * self._unit / self._z)


def _without_false_growth(generator: Complexes, most: float) -> Complexes:
    """Turn growth that is faster than `most` times z into decay. It is a decay that the space has on the wrong side."""
    if not np.isfinite(generator).all():
        raise NotConverged
    triangle, rotation = schur(generator, "complex")
    growth = np.where(triangle.diagonal().real > most, triangle.diagonal().real, 0)
    return generator - 2 * (rotation * growth) @ rotation.conj().T if growth.any() else generator


def _first_columns(matrix: Complexes, times: Floats) -> Complexes:
    """Return the first column of exp(t * matrix) for each time, by scaling and squaring that they all share."""
    reach = np.abs(matrix).sum(axis=0).max() * times.max(initial=0)
    if not reach < 2.0**_MOST_SQUARINGS:
        raise NotConverged
    squarings = math.ceil(math.log2(max(reach, 1)))
    step = (times.max(initial=0) or 1) / 2**squarings
    steps, rests = np.divmod(times / step, 1)
    columns = term = np.eye(len(matrix), 1, dtype=complex).repeat(len(times), axis=1)
    for k in range(1, _TAYLOR_TERMS if rests.any() else 0):
        term = matrix @ term * (rests * step / k)
        columns = columns + term
    power = expm(matrix * step)
    for _ in range(squarings + 1):
        steps, is_odd = np.divmod(steps, 2)
        columns[:, is_odd > 0] = power @ columns[:, is_odd > 0]
        power = power @ power
    return columns
