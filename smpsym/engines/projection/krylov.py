"""Arnoldi's process, and a form of GMRES that keeps its space from one right-hand side to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import solve_triangular

from smpsym.numerics.arrays import EPS, Complexes, Floats, Indices

# The directions that GMRES keeps. One right-hand side mostly needs 10 to 60, and all those of a curve a few hundred.
_MOST_DIRECTIONS = 600
# A step that lessens the residual by less than this has stalled, and the residual is then no new direction.
_STALLED = 0.9


def arnoldi(
    apply: Callable[[Complexes], Complexes], first: Complexes, most: int
) -> Iterator[tuple[Complexes, Complexes]]:
    """Yield after each step the orthonormal rows so far, and the Hessenberg matrix with one row more.

    That last row is 0, and the steps end, once the rows span all that can be reached.
    """
    most = min(most, len(first))
    basis, hessenberg = np.empty((most + 1, len(first)), complex), np.zeros((most + 1, most), complex)
    basis[0] = first / np.linalg.norm(first)
    for k in range(most):
        hessenberg[: k + 1, k], vector, left = _orthogonalised(apply(basis[k]), basis[: k + 1])
        is_last = not left or k + 1 == len(first)
        hessenberg[k + 1, k] = 0 if is_last else left
        yield basis[: k + 1], hessenberg[: k + 2, : k + 1]
        if is_last:
            return
        basis[k + 1] = vector / left


def _orthogonalised(vector: Complexes, basis: Complexes) -> tuple[Complexes, Complexes, float]:
    """Return a vector's parts along orthonormal rows, the rest, and its length, which is 0 if it is only rounding."""
    size, parts = np.linalg.norm(vector), np.zeros(len(basis), complex)
    for _ in range(2):  # the second pass restores the orthogonality that rounding cost
        overlaps = (basis @ vector.conj()).conj()
        vector, parts = vector - overlaps @ basis, parts + overlaps
    left = float(np.linalg.norm(vector))
    return parts, vector, left if left > 10 * EPS * size else 0.0


class Gmres:
    """Solves apply(x) = b for the least residual among all directions so far.

    This is the adaptive simpler GMRES of Jiránek and Rozložník: the images of the directions are made orthonormal.
    `spend` is told the work of that.
    """

    def __init__(self, apply: Callable[[Complexes], Complexes], size: int, spend: Callable[[float], None]) -> None:
        self._apply, self._count, most = apply, 0, min(size, _MOST_DIRECTIONS)
        self._directions, self._images = np.empty((2, most, size), complex)
        self._triangle, self._spend = np.zeros((most, most), complex), spend

    def solve(self, wanted: Complexes, aim: float) -> tuple[Complexes, float]:
        """Return the solution and its residual, which is below `aim` if that can be reached."""
        if len(wanted) > self._count > _MOST_DIRECTIONS // 2:
            self._count = 0
        parts, residual, _ = _orthogonalised(wanted, self._images[: self._count])
        size, direction = float(np.linalg.norm(residual)), residual
        while size > aim and (k := self._count) < len(self._images):
            self._directions[k] = direction / np.linalg.norm(direction)
            self._triangle[:k, k], image, left = _orthogonalised(self._apply(self._directions[k]), self._images[:k])
            self._spend(k * len(image))
            if not left:
                break
            self._images[k], self._triangle[k, k], self._count = image / left, left, k + 1
            parts = np.append(parts, np.vdot(self._images[k], residual))
            residual = residual - parts[-1] * self._images[k]
            size, before = float(np.linalg.norm(residual)), size
            direction = residual if size < _STALLED * before else self._images[k]
        k = self._count
        weights = solve_triangular(self._triangle[:k, :k], parts, check_finite=False) if k else parts
        return weights @ self._directions[:k], size


def block_scales(sizes: Indices, *vectors: Complexes) -> Floats:
    """Return for each unknown the largest size that some vectors have in its block, which is never 0."""
    largest = np.maximum.reduceat(np.abs(vectors).max(axis=0), np.cumsum(sizes) - sizes)
    return np.repeat(np.where(largest > 1e-290, largest, largest[largest > 1e-290].min(initial=1.0)), sizes)
