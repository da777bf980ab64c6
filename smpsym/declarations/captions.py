"""A model's transitions in the words of its declaration, for a state diagram or a notebook."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import sympy as sp

from smpsym.algebra.expressions.variables import TIME, S, Variables
from smpsym.algebra.printing.captions import Caption, Remark, Run, formula_caption, joined
from smpsym.kernels.clock_graph import Arrival, ClockGraph, Node, has_age
from smpsym.kernels.transitions import Transition
from smpsym.laws.captions import law_caption

# One way out of a state: the position of the clock that rings, the target, and the names that are restarted.
Way = tuple[int, int, tuple[str, ...]]
Remarks = Mapping[Way, Sequence[Remark]]

_RULE_OF_AGES = Remark((Run("A jump drops the running clocks that it does not keep or pause."),))


@dataclass(frozen=True)
class Exits:
    """The lines that describe each jump from a state, and its holding time if all jumps share one.

    The lines show a `Clock` by its name alone, and `named` has those clocks for a legend.
    """

    jumps: dict[int, list[Caption]] = field(default_factory=dict)
    holding: Caption | None = None
    named: Mapping[str, Transition] = field(default_factory=dict)


@dataclass(frozen=True)
class CaptionWriter:
    """Writes captions in the user's own time and transform symbols, and in floats if the model has any."""

    variables: Variables
    inexact: bool

    def formula(self, expression: sp.Expr) -> Caption:
        """Return a rate, a probability or an entry of a matrix."""
        public = expression.xreplace({TIME: self.variables.time, S: self.variables.transform})
        return formula_caption(public, self.inexact)

    def branch(self, clock: Caption, probability: sp.Expr) -> Caption:
        """Return a clock with the probability of one of its targets, unless that is 1."""
        return clock if probability == 1 else clock + " w.p. " + self.formula(probability)

    def branching(self, chances: Mapping[int, sp.Expr], holding: Caption | None) -> Exits:
        """Return jumps that share one holding time, so that each shows only its probability."""
        return Exits({j: [self.formula(chance)] for j, chance in chances.items() if chance != 0}, holding)

    def race(self, race: Sequence[Transition], remarks: Remarks | None = None) -> Exits:
        """Return the jumps of competing clocks, with a line for each way to a target and then its `remarks`."""
        if len(race) == 1 and len(race[0].branches) > 1 and not (race[0].name or remarks):
            return self.branching(race[0].branches, law_caption(race[0].law))
        jumps: dict[int, list[Caption]] = {}
        named: dict[str, Transition] = {}
        for position, clock in enumerate(race):
            for j, probability, restarted in clock.outcomes:
                if probability != 0 and clock.law._rate != 0:
                    label = (
                        _counted(clock.name, clock.copies * (clock.copies > 1))
                        if clock.name
                        else law_caption(clock.law)
                    )
                    jumps.setdefault(j, []).append(self.branch(label, probability))
                    jumps[j] += (remarks or {}).get((position, j, restarted), ())
                    named |= {clock.name: clock} if clock.name else {}
        return Exits(jumps, named=named)


def remarks_on_ages(graph: ClockGraph, state: int) -> Remarks:
    """Return what each way out of a state does to the clocks that have not rung, whichever are paused there."""
    race, found = graph.races[state], defaultdict[Way, set[tuple[str, str, int]]](set)
    ways = [
        (position, j, restarted)
        for position, clock in enumerate(race)
        for j, _, restarted in (clock.outcomes if clock.law._rate != 0 else ())
    ]
    for node, moves in zip(graph.nodes, graph.moves, strict=True):
        if node.state == state:
            for way, move in zip(ways, moves, strict=True):
                found[way].update(_effects(graph, node, way, move.arrival))
    return {way: _remarks(effects) for way, effects in found.items() if effects}


def _effects(graph: ClockGraph, node: Node, way: Way, arrival: Arrival) -> Iterator[tuple[str, str, int]]:
    """Yield a verb, a clock's name, and the number of its copies if that needs saying, or else 0."""
    position, _, restarted = way
    before, after = graph.copies(node), graph.copies(graph.nodes[arrival.node])
    was_paused, is_paused = dict(node.paused), dict(graph.nodes[arrival.node].paused)
    for name, count in arrival.kept:
        if name not in was_paused:
            yield "pauses" if name in is_paused else "keeps", name, count * (max(before[name], after[name]) > 1)
        elif name not in is_paused:
            yield "resumes", name, 0
    ringing = graph.races[node.state][position].name
    yield from (("restarts", name, 0) for name in restarted if before.get(name, 0) > (name == ringing))


def _remarks(effects: set[tuple[str, str, int]]) -> list[Remark]:
    remarks = []
    for verb in ("keeps", "pauses", "resumes", "restarts"):
        if names := [_counted(name, count) for own, name, count in sorted(effects) if own == verb]:
            remarks.append(Remark((f"{verb} " + joined(", ", names)).runs))
    return remarks


def _counted(name: str, count: int) -> Caption:
    """Return a clock's name, with a number of copies unless that is 0."""
    return Caption() + name + (" " + Caption((Run(f"×{count}", rf"{{\times}}{count}"),)) if count else Caption())


def legend(exits: Iterable[Exits]) -> tuple[list[Caption], Remark | None]:
    """Return the law of each named clock on some jumps, and how to read the remarks if any of those clocks ages."""
    named = {name: clock for row in exits for name, clock in row.named.items()}
    laws = [f"{name}: " + law_caption(clock.law) for name, clock in named.items()]
    return laws, _RULE_OF_AGES if any(map(has_age, named.values())) else None


def in_one_line(lines: Iterable[Caption], separator: str) -> Caption:
    """Return the lines of one jump side by side, with the remarks on each in brackets."""
    parts: list[Caption] = []
    for is_remark, group in groupby(lines, key=lambda line: isinstance(line, Remark)):
        if is_remark:
            parts[-1] += " (" + joined("; ", group) + ")"
        else:
            parts += group
    return joined(separator, parts)
