"""Whether the forms keep the rhythm of times that are fixed or nearly so.

Such a time, repeated, keeps a curve oscillating, or two clocks in step, for very many periods. Forms of low orders all
lose that rhythm early, and then agree on a wrong value. So each form's damping is held against that of its law.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from smpsym.engines.projection.blocks import shape_of
from smpsym.engines.projection.durations import Spread
from smpsym.engines.projection.forms import Form
from smpsym.engines.projection.system import AgeSystem
from smpsym.numerics.arrays import Complexes, Floats

# With a larger coefficient of variation, a rhythm falls below 1e-7 within ten periods.
_NARROW = 0.3
# The part of a period that no narrow time fills is taken to vary at least as much as a sum of 100 exponential stages.
_LEAST_VARIATION = 0.1
# A time may occur several times in one period.
_TIMES_IN_A_PERIOD = np.array([1, 2, 4, 8])
# A form that keeps this share of an oscillation shows it in the changes between orders.
_VISIBLE = 0.3


class _NarrowTime(NamedTuple):
    """The share of time that a duration fills, which copies may take above 1, how often it ends, and its number."""

    share: float
    rate: float
    duration: int


def note_lost_rhythms(system: AgeSystem, unknowns: Complexes, span: float, least_overlap: float = 0.0) -> None:
    """Tell the system's blocks how much of an oscillation each form has lost unseen within a span of time.

    The unknowns show how often each time ends. Nothing is noted unless, on average, over `least_overlap` narrow times
    run at once.
    """
    durations, found = system.network.situations.durations, _narrow_times(system, unknowns)
    filled = sum(each.share for each in found)
    for share, rate, k in found:
        if filled > least_overlap and (count := (rate := rate / max(share, 1)) * span) > 2:
            angles = 2 * math.pi / _TIMES_IN_A_PERIOD
            others = np.exp(-count * (angles * _LEAST_VARIATION * max(1 - filled, 0)) ** 2 / 2)
            kept = _modulus_of_law(durations[k], angles * rate) ** count
            is_lost = _modulus_of_form(system.blocks.form(k), angles * rate) ** count < _VISIBLE * kept
            system.blocks.lost[k] = float((kept * others).max(initial=0, where=is_lost))


def period_of(system: AgeSystem, unknowns: Complexes) -> float:
    """Return about how often a rhythm beats; infinite if narrow times fill less than half of the time."""
    found = _narrow_times(system, unknowns)
    return 1 / max(found).rate if sum(each.share for each in found) > 0.5 else math.inf


def _narrow_times(system: AgeSystem, unknowns: Complexes) -> list[_NarrowTime]:
    """Return how often each narrow duration ends, among the paths that have not stopped."""
    situations, rates = system.network.situations, defaultdict[int, float](float)
    for k, here in enumerate(system.network.members):
        for place, (age, _) in enumerate(here.ages if here.kind == "stay" else ()):
            duration = situations.durations[age.duration]
            is_narrow = isinstance(duration, Fraction) or duration.variation < _NARROW
            if is_narrow and situations.is_running(here.node, age.members[0]):
                flow = system.blocks.flow(shape_of(here), place) @ unknowns[system.span(k)]
                rates[age.duration] += float(flow.real)
    mass = ((system.mass * system.is_stay) @ unknowns).real
    means = {k: each.mean if isinstance(each := situations.durations[k], Spread) else float(each) for k in rates}
    return [_NarrowTime(rate / mass * means[k], rate / mass, k) for k, rate in rates.items() if rate > 0 and mass > 0]


def _modulus_of_law(duration: Fraction | Spread, frequencies: Floats) -> Floats:
    """Return the modulus of the characteristic function, by which each repetition damps an oscillation."""
    if isinstance(duration, Fraction):
        return np.ones(len(frequencies))
    integral = sum(
        np.exp(-1j * np.outer(frequencies, piece.start + piece.times)) @ (piece.weights * piece.survival)
        for piece in duration.pieces
    )
    return np.minimum(np.abs(1 - 1j * frequencies * integral), 1)


def _modulus_of_form(form: Form, frequencies: Floats) -> Floats:
    unit = np.eye(len(form.start))
    return np.abs([form.start @ np.linalg.solve(1j * w * unit - form.ageing, form.ringing) for w in frequencies])
