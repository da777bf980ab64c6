"""Where the arrows and their labels go, once the states are placed: each takes the best of a few choices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from smpsym.export.diagram.shapes import Arc, Arrow, Box, Diagram, Points

# A jump's source and target; the mark of a start has no source.
Ends = tuple[int | None, int]

# The costs and lengths of this module are set by eye. An overlap costs so much that any choice without one wins.
_FORBIDDEN = 1000.0
# How far a curve's control points lie beside the straight line, as shares of its length. The gentlest bend parts the
# two arrows between a pair of states, for which a fixed number of points is enough however long they are.
_BENDS = (0.0, 0.13, 0.22, 0.32, 0.45, 0.6, 0.8)
_MAX_GENTLE_BEND = 16.0
# Directions in order of preference: loops on top, and the mark of a start on the left.
_LOOP_HEADINGS = np.exp(1j * np.radians([90, 270, 0, 180, 45, 135, 315, 225]))
_START_HEADINGS = np.exp(1j * np.radians([180, 90, 135, 225, 270, 45, 315, 0]))
_LOOP_REACH, _LOOP_SPREAD, _START_LENGTH = 30.0, 0.55, 22.0
_NODE_CLEARANCE, _ARROW_CLEARANCE, _LABEL_GAP = 8.0, 6.0, 2.5
# Places for a label along its arrow, from the middle outwards.
_LABEL_SHARES = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82])


def route(nodes: list[Box], labels: Mapping[Ends, Box]) -> list[Arrow]:
    """Return an arrow for each pair of ends, with its label placed."""

    def urgency(ends: Ends) -> tuple[int, float]:
        source, target = ends
        if source is None or source == target:
            return 1 + (source is None), 0.0
        return 0, round(abs(nodes[source].centre - nodes[target].centre), 6)

    arcs: dict[Ends, Arc] = {}
    for ends in sorted(labels, key=urgency):
        arcs[ends] = _best_arc(nodes, ends, ends[::-1] in labels, list(arcs.values()))
    placed: dict[Ends, Box] = {}
    # In a second round, each label knows of those that came after it.
    for ends in 2 * [ends for ends in arcs if labels[ends].lines]:
        boxes = [*nodes, *(box for other, box in placed.items() if other != ends)]
        rivals = [arc for other, arc in arcs.items() if other != ends]
        placed[ends] = _best_place(labels[ends], arcs[ends], boxes, rivals)
    return [Arrow(*ends, arcs[ends], placed.get(ends, label)) for ends, label in labels.items()]


def colliding(diagram: Diagram) -> list[Arrow]:
    """Return the arrows that pass through a state, or whose label hides anything but its own arrow."""

    def collides(arrow: Arrow) -> bool:
        points, label = arrow.arc.points, arrow.label
        passed = (node for i, node in enumerate(diagram.nodes) if i not in (arrow.source, arrow.target))
        if any(node.distance(points).min() < 0 for node in passed):
            return True
        boxes = [box for box in (*diagram.nodes, *diagram.labels) if box is not label]
        centres, corners = np.array([(box.centre, box.corner) for box in boxes]).T
        lines = np.concatenate([np.empty(0), *(other.arc.points for other in diagram.arrows if other is not arrow)])
        return bool(label.lines and ((label.distance(centres, corners) < 0).any() or (label.distance(lines) < 0).any()))

    return list(filter(collides, diagram.arrows))


def _best_arc(nodes: list[Box], ends: Ends, is_two_way: bool, drawn: list[Arc]) -> Arc:
    source, target = ends
    others = [node for i, node in enumerate(nodes) if i not in ends]
    centres = np.array([node.centre for node in others], complex)
    reaches = np.array([abs(node.corner) for node in others]) + _NODE_CLEARANCE
    taken = KDTree(_planar(np.concatenate([np.empty(0, complex), *(arc.points for arc in drawn)])), balanced_tree=False)
    if source is None or source == target:
        choices, clearance = _beside(nodes[target], is_loop=source is not None), 3 * _ARROW_CLEARANCE
    else:
        choices, clearance = _across(nodes[source], nodes[target], is_two_way), _ARROW_CLEARANCE
    best, lowest = None, np.inf
    for cost, whole in choices:
        if cost < lowest:
            arc = whole.between(None if source is None else nodes[source], nodes[target])
            near = np.flatnonzero(abs(arc.points[:, None] - centres).min(axis=0) < reaches)
            gaps = np.array([others[k].distance(arc.points).min() for k in near])
            cost += _FORBIDDEN * (gaps < 2).sum() + 3 * np.maximum(_NODE_CLEARANCE - gaps, 0).sum()
            crowding = np.maximum(
                1 - taken.query(_planar(arc.points), distance_upper_bound=clearance)[0] / clearance, 0
            )
            cost += crowding.sum() + 4 * crowding[-3:].sum()  # heads must stay apart
            if cost < lowest - 1e-6:
                best, lowest = arc, cost
    assert best is not None
    return best


def _across(source: Box, target: Box, is_two_way: bool) -> Iterator[tuple[float, Arc]]:
    """Yield curves from one state to another, with their costs. Two-way arrows bend to their left."""
    a, way = source.centre, target.centre - source.centre
    for bend in _BENDS:
        for side in (1, -1) if bend else (1,):
            is_gentle = bend == _BENDS[1]
            aside = 1j * side * way * (min(bend, _MAX_GENTLE_BEND / abs(way)) if is_gentle else bend)
            # Costs set by eye: less bend is better, but a two-way arrow pays for being straight or bending to its
            # right.
            cost = 22 * bend + (12 * (side * bend <= 0) if is_two_way else 2 * (bend > 0))
            yield cost, Arc((a, a + way / 4 + aside, a + 3 * way / 4 + aside, a + way))


def _beside(node: Box, is_loop: bool) -> Iterator[tuple[float, Arc]]:
    """Yield loops, or marks of a start, on each side of a state, with their costs."""
    for rank, heading in enumerate(_LOOP_HEADINGS if is_loop else _START_HEADINGS):
        # The centre of the rounded corner that faces this way, or the like point on a side.
        inner = node.corner - node.radius * (1 + 1j)
        base = node.centre + complex(inner.real * round(heading.real), inner.imag * round(heading.imag))
        if is_loop:
            reach, turn = heading * (_LOOP_REACH + 1.7 * node.radius), np.exp(1j * _LOOP_SPREAD)
            yield 0.4 * rank, Arc((base, base + reach * turn, base + reach / turn, base))
        else:
            reach = heading * (_START_LENGTH + node.radius)
            yield 0.4 * rank, Arc((base + reach, base + reach * 2 / 3, base + reach / 3, base))


def _best_place(label: Box, arc: Arc, boxes: list[Box], rivals: list[Arc]) -> Box:
    """Return the label beside its arrow, or on it where there is no room at the side."""
    on_arc, left = arc.at(_LABEL_SHARES), 1j * arc.heading(_LABEL_SHARES)
    aside = left * (abs(left.real) * label.width / 2 + abs(left.imag) * label.height / 2 + _LABEL_GAP)
    centres = np.concatenate([on_arc + aside, on_arc - aside, on_arc])
    costs = np.tile(12 * abs(_LABEL_SHARES - 0.5), 3) + np.repeat([0, 0.2, 7], len(on_arc))
    reach = abs(centres - on_arc[0]).max() + abs(label.corner) + 12
    for box in (box for box in boxes if abs(box.centre - on_arc[0]) < reach + abs(box.corner)):
        gaps = box.distance(centres, label.corner)
        costs += 3 * _FORBIDDEN * (gaps < 0.5) + np.maximum(5 - gaps, 0)
    own = label.distance(arc.points[:, None] - centres)
    costs[: -len(on_arc)] += 20 * (own.min(axis=0) < 0.5)[: -len(on_arc)]
    costs += _FORBIDDEN * (own[[0, -3, -1]].min(axis=0) < 3)  # the ends of the arrow must show
    if rivals:
        points = np.concatenate([rival.points for rival in rivals])
        points = points[abs(points - on_arc[0]) < reach]
        gaps = label.distance(points[:, None] - centres).min(axis=0, initial=np.inf)
        # Beside its arrow, a label that is as near to another could belong to either.
        costs += _FORBIDDEN * (gaps < 1) + np.repeat([2, 2, 0.4], len(on_arc)) * np.clip(10 - gaps, 0, 10)
    return replace(label, centre=centres[np.argmin(costs.round(6))])


def _planar(points: Points) -> np.ndarray:
    return np.column_stack([points.real, points.imag])
