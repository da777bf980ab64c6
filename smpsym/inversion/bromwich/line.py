"""Values from the transform: a tapered Fourier series on one Bromwich line for each window of times.

The trapezoidal rule on the line Re z = a gives a Fourier series for f(t) + exp(-a*period) * f(t + period) + ...,
whose later summands are the aliases. This is the Fourier-series method (Dubner and Abate; Abate and Whitt). In place
of Euler summation the terms are tapered by an erfc function, so that one set of terms serves many times. The error
then falls like a Gaussian in the number of terms times the distance to the nearest jump or kink. Unlike Talbot's
contour, a vertical line bears delays.

The first line of a window gives about twelve digits of the function's largest values. Where smaller ones are wanted
too, the line moves to the saddle point of transform(z) * exp(z*t), which for a far tail lies beside the dominant
pole.

The error estimate is ours. It adds the change on dropping a quarter of the terms, oscillations beyond the last term
(`resonance`), the aliases, and the errors of the transform. Its factors are safety margins, which
`tests/benchmarks/accuracy_study.py` holds against independent references.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from smpsym.inversion.bromwich.poles import decay_rate
from smpsym.inversion.bromwich.resonance import Resonances, resonances_of
from smpsym.inversion.estimate import Tolerance, better, unknown
from smpsym.inversion.transform_system import MeasureRow, TransformSystem
from smpsym.numerics.arrays import EPS, TINY, Complexes, Floats, Mask, Transform, chunks
from smpsym.numerics.quadrature.point_masses import FEWEST_MASSES
from smpsym.numerics.wide import Wide

# Eight doublings. Times that need more are close to a jump or a kink, and are left to the time grid.
MAX_TERMS = 448 * 256

# With three quarters of these, the jump at time 0 leaves exp(-32) at a window's first time, as much as the aliases.
_FIRST_TERMS = 448
# Terms times the steps of an elimination, on one line.
_MAX_WORK = 2e9
# A window holds the times in (period/16, period/4]. Its aliases are damped by exp(-32) = 1e-14, and its rounding grows
# by up to exp(32/4) = 3000, which leaves twelve digits.
_DAMPING = 32.0
# A window is cut into so many slices in turn, each with its own saddle point, until small values have their digits.
_SLICES = (1, 4, 32)
# Values are taken this much beyond the tolerance, which costs little.
_MARGIN = 10
# An oscillation above the default relative tolerance cannot be left out of the series.
_NOTICEABLE = 1e-9
# The series is summed in blocks of about the square root of its length, which takes the fewest exponentials.
_BLOCK = 16
# A line's terms take up to 2.8 MB.
_LINES_KEPT = 64
# Seven decades of time, whose first terms are found in one call.
_WINDOWS_AT_ONCE = 12
# Within these, a period and a hundred thousand times its reciprocal are well inside the range of floats.
TIMES = (1e-280, 1e280)


class Contour(NamedTuple):
    """The line Re z = `abscissa`. The function is at most about exp(`level` + `growth`*t) a period later."""

    period: float
    abscissa: float
    growth: float
    level: float

    @property
    def line(self) -> tuple[float, float]:
        return self.period, self.abscissa

    def points(self, first: int, last: int) -> Complexes:
        return self.abscissa + 2j * np.pi / self.period * np.arange(first, last)


class _Sums(NamedTuple):
    """A series at some times, in units of exp(`exponents`), with the errors that more terms would and would not cut."""

    values: Floats
    exponents: Floats
    change: Floats
    floor: Floats
    sizes: Floats

    @staticmethod
    def of(coefficients: Transform, contour: Contour, times: Floats) -> _Sums:
        period, abscissa, growth, level = contour
        values, change, noise = _series(coefficients, times / period)
        bound = np.exp(level + (growth - abscissa) * times)
        # The first alias, by the bound and by the value itself. The factors 8, 30 and 4 are safety margins.
        aliases = 8 * bound * np.exp((growth - abscissa) * period) + 30 * np.exp(-_DAMPING) * np.abs(values)
        parts = np.array([values, 4 * change, noise + aliases, np.abs(values) + bound]) / period
        return _Sums(parts[0], abscissa * times, *parts[1:])

    def with_error(self, missing: Floats) -> Wide:
        return Wide(self.values, self.exponents, missing + self.floor)


@dataclass(eq=False)
class BromwichInversion:
    """Inverts the transform of one system, and keeps what later calls can use again."""

    system: TransformSystem
    _coefficients: dict[tuple[float, float], Transform] = field(default_factory=dict)
    _scans: dict[tuple[float, float], Resonances] = field(default_factory=dict)
    _logarithms: dict[float, float] = field(default_factory=dict)
    _rough_edge: tuple[float, float] = (0.0, 0.0)

    def values(self, times: Floats, tolerance: Tolerance, retry: bool = True) -> Wide:
        """Return the solution at positive finite times; without `retry`, from each window's first line only."""
        found = unknown(len(times))
        periods = np.where((times > TIMES[0]) & (times < TIMES[1]), 4.0 ** (np.ceil(np.log2(times) / 2) + 1), 0)
        distinct = np.unique(periods[periods > 0])
        # One call for all windows shares the quadratures.
        self._log_transform(self._first_growth(distinct))
        for some in chunks(len(distinct), _WINDOWS_AT_ONCE):
            together = distinct[::-1][some].tolist()
            self._begin_together([self._first_contour(period) for period in together])
            for period in together:
                inside = periods == period
                found = self._in_window(period, times[inside], tolerance, retry).placed(inside, found)
        return found

    @cached_property
    def edge(self) -> float:
        """The real part of the rightmost singularity."""
        return -decay_rate(self.system)

    def _edge_for(self, period: float) -> float:
        """Return `edge`, or a number to its right by less than a window of this period can tell."""
        if period > self._rough_edge[0]:
            # An error of 0.001/period changes exp(edge*t) by 0.1% in this window, and by under 2% in the next two.
            self._rough_edge = 16 * period, -decay_rate(self.system, 0.001 / period)
        return self._rough_edge[1]

    def _in_window(self, period: float, times: Floats, tolerance: Tolerance, retry: bool) -> Wide:
        contour = self._first_contour(period)
        found, converged = self._summed(contour, times, tolerance)
        tried = np.full(len(times), contour.abscissa)
        for count in _SLICES if retry else ():
            wanting = ~tolerance.tightened(_MARGIN if count == 1 else 1).accepts(found) & converged
            if not wanting.any():
                break
            # The times lie between period/16 and period/4, which is cut evenly in the logarithm.
            slices = np.minimum(np.floor(count * np.log2(16 * times / period) / 2), count - 1)
            for number in np.unique(slices[wanting]):
                chosen = wanting & (slices == number)
                moved = self._saddle_contour(period, period / 16 * 4 ** (np.array([number, number + 1]) / count))
                # A line that moves by under 6/period changes the size of the terms by less than a digit.
                if moved is not None and np.abs(moved.abscissa - tried[chosen]).max() * period > 6:
                    again, converged[chosen] = self._summed(moved, times[chosen], tolerance)
                    found, tried[chosen] = better(found[chosen], again).placed(chosen, found), moved.abscissa
        return found

    def _first_growth(self, periods: Floats) -> Floats:
        # A little right of all singularities, where the transform is finite and measures the function over about a
        # period.
        return max(self.system.abscissa, 0.0) + 2 / periods

    def _first_contour(self, period: float) -> Contour:
        growth = self._first_growth(np.array([period]))
        return Contour(period, growth[0] + (_DAMPING - 2) / period, growth[0], self._log_transform(growth)[0])

    def _saddle_contour(self, period: float, ends: Floats) -> Contour | None:
        """Return the best line for the times between two ends, from the transform on the real axis."""
        # Half-octaves from 0.5/period to 2e5/period, on both sides of 0 and from the rightmost singularity.
        steps, edge = 2.0 ** (np.arange(-2, 36) / 2) / period, self._edge_for(period)
        points = np.concatenate([steps, -steps, edge + steps] if edge < 0 else [edge + steps])
        leftmost = max(edge + 0.4 / period, edge * (1 - 256 * EPS))
        points = np.unique(points[points > leftmost])
        logs = self._log_transform(points)
        # Floats end near exp(709), and the terms of the series need room below their largest.
        usable = np.abs(logs) < 620
        if not usable.any():
            return None
        # A transform that changes sign would promise too much at its zero.
        points, logs = points[usable], np.maximum.accumulate(logs[usable][::-1])[::-1]
        bounds = logs + np.outer([*ends, *(ends + period)], points)
        now, later = np.split(bounds.min(axis=1), 2)
        saddle = points[(bounds[:2] - now[:, None]).max(axis=0).argmin()]
        # Right of the saddle point if the aliases would not be damped there, and clear of the singularity.
        abscissa = max(saddle, (np.max(later - now) + _DAMPING) / period, points[0] + 8 / period)
        tightest = bounds[3].argmin()
        return Contour(period, float(abscissa), points[tightest], logs[tightest])

    def _log_transform(self, points: Floats) -> Floats:
        new = np.array([point for point in points if point not in self._logarithms])
        if len(new):
            values, errors = self.system.transformed(new.astype(complex))
            self._logarithms.update(zip(new, np.log(np.abs(values) + errors + TINY), strict=True))
        return np.array([self._logarithms[point] for point in points])

    def _summed(self, contour: Contour, times: Floats, tolerance: Tolerance) -> tuple[Wide, Mask]:
        """Double the terms until the series settles. Also say where more terms would not have helped."""
        found, converged = unknown(len(times)), np.zeros(len(times), bool)
        active, previous = np.ones(len(times), bool), np.full(len(times), np.inf)
        count, most = _FIRST_TERMS, self._most_terms
        fewest, resonances = self._fewest_terms(contour.period, times), self._resonances(contour)
        is_rough = len(self.system.events(contour.period)) > 0
        if not is_rough:
            count = _first_count(resonances, contour.period, times, most)
        while active.any() and count <= most:
            now = times[active]
            sums = _Sums.of(self._coefficients_on(contour, count), contour, now)
            unseen, never_seen = (
                np.where(
                    terms < fewest[active], np.inf, sums.sizes * resonances.beyond(np.pi * terms / contour.period, now)
                )
                for terms in (count, most)
            )
            missing = sums.change + unseen
            found = sums.with_error(missing).placed(active, found)
            # Within a few times the rounding of the sum, more terms gain nothing.
            converged[active] = missing <= 8 * sums.floor
            # Beside a jump or a kink the error falls as a power, and it is clear early where that will end. A gain of
            # less than 40 from a doubling, after three doublings, is taken for a power of at most about 5.
            gain = np.minimum(sums.change / previous[active], 1)
            is_slow = (gain > 1 / 40) & is_rough & (count >= 8 * _FIRST_TERMS)
            at_best = never_seen + np.where(is_slow, sums.change * gain ** math.log2(most / count), 0)
            futile = ~tolerance.accepts(sums.with_error(at_best)) & (is_slow | (at_best >= missing / 100))
            done = tolerance.tightened(_MARGIN).accepts(found[active]) | converged[active] | ~np.isfinite(sums.floor)
            previous[active] = sums.change
            active[active], count = ~(done | futile), 2 * count
        return found, converged

    def _resonances(self, contour: Contour) -> Resonances:
        """Return how the kernel rings against the function's own decay. A scan for longer times serves too."""
        base, period = min(contour.growth, 0.0), contour.period
        for (scanned_base, scanned_period), resonances in self._scans.items():
            # A scan starts at a frequency of 128/period and has a limited reach, so it serves only six decades.
            if scanned_base == base and period <= scanned_period <= 2**20 * period:
                return resonances
        return self._scans.setdefault((base, period), resonances_of(self.system.resolvent, base, period))

    def _fewest_terms(self, period: float, times: Floats) -> Floats:
        """Return the terms that resolve a comb that needs no loop: many masses, or a long chain of states."""
        rows = self.system.resolvent.rows
        # Each state that is not Markov may add a peak, and a chain of n exponential stages has a peak of relative width
        # 1/sqrt(n). Each tooth gets two terms. The cap on the states and the look ahead to 1.5*t are judgements.
        teeth = min(sum(isinstance(row, MeasureRow) for row in rows), 64) + math.sqrt(len(rows))
        return 2 * period / times * (teeth + np.searchsorted(self.system.events(period), 1.5 * times))

    @cached_property
    def _most_terms(self) -> int:
        affordable = _MAX_WORK / self.system.resolvent.shape.work / _FIRST_TERMS
        return min(MAX_TERMS, _FIRST_TERMS * 2 ** max(3, math.floor(math.log2(affordable))))

    def _begin_together(self, contours: list[Contour]) -> None:
        """Find the first terms of several lines in one elimination, and on one set of panels."""
        new = [contour for contour in contours if contour.line not in self._coefficients]
        # Many point masses are summed by FFT, which needs one line at a time.
        if len(new) > 1 and len(self.system.events(new[0].period)) < FEWEST_MASSES:
            found = self.system.density_transformed(np.concatenate([line.points(0, _FIRST_TERMS) for line in new]))
            for contour, part in zip(new, chunks(len(found.values), _FIRST_TERMS), strict=True):
                self._keep(contour, Transform(found.values[part], found.errors[part]))

    def _coefficients_on(self, contour: Contour, count: int) -> Transform:
        known = self._coefficients.pop(contour.line, Transform(np.empty(0, complex), np.empty(0)))
        if len(known.values) < count:
            known = known.followed_by(self.system.density_transformed(contour.points(len(known.values), count)))
        self._keep(contour, known)
        return Transform(known.values[:count], known.errors[:count])

    def _keep(self, contour: Contour, coefficients: Transform) -> None:
        if len(self._coefficients) >= _LINES_KEPT:
            del self._coefficients[next(iter(self._coefficients))]
        self._coefficients[contour.line] = coefficients


def _first_count(resonances: Resonances, period: float, times: Floats, most: int) -> int:
    """Return the fewest terms worth summing: with fewer, even the last time still rings beyond them."""

    def is_too_few(count: int) -> bool:
        return bool(resonances.beyond(np.pi * count / period, times).min() > _NOTICEABLE)

    count = _FIRST_TERMS
    while is_too_few(count) and not is_too_few(most):
        count *= 2
    return count


@lru_cache(maxsize=32)
def _taper(count: int, length: int) -> Floats:
    """Return weights that fall smoothly from 2 to 0 over `count` terms, then zeros up to `length`."""
    # The ends are at erfc(5.8) = 2e-16, so the taper starts and stops within rounding.
    falling = map(math.erfc, (11.6 * (np.arange(1, count) / count - 0.5)).tolist())
    return np.concatenate([[1.0], np.fromiter(falling, float), np.zeros(length - count)])


def _series(coefficients: Transform, fractions: Floats) -> tuple[Floats, Floats, float]:
    """Return the sums at fractions of the period, their change on dropping a quarter of the terms, and noise."""
    count = len(coefficients.values)
    full = _taper(count, count)
    block = _BLOCK * 2 ** (int(math.log2(count / _FIRST_TERMS)) // 2)
    weighted = coefficients.values * np.array([full, full - _taper(3 * count // 4, count)])
    sums = np.empty((2, len(fractions)), complex)
    # This keeps an array of partial sums to about 2**19 complex numbers, or 8 MiB.
    for part in chunks(len(fractions), 2**19 * block // count):
        low, high = _waves(fractions[part], 1, block), _waves(fractions[part], block, count // block)
        for row, terms in zip(sums, weighted, strict=True):
            row[part] = np.einsum("ij,ij->j", terms.reshape(-1, block) @ low, high)
    errors = full * (coefficients.errors + EPS * np.abs(coefficients.values))
    largest = errors.max() + TINY
    # The errors of the terms are taken as independent, and the noise as three standard deviations.
    return sums[0].real, np.abs(sums[1]), 3 * largest * float(np.linalg.norm(errors / largest))


def _waves(fractions: Floats, step: int, count: int) -> Complexes:
    """Return exp(2*pi*i*k*u), a row for each of the first multiples k of a power of 2, as products of few waves."""
    waves = np.ones((count, len(fractions)), complex)
    for known in 2 ** np.arange((count - 1).bit_length()):
        # Doubling is exact, and so is taking off the whole turns.
        turns, added = fractions * (step * known), min(known, count - known)
        np.multiply(waves[:added], np.exp(2j * np.pi * (turns - np.rint(turns))), out=waves[known : known + added])
    return waves
