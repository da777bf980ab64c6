"""From a model to a `Diagram`: its texts, and a spacing at which nothing collides."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from operator import itemgetter

from smpsym.algebra.printing.captions import Caption, formula_caption, printable
from smpsym.declarations.captions import in_one_line, legend
from smpsym.errors import ModelError, TooLargeError
from smpsym.export.diagram.placement import positions
from smpsym.export.diagram.routing import Ends, colliding, route
from smpsym.export.diagram.shapes import Box, Diagram, Points
from smpsym.model.model import Model

# The constants of this module are set by eye, between a compact picture and a legible one. Lengths are in points.
MAX_DIAGRAM_STATES = 40
MAX_DIAGRAM_ARROWS = 120
# A state's name is wrapped at about so many characters, and cut short after so many lines.
_NAME_COLUMNS, _NAME_LINES = 14, 5
_RADIUS = 14.0
# A label wider than the first becomes a note. So does one that collides, if it is wider than the second.
_MAX_LABEL_WIDTH, _NOTE_WIDTH, _ROUNDS_OF_NOTES = 135.0, 26.0, 3
# Few states can be spread further and still fit the page. With many arrows each trial of a spread is slow.
_PAGE_WIDTH, _FEW_STATES, _MANY_ARROWS = 560.0, 5, 60
# Factors on the distances between states, across and down, in the order in which they are tried.
_SPREADS, _FAR_SPREADS = (1 + 1j, 1.1 + 1.3j, 1.3 + 1.55j), (1.6 + 1.9j, 2 + 2.4j, 2.6 + 3.1j)


def lay_out(model: Model) -> Diagram:
    """Return a model's diagram, the same one every time."""
    _require_drawable(model)
    exits = [model._declaration.captions(i) for i in range(len(model.states))]
    nodes = [_node(name, row.holding) for name, row in zip(_names(model), exits, strict=True)]
    jumps = {(i, j): Box.around(lines) for i, row in enumerate(exits) for j, lines in row.jumps.items()}
    labels: dict[Ends, Box] = dict(jumps.items())
    for i, chance in model._start.items():
        labels[None, i] = Box.around([] if chance == 1 else [formula_caption(chance, model._inexact)])
    widest = max((box.width for box in jumps.values() if box.width <= _MAX_LABEL_WIDTH), default=0)
    fitting = 1 + int(_PAGE_WIDTH / (max(node.width for node in nodes) + widest + 30))
    places = positions(len(nodes), jumps, model._start, max(min(fitting, 7), math.isqrt(len(nodes)) + 1, 3))
    laws, rule = legend(exits)
    diagram = _fitted(Diagram(nodes, model._down, [], []), places, labels)
    diagram = _annotated(diagram, [Box.around([law]) for law in laws])
    return _annotated(diagram, [Box.around([rule])] if rule else [])


def _fitted(bare: Diagram, places: Points, labels: Mapping[Ends, Box]) -> Diagram:
    """Make room: by spreading the states a little, by turning labels into notes, and by spreading them far."""
    noted = {box.lines for box in labels.values() if box.width > _MAX_LABEL_WIDTH}
    spreads = _SPREADS + _FAR_SPREADS[: len(bare.nodes) <= _FEW_STATES]
    if len(labels) > _MANY_ARROWS:
        spreads = spreads[-1:]  # a tighter one would not do, and each takes long to try
    for _ in range(_ROUNDS_OF_NOTES):
        short, notes = _with_notes(labels, noted)
        diagram = _spaced(bare, places, short, spreads)
        crowded = colliding(diagram)
        wide = {arrow.label.lines for arrow in crowded if arrow.label.width > _NOTE_WIDTH}
        if not wide:
            break
        noted |= wide
    if crowded:
        short, notes = _with_notes(labels, noted)
        diagram = _spaced(bare, places, short, _FAR_SPREADS)
    return _annotated(diagram, notes)


def _spaced(bare: Diagram, places: Points, labels: Mapping[Ends, Box], spreads: tuple[complex, ...]) -> Diagram:
    """Return the tightest spread at which nothing collides, or a wider one if labels can then leave their arrows."""
    pitch, attempts = _pitch(bare.nodes, places, labels), []
    for spread in spreads:
        centres = spread.real * pitch.real * places.real + 1j * spread.imag * pitch.imag * places.imag
        placed = [replace(node, centre=centre) for node, centre in zip(bare.nodes, centres, strict=True)]
        diagram = replace(bare, nodes=placed, arrows=route(placed, labels))
        on_arrows = (arrow.label for arrow in diagram.arrows if arrow.label.distance(arrow.arc.points).min() < 0)
        covering = sum(len(label.lines) for label in on_arrows)
        attempts.append((len(colliding(diagram)), covering + 2 * spread.real * spread.imag, diagram))
        if not attempts[-1][0] and covering <= 1:
            break
    return min(attempts, key=itemgetter(0, 1))[2]


def _require_drawable(model: Model) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"A state diagram needs a Model, not {model!r}.")
    states = len(model.states)
    arrows = sum(1 for i in range(states) for _ in model._declaration.targets(i))
    if states > MAX_DIAGRAM_STATES or arrows > MAX_DIAGRAM_ARROWS:
        raise TooLargeError(
            f"A diagram is legible up to {MAX_DIAGRAM_STATES} states and {MAX_DIAGRAM_ARROWS} arrows, and this model "
            f"has {states:,} and {arrows:,}. Draw a smaller instance of it, or merge states."
        )


def _names(model: Model) -> list[str]:
    """Return the states as text, and as their reprs if two would look alike, such as 1 and "1"."""
    names = [str(state) for state in model.states]
    return names if len(set(names)) == len(names) else [repr(state) for state in model.states]


def _node(name: str, holding: Caption | None) -> Box:
    columns = max(_NAME_COLUMNS, math.ceil(len(name) / 3.5))
    lines = [line for part in name.splitlines() for line in _wrapped(printable(part), min(columns, 30))]
    if len(lines) > _NAME_LINES:
        lines = [*lines[: _NAME_LINES - 2], "...", lines[-1]]
    text = Box.around([Caption() + line for line in lines] + ([holding] if holding else []))
    width, height = max(text.width + 16, 2 * _RADIUS), max(text.height + 12, 2 * _RADIUS)
    return replace(text, width=2 * _RADIUS if text.width < 18 else width, height=height, radius=_RADIUS)


def _wrapped(text: str, columns: int) -> list[str]:
    """Break text at spaces, and within a word only if that is very long."""
    longest = max(map(len, text.split()), default=0)
    return textwrap.wrap(text, max(columns, min(longest, 2 * _NAME_COLUMNS)))


def _with_notes(labels: Mapping[Ends, Box], noted: set[tuple[Caption, ...]]) -> tuple[dict[Ends, Box], list[Box]]:
    """Replace the labels with these lines by numbers, and return the notes that explain those."""
    long = dict.fromkeys(box.lines for box in labels.values() if box.lines in noted)
    keys = {lines: Caption() + f"[{number}]" for number, lines in enumerate(long, start=1)}
    short = {ends: Box.around([keys[box.lines]]) if box.lines in keys else box for ends, box in labels.items()}
    return short, [Box.around([key + " " + in_one_line(lines, "; ")]) for lines, key in keys.items()]


def _pitch(nodes: list[Box], places: Points, labels: Mapping[Ends, Box]) -> complex:
    """Return the lattice's steps across and down that leave room for the states and the labels between them."""
    across, down = 70.0, 66.0
    for i, j in combinations(range(len(nodes)), 2):
        way, both = places[i] - places[j], nodes[i].corner + nodes[j].corner
        between = [labels[ends] for ends in ((i, j), (j, i)) if ends in labels]
        width, height = max((box.width for box in between), default=0), max((box.height for box in between), default=0)
        if abs(way.imag) < abs(way.real):
            across = max(across, (both.real + max(width + 22, 40)) / abs(way.real))
        else:
            down = max(down, (both.imag + max(height + 30, 44)) / abs(way.imag))
    return complex(across, max(down, 0.55 * across))


def _annotated(diagram: Diagram, notes: list[Box]) -> Diagram:
    """Return the diagram with more notes under it, in as many columns as fit."""
    if not notes:
        return diagram
    frame = diagram.frame
    width, height = max(note.width for note in notes) + 18, max(note.height for note in notes) + 3
    rows = math.ceil(len(notes) / max(1, int(frame.width / width)))
    first = frame.centre - frame.corner - 1j * (height / 2 + (3 if diagram.notes else 12))
    starts = (first + complex(width * (k // rows), -height * (k % rows)) for k in range(len(notes)))
    placed = [replace(note, centre=start + note.width / 2) for note, start in zip(notes, starts, strict=True)]
    return replace(diagram, notes=[*diagram.notes, *placed])
