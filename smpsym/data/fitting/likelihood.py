"""The log-likelihood of the stays in some states.

Given their states, the stays of a semi-Markov process are independent, so this is the likelihood of competing risks
with right censoring and left truncation. Equal durations are evaluated once, with their count as a weight.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.data.fitting.densities import Logarithms, breakpoints, is_slow, logarithms_at
from smpsym.data.fitting.leaving import SojournLikelihood
from smpsym.data.fitting.logarithms import Values, in_logarithms
from smpsym.data.fitting.observed import Observed
from smpsym.numerics.arrays import Floats

States = dict[int, tuple[SojournLikelihood, Observed]]

# Stays for each way of ending: enough to lead a search to the right maximum, which is then refined on all of them.
# Sampling is worth that second search only if there are ten times as many.
_SAMPLE = 300


class _Summands(NamedTuple):
    """Logarithms that enter with `weights`, and for each the position of a stay that it belongs to."""

    logarithms: Logarithms
    weights: Floats
    positions: np.ndarray


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The sum over the stays of log dQ(duration), or log S(duration) if censored, less log S(entry)."""

    states: States

    @cached_property
    def _summands(self) -> list[_Summands]:
        return [part for leaving, stays in self.states.values() for part in _summands_of(leaving, stays)]

    def __call__(self, values: Values) -> float:
        found = sum(float(part.weights @ part.logarithms(values)) for part in self._summands)
        return found if np.isfinite(found) else -np.inf

    def impossible(self, values: Values) -> set[int]:
        """Return positions of stays whose likelihood is zero or infinite."""
        found = (part.positions[~np.isfinite(part.logarithms(values))].tolist() for part in self._summands)
        return set().union(*found)

    @cached_property
    def thresholds(self) -> frozenset[sp.Symbol]:
        """The symbols that move a time at which a law starts, ends or changes its formula."""
        return frozenset().union(*(time.free_symbols for terms in self._functions for time in breakpoints(terms)))

    @property
    def is_slow(self) -> bool:
        return any(map(is_slow, self._functions))

    @property
    def _functions(self) -> Iterator[Terms]:
        return (terms for leaving, _ in self.states.values() for terms in leaving.functions)

    def thinned(self) -> Likelihood:
        """Return the likelihood of a sample of the stays, if that is much quicker."""
        if sum(len(part.weights) for part in self._summands) < 10 * _SAMPLE:
            return self
        return Likelihood({i: (leaving, stays.thinned(_SAMPLE)) for i, (leaving, stays) in self.states.items()})


def _summands_of(leaving: SojournLikelihood, stays: Observed) -> Iterator[_Summands]:
    special = {time for terms in leaving.functions for time in (*terms.masses, *breakpoints(terms))}
    stays = stays.snapped(np.array([float(time) for time in special if time.is_number]))
    for j in stays.ends:
        ended = stays[stays.targets == j]
        if j in leaving.exits:
            yield from _endings(leaving.exits[j], ended)
        else:
            yield _constant(leaving.factors[j], ended)
    lasting = stays[~np.isin(stays.targets, list(leaving.exits)) & (stays.durations > 0)]
    late = stays[stays.entries > 0]
    if (rate := _rate_of(leaving.survival)) is not None:
        exposure = lasting.weights @ lasting.durations - late.weights @ late.entries
        yield _constant(sp.exp(-rate), stays)._replace(weights=np.array([exposure]))
        return
    yield from _at(leaving.survival, lasting.durations, lasting)
    yield from (part._replace(weights=-part.weights) for part in _at(leaving.survival, late.entries, late))


def _rate_of(survival: Terms) -> sp.Expr | None:
    """Return the rate of an exponential survival function, for which the total time at risk is enough."""
    rate = next(iter(survival.parts), Term()).rate
    return rate if survival == Terms.exponential(rate) else None


def _endings(measure: Terms, stays: Observed) -> Iterator[_Summands]:
    """A stay that ends at the time of a point mass has that probability; any other has the density."""
    masses = {float(time): weight for time, weight in measure.masses.items() if time.is_number}
    on_mass = np.isin(stays.durations, list(masses))
    for time in np.unique(stays.durations[on_mass]).tolist():
        yield _constant(masses[time], stays[stays.durations == time])
    yield from _at(measure, stays.durations[~on_mass], stays[~on_mass])


def _constant(chance: sp.Expr, stays: Observed) -> _Summands:
    function = in_logarithms(chance)
    weight = stays.weights.sum(keepdims=True)
    return _Summands(lambda values: function(values).logarithm().reshape(1), weight, stays.positions[:1])


def _at(terms: Terms, times: Floats, stays: Observed) -> Iterator[_Summands]:
    if len(times):
        distinct, first, places = np.unique(times, return_index=True, return_inverse=True)
        weights = np.bincount(places, stays.weights).astype(float)
        yield _Summands(logarithms_at(terms, distinct), weights, stays.positions[first])
