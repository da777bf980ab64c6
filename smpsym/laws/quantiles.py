"""Quantiles: by formula where a law has one, else by a search on its curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.numbers import with_floats
from smpsym.numerics.signal import Floats

if TYPE_CHECKING:
    from smpsym.laws.law import Law


def quantile(law: Law, level: sp.Expr, inexact: bool) -> sp.Expr:
    """Return the first time at which the distribution function reaches `level`."""
    formula = law._quantile(level)
    if formula is not None:
        return with_floats(formula) if inexact else formula
    raise NotImplementedError


def times_with_survival(law: Law, levels: Floats) -> Floats:
    """Return the first times at which the survival function is at or below each level."""
    raise NotImplementedError
