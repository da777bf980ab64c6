"""Competing risks: independent clocks, of which the first to fire decides.

None has fired by t with the product of their survival functions. Clock k fires first at t with its own density or
point mass, times the survival functions of the others. That leaves out ties, so `ties_among` looks for point masses
that two clocks share.
"""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.laws.law import Law


def all_running(laws: Sequence[Law]) -> Terms:
    """Return the probability that none of the clocks has rung by t."""
    rate = sp.Add(*(law._rate for law in laws if law._rate is not None))
    others = (law._survival for law in laws if law._rate is None)
    return reduce(operator.mul, others, Terms.exponential(rate))


def winning(laws: Sequence[Law], winner: int) -> Terms:
    """Return the measure of the times at which one clock rings before all others."""
    return laws[winner]._increment * all_running([*laws[:winner], *laws[winner + 1 :]])


def ties_among(laws: Sequence[Law]) -> Iterator[tuple[int, int, sp.Expr]]:
    """Yield each two clocks that may both be the first to ring, with a time at which they may."""
    jumping = [k for k, law in enumerate(laws) if law._rate is None and law._increment.may_jump]
    for a, b in combinations(jumping, 2):
        others = all_running([law for k, law in enumerate(laws) if k not in (a, b)])
        for time in _shared_jumps(laws[a], laws[b]):
            if time == 0 or others.at(time, before=True) != 0:
                yield a, b, time
                break


def _shared_jumps(a: Law, b: Law) -> list[sp.Expr]:
    measures = [a._increment, b._increment]
    hidden = any(source.may_jump for measure in measures for source in measure.sources)
    if not hidden or any(law._symbols or law._generals for law in (a, b)):
        return [time for time in measures[0].masses if time in measures[1].masses]
    # Past the last listed mass of one clock there can be no tie; otherwise, look far into both laws.
    listed = [float(max(measure.masses)) for measure in measures if not measure.sources]
    # Fifty means is a compromise between seeing a late tie and listing many masses. Times that agree to 13 digits are
    # one time, rounded in two ways.
    horizon = min(listed, default=None) or 50 * min(float(law.given_finite().mean()) for law in (a, b))
    first, second = (signal_of(measure).masses(horizon * (1 + 1e-12))[0] for measure in measures)
    place = np.searchsorted(second, first * (1 - 1e-13)).clip(max=len(second) - 1)
    shared = first[np.isclose(first, second[place], rtol=1e-13, atol=0)] if len(second) else second
    # The caller needs only one tie, and checks each candidate symbolically, which is slow.
    return [sp.Rational(str(time)) for time in shared[:10]]
