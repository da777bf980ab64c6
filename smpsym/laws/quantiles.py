"""Quantiles: by formula where a law has one, else by a search on its curves.

The search is `inversion.crossing.first_times`. It also gives samples of any law by inverse transform sampling.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, with_floats
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.errors import ModelError, warn_of_inaccuracy
from smpsym.inversion.crossing import first_times
from smpsym.numerics.arrays import Floats

if TYPE_CHECKING:
    from smpsym.laws.law import Law

# A warning starts at this relative error in time. It is 100 times a curve's default tolerance, since a flat curve
# magnifies its error.
_QUANTILE_TOLERANCE = 1e-7
# An error in probability of this size would take some 10**14 draws to show, or 10**7 in a far tail.
_SAMPLING_TOLERANCE = 1e-7
# A level this close to the chance that the time ends at all is taken to be that chance.
_ROUNDING = 1e-14


def quantile(law: Law, level: sp.Expr, inexact: bool) -> sp.Expr:
    """Return the first time at which the distribution function reaches `level`; at 0, where it starts to rise."""
    formula = law._quantile(level)
    if formula is not None:
        formula = sp.oo if level == 1 and formula.has(sp.zoo, sp.oo) else formula
        return with_floats(formula) if inexact else formula
    if not level.is_number:
        raise ModelError(f"The quantiles of {law!r} have no formula. Give a number for the level, not {level}.")
    law._require_numbers("A quantile with no formula")
    time = _searched(law, level)
    return sp.Float(time, FLOAT_DIGITS) if 0 < time < math.inf else sp.oo if time else sp.S.Zero


def _searched(law: Law, level: sp.Expr) -> float:
    if level == 0:
        return law._pdf_function().support()[0]
    # Each half of the levels is sought on the curve that is small there.
    rising = bool(level <= sp.S.Half)
    function = law._cdf_function() if rising else law._survival_function()
    target, limit = float_of(level if rising else 1 - level), float(function.limit().values[0])
    if abs(target - limit) <= _ROUNDING * limit:
        return law._pdf_function().support()[1]
    if (target > limit) == rising:
        return math.inf
    found = first_times(function, np.array([target]), rising)
    time, error = float(found.times[0]), float(found.time_errors[0])
    if not error <= _QUANTILE_TOLERANCE * time:
        message = f"The quantile {time:g} may be off by {error:.1e}: the distribution function is too flat there."
        warn_of_inaccuracy(message)
    return time


def times_with_survival(law: Law, levels: Floats) -> Floats:
    """Return the first times at which the survival function is at or below each level."""
    function, times = law._survival_function(), np.full(np.shape(levels), np.inf)
    ending = levels > function.limit().values[0]
    if ending.any():
        found = first_times(function, levels[ending], rising=False)
        times[ending], error = found.times, found.level_errors.max()
        if not error <= _SAMPLING_TOLERANCE:
            message = f"The sample comes from a distribution function that may be off by {error:.1e}."
            warn_of_inaccuracy(message)
    return times
