"""One batch of paths: all a stay at a time while they are many, and then each by itself."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from smpsym.engines.paths.dynamics import SojournSampler
from smpsym.engines.paths.paths import JUST_AFTER, Codes, Paths
from smpsym.numerics.arrays import Floats

# A path by itself is drawn in runs of stays that grow between these lengths. A short first run wastes little past the
# horizon, and a long one spreads the cost of making its arrays. The limit on stays is checked after each.
_FIRST_RUN = 16
_LONGEST_RUN = 2**14


class _Piece(NamedTuple):
    """Some stays, each with its path and its rank in that path."""

    owners: Codes | int
    ranks: Codes
    sources: Codes
    starts: Floats
    durations: Floats


class Batch:
    """Paths that are followed until they jump past the horizon, or come to a stay that never ends."""

    def __init__(self, sampler: SojournSampler, count: int, horizon: float) -> None:
        self._sampler, self._horizon = sampler, min(horizon * JUST_AFTER, sys.float_info.max)
        self._pieces: list[_Piece] = []
        self._counts = np.zeros(count, np.intp)
        self._times = np.zeros(count)
        self.stays = 0

    def run(self) -> Iterator[None]:
        """Draw the stays, and pause after each piece of the work."""
        count = len(self._counts)
        owners, states, times = np.arange(count), self._sampler.begin(count), np.zeros(count)
        while len(owners) > self._sampler.few:
            targets, durations = self._sampler.together(owners, states, times)
            self._keep(_Piece(owners, self._counts[owners], states, times, durations))
            self._counts[owners] += 1
            self._times[owners] = times = times + durations
            going = np.flatnonzero(times <= self._horizon)
            owners, states, times = owners[going], targets[going], times[going]
            yield
        for path in zip(owners.tolist(), states.tolist(), times.tolist(), strict=True):
            yield from self._walk(*path)

    def _walk(self, owner: int, state: int, time: float) -> Iterator[None]:
        """Draw the rest of one path by itself, and pause after each run of stays."""
        stays, size = self._sampler.alone(owner, state, time), _FIRST_RUN
        while time <= self._horizon:
            targets, durations = np.fromiter(chain.from_iterable(islice(stays, size)), float).reshape(-1, 2).T
            times = np.cumsum(np.append(time, durations))
            kept = int(times[:-1].searchsorted(self._horizon, "right"))
            sources, ranks = np.append(state, targets[: kept - 1]), self._counts[owner] + np.arange(kept)
            self._keep(_Piece(owner, ranks, sources, times[:kept], durations[:kept].copy()))
            state, time = targets[-1], float(times[kept])
            self._counts[owner] += kept
            self._times[owner] = time
            # Stays drawn past the horizon are wasted, so draw about as many as the pace so far calls for.
            needed = int(self._counts[owner]) * (self._horizon / time - 1) if time else np.inf
            size = int(min(4 * size, _LONGEST_RUN, max(needed, 0) + _FIRST_RUN))
            yield

    def _keep(self, piece: _Piece) -> None:
        self._pieces.append(piece._replace(ranks=piece.ranks.astype(np.int32), sources=piece.sources.astype(np.int32)))
        self.stays += len(piece.ranks)

    def paths_done(self, hopeful: bool = False) -> float:
        """Return how many paths' worth of time has passed; if `hopeful`, a path that has begun may end at once."""
        shares = np.minimum(self._times, self._horizon) / self._horizon if self._horizon else self._times > 0
        return float(np.count_nonzero(self._counts) if hopeful else shares.sum())

    def paths(self) -> Paths:
        """Return the stays of a batch that has run, and let go of them. Each path's last goes past the horizon."""
        firsts = np.cumsum(self._counts) - self._counts
        sources, starts, durations = np.empty(self.stays, np.int32), np.empty(self.stays), np.empty(self.stays)
        while self._pieces:
            piece = self._pieces.pop()
            places = firsts[piece.owners] + piece.ranks
            sources[places], starts[places], durations[places] = piece.sources, piece.starts, piece.durations
        return Paths(self._sampler.states, self._counts, sources, starts, durations)
