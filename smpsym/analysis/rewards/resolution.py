"""Where a series may seem to have converged, but has not.

Sums of nearly fixed amounts lie close to a lattice, so their distribution function is a staircase. Nearly fixed
cycles cause slowly fading oscillations in time. The spectra of both have gaps, which a series cannot see across, so
the model itself must say how fine the terms have to be.

The check is our own, and gives an estimate, not a proof. It finds the fixed and nearly fixed amounts and stays, and
from them the spacings of a lattice. Each transition blurs the lattice by the modulus of its characteristic function
at the lattice's frequency. What is left at the given time, of the spacings that are too fine for the series, counts
as an error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.linear.equation import Row
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.analysis.rewards.atoms import AtomPaths
from smpsym.analysis.rewards.earnings import Amount
from smpsym.analysis.rewards.fourier_series import Axis, FourierSeries, inverted
from smpsym.analysis.rewards.joint_transform import JointTransform
from smpsym.inversion.bromwich.resonance import resonances_of
from smpsym.laws.signed import StandardNormal

# A law is nearly fixed if its variance is below this share of its squared mean. At this share, one normal amount keeps
# exp(-2*pi**2*0.15), or 5%, of the oscillation, so a few of them erase it.
_NARROW = 0.15
# Limits on work. Each base rate takes an inversion of its own. Point masses are listed up to so many means, beyond
# which Markov's inequality leaves at most 1/30 of the probability.
_MAX_BASES, _MEANS_SEARCHED = 8, 30
# So many nearly fixed amounts may make up one spacing. More would overstate the error in a model with many amounts.
_AMOUNTS_IN_A_SPACING = 4
# Each spacing that is tried takes an inversion, and the widest leave the most.
_MAX_SPACINGS = 6


class Ripple(NamedTuple):
    """What a series misses of a lattice: the share left of it, that times its spacing, and the axis that is short."""

    strength: float
    width: float
    in_time: bool


class ResolutionCheck:
    """The lattices and the oscillations of one total near one time."""

    def __init__(self, spectrum: JointTransform, time: float) -> None:
        self._spectrum, self._time, accrual = spectrum, time, spectrum.accrual
        rows = ((float_of(accrual.rate(i)), row) for i in accrual.reached if isinstance(row := accrual.rows[i], Row))
        self._stays = {(rate, length) for rate, row in rows for exit in row.exits.values() for length in _sharp(exit)}
        self._amounts = {size for amount in set(accrual.impulses.values()) for size in _sharp_amounts(amount)}
        bases = list(dict.fromkeys(float_of(accrual.rate(i)) for i in accrual.reached))
        self._spacings = {base: self._spacings_for(base) for base in (bases[:_MAX_BASES] if time < math.inf else [0.0])}
        self._strengths: dict[tuple[float, float, tuple[AtomPaths, ...]], float] = {}
        self._ringing = (
            resonances_of(spectrum.resolvent, 0.0, 2 * time) if self._stays and 0 < time < math.inf else None
        )

    def _spacings_for(self, base: float) -> list[float]:
        """Return the spacings of the lattices in the law of Y(t) - base*t, from the widest down."""
        widths = [*self._amounts, *(abs(rate - base) * length for rate, length in self._stays if rate != base)]
        greatest = [min(sum(widths), _AMOUNTS_IN_A_SPACING * max(widths))] if widths else []
        return sorted({*greatest, *widths}, reverse=True)

    def _strength(self, base: float, spacing: float, without: Sequence[AtomPaths]) -> float:
        """Return the share of a lattice that is left, beside the point masses that the series does not hold."""
        if (key := (base, spacing, tuple(without))) not in self._strengths:
            axis = Axis.of_time(self._time)
            transform = self._spectrum.persistence(axis.points, 2 * np.pi / spacing, base, without)
            left = inverted(axis, transform, self._time)
            self._strengths[key] = float(np.fmin(abs(left.values) + left.errors, 1))
        return self._strengths[key]

    def unresolved_lattices(self, series: FourierSeries) -> Iterator[Ripple]:
        """Yield what is left of the lattices that are too fine for a series."""
        for base, spacings in self._spacings.items():
            by_level, by_time = 2 * np.pi / series.level.resolved, 2 * np.pi / series.time.resolved
            by_time *= abs(base - series.shear)
            unseen = max(by_level, by_time)
            if finer := [spacing for spacing in spacings if spacing < unseen]:
                # Sums of the amounts may have any spacing up to the widest that goes unseen.
                tried = [min(unseen, spacings[0]), *finer[:_MAX_SPACINGS]]
                strengths = np.array([self._strength(base, spacing, series.without) for spacing in tried])
                yield Ripple(strengths.max(), (strengths * tried).max(), by_time > by_level)

    def unresolved_cycles(self, series: FourierSeries) -> float:
        """Return how much is left of the cycles that are too short for a series."""
        if self._ringing is None:
            return 0.0
        unseen = self._ringing.turns * series.time.resolved < 2 * np.pi
        return float(np.exp(-self._ringing.fading[unseen] * self._time / 2).max(initial=0))


def _sharp(measure: Terms) -> list[float]:
    """Return the positive values at which a measure is concentrated, and the least gap among them."""
    mass, first = (float_of(laplace(measure, sp.S.Zero, power)) for power in range(2))
    has_masses = measure.masses or any(source.may_jump for source in measure.sources)
    if has_masses and len(times := signal_of(measure).masses(_MEANS_SEARCHED * first / mass)[0]):
        return [size for size in (*times[[0, -1]], *np.sort(np.diff(times))[:1]) if size > 0]
    second = float_of(laplace(measure, sp.S.Zero, 2))
    return [first / mass] if 0 < second * mass < (1 + _NARROW) * first**2 else []


def _sharp_amounts(amount: Amount) -> list[float]:
    shift, scale = float_of(amount.shift), float_of(amount.scale)
    if amount.law is None or isinstance(amount.law, StandardNormal):
        return [abs(shift)] if scale**2 < _NARROW * shift**2 else []
    sizes = [abs(shift), *(abs(size) for x in _sharp(amount.law._increment) for size in (scale * x, shift + scale * x))]
    return [size for size in sizes if size > 0]
