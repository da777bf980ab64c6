"""Derivatives by differences, for measures that have no program, such as a curve's value at a time.

The method is Richardson extrapolation of central differences, with the step halved for each row of the table. As in
Ridders' method, the result is the estimate that differs least from the one before. At the edge of a parameter's
range the differences are one-sided.
"""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from smpsym.errors import ModelError, warn_of_inaccuracy

# The steps run from 1/64 to 1/4096 of the parameter's value. A larger one is more likely to cross a kink, and a smaller
# one magnifies the measure's own error, which for a curve is about 1e-9.
_FIRST_STEP = sp.Rational(1, 64)
_HALVINGS = 7
# That error over the first step is about 1e-7 of an elasticity, so no more is asked. The second tolerance lets a
# derivative near 0 pass.
_RELATIVE_TOLERANCE, _ELASTICITY_TOLERANCE = 1e-6, 1e-7
# The projection's values have about six digits, of which the differences cost two or three.
_NOISY_ELASTICITY_TOLERANCE = 1e-3


def slope(function: Callable[[sp.Expr], float], here: sp.Expr, value: float, name: str, noise: float = 0.0) -> float:
    """Return the derivative at `here` by Richardson's extrapolation, and warn if it has not settled.

    `noise` is the error of the function's values, if they come from the projection.
    """
    if here == 0:
        raise ModelError(
            f"This measure is differentiated by differences, which need a scale for {name!r}, and its value is 0. "
            "Give it a small value, or fix it beforehand with subs."
        )
    refusal = None
    # At the edge of the parameter's range, only one side can be had.
    for below, above in ((-1, 1), (0, 1), (-1, 0)):
        try:
            return _extrapolated(function, here, value, name, below, above, noise)
        except ModelError as error:
            refusal = error
    raise ModelError(f"{name!r} cannot be varied by itself. {refusal}")


def _extrapolated(
    function: Callable[[sp.Expr], float], here: sp.Expr, value: float, name: str, below: int, above: int, noise: float
) -> float:
    # The error has even powers of the step if the difference is central, and else all powers.
    gain = 2 ** (above - below)
    row: list[float] = []
    best, least = 0.0, float("inf")
    for halvings in range(_HALVINGS):
        step = abs(here) * _FIRST_STEP / 2**halvings
        low, high = (function(here + side * step) if side else value for side in (below, above))
        previous, row = row, [(high - low) / float((above - below) * step)]
        for order, coarser in enumerate(previous, start=1):
            row.append(row[-1] + (row[-1] - coarser) / (gain**order - 1))
        if len(row) > 2 and (error := abs(row[-1] - previous[-1])) < least:
            best, least = row[-1], error
        if least <= max(_RELATIVE_TOLERANCE * abs(best), _ELASTICITY_TOLERANCE * abs(value / float(here))):
            return best
        if least <= noise / float(step):  # a smaller step would only magnify the noise
            if least <= _NOISY_ELASTICITY_TOLERANCE * abs(value / float(here)):
                return best
            break
    warn_of_inaccuracy(
        f"The derivative in {name!r} is uncertain by about {least:.1e}. The measure may have a jump or a corner here."
    )
    return best
