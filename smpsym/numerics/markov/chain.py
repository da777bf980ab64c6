"""A Markov chain held as a sparse matrix of rates: its passages and its long run.

Both are linear systems, solved by the GTH elimination of `reduction`. The long-run share of a state is its mean time
in a cycle between two visits to one fixed state of its class, over the length of that cycle.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from smpsym.numerics.arrays import Floats, Indices, Mask
from smpsym.numerics.graphs import closure_mask
from smpsym.numerics.markov.flows import Flows
from smpsym.numerics.markov.reduction import Reduction
from smpsym.numerics.markov.uniformisation import Transient
from smpsym.numerics.scaled import Scaled


@dataclass(frozen=True, eq=False)
class Chain:
    """Positive rates between distinct states. Sets of states are masks, and a start is an array of probabilities."""

    rates: csr_array

    @property
    def size(self) -> int:
        return self.rates.shape[0]

    @cached_property
    def sources(self) -> Indices:
        """The state that each of the stored rates leaves."""
        return np.repeat(np.arange(self.size), np.diff(self.rates.indptr))

    def rates_into(self, states: Mask) -> Floats:
        return self.rates @ states.astype(float)

    def reached(self, seeds: Mask, stops: Mask | None = None) -> Mask:
        """Return the seeds and all that they lead to before a stop."""
        return closure_mask(self.rates, seeds, stops)

    def leading_to(self, targets: Mask, within: Mask) -> Mask:
        """Return the states from which a path within some states leads to one of the targets."""
        return closure_mask(self.rates.T.tocsr(), within & (self.rates_into(targets) > 0), ~within)

    def reduction(self, members: Mask) -> Reduction:
        """Return the elimination of some states, all of which lead to the others."""
        size, taken = int(members.sum()), members[self.sources]
        numbers = np.where(members, np.cumsum(members) - 1, size)
        sources, targets = numbers[self.sources[taken]], numbers[self.rates.indices[taken]]
        return Reduction(Flows(size, sources, targets, Scaled.of(self.rates.data[taken])))

    def arrivals(self, members: Mask, times: Scaled) -> Scaled:
        """Return the mean number of jumps into each state, given the mean times in some states."""
        taken = members[self.sources]
        jumps = times[(np.cumsum(members) - 1)[self.sources[taken]]] * Scaled.of(self.rates.data[taken])
        return jumps.sums(self.rates.indices[taken], self.size)

    def first_entry(self, start: Floats, targets: Mask) -> FirstEntry:
        return FirstEntry(self, start, targets)

    def long_run(self, start: Floats) -> LongRun:
        """Return the fractions of time in the states, each closed class with the probability of reaching it."""
        count, classes = connected_components(self.rates, connection="strong")
        is_left = np.zeros(count, bool)
        is_left[classes[self.sources[classes[self.sources] != classes[self.rates.indices]]]] = True
        reached = self.reached(start > 0) if count > 1 else np.ones(self.size, bool)
        passing, lasting = reached & is_left[classes], reached & ~is_left[classes]
        # Cycles are counted from the first state of each class, and all classes are solved together.
        firsts = np.zeros(self.size, bool)
        firsts[np.flatnonzero(lasting)[np.unique(classes[lasting], return_index=True)[1]]] = True
        others, times = lasting & ~firsts, Scaled.of(firsts.astype(float))
        times[others] = self.reduction(others).solve(self.arrivals(firsts, times[firsts])[others], left=True)
        times, members, endings = times[lasting], classes[lasting], int(firsts.sum())
        if endings == 1:
            times = times / times.sum()
        else:
            visits = self.reduction(passing).solve(Scaled.of(start[passing]), left=True)
            chances = (Scaled.of(start) + self.arrivals(passing, visits))[lasting].sums(members, count)
            times = times * chances[members] / times.sums(members, count)[members]
        shares = Scaled.zeros(self.size)
        shares[lasting] = times
        return LongRun(self, shares, endings)


@dataclass(frozen=True, eq=False)
class LongRun:
    """The fraction of time in each state, and the number of closed classes that can be reached."""

    chain: Chain
    shares: Scaled
    endings: int

    def share(self, states: Mask) -> Scaled:
        return self.shares[states].sum() / self.shares.sum()

    def frequency(self, states: Mask) -> Scaled:
        """Return the number of entries into a set of states per unit time."""
        return (self.shares * Scaled.of(self.chain.rates_into(states)))[~states].sum()


@dataclass(frozen=True, eq=False)
class FirstEntry:
    """The time until a chain is first in one of the targets."""

    chain: Chain
    start: Floats
    targets: Mask

    @cached_property
    def before(self) -> Mask:
        """The states that the chain can be in until then."""
        return self.chain.reached((self.start > 0) & ~self.targets, self.targets)

    @cached_property
    def _hopeful(self) -> Mask:
        return self.chain.leading_to(self.targets, self.before)

    @property
    def is_certain(self) -> bool:
        return np.array_equal(self._hopeful, self.before)

    @cached_property
    def _reduction(self) -> Reduction:
        return self.chain.reduction(self._hopeful)

    def transient(self, weights: Floats | Mask) -> Transient:
        """Return the mean of the weights at time t, for the chain that stops in the targets."""
        rates = self.chain.rates.copy()
        rates.data[~self.before[self.chain.sources]] = 0
        rates.eliminate_zeros()
        return Transient(rates, self.start, weights.astype(float))

    def probability(self) -> Scaled:
        """Return the probability that the time is finite."""
        if self.is_certain:
            return Scaled.of(np.ones(1))
        times = self._reduction.solve(Scaled.of(self.start[self._hopeful]), left=True)
        return (Scaled.of(self.start) + self.chain.arrivals(self._hopeful, times))[self.targets].sum()

    def moments(self, highest: int) -> Scaled:
        """Return the moments of orders 1 to `highest`, if the entry is certain."""
        weights, found = Scaled.of(self.start[self._hopeful]), Scaled.zeros(highest)
        for order in range(1, highest + 1):
            weights = self._reduction.solve(weights, left=True) * Scaled.of(np.array([float(order)]))
            found[order - 1 : order] = weights.sum()
        return found
