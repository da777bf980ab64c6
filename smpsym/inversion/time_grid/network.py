"""An equation in floating point up to a horizon, as a directed graph.

Each unknown is a node, each entry of the kernel is an arc, and the forcing of a row is an arc to `END`. The solution
is the sum, over all paths from the start to `END`, of the convolution of their arcs. Its transform is found by the
GTH elimination, in which a pivot is a sum of what leaves a node and not a difference from 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smpsym.algebra.linear.elimination import SparseSystem, Step, eliminate
from smpsym.algebra.linear.equation import Equation, MarkovRow, Row
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.inversion.time_grid.profiles import MAX_SAMPLES, OutOfReach, Profile, profiles_of
from smpsym.numerics.arrays import Floats

# The forcing of a row is an arc to this, the end of every path.
END = -1
# Even a plain chain takes about ten products for each unknown, so more would soon exceed `_MAX_PRODUCTS`.
MAX_UNKNOWNS = 2_000
# A cautious range, in which the powers of time that integrations and narrow panels bring stay within floats.
MIN_TIME, MAX_TIME = 1e-60, 1e30
# With more products at each frequency, the first grid alone could take all the work that `refinement` allows a grid.
_MAX_PRODUCTS = 25_000
# A row that has mislaid more probability has been sampled wrongly. A smaller defect is counted in the error.
_MAX_DEFECT = 1e-4
# The largest tilt times the last time. With the margin it gives exp(669), and floats end at exp(709).
_MAX_TILT = 630.0
# The kernel is sampled this far past the last time, so that no filter sees where it was cut off. A filter's width is at
# most 96/8192 of that time, so the margin is over five widths.
_MARGIN = 1.0625


class Decay(NamedTuple):
    """The function weight * exp(-rate*t), which needs no sampling however large the rate."""

    weight: float
    rate: float


Part = Profile | Decay


@dataclass(frozen=True, eq=False)
class Node:
    """One row. `remaining` is its survival at the horizon."""

    arcs: dict[int, Part]
    lost: Part
    survival: Part
    remaining: float = 0.0

    @property
    def exits(self) -> dict[int, Part]:
        return {j: part for j, part in self.arcs.items() if j != END}

    @property
    def parts(self) -> list[Part]:
        return [*self.arcs.values(), self.lost, self.survival]

    @property
    def defect(self) -> float:
        """The probability that the sampling has mislaid."""
        parts = [part for part in (self.lost, *self.exits.values()) if isinstance(part, Profile)]
        return abs(1 - self.remaining - sum(part.total for part in parts)) if parts else 0.0


@dataclass(frozen=True, eq=False)
class Network:
    """The rows of an equation, cut off at `horizon`, which changes nothing before it."""

    nodes: list[Node]
    start: dict[int, float]
    integrations: int
    horizon: float

    def arcs(self) -> Iterator[tuple[int, int, Part]]:
        return ((i, j, part) for i, node in enumerate(self.nodes) for j, part in node.arcs.items())

    @cached_property
    def profiles(self) -> list[Profile]:
        parts = (part for node in self.nodes for part in node.parts)
        return list(dict.fromkeys(part for part in parts if isinstance(part, Profile)))

    @cached_property
    def entries(self) -> int:
        """The number of products that an elimination takes, which also bounds the entries that it holds."""
        rows = [dict.fromkeys(node.exits, 1.0) for node in self.nodes]
        count = len(rows)

        def watch(step: Step) -> None:
            nonlocal count
            count += (len(step.row) + 2) * (len(step.column) + 2)
            if count > _MAX_PRODUCTS:
                raise OutOfReach

        eliminate(SparseSystem(rows, [1.0] * len(rows), [1.0] * len(rows)), self.start, watch=watch)
        return count

    @property
    def samples(self) -> int:
        return sum(profile.samples.size for profile in self.profiles if profile.size)

    @cached_property
    def may_be_unbounded(self) -> bool:
        """Whether the solution may be infinite at a break, as a density can be."""
        forcings = [part for _, j, part in self.arcs() if j == END and isinstance(part, Profile)]
        suspects = self.profiles if any(forcing.atoms.any() for forcing in forcings) else forcings
        return not self.integrations and any(profile.is_unbounded for profile in suspects)

    def noise(self, tilt: float) -> float:
        """Return the relative error of the sampled kernel, under a tilt."""
        return float(np.max([node.defect for node in self.nodes] + [p.noise(tilt) for p in self.profiles if p.size]))

    def transform(self, s: Any, of_profile: Callable[[Profile], Any], bound: bool = False) -> Any:
        """Return the solution's transform, given those of the profiles.

        With `bound`, s is real and all signs are dropped; the result is infinite left of the dominant pole.
        """

        def of(part: Part) -> Any:
            if isinstance(part, Profile):
                return of_profile(part)
            return (abs(part.weight) if bound else part.weight) / (s + part.rate)

        rows = [{j: of(part) for j, part in node.exits.items()} for node in self.nodes]
        leaks = []
        for node, row in zip(self.nodes, rows, strict=True):
            lost = of(node.lost)
            if bound:
                lost = lost * np.sign(node.lost.total if isinstance(node.lost, Profile) else node.lost.weight)
            leak = lost + s * of(node.survival)
            if isinstance(node.survival, Profile):
                # Where a stay is long beside 1/s the plain difference is the more accurate.
                short = np.abs(s) * node.survival.size < 1
                leak = np.where(short, leak + node.remaining * np.exp(-s * self.horizon), 1 - sum(row.values()))
            leaks.append(leak)
        factorisation = eliminate(SparseSystem(rows, [1.0] * len(rows), leaks), self.start)
        forcing = {i: of(node.arcs[END]) for i, node in enumerate(self.nodes) if END in node.arcs}
        x = factorisation.solve(forcing, self.start)
        value = sum(((abs(p) if bound else p) * x[i] for i, p in self.start.items() if i in x), 0 * s)
        value = value / s**self.integrations
        if not bound:
            return value
        positive = [value, *(step.pivot for step in factorisation.steps), s if self.integrations else 1]
        positive += [s + node.survival.rate for node in self.nodes if isinstance(node.survival, Decay)]
        return np.where(np.all([np.broadcast_to(factor, s.shape) > 0 for factor in positive], axis=0), value, np.inf)

    def tilt(self, time: float) -> float:
        """Return the s for which exp(-s*t) * x(t) has its weight near `time`: the saddle point of the transform.

        It minimises exp(s*time) times the transform of the absolute values, as in a Chernoff bound.
        """
        # Three rounds of 26 points find s*time to within 0.3, and the minimum is flat on that scale.
        low, high = -_MAX_TILT / time, _MAX_TILT / time
        for _ in range(3):
            s = np.linspace(low, high, 26)
            heights = np.log(self._bound(s)) + s * time
            best = int(np.argmin(heights)) if np.isfinite(heights).any() else len(s) // 2
            low, high = s[max(best - 1, 0)], s[min(best + 1, len(s) - 1)]
        return float(s[best])

    def _bound(self, s: Floats) -> Floats:
        return self.transform(s, lambda p: np.exp(-np.outer(s, p.outline[0])) @ p.outline[1], bound=True)


def network_of(equation: Equation, last_time: float) -> Network:
    if len(equation.rows) > MAX_UNKNOWNS or not MIN_TIME <= last_time <= MAX_TIME:
        raise OutOfReach
    horizon, nodes, stored = _MARGIN * last_time, [], 0
    for row in equation.rows:
        nodes.append(_markov_node(row) if isinstance(row, MarkovRow) else _sampled_node(row, horizon))
        stored += sum(part.samples.size for part in set(nodes[-1].parts) if isinstance(part, Profile))
        # A stay that is too brief for the panels to see would pass for no stay at all.
        if stored > MAX_SAMPLES or not nodes[-1].defect < _MAX_DEFECT:
            raise OutOfReach
    return Network(nodes, {i: float(weight) for i, weight in equation.start.items()}, equation.integrations, horizon)


def _markov_node(row: MarkovRow) -> Node:
    rate, weights = float(row.total_rate), {**row.rates, END: row.weight}
    arcs: dict[int, Part] = {j: Decay(float(weight), rate) for j, weight in weights.items() if weight != 0}
    return Node(arcs, Decay(float(row.lost_rate), rate), Decay(1.0, rate))


def _sampled_node(row: Row, horizon: float) -> Node:
    distinct = list(dict.fromkeys(row.all_terms))
    profiles = dict(zip(distinct, profiles_of([signal_of(terms) for terms in distinct], horizon), strict=True))
    arcs: dict[int, Part] = {j: profiles[t] for j, t in {**row.exits, END: row.forcing}.items() if profiles[t].size}
    remaining = float(signal_of(row.survival).values(np.array([horizon]), before=True)[0])
    return Node(arcs, profiles[row.lost], profiles[row.survival], remaining)
