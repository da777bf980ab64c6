"""How wide a LaTeX formula is, in ems of Computer Modern and erring on the wide side, and where to break it.

TeX is not run. A formula is parsed into TeX's atoms, whose widths are added from a table. Lines are filled greedily,
and each ends before a sign that lies in as few brackets as possible. A fraction, root or power that is too wide is
first rewritten on one level.
"""

import re
from functools import lru_cache
from typing import NamedTuple

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\(?:left|right)(?![a-z])(?:\\[A-Za-z]+|\\.|.)|\\[A-Za-z]+|\\.|.", re.S)
_OPENS, _CLOSES = re.compile(r"\{|\\left(?![a-z])|\\begin"), re.compile(r"\}|\\right(?![a-z])|\\end")
_ACCENTS = {r"\tilde", r"\hat", r"\bar", r"\mathit", r"\mathrm", r"\mathcal", r"\mathbf", r"\overline"}
_ARGUMENTS = {r"\frac": 2, r"\binom": 2, r"\sqrt": 1, r"\text": 1, r"\operatorname": 1} | dict.fromkeys(_ACCENTS, 1)
_SIGNS = {"+", "-", r"\cdot", r"\times", r"\wedge", r"\vee"}
_RELATIONS = {"=", "<", ">", r"\leq", r"\geq", r"\neq", r"\approx", r"\in"}
_WORDS = {r"\exp", r"\ln", r"\log", r"\sin", r"\cos", r"\tan", r"\min", r"\max", r"\sinh", r"\cosh", r"\tanh"}
# Characters are grouped by their rough width. These and the other widths below lean to the wide side, since a line that
# is too short does no harm.
_WIDTHS = {
    **dict.fromkeys("0123456789abcegjostz/", 0.52),
    **dict.fromkeys("()[]il,.;|!'", 0.4),
    **dict.fromkeys("mMWNH", 1.08),
    **dict.fromkeys([r"\,", r"\:", r"\;", "\\ ", r"\prime"], 0.33),
    **dict.fromkeys([r"\lambda", r"\mu", r"\nu", r"\tau", r"\gamma", r"\theta", r"\alpha", r"\beta"], 0.63),
    **dict.fromkeys(_WORDS, 2.1),
    **dict.fromkeys([r"\quad", r"\infty", r"\int", r"\to", r"\leftarrow", r"\leftrightarrow", r"\ldots"], 1.35),
    "w": 0.75,
    "m": 0.88,
    r"\sum": 1.8,
    " ": 0.0,
    r"\displaystyle": 0.0,
    r"\bigl": 0.07,
    r"\bigr": 0.07,
}
# TeX sets a script at 0.7 of the size, but in a font whose letters are wider for their height.
_SCRIPT_SCALE = 0.82
# The width of the \qquad that begins a continued line.
INDENT = 2.0


def _units(latex: str) -> list[str]:
    """Return the tokens outside all brackets, with each bracketed part as one."""
    units: list[str] = []
    depth = 0
    for token in _TOKEN.findall(latex):
        if depth:
            units[-1] += token
        else:
            units.append(token)
        depth += bool(_OPENS.match(token)) - bool(_CLOSES.match(token))
    return units


class _Atom(NamedTuple):
    """What TeX keeps together: a token or a bracketed part, with its arguments and its scripts."""

    head: str
    arguments: list[str]
    scripts: list[str]

    @property
    def latex(self) -> str:
        return self.head + "".join(self.arguments + self.scripts)


def _atoms(latex: str) -> list[_Atom]:
    atoms: list[_Atom] = []
    units = (unit for unit in _units(latex) if unit != " ")
    for unit in units:
        if unit in "^_" and atoms:
            atoms[-1].scripts.append(unit + next(units))
            continue
        atoms.append(_Atom(unit, [next(units) for _ in range(_ARGUMENTS.get(unit, 0))], []))
        if unit == r"\sqrt" and atoms[-1].arguments == ["["]:
            while not atoms[-1].arguments[-1].startswith("{"):
                atoms[-1].arguments.append(next(units))
    return atoms


def _inside(unit: str) -> tuple[str, str, str]:
    """Return the opening token of a bracketed part, its content and its closing token."""
    first, *middle, last = _TOKEN.findall(unit)
    return first, "".join(middle), last


def _cells(content: str) -> list[list[str]]:
    rows = [[""]]
    for unit in _units(content):
        if unit == r"\\":
            rows.append([""])
        elif unit == "&":
            rows[-1].append("")
        else:
            rows[-1][-1] += unit
    return rows


@lru_cache(maxsize=20_000)
def width(latex: str, in_script: bool = False) -> float:
    """Return the width of a formula in display style."""
    return sum(_atom_width(atom, in_script) for atom in _atoms(latex))


def _atom_width(atom: _Atom, in_script: bool) -> float:
    scripts = max((0.05 + _SCRIPT_SCALE * width(script[1:], True) for script in atom.scripts), default=0.0)
    return _bare_width(atom, in_script) + scripts


def _bare_width(atom: _Atom, in_script: bool) -> float:
    head = atom.head
    if head in (r"\text", r"\operatorname"):
        return text_width(atom.arguments[0][1:-1]) + 0.17
    if atom.arguments:
        extra = 0.0 if head in _ACCENTS else 0.26 if head == r"\frac" else 1.5
        return extra + max(width(argument, in_script) for argument in atom.arguments)
    if head in _SIGNS or head in _RELATIONS:
        return 0.78 if in_script else 1.23 if head in _SIGNS else 1.34
    if not _OPENS.match(head):
        return _WIDTHS.get(head, 0.61 if head.islower() and len(head) == 1 else 0.9)
    opening, content, _ = _inside(head)
    if opening.startswith(r"\begin"):
        columns = zip(*_cells(content), strict=True)
        return 1.2 + sum(1.0 + max(width(cell, in_script) for cell in column) for column in columns)
    is_tall = any(command in content for command in (r"\frac", r"\int", r"\begin", r"\sum"))
    return width(content, in_script) + (0.0 if opening == "{" else 1.95 if is_tall else 1.3)


def text_width(text: str) -> float:
    """Return the width of upright text."""
    return sum(1.03 if letter in "mMW@" else 0.79 if letter.isupper() or letter == "w" else 0.56 for letter in text)


class _Piece(NamedTuple):
    latex: str
    width: float
    depth: int


def _pieces(latex: str, room: float, depth: int) -> list[_Piece]:
    """Return a formula as pieces that each fit, rewriting what does not in a form that can be broken."""
    pieces = []
    for atom in _atoms(latex):
        needs = _atom_width(atom, False)
        opened = _opened(atom, room, depth) if needs > room else None
        pieces += opened or [_Piece(atom.latex, needs, depth)]
    return pieces


def _opened(atom: _Atom, room: float, depth: int) -> list[_Piece] | None:
    def bracketed(content: str, left: str = "(", right: str = ")") -> list[_Piece]:
        inner = _pieces(content, room, depth + 1)
        return [_Piece(rf"\bigl{left}", 0.5, depth), *inner, _Piece(rf"\bigr{right}", 0.5, depth + 1)]

    def word(latex: str) -> _Piece:
        return _Piece(latex, width(latex), depth)

    if atom.scripts and atom.scripts[-1][0] == "^" and width(atom.scripts[-1][1:], True) > room / 2:
        power = bracketed(atom.scripts[-1][2:-1])
        base = atom._replace(scripts=atom.scripts[:-1]).latex
        logarithm = [] if base == "e" else [word(r"\ln"), *bracketed(base)]
        return [word(r"\exp"), *([word(r"\bigl("), *power, *logarithm, word(r"\bigr)")] if logarithm else power)]
    if atom.head == r"\frac":
        top, bottom = (argument[1:-1] for argument in atom.arguments)
        pieces = [*(bracketed(top) if len(_atoms(top)) > 1 else _pieces(top, room, depth)), word("/")]
        pieces += [*bracketed(bottom)]
    elif atom.head == r"\sqrt" and len(atom.arguments) == 1:
        pieces = [*bracketed(atom.arguments[0][1:-1]), _Piece("^{1/2}", 1.3, depth + 1)]
    elif atom.head == r"\text":
        pieces = [word(rf"\text{{{''.join(part)}}}") for part in _slices(_units(atom.arguments[0][1:-1]))]
    elif atom.head in _ACCENTS:
        pieces = [word(rf"{atom.head}{{{''.join(part)}}}") for part in _slices(_units(atom.arguments[0][1:-1]))]
    elif _OPENS.match(atom.head):
        opening, content, closing = _inside(atom.head)
        if opening == "{":
            pieces = _pieces(content, room, depth)
        elif opening.startswith(r"\begin"):
            pieces = bracketed(r";\quad ".join(r"\ \ ".join(row) for row in _cells(content)), r"\{", r"\}")
        else:
            pieces = bracketed(content, opening.removeprefix(r"\left"), closing.removeprefix(r"\right"))
    else:
        return None
    scripts = "".join(atom.scripts)
    return [
        *pieces[:-1],
        _Piece(pieces[-1].latex + scripts, pieces[-1].width + width("{}" + scripts), pieces[-1].depth),
    ]


def _slices(units: list[str], length: int = 10) -> list[list[str]]:
    """Cut a long name into short parts, never after a command that takes the next unit."""
    parts: list[list[str]] = [[]]
    for unit in units:
        if len(parts[-1]) >= length and not parts[-1][-1].startswith("\\"):
            parts.append([])
        parts[-1].append(unit)
    return parts


def broken(latex: str, room: float) -> list[str]:
    """Return a formula as lines, of which all but the first leave room for `INDENT`."""
    if width(latex) <= room:
        return [latex]
    room -= INDENT
    # A piece leaves 1.5 ems for the multiplication sign that may begin its line.
    pieces, lines = _pieces(latex, room - 1.5, 0), []
    while pieces:
        cut = _cut(pieces, room)
        lines.append(" ".join(piece.latex for piece in pieces[:cut]))
        inside_a_product = cut < len(pieces) and _multiplies(pieces[cut - 1].latex, pieces[cut].latex)
        pieces = [_Piece(r"\times", 1.23, 0)] * inside_a_product + pieces[cut:]
    return lines


def _cut(pieces: list[_Piece], room: float) -> int:
    """Return how many pieces go on the next line: it ends before a sign in as few brackets as may be."""
    used, choices = 0.0, []
    for position, piece in enumerate(pieces):
        if position > (pieces[0].latex == r"\times"):
            before = pieces[position - 1].latex
            is_awkward = before.startswith(r"\bigl") or before in _SIGNS or piece.latex.startswith((r"\bigr", "^"))
            is_number = before[0] in "0123456789." and piece.latex[0] in "0123456789."
            is_sign = piece.latex in ("+", "-", "/") or piece.latex in _RELATIONS or before == r"\quad"
            is_outer_sign = is_sign and piece.depth == 0
            # A break inside brackets is not worth a line that is less than 40% full.
            long_enough = is_outer_sign or used > 0.4 * room
            choices.append((not (is_awkward or is_number), long_enough, -piece.depth, is_sign, position))
        used += piece.width
        if used > room and choices:
            return max(choices)[-1]
    return len(pieces)


def _multiplies(left: str, right: str) -> bool:
    ends = re.match(r"\\bigr|\\left|\\frac|e\^|[\d^]", left)
    return bool(ends and re.match(r"\\bigl|\\left|\\frac|\\exp|[A-Za-z]", right))
