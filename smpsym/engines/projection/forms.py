"""A clock's age as a small linear system, by a Galerkin projection that needs only the survival function S.

The density of the age x is S(x) u(x), where u moves to the right at the speed 1. On each smooth piece of S, u is taken
to be a polynomial in y = log(1 + x/knee), and the unknowns are its coefficients in the polynomials p that are
orthonormal under S(x) dx. Then

    start = p(0),    ageing = -p(0) p(0)' - integral of S (dp/dx) p',    running = (1, 0, ..., 0),

and S(t) is about start exp(t ageing) running. The form is stable and has the exact mean. The logarithm lets it
resolve a short repair within a long life, on which rare failures depend. Pieces are joined by the flow across their
ends, as in the upwind discontinuous Galerkin method. For a fixed time this gives a Padé approximant of the delay.

Up to a horizon, older ages do not matter. The weight S(x) exp(-tilt x) then puts the polynomials where they are needed.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, schur

from smpsym.engines.projection.durations import Piece, Spread
from smpsym.numerics.arrays import Complexes, Floats
from smpsym.numerics.quadrature.gauss import gauss

# The weight falls by exp(-4) up to the horizon: a compromise between ignoring later ages and resolving the last ones.
_TILT = 4
# After so many horizons it has fallen by exp(-200), and a long piece is cut there to resolve what comes before.
_HORIZONS_TO_A_CUT = 50


class Basis(NamedTuple):
    """How many polynomials a piece gets, the age at which they turn logarithmic, and the last time of interest."""

    order: int
    knee: float = math.inf
    horizon: float = math.inf
    has_shorter_tail: bool = False


class Form(NamedTuple):
    """A row, an upper triangular matrix and two columns. They are complex, but a real question has a real answer.

    `ringing` is minus `ageing` times `running`, but may keep digits that this product would lose.
    """

    start: Complexes
    ageing: Complexes
    running: Complexes
    ringing: Complexes


class _Element(NamedTuple):
    """One piece's polynomials at its start, their matrix, the flow out of its end, and that of ringing in it."""

    entry: Floats
    ageing: Floats
    outflow: Floats
    ringing: Floats


# A clock that cannot ring before the horizon.
_WAITING = _Element(np.ones(1), np.zeros((1, 1)), np.zeros(1), np.zeros(1))


def _pieces(duration: Fraction | Spread, horizon: float) -> list[Piece | None]:
    """Return the pieces that matter up to a horizon, with None for all that follows them."""
    if isinstance(duration, Spread):
        pieces = duration.pieces
    else:
        (points, weights), length = gauss(64), float(duration)  # exact up to the order 64
        pieces = [Piece(0, length, length * points, length * weights, np.ones(64), 1, 1, is_polynomial=True)]
    early = [
        piece
        for piece in pieces
        if (piece.start + piece.length <= horizon if piece.last == piece.first else piece.start < horizon)
    ]
    return [*early, *[None] * (len(early) < len(pieces))]


@lru_cache(maxsize=64)
def _early_part(spread: Spread, start: float, horizon: float) -> Piece:
    return spread.piece(start, _HORIZONS_TO_A_CUT * horizon, is_cut=True)._replace(last=0.0)


def size_of(duration: Fraction | Spread, order: int, horizon: float) -> int:
    """Return the number of unknowns of a form, without making it."""
    return sum(1 if piece is None else order for piece in _pieces(duration, horizon))


@lru_cache(maxsize=512)
def form_of(duration: Fraction | Spread, basis: Basis) -> Form:
    """Return the form of a clock, in the Schur basis of each piece so that its equations need no elimination."""
    elements = [
        _WAITING if piece is None else _element(duration, piece, basis) for piece in _pieces(duration, basis.horizon)
    ]
    triangles, rotations = zip(*(schur(element.ageing, "complex") for element in elements), strict=True)
    ageing, firsts = block_diag(*triangles), np.cumsum([0, *map(len, triangles)])
    for k in range(1, len(elements)):
        passing = np.outer(rotations[k - 1].conj().T @ elements[k - 1].outflow, elements[k].entry @ rotations[k])
        ageing[firsts[k - 1] : firsts[k], firsts[k] : firsts[k + 1]] = passing
    start = np.zeros(firsts[-1], complex)
    start[: firsts[1]] = elements[0].entry @ rotations[0]
    # What flows out of the last piece has rung.
    rates = [*(element.ringing for element in elements[:-1]), elements[-1].ringing + elements[-1].outflow]
    ringing = np.concatenate([rotation.conj().T @ rate for rotation, rate in zip(rotations, rates, strict=True)])
    return Form(start, ageing, np.concatenate([rotation[0].conj() for rotation in rotations]), ringing)


def _element(duration: Fraction | Spread, piece: Piece, basis: Basis) -> _Element:
    tilt, head = _TILT / basis.horizon if piece.length > basis.horizon else 0.0, None
    if isinstance(duration, Spread) and basis.has_shorter_tail:
        piece = duration.shortened(piece)
    if isinstance(duration, Spread) and piece.length > _HORIZONS_TO_A_CUT * basis.horizon:
        piece = _early_part(duration, piece.start, basis.horizon)._replace(is_polynomial=piece.is_polynomial)
        head = duration.head if piece.start == 0 and piece.survival.min() > 0.5 else None
    damped = piece.weights * np.exp(-tilt * piece.times)
    mass = damped @ piece.survival
    # The two ends come first. Where the weight has underflowed the polynomials could overflow, and nothing flows on.
    kept = damped * piece.survival > 1e-100 * mass
    outflow = piece.last * math.exp(-tilt * piece.length) * kept[piece.times.argmax()] / mass
    times = np.concatenate([[0, piece.length if outflow else 0], piece.times[kept]])
    weights = np.concatenate([[0, 0], (damped * piece.survival)[kept] / mass])
    if piece.is_polynomial:
        y, slope = times / piece.length, np.full(len(times), 1 / piece.length)
    else:
        y, slope = np.log1p(times / basis.knee), 1 / (times + basis.knee)
    values, slopes = _orthonormal(y, slope, weights, basis.order)
    entry, leaving = values[:, 0], outflow * values[:, 1]
    ageing = tilt * np.eye(basis.order) - piece.first / mass * np.outer(entry, entry) - (slopes * weights) @ values.T
    if head is None:
        return _Element(entry, ageing, leaving, -ageing[:, 0] - leaving)
    # An early end is so unlikely that it is taken from the distribution function, by parts.
    rung = damped[kept] * head(times[2:]).spread(times[2:].shape).floats() / mass
    return _Element(entry, ageing, leaving, (tilt * values - slopes)[:, 2:] @ rung)


def _orthonormal(y: Floats, slope: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the polynomials in y at the nodes, and their derivatives in time, by Stieltjes' procedure."""
    values, slopes = np.zeros((2, count, len(y)))
    values[0] = 1
    for k in range(1, count):
        value, derivative = y * values[k - 1], slope * values[k - 1] + y * slopes[k - 1]
        for _ in range(2):  # the second pass restores the orthogonality that rounding cost
            overlaps = values[:k] @ (weights * value)
            value, derivative = value - overlaps @ values[:k], derivative - overlaps @ slopes[:k]
        norm = math.sqrt(weights @ value**2)
        values[k], slopes[k] = value / norm, derivative / norm
    return values, slopes
