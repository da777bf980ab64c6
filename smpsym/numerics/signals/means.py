"""A function of time that is a mean over a parameter.

A mean that has no formula is found for many times at once by double-exponential quadrature, the method of Takahasi
and Mori. The parameter's range is split where its density has a kink. A finite part gets the tanh-sinh rule and an
infinite part the exp-sinh rule, so a singularity at an end and an unknown scale do no harm.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from smpsym.numerics.arrays import EPS, Floats, chunks
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

# A part has 184 nodes at first and 47,104 at last. A value that has not settled by then keeps its error.
_MAX_HALVINGS = 8
# The substitution is exp(_STRETCH * sinh(u / _STRETCH)) for |u| < _REACH, with steps in u. It is close to exp(u) for a
# few units, and reaches exp(628), nearly the largest double.
_FIRST_STEP, _REACH, _STRETCH = 0.25, 23.0, 4.0
# No node falls on a round number, where a formula may have a removable singularity.
_OFFSET = 0.0318309886
# The relative change at which halving stops: some hundreds of roundings, which a long sum can still meet.
_AIM = 1e-13


@dataclass(frozen=True, eq=False)
class MeanSignal(Signal):
    """The double-exponential rule over the parameter, with steps halved until two results agree.

    `mixing` weighs the parameter. Unless `is_density`, its total need not be 1.
    """

    function: Callable[[Floats, Floats], Floats]
    mixing: Signal
    kinks: Floats
    is_density: bool = True

    def breaks(self, horizon: float) -> Floats:
        return self.kinks[self.kinks <= horizon]

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.ravel(origin + elapsed)
        times = np.nextafter(times, 0) if before else times
        values, errors = np.full(len(times), np.inf), np.full(len(times), np.inf)
        unsettled = np.arange(len(times))
        for halvings in range(_MAX_HALVINGS + 1):
            nodes, weights = self._rule(halvings)
            # A narrow density that the nodes have yet to resolve shows in its total.
            missed = max(abs(weights.sum() - 1) - _AIM, 0) if self.is_density else 0
            # A table of times by nodes takes 4 MB.
            for part in (unsettled[part] for part in chunks(len(unsettled), 2**19 // max(len(nodes), 1))):
                found, doubt = self._sum(times[part], nodes, weights)
                values[part], errors[part] = found, abs(found - values[part]) + doubt + missed
            unsettled = unsettled[~(errors[unsettled] <= _AIM * abs(values[unsettled]) + 1e-300)]
            if not len(unsettled):
                break
        shape = np.shape(origin + elapsed)
        return Wide(values.reshape(shape), 0.0, errors.reshape(shape))

    def _sum(self, times: Floats, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            table = np.broadcast_to(np.real(self.function(times[:, None], nodes)), (len(times), len(nodes)))
        known = np.isfinite(table)
        table = np.where(known, table, 0)
        return table @ weights, 4 * EPS * (abs(table) @ weights) + ~known @ weights

    @cached_property
    def _rules(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def _rule(self, halvings: int) -> tuple[Floats, Floats]:
        if halvings not in self._rules:
            self._rules[halvings] = _nodes_and_weights(self.mixing, _FIRST_STEP / 2**halvings)
        return self._rules[halvings]


def _nodes_and_weights(mixing: Signal, step: float) -> tuple[Floats, Floats]:
    steps = (np.arange(-_REACH, _REACH, step) + _OFFSET) / _STRETCH
    growth, widths = np.exp(_STRETCH * np.sinh(steps)), step * np.cosh(steps)
    rules = [mixing.masses(np.inf)]
    with np.errstate(all="ignore"):
        for low, high in pairwise(np.union1d([0, np.inf], mixing.breaks(np.finfo(float).max))):
            offsets = growth if high == np.inf else (high - low) / (1 + 1 / growth)
            slopes = offsets if high == np.inf else offsets / (1 + growth)
            rules.append((low + offsets, mixing.wide(offsets, origin=low).floats() * slopes * widths))
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return nodes[weights > 0], weights[weights > 0]
