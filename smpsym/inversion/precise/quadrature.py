"""Transforms that are integrals, at equally spaced points on a vertical line and at any precision.

Panels are halved until two rules agree: Gauss-Legendre rules inside a span, and at its ends the tanh-sinh rule of
Takahasi and Mori, which bears singularities. The sums for all points are then one product of integer matrices.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import flint
import numpy as np
import sympy as sp
from flint import acb, arb, fmpz_mat

from smpsym.algebra.expressions.variables import TIME
from smpsym.inversion.closed_form.balls import Imprecise, ball_of, cost_of_ball

# Operations on balls in evaluating the integrands, each of which is a call from Python.
MAX_OPERATIONS = 2_000_000
# Nodes times points times bits, over all integrands.
_MAX_WORK = 4 * 10**10
# Nodes come this many times the working bits close to an end, which suits singularities up to x**-0.9.
_END_REACH = 10
# Rules with ever shorter steps that are tried at an end, before the panel is halved instead.
_MAX_END_LEVELS = 3


class Integrand(NamedTuple):
    """A function of TIME that is smooth between its two ends."""

    function: sp.Expr
    low: sp.Expr
    high: sp.Expr


class LinePoints(NamedTuple):
    """The points damping + i*k*spacing, for k below `points`."""

    damping: arb
    spacing: arb
    points: int

    def point(self, k: int) -> acb:
        return acb(self.damping, k * self.spacing)


class _Node(NamedTuple):
    """A time, and each integrand there times the node's weight and the damping."""

    time: arb
    values: list[arb]


class Quadrature:
    """One mesh for all integrands: a survival function among them then shows where a narrow density lies."""

    def __init__(self, integrands: Sequence[Integrand], horizon: sp.Expr, line: LinePoints, bits: int) -> None:
        self._integrands, self._horizon, self._line = integrands, horizon, line
        self._tolerance, self._bits = arb(2) ** -bits, bits
        # About one node for two bits, in multiples of 8 so that the rules can be used again.
        self._order = 8 * (bits // 16 + 3)
        self._highest = line.spacing * line.points
        self._operations = 0

    def transforms(self) -> list[list[acb]]:
        """Return each integrand's transform, cut off at the horizon, at each point of the line."""
        ends = {end for integrand in self._integrands for end in integrand[1:] if end < self._horizon}
        nodes = [node for low, high in pairwise(sorted({*ends, self._horizon})) for node in self._between(low, high)]
        angles = [self._line.spacing * node.time for node in nodes]
        if len(nodes) * len(self._integrands) * self._line.points * self._bits > _MAX_WORK:
            raise Imprecise
        sums = _wave_sums([node.values for node in nodes], angles, len(self._integrands), self._line.points)
        slack = arb(0, self._tolerance * (1 + len(nodes) // self._order))
        return [[value + acb(slack, slack) for value in row] for row in sums]

    def _between(self, low: sp.Expr, high: sp.Expr) -> Iterator[_Node]:
        functions = [part.function if part.low <= low and high <= part.high else sp.S.Zero for part in self._integrands]
        length = ball_of(high - low).real
        # A Gauss rule follows about as many radians as it has nodes; the rule for an end follows far fewer, and gets an
        # eighth of a panel. Both are first guesses, which halving corrects.
        panels = math.ceil(float(length * self._highest) / (1.3 * self._order)) + 1
        edge = flint.fmpq(1, 8 * panels)
        cuts = [flint.fmpq(0), edge, *(flint.fmpq(k, panels) for k in range(1, panels))]
        cuts += [flint.fmpq(1)] if high == self._horizon else [1 - edge, flint.fmpq(1)]
        for first, last in pairwise(cuts):
            yield from self._panel(_Span(functions, low, high), first, last)

    def _panel(self, span: "_Span", first: flint.fmpq, last: flint.fmpq) -> list[_Node]:
        """Return nodes for a share of a span, which is halved until two rules agree on it."""
        waiting, nodes = [(first, last)], []
        while waiting:
            first, last = waiting.pop()
            is_end = first == 0 or (last == 1 and span.high != self._horizon)
            # The second Gauss rule has enough more nodes for the difference to be the error of the first.
            rules = (
                [_end_rule(self._bits, level, flint.ctx.prec) for level in range(_MAX_END_LEVELS)]
                if is_end
                else [_gauss_rule(order, flint.ctx.prec) for order in (self._order, self._order + 8)]
            )
            for coarse, fine in pairwise(self._nodes(span, first, last, rule) for rule in rules):
                if self._agree(coarse, fine):
                    # Even 2**16 of the nodes that are dropped stay within the tolerance.
                    nodes += [node for node in coarse if any(abs(x) > self._tolerance / 2**16 for x in node.values)]
                    break
            else:
                waiting += [(first, (first + last) / 2), ((first + last) / 2, last)]
        return nodes

    def _nodes(self, span: "_Span", first: flint.fmpq, last: flint.fmpq, rule: "_Rule") -> list[_Node]:
        self._operations += len(rule) * sum(map(cost_of_ball, span.functions))
        if self._operations > MAX_OPERATIONS:
            raise Imprecise
        nodes, bits, width = [], flint.ctx.prec, span.high - span.low
        for share, from_last, weight in rule:
            # Next to an end, the time needs more bits to stay apart from it.
            extra = -int(share.man_exp()[1]) - share.bits() if from_last or span.low else 0
            with flint.ctx.workprec(bits + extra):
                low, length = ball_of(span.low).real, ball_of(width).real
                time = low + length * (last - share * (last - first) if from_last else first + share * (last - first))
                known = {TIME: acb(time)}
                values = [ball_of(function, known).real for function in span.functions]
            scale = weight * length * (last - first) * (-self._line.damping * time).exp()
            nodes.append(_Node(time, [value * scale for value in values]))
        return nodes

    def _agree(self, coarse: list[_Node], fine: list[_Node]) -> bool:
        """Compare two rules at the lowest and at the highest frequency."""
        gaps = [acb(0)] * (2 * len(self._integrands))
        for sign, nodes in ((1, coarse), (-1, fine)):
            for node in nodes:
                turn = acb(0, self._highest * node.time).exp()
                terms = (sign * value * factor for value in node.values for factor in (1, turn))
                gaps = [gap + term for gap, term in zip(gaps, terms, strict=True)]
        return all(abs(gap) < self._tolerance for gap in gaps)


class _Span(NamedTuple):
    """An interval between two ends, and what each integrand is on it."""

    functions: list[sp.Expr]
    low: sp.Expr
    high: sp.Expr


# For each node on [0, 1]: its distance from the nearer end, whether that end is 1, and its weight.
_Rule = list[tuple[arb, bool, arb]]


@lru_cache(maxsize=16)
def _gauss_rule(order: int, precision: int) -> _Rule:
    halves = (arb.legendre_p_root(order, k, weight=True) for k in range(order // 2))
    return [(((1 - root) / 2).mid(), side, weight / 2) for root, weight in halves for side in (False, True)]


@lru_cache(maxsize=16)
def _end_rule(bits: int, level: int, precision: int) -> _Rule:
    """Return the tanh-sinh rule, which bears a singularity at either end."""
    # The error falls like exp(-c/step), so the step goes with 1/bits. The 4 is a first guess, which levels refine by
    # 1.5: a compromise between a clear gain in accuracy and the number of nodes.
    step, rule = arb(4) / (bits * 1.5**level), []
    for k in range(math.ceil(math.asinh(_END_REACH * bits * math.log(2) / math.pi) / float(step))):
        x = (k + 0.5) * step
        share = 1 / (1 + (arb.pi() * x.sinh()).exp())
        rule += [(share.mid(), side, step * arb.pi() * x.cosh() * share * (1 - share)) for side in (False, True)]
    return rule


def _wave_sums(weights: Sequence[Sequence[arb]], angles: Sequence[arb], columns: int, count: int) -> list[list[acb]]:
    """Return, for each column of weights and each k below `count`, the sum of weight * exp(-i*k*angle).

    With k = a*stride ± b, the addition theorems need sines and cosines of few multiples of each angle.
    Errors are absolute, a few bits above the working precision.
    """
    if not angles:
        return [[acb(0)] * count for _ in range(columns)]
    bits, reach = flint.ctx.prec, math.isqrt(count // 2) + 1
    stride = 2 * reach
    near = fmpz_mat(_waves(angles, reach + 1, bits).T.tolist())
    far = _waves([stride * angle for angle in angles], count // stride + 2, bits)
    unit, found = arb(2) ** (-2 * bits), []
    for column in range(columns):
        scaled = far * _fixed([row[column] for row in weights], bits) >> bits
        products = fmpz_mat(scaled.tolist()) * near
        sums = []
        for k in range(count):
            a = (k + reach) // stride
            b, sign = abs(k - a * stride), 1 if k >= a * stride else -1
            real = products[2 * a, 2 * b] - sign * products[2 * a + 1, 2 * b + 1]
            sums.append(acb(real, -products[2 * a + 1, 2 * b] - sign * products[2 * a, 2 * b + 1]) * unit)
        found.append(sums)
    return found


def _waves(angles: Sequence[arb], count: int, bits: int) -> np.ndarray:
    """Return the rows cos(0*angles), sin(0*angles), cos(1*angles), sin(1*angles), and so on."""
    cosines, sines = (_fixed([function(angle) for angle in angles], bits) for function in (arb.cos, arb.sin))
    rows = [0 * cosines + (1 << bits), 0 * sines, cosines, sines]
    while len(rows) < 2 * count:
        rows.append((cosines * rows[-2] >> (bits - 1)) - rows[-4])
    return np.array(rows)


def _fixed(values: Sequence[arb], bits: int) -> np.ndarray:
    pairs = (map(int, value.mid().man_exp()) for value in values)
    return np.array([m << (e + bits) if e + bits >= 0 else m >> -(e + bits) for m, e in pairs], object)
