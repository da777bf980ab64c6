"""The rightmost singularity of a renewal equation's transform, which sets how fast its solution decays.

The kernel is not negative, so its dominant pole is real (Perron and Frobenius), and right of it I - K is an M-matrix,
whose pivots are all positive. The search keeps a bracket on that sign. It probes many points in each round, since an
elimination costs about as much for twenty points as for one.
"""

import math

import numpy as np

from smpsym.inversion.transform_system import Resolvent, TransformSystem
from smpsym.numerics.arrays import EPS, Floats

# Nearly the range of floats, with room for a few products.
_SLOWEST, _FASTEST = 1e-290, 1e290
# Probes in a round. Three rounds of geometric probes narrow the whole range of floats to a factor of 2.
_POINTS = 23
# For complex-step differentiation, which does not subtract. Its square is negligible and still a float.
_STEP = 1e-150
# Shares of the first guess. They crowd below 1, since for a rare failure the guess is nearly exact.
_FIRST_PROBES = np.array([1e-3, 1e-2, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1 - 1e-4, 1 - 1e-8, 1 + 1e-8, 2])


def decay_rate(system: TransformSystem, within: float = 0.0) -> float:
    """Return the largest g such that the transform is regular for Re z > -g, from below and `within` so much.

    It is the dominant pole if there is one, and else the abscissa of the kernel or the forcing.
    It is 0 for a solution that does not die out, and infinite for one that beats every exponential.
    """
    limit = -system.abscissa
    if limit <= 0 or not system.resolvent.shape.looping:
        return limit
    with np.errstate(all="ignore"):
        return _first_pole(system.resolvent, min(limit, _FASTEST), within)


def _first_pole(resolvent: Resolvent, limit: float, within: float) -> float:
    """Search for where a pivot changes sign. They are all positive exactly to the right of the pole."""

    def margins(rates: Floats) -> Floats:
        escapes = resolvent.escapes(-rates.astype(complex)).real
        # Past the first pivot that fails, the later ones mean nothing.
        failed = ~(escapes > 0)
        return np.where(failed.any(axis=0), escapes[failed.argmax(axis=0), np.arange(len(rates))], escapes[-1])

    # The pivots are concave in the rate, so that their tangents at 0 overshoot the pole.
    at_zero = resolvent.escapes(np.array([1j * _STEP]))[:, 0]
    # A pivot that is not clearly larger than the step's own effect is 0: the solution does not die out.
    if not np.all(at_zero.real > 1e6 * np.abs(at_zero.imag)):
        return 0.0
    guess = np.min(_STEP * at_zero.real / at_zero.imag, initial=limit, where=at_zero.imag > 0)
    low, high, at_low, at_high = _SLOWEST, limit, math.nan, math.nan
    rates = guess * _FIRST_PROBES[guess * _FIRST_PROBES < limit]
    # Closer than some tens of roundings, the sign of a margin is noise.
    while high - low > max(64 * EPS * high, within):
        found = np.concatenate([[at_low], margins(rates), [at_high]])
        count = int(np.logical_and.accumulate(found[1:-1] > 0).sum())
        low, high = np.concatenate([[low], rates, [high]])[count : count + 2]
        at_low, at_high = found[count : count + 2]
        rates = _probes(low, high, at_low, at_high)
    return float(low)


def _probes(low: float, high: float, at_low: float, at_high: float) -> Floats:
    """Return points inside a bracket: evenly spread, and crowded about the secant's root if there is one."""
    if high > 2 * low:
        return np.geomspace(low, high, _POINTS)[1:-1]
    shares = np.linspace(0, 1, _POINTS // 3)[1:-1]
    guess = at_low / (at_low - at_high) if at_high <= 0 else 1.0
    # Seven distances that shrink by 30, so that a round gains as many digits as the secant has, up to ten.
    near = guess + np.outer([-1, 1], 30.0 ** -np.arange(1, _POINTS // 3 + 1)).ravel()
    return low + (high - low) * np.union1d(shares, near[(near > 0) & (near < 1)])
