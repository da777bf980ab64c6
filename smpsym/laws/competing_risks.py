"""Competing risks: independent clocks, of which the first to fire decides.

None has fired by t with the product of their survival functions. Clock k fires first at t with its own density or
point mass, times the survival functions of the others. That leaves out ties, so `ties_among` looks for point masses
that two clocks share.

A clock can win only if its support begins before those of its rivals end. The terms of a sum or of a SciPy law do not
show those ends, so `support` finds them. Where it cannot, its bounds are wider, at worst 0 and infinity.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.ordering import at_most, earlier, later
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.piecewise.calculus import Tail
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.source import Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.time_shifts import Advanced, Moved
from smpsym.errors import SmpsymError
from smpsym.laws.absorption import Absorption
from smpsym.laws.empirical import EndlessMasses, PointMasses
from smpsym.laws.families import GammaSource, LognormalSource
from smpsym.laws.law import Law
from smpsym.laws.transforms import TransformSource
from smpsym.numerics.arrays import EPS
from smpsym.numerics.graphs import strong_components


class Support(NamedTuple):
    """`last` is infinite also for a time that may never end."""

    first: sp.Expr = sp.S.Zero
    last: sp.Expr = sp.oo

    def moved(self, scale: sp.Expr, delay: sp.Expr) -> Support:
        return Support(*(_sum([sp.oo if end is sp.oo else sp.expand_mul(scale * end), delay]) for end in self))

    def after(self, age: sp.Expr) -> Support:
        """Return the support of what is left at an age."""
        return Support(later(self.first, age), self.last).moved(sp.S.One, -age)


_EMPTY = Support(sp.oo, sp.S.Zero)


def all_running(laws: Sequence[Law]) -> Terms:
    """Return the probability that none of the clocks has rung by t."""
    rate = sp.Add(*(law._rate for law in laws if law._rate is not None))
    others = (law._survival for law in laws if law._rate is None)
    return reduce(operator.mul, others, Terms.exponential(rate))


def winning(laws: Sequence[Law], winner: int) -> Terms:
    """Return the measure of the times at which one clock rings before all others. It has no terms if it is 0."""
    own, others = laws[winner]._increment, all_running([*laws[:winner], *laws[winner + 1 :]])
    is_hidden = any(map(_may_hide_its_ends, own.sources | others.sources))
    if is_hidden and any(at_most(last, first) for first, last in leads(laws, winner)):
        return Terms()
    return own * others


def leads(laws: Sequence[Law], winner: int) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return pairs of a clock's first time and a rival's last. It can win only if each pair is in that order."""
    lasts = [last for k, law in enumerate(laws) if k != winner and (last := support(law).last) is not sp.oo]
    first = support(laws[winner]).first if lasts else sp.S.Zero
    return [(first, last) for last in lasts]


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


def _may_hide_its_ends(source: Source) -> bool:
    return not isinstance(source, GammaSource | LognormalSource)


def support(law: Law) -> Support:
    """Return a law's support. That of a combination comes from its parts, since its terms may cancel unseen."""
    from smpsym.laws.combined import Delayed, Maximum, Minimum, Mixture, Multiple, Residual, Sum

    if law._rate is not None:
        return Support(sp.oo if law._rate == 0 else sp.S.Zero)
    if isinstance(law, Delayed | Multiple):
        inner, scale, delay = law._parts
        return support(inner).moved(scale, delay)
    if isinstance(law, Mixture):
        return _hull(support(part) for weight, part in law._components if weight != 0)
    if isinstance(law, Sum | Minimum | Maximum):
        ends = zip(*map(support, law._arguments), strict=True)
        choice = earlier if isinstance(law, Minimum) else later
        return Support(*(_sum(each) if isinstance(law, Sum) else reduce(choice, each) for each in ends))
    shown = Support(_of_terms(law._increment).first, _of_terms(law._survival).last)
    if isinstance(law, Residual):
        left = support(law._arguments[0]).after(law._arguments[1])
        # Only the terms show an age that falls into a gap of the support.
        return left if law._symbols else Support(later(left.first, shown.first), left.last)
    return shown


def _of_terms(terms: Terms) -> Support:
    return _hull([*_of_parts(terms), *(Support(time, time) for time in terms.masses)])


def _of_parts(terms: Terms) -> Iterator[Support]:
    for term in terms.parts:
        first, last = term.low, term.high
        for source, kind in term.factors:
            own = _of_source(source)
            first, last = later(first, own.first) if kind == "increment" else first, earlier(last, own.last)
        if at_most(first, last) is not False:
            yield Support(first, last)


def _of_source(source: Source) -> Support:
    if isinstance(source, Moved):
        return _of_source(source.source).moved(source.scale, source.delay)
    if isinstance(source, Advanced):
        return _of_advanced(source.source, source.age)
    if isinstance(source, Absorption):
        return _of_equation(source.leaving)
    if isinstance(source, Tail):
        return _of_terms(source.measure)
    if isinstance(source, PointMasses):
        return _of_masses(source)
    if isinstance(source, TransformSource):
        return _of_transform(source)
    if _may_hide_its_ends(source) and not source.free_symbols:
        with suppress(SmpsymError):  # a placeholder has no numbers
            if (signal := source.signal("increment")) is not None:
                return Support(_decimal(signal.start), _decimal(signal.end))
    return Support(source.origin)


def _of_masses(source: PointMasses) -> Support:
    """A SciPy law's masses are listed only as far as they count, so a list that ends in a tiny one may go on.

    SciPy's own support serves only there, since it may include values of mass 0, as that of binom(5, 1) does.
    """
    low, high = (sp.oo if bound == math.inf else exact(bound, "A time") for bound in source.bounds)
    goes_on = source.weights[-1] <= EPS or (isinstance(source, EndlessMasses) and source.has_later_mass)
    return Support(low if source.weights[0] <= EPS else source.point(0)[0], high if goes_on else source.point(-1)[0])


def _of_advanced(source: Source, age: sp.Expr) -> Support:
    whole = _of_source(source)
    if at_most(whole.last, age):
        return _EMPTY
    if isinstance(source, PointMasses) and age.is_number and whole.first != 0:
        place = int(np.searchsorted(source.times, float(age), "right"))
        whole = whole._replace(first=source.point(place)[0]) if 0 < place < len(source.times) else whole
    return whole.after(age)


def _of_transform(source: TransformSource) -> Support:
    """Only a delay in a transform can move an end."""
    delays = (-sp.diff(factor.exp, S) for factor in sp.Mul.make_args(source.transform) if isinstance(factor, sp.exp))
    if not any(power.has(S) for power in source.transform.atoms(sp.exp)):
        return Support()
    written = source.written_out("increment")
    if written is not None:
        return _of_terms(written)
    others = sp.Mul(*(factor for factor in sp.Mul.make_args(source.transform) if not isinstance(factor, sp.exp)))
    delay = sp.Add(*(part for each in delays for part in sp.Add.make_args(sp.expand_mul(each)) if not part.has(S)))
    return Support() if others.has(sp.exp, sp.sinh, sp.cosh) else Support(delay)


def _of_equation(equation: Equation) -> Support:
    """Return the times of the quickest and the slowest path to the forcing, which every unknown must lead to."""
    rows = equation.rows
    if all(isinstance(row, MarkovRow) for row in rows):
        return Support()
    found: dict[int | None, Support] = {None: Support(sp.S.Zero, sp.S.Zero)}
    for members in strong_components(equation.start, lambda i: rows[i].targets):
        steps = {i: _steps(rows[i]) for i in members}
        is_loop = len(members) > 1 or members[0] in steps[members[0]]
        # Bellman and Ford's passes. The quickest path has no loop, and a loop has no slowest.
        for _ in members:
            before = [found.get(i) for i in members]
            for i in members:
                onward = ((step, found[j]) for j, step in steps[i].items() if j in found and j != i)
                reach = _hull(Support(_sum([a.first, b.first]), _sum([a.last, b.last])) for a, b in onward)
                found[i] = reach._replace(last=sp.oo) if is_loop else reach
            if before == [found[i] for i in members]:
                break
    return _hull(found[i] for i in equation.start)


def _steps(row: AnyRow) -> dict[int | None, Support]:
    """Return the support of each exit. The forcing stands under None."""
    if isinstance(row, MarkovRow):
        return dict.fromkeys([*row.targets, *[None] * row.is_forced], Support())
    return {j: _of_terms(measure) for j, measure in [*row.exits.items(), (None, row.forcing)] if measure}


def _hull(parts: Iterable[Support]) -> Support:
    return reduce(lambda a, b: Support(earlier(a.first, b.first), later(a.last, b.last)), parts, _EMPTY)


def _sum(times: Iterable[sp.Expr]) -> sp.Expr:
    times = list(times)
    # SymPy leaves oo + a as it is, for a symbol that is not declared finite.
    return sp.oo if sp.oo in times else sp.Add(*times)


def _decimal(time: float) -> sp.Expr:
    # Fifteen digits undo the rounding of a location plus a scale.
    return sp.oo if time == math.inf else sp.Rational(f"{time:.15g}")
