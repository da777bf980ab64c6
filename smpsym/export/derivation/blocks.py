"""The blocks that a derivation's text consists of, as LaTeX for a paper and as Markdown for a notebook."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from smpsym.algebra.piecewise.labels import latex_text, math_text
from smpsym.export.derivation.widths import broken, width
from smpsym.storage.tags import stored

# In ems: room for an equation number such as (12), and the space between equations side by side.
NUMBER_WIDTH = 2.8
_COLUMN_GAP = 2.0
# More equations than this in a row are hard to read, even if they fit.
_MAX_COLUMNS = 4
# TeX holds a whole display in memory, and MathJax is slow on a long one.
_MAX_ROWS_IN_A_DISPLAY = 60
# A long name may break after every 12 characters, but not so as to leave fewer than 6.
_LONG_WORD = re.compile(r"\S{12}(?=\S{6})")


@stored("Derivation/heading")
@dataclass(frozen=True)
class Heading:
    text: str

    def latex(self) -> str:
        return f"\n\\paragraph{{{self.text}.}}"

    def markdown(self) -> str:
        return f"**{self.text}.**"


@stored("Derivation/prose")
@dataclass(frozen=True)
class Prose:
    """Our own words, with formulas between dollar signs. Users' text goes in through `Legend` or a formula."""

    text: str

    def latex(self) -> str:
        return self.text

    def markdown(self) -> str:
        return self.text.replace("--", "–")


@stored("Derivation/legend")
@dataclass(frozen=True)
class Legend:
    """The subscript of each state, with its name."""

    names: Sequence[tuple[str, str]]

    def latex(self) -> str:
        def breakable(name: str) -> str:
            return r"\allowbreak{}".join(map(latex_text, _LONG_WORD.sub("\\g<0>\0", name).split("\0")))

        return ", ".join(f"${subscript}$~{breakable(_bracketed(name))}" for subscript, name in self.names) + "."

    def markdown(self) -> str:
        items = (rf"${subscript}\ {math_text(_bracketed(name), any_script=True)}$" for subscript, name in self.names)
        return ", ".join(items) + "."


def _bracketed(name: str) -> str:
    is_tuple = name.startswith("(") and name.endswith(")")
    return name.replace(", ", ",") if is_tuple else f"({name})"


class Line(NamedTuple):
    """One equation. `sides` each begin with their relation, as in "= a + b"."""

    left: str
    sides: tuple[str, ...]


@stored("Derivation/display")
@dataclass(frozen=True)
class Display:
    """Aligned equations. `end` is the punctuation after the last, which alone has a number if `numbered`."""

    rows: Sequence[str]
    numbered: bool

    @staticmethod
    def of(lines: Sequence[Line], page: float, *, end: str = ".", numbered: bool = False) -> "Display":
        """Set short equations side by side, and break long ones."""
        ends = [","] * (len(lines) - 1) + [end]
        lines = [Line(left, (*sides[:-1], sides[-1] + mark)) for (left, sides), mark in zip(lines, ends, strict=True)]
        page -= NUMBER_WIDTH * numbered
        return Display(_side_by_side(lines, page) or _one_by_one(lines, page), numbered)

    def latex(self) -> str:
        *first, last = self._parts()
        displays = [_environment("align*", rows) for rows in first]
        if self.numbered:
            rows = [rf"{row} \notag" for row in last[:-1]] + last[-1:]
            # A display of a few rows stays on one page. A longer one may break, or it would leave a large gap.
            return "\n".join([*displays, _environment("align", rows, is_unbroken=len(rows) < 8)])
        return "\n".join([*displays, _environment("align*", last)])

    def markdown(self) -> str:
        return "\n\n".join(f"$$\n{_environment('aligned', rows)}\n$$" for rows in self._parts())

    def _parts(self) -> list[list[str]]:
        starts = range(0, len(self.rows), _MAX_ROWS_IN_A_DISPLAY)
        return [list(self.rows[start : start + _MAX_ROWS_IN_A_DISPLAY]) for start in starts]


Block = Heading | Prose | Legend | Display


def _environment(name: str, rows: Sequence[str], is_unbroken: bool = False) -> str:
    body = (r" \\" + "*" * is_unbroken + "\n").join(rows)
    return f"\\begin{{{name}}}\n{body}\n\\end{{{name}}}"


def _side_by_side(lines: Sequence[Line], page: float) -> list[str] | None:
    cells = [(left, " ".join(sides)) for left, sides in lines]
    for count in range(min(_MAX_COLUMNS, len(cells)), 1, -1):
        height = -(-len(cells) // count)
        count = -(-len(cells) // height)  # as many rows, but filled evenly
        columns = (zip(*cells[column::count], strict=True) for column in range(count))
        if sum(_COLUMN_GAP + max(map(width, left)) + max(map(width, right)) for left, right in columns) <= page:
            rows = (cells[start : start + count] for start in range(0, len(cells), count))
            return [" & ".join(f"{left} &{right}" for left, right in row) for row in rows]
    return None


def _one_by_one(lines: Sequence[Line], page: float) -> list[str]:
    margin = max(width(line.left) for line in lines)
    # Aligning behind so wide a left side would leave the formulas about half the page.
    if margin > 0.45 * page:
        margin, lines = 0.0, [Line("", (f"{left} {sides[0]}", *sides[1:])) for left, sides in lines]
    rows = []
    for left, sides in lines:
        joined = max((n for n in range(1, len(sides) + 1) if width(" ".join(sides[:n])) <= page - margin), default=1)
        for side in [" ".join(sides[:joined]), *sides[joined:]]:
            first, *rest = broken(side, page - margin)
            rows += [f"{left} &{first}", *(rf"&\qquad {{}}{part}" for part in rest)]
            left = ""
    return rows


def as_latex(blocks: Sequence[Block]) -> str:
    """Return a fragment whose settings end with it."""
    body = "\n".join(block.latex() for block in blocks)
    return f"\\begingroup\\allowdisplaybreaks\\sloppy\n{body}\n\\par\\endgroup\n"


def as_markdown(blocks: Sequence[Block]) -> str:
    """Return the text with paragraphs that break only at headings and displays."""
    text = ""
    for block in blocks:
        before = "\n\n" if isinstance(block, Heading | Display) else "" if text.endswith("\n") else " "
        text += before + block.markdown() + "\n\n" * isinstance(block, Display)
    return re.sub(r"\n{3,}", "\n\n", text).strip() + "\n"
