"""Gauss-Legendre rules, and the bisection that adapts their panels to many integrals at once."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from smpsym.numerics.arrays import TINY, Floats, Indices, Mask


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the points and weights of the Gauss rule on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def to_legendre_series(count: int) -> Floats:
    """Return the matrix that turns a row of values at the Gauss points into the coefficients of a Legendre series."""
    # The inverse is more exact than the quadrature formula that equals it in theory.
    return np.linalg.inv(legendre.legvander(legendre.leggauss(count)[0], count - 1)).T.astype(float)


def halved(lows: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """Return the lower ends and the widths of all the first halves of some panels, and then of all the second."""
    half = widths / 2
    return np.append(lows, lows + half), np.tile(half, 2)


class Bisection:
    """The open panels of `count` integrals. The k-th runs from lows[k] for widths[k], and serves integral owners[k].

    The caller applies a rule and an error estimate of its own to the open panels and passes both to `refine`, until
    none is open. A panel is closed once its error is within `rtol` of its whole integral. All are closed after
    `max_halvings` rounds, or if over `max_rough` would have to be halved, as happens when the errors are only noise.
    """

    def __init__(
        self, owners: Indices, lows: Floats, widths: Floats, count: int, rtol: float, max_halvings: int, max_rough: int
    ) -> None:
        self.owners, self.lows, self.widths = owners, lows, widths
        self._count, self._rtol, self._halvings_left, self._max_rough = count, rtol, max_halvings, max_rough
        # For each integral and column, the sums over the closed panels.
        self.totals = self.errors = np.zeros((count, 0))

    @property
    def is_done(self) -> bool:
        return not len(self.owners)

    def refine(self, sizes: Floats, errors: Floats) -> Mask:
        """Close or halve each open panel, and mark those that were halved. Their halves are ordered as by `halved`.

        Both arrays have a row for each open panel and a column for each component of the integrand, whose absolute
        value `sizes` integrates. Every column must pass.
        """
        if not self.totals.size:
            self.totals, self.errors = np.zeros((2, self._count, sizes.shape[1]))
        owners, totals = self.owners, self.totals.copy()
        np.add.at(totals, owners, sizes)
        rough = np.any(errors > self._rtol * totals[owners] + TINY, axis=1)
        rough &= self._halvings_left > 0 and rough.sum() <= self._max_rough
        np.add.at(self.totals, owners[~rough], sizes[~rough])
        np.add.at(self.errors, owners[~rough], errors[~rough])
        self.owners, self._halvings_left = np.tile(owners[rough], 2), self._halvings_left - 1
        self.lows, self.widths = halved(self.lows[rough], self.widths[rough])
        return rough
