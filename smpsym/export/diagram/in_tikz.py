"""A diagram as TikZ source."""

from __future__ import annotations

from smpsym.algebra.printing.captions import Remark
from smpsym.export.diagram.shapes import Arrow, Box, Diagram

_TEXT_WIDTH = 340.0  # that of the article class
_OPENING = r"""\begin{tikzpicture}[x=1pt, y=1pt, scale=%.2f, transform shape,
  state/.style={draw, rounded corners=%.1fpt, align=center, inner sep=0pt},
  down/.style={state, double, fill=black!12},
  jump/.style={-stealth, semithick},
  note/.style={align=center, inner sep=0.5pt, fill=white, font=\small}]"""


def picture(diagram: Diagram) -> str:
    """Return a tikzpicture, scaled down if it is wider than the text of a page."""
    frame = diagram.frame
    scale = min(1.0, _TEXT_WIDTH / frame.width)
    # TikZ does not scale the rounding of corners.
    lines = [_OPENING % (scale, 0.98 * scale * diagram.nodes[0].radius)]
    # Left to itself, TikZ would make room for the curves' control points too.
    lines.append(rf"\useasboundingbox {_point(frame.centre - frame.corner)} rectangle +{_point(2 * frame.corner)};")
    for i, node in enumerate(diagram.nodes):
        size = f"minimum width={node.width:.1f}pt, minimum height={node.height:.1f}pt"
        style = "down" if i in diagram.down else "state"
        lines.append(rf"\node[{style}, {size}] (s{i}) at {_point(node.centre)} {_text(node)};")
    lines += map(_arrow, diagram.arrows)
    lines += (rf"\node[note] at {_point(label.centre)} {_text(label)};" for label in diagram.labels)
    for note in diagram.notes:
        lines.append(rf"\node[note, anchor=west] at {_point(note.centre - note.width / 2)} {_text(note)};")
    return "\n  ".join(lines) + "\n\\end{tikzpicture}\n"


def _arrow(arrow: Arrow) -> str:
    start, first, second, tip = map(_point, arrow.arc.controls)
    if arrow.source is None:
        return rf"\fill {start} circle (2pt); \draw[jump] {start} -- {tip};"
    return rf"\draw[jump] {start} .. controls {first} and {second} .. {tip}; % s{arrow.source} to s{arrow.target}"


def _point(point: complex) -> str:
    return f"({point.real:z.1f}, {point.imag:z.1f})"


def _text(box: Box) -> str:
    # Braces keep a line that opens with [ or * from being read as an option of the line break.
    lines = [rf"\textit{{{line.latex()}}}" if isinstance(line, Remark) else line.latex() for line in box.lines]
    return "{" + r"\\".join(f"{{{line}}}" if len(lines) > 1 else line for line in lines) + "}"
