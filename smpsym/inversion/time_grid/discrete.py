"""Kernels made of atoms alone, by exact sums: x(t) is the sum over visits at times d of forcing(t - d).

If the delays are multiples of one step, the visits follow from the discrete renewal recursion on that lattice. If
not, they are found transition by transition, and equal sums of delays are merged. Nothing is subtracted, so the
smallest values keep their relative accuracy and an impossible event has probability exactly 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from smpsym.algebra.linear.elimination import SparseSystem, eliminate
from smpsym.inversion.estimate import Estimate
from smpsym.inversion.time_grid.network import END, Network
from smpsym.inversion.time_grid.profiles import SAME_TIME, Indices, OutOfReach, Profile
from smpsym.inversion.time_grid.ticks import common_step, in_ticks, merged, tick_for
from smpsym.numerics.arrays import EPS, Floats

# Points of a lattice, each of which may take a round of a Python loop.
MAX_JUMPS = 200_000
# Times multiplied by unknowns: 48 MB.
MAX_STORED_VISITS = 6_000_000
# Operations in arrays, for the recursion on a lattice and for the final sums. Each keeps its step to some seconds.
_MAX_LATTICE_WORK, _MAX_SUMMANDS = 600_000_000, 150_000_000
# Enough to hide the cost of a call to NumPy, in arrays of only 256 kB.
_FLOWS_AT_ONCE = 2**15


class _Atoms(NamedTuple):
    """The distinct pairs of a positive delay and a target, and the matrix from entries to their probabilities."""

    delays: Floats
    targets: Indices
    matrix: sparse.csr_array | Floats


def is_discrete(network: Network) -> bool:
    """Say whether all exits are atoms and all forcing is in steps."""
    return all(
        isinstance(part, Profile) and (part.is_in_steps if j == END else not part.alive.any())
        for _, j, part in network.arcs()
    )


def exact_sums(network: Network, times: Floats) -> Estimate:
    """Return the solution of a discrete network at ascending times."""
    instant = _instant_visits(network)
    atoms, start = _atoms(network, instant), np.zeros(len(network.nodes))
    start[list(network.start)] = list(network.start.values())
    limit, step = times[-1] * (1 + SAME_TIME), common_step(atoms.delays)
    points = limit / step if step else np.inf
    fits = points * len(start) < MAX_STORED_VISITS / 2 and points * len(atoms.delays) < _MAX_LATTICE_WORK
    if fits and points < MAX_JUMPS:
        delays, entries = _on_lattice(atoms, start, step, int(points) + 1)
    else:
        delays, entries = _by_generations(atoms, start, limit, tick_for(network.horizon))
    visits = entries @ instant
    values, sizes = np.zeros((2, len(times)))
    for i, j, part in network.arcs():
        if j == END and isinstance(part, Profile):
            made = visits[:, i] != 0
            value, size = _convolved(delays[made], visits[made, i], part, network.integrations, times)
            values, sizes = values + value, sizes + size
    # Each jump on a path rounds once more.
    jumps = np.minimum(times / atoms.delays.min(initial=np.inf), np.searchsorted(delays, times))
    # Each transition on a path rounds once more, and 8 roundings are allowed for the forcing and the sum.
    return Estimate(values, EPS * (8 + jumps) * sizes)


def _instant_visits(network: Network) -> sparse.csr_array:
    """Return the expected visits to each unknown that an entry makes before any time passes."""
    rows: list[dict[int, float]] = [{} for _ in network.nodes]
    leaks = []
    for row, node in zip(rows, network.nodes, strict=True):
        exits = {j: part for j, part in node.exits.items() if isinstance(part, Profile)}
        row |= {j: part.atoms[0] for j, part in exits.items() if part.atoms[0]}
        lost = node.lost.total if isinstance(node.lost, Profile) else 1.0
        leaks.append(lost + node.remaining + sum(part.atoms[1:].sum() for part in exits.values()))
    factorisation = eliminate(SparseSystem(rows, [1.0] * len(rows), list(leaks)))
    visits = sparse.lil_array(sparse.eye_array(len(rows)))
    for i in (i for i, row in enumerate(rows) if row):
        for j, count in factorisation.solve_left({i: 1.0}).items():
            visits[i, j] = count
    return visits.tocsr()


def _atoms(network: Network, instant: sparse.csr_array) -> _Atoms:
    listed = [np.empty((0, 4))]
    for i, j, part in network.arcs():
        if j != END and isinstance(part, Profile):
            delayed = np.flatnonzero(part.atoms[1:]) + 1
            listed.append(np.column_stack(np.broadcast_arrays(part.mesh.breaks[delayed], j, i, part.atoms[delayed])))
    table = np.concatenate(listed)
    pairs, places = np.unique(table[:, :2], axis=0, return_inverse=True)
    shape = len(pairs), len(network.nodes)
    matrix = sparse.csr_array((table[:, 3], (places.ravel(), table[:, 2].astype(int))), shape) @ instant.T
    # For a few unknowns a dense product is quicker than the overhead of a sparse one.
    return _Atoms(pairs[:, 0], pairs[:, 1].astype(int), matrix.toarray() if shape[1] < 20 else matrix.tocsr())


def _on_lattice(atoms: _Atoms, start: Floats, step: float, points: int) -> tuple[Floats, Floats]:
    """Return the multiples of the step, and the probabilities of entering each unknown there."""
    lags = np.rint(atoms.delays / step).astype(int)
    entries = np.zeros((points + lags.max(), len(start)))
    entries[0] = start
    flat, offsets = entries.reshape(-1), lags * len(start) + atoms.targets
    # Points that are closer than the shortest delay do not feed each other.
    block = max(1, min(lags.min(), _FLOWS_AT_ONCE // len(lags)))
    for first in range(0, points, block):
        made = first + np.flatnonzero(entries[first : min(first + block, points)].any(axis=1))
        if len(made):
            np.add.at(flat, (offsets[:, None] + made * len(start)).ravel(), (atoms.matrix @ entries[made].T).ravel())
    return np.arange(points, dtype=float) * step, entries[:points]


def _by_generations(atoms: _Atoms, start: Floats, limit: float, tick: float) -> tuple[Floats, Floats]:
    """Return the sums of delays up to the limit, and the probabilities of entering each unknown there."""
    lags = in_ticks(atoms.delays, tick)
    generations, stored = [(np.zeros(1, np.int64), start[None])], 0
    while len(generations[-1][0]):
        ticks, entries = generations[-1]
        # A generation costs as much as a few hundred visits, however small it is.
        stored += max(len(ticks) * len(start), 500)
        if max(stored, len(ticks) * len(lags)) > MAX_STORED_VISITS:
            raise OutOfReach
        flows, later = atoms.matrix @ entries.T, lags[:, None] + ticks
        taken = (flows != 0) & (later * tick <= limit)
        ticks, places = merged(later[taken])
        if len(ticks) * len(start) > MAX_STORED_VISITS:
            raise OutOfReach
        cells = places * len(start) + atoms.targets[np.nonzero(taken)[0]]
        entries = np.bincount(cells, flows[taken], len(ticks) * len(start)).astype(float)
        generations.append((ticks, entries.reshape(-1, len(start))))
    ticks, entries = map(np.concatenate, zip(*generations, strict=True))
    order = np.argsort(ticks, kind="stable")
    return ticks[order].astype(float) * tick, entries[order]


def _convolved(delays: Floats, visits: Floats, forcing: Profile, integrations: int, times: Floats) -> Floats:
    """Return two rows: the sums of visits times the integrated forcing, and the sums of their sizes."""
    breaks, polynomials = forcing.mesh.breaks, _integrated(forcing, integrations)
    lasts = np.searchsorted(delays, times * (1 + SAME_TIME), "right")
    lasting = np.append(breaks[1:], np.inf)[np.any(polynomials, axis=0)].max(initial=0)
    # Visits that are longer ago than the forcing lasts add nothing. The 1e-9 keeps those that rounding puts in doubt.
    firsts = np.searchsorted(delays, times * (1 - 1e-9) - lasting)
    if np.sum(lasts - firsts) * len(polynomials) > _MAX_SUMMANDS:
        raise OutOfReach
    sums = np.zeros((2, len(times)))
    for place, (time, first, last) in enumerate(zip(times, firsts, lasts, strict=True)):
        elapsed = time - delays[first:last]
        pieces = np.searchsorted(breaks[1:], elapsed + SAME_TIME * time, "right")
        values, since = polynomials[-1][pieces], (elapsed - breaks[pieces]).clip(min=0)
        for coefficients in polynomials[-2::-1]:
            values = values * since + coefficients[pieces]
        summands = visits[first:last] * values
        sums[:, place] = summands.sum(), np.abs(summands).sum()
        if len(polynomials) > 1:
            # The rounding of the time itself.
            slopes = sum(k * np.abs(polynomials[k][pieces]) * since ** (k - 1) for k in range(1, len(polynomials)))
            # The rounding of the time itself. It happens once, and the caller multiplies by at least 8.
            sums[1, place] += time * np.abs(visits[first:last]) @ slopes / 8
    return sums


def _integrated(forcing: Profile, integrations: int) -> list[Floats]:
    """Return the coefficients of each power of the time since a break, a value for each break."""
    lengths, steps = np.diff(forcing.mesh.breaks), forcing.atoms
    polynomials = [forcing.samples[forcing.mesh.first_panels, 0]]
    for _ in range(integrations):
        higher = [coefficients / power for power, coefficients in enumerate(polynomials, 1)]
        gained = sum(coefficients[:-1] * lengths**power for power, coefficients in enumerate(higher, 1))
        polynomials, steps = [np.cumsum(np.append(0, gained) + steps), *higher], 0 * steps
    while len(polynomials) > 1 and not polynomials[-1].any():
        polynomials.pop()
    return polynomials
