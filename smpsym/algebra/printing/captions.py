"""Short lines of text and formulas for pictures and notebooks, in which users' text stays text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import PRECEDENCE

from smpsym.algebra.expressions.numbers import with_floats
from smpsym.algebra.piecewise.labels import latex_text
from smpsym.algebra.printing.typesetting import SHOWN_DIGITS, FormulaPrinter, latex_name

# Symbols and operations that still fit in a caption, and that still read well as a/b on one line.
_MAX_FORMULA_PARTS, _MAX_PARTS_WITH_A_SLASH = 120, 8
# LaTeX, MathJax and Matplotlib do not agree on escapes within a formula.
_NEEDS_TEXT_MODE = re.compile(r"\\text|\\[$%&#]")
_NEEDS_A_PACKAGE = re.compile(r"\\(text|begin|substack|binom|boldsymbol|mathbb|mathfrak|mathscr|ii+nt|[lr]vert)")


class Run(NamedTuple):
    """Some text, and its LaTeX if it is a formula."""

    text: str
    formula: str | None = None


@dataclass(frozen=True)
class Caption:
    """One line. Adding a string to it adds text."""

    runs: tuple[Run, ...] = ()

    def __add__(self, other: Caption | str) -> Caption:
        return Caption(self.runs + (other.runs if isinstance(other, Caption) else (Run(printable(other)),)))

    def __radd__(self, other: str) -> Caption:
        return Caption() + other + self

    def __str__(self) -> str:
        return "".join(run.text for run in self.runs)

    def latex(self) -> str:
        """Return the line for LaTeX's text mode."""
        return "".join(f"${formula}$" if formula else _spaced_latex(text) for text, formula in self._merged())

    def markdown(self) -> str:
        """Return the line for a notebook."""
        return "".join(f"${formula}$" if formula else _inert(text) for text, formula in self._merged())

    def for_chart(self) -> str:
        """Return the line for a label on Matplotlib axes, which TeX sets if the user's settings ask for that."""
        from matplotlib import rcParams

        if str(self) == "_nolegend_":  # Matplotlib's own word for a line without an entry
            return str(self)
        if rcParams["text.usetex"]:
            return Caption(tuple(map(_without_packages, self.runs))).latex()
        line = self.mathtext()
        return " " + line if line.startswith("_") else line  # a legend leaves out what begins with an underscore

    def mathtext(self) -> str:
        """Return the line for Matplotlib's own typesetting, with formulas that it cannot typeset as text."""
        if not self.suits_matplotlib:
            return str(self).replace("$", r"\$")
        pieces = [f"${formula}$" if formula else text.replace("$", r"\$") for text, formula in self._merged()]
        # A backslash at the end of a text would escape the dollar that opens a formula.
        return "".join(piece + " " if piece.endswith("\\") else piece for piece in pieces[:-1]) + "".join(pieces[-1:])

    @property
    def suits_matplotlib(self) -> bool:
        from matplotlib.textpath import text_to_path

        try:
            for formula in filter(None, (run.formula for run in self.runs)):
                text_to_path.mathtext_parser.parse(f"${formula}$")
        except ValueError:
            return False
        return True

    def _merged(self) -> Iterable[Run]:
        for is_formula, group in groupby(self.runs, key=lambda run: run.formula is not None):
            runs = list(group)
            formula = " ".join(str(run.formula) for run in runs) if is_formula else None
            yield Run("".join(run.text for run in runs), formula)


class Remark(Caption):
    """A line that comments on what precedes it. Pictures set it in italics."""


def for_notebook(describe: Callable[[Any], str], subject: object) -> str | None:
    """Return a description, or None if it fails: a notebook then shows the repr, and no traceback."""
    try:
        return describe(subject)
    except Exception:
        return None


def printable(text: str) -> str:
    """Return text with spaces for its line breaks and control characters."""
    return "".join(character if character.isprintable() else " " for character in text)


def _spaced_latex(text: str) -> str:
    return " " * text.startswith(" ") + latex_text(text) + " " * text.endswith(" ")


def _without_packages(run: Run) -> Run:
    """Return a formula as LaTeX sets it without amsmath, which Matplotlib does not load, or else as text."""
    if run.formula is None:
        return run
    formula = run.formula.replace(r"\dfrac", r"\displaystyle\frac").replace(r"\operatorname", r"\mathrm")
    return Run(run.text, None if _NEEDS_A_PACKAGE.search(formula) else formula)


def _inert(text: str) -> str:
    """Return text that neither Markdown, HTML nor MathJax acts on."""
    text = re.sub(r"[!#$&*<>@\[\\\]_`|~]", lambda match: f"&#{ord(match[0])};", text)
    # MathJax reads the finished page, and looks for its delimiters within one element.
    return re.sub(r"&#(36|92);", r"<span>\g<0></span>", text)


def joined(separator: str, captions: Iterable[Caption]) -> Caption:
    """Return captions with a text between them."""
    line = Caption()
    for caption in captions:
        line = line + separator + caption if line.runs else caption
    return line


def is_short(expression: sp.Basic, parts: int = _MAX_FORMULA_PARTS) -> bool:
    """Say whether a formula has at most so many symbols and operations, without walking all of it."""
    return next(islice(sp.preorder_traversal(expression), parts, None), None) is None


def formula_caption(expression: sp.Expr, inexact: bool = False) -> Caption:
    """Return a formula, with floats if `inexact`: typeset if its names allow that, and as dots if it is long."""
    if not is_short(expression):
        return Caption((Run("...", r"\ldots"),))
    if (inexact and not expression.is_Integer) or expression.has(sp.Float):
        expression = with_floats(expression, SHOWN_DIGITS)
    text = printable(sp.sstr(expression, full_prec=False))
    names = (latex_name(named.name) for named in expression.atoms(sp.Symbol, AppliedUndef))
    if any(map(_NEEDS_TEXT_MODE.search, names)):
        return Caption() + text
    formula = re.sub(r"^(- ?)?\\frac", r"\1\\dfrac", _LinePrinter().doprint(expression))
    return Caption((Run(text, formula),))


class _LinePrinter(FormulaPrinter):
    """Keeps formulas low, so that they can be read within a line."""

    def _print_Mul(self, expr: sp.Mul) -> str:
        top, bottom = sp.fraction(expr)
        if bottom == 1 or not is_short(expr, _MAX_PARTS_WITH_A_SLASH):
            return super()._print_Mul(expr)
        return f"{self.parenthesize(top, PRECEDENCE['Add'])}/{self.parenthesize(bottom, PRECEDENCE['Mul'])}"

    def _print_Pow(self, expr: sp.Pow) -> str:
        if expr.exp.is_Number and expr.exp < 0:
            return f"1/{self.parenthesize(1 / expr, PRECEDENCE['Mul'])}"
        return super()._print_Pow(expr)

    def _print_Rational(self, expr: sp.Rational) -> str:
        return str(expr)

    def _print_Heaviside(self, expr: sp.Heaviside, exp: str | None = None) -> str:
        below, above = sp.sift(sp.Add.make_args(expr.args[0]), lambda x: x.could_extract_minus_sign(), binary=True)
        return rf"\,\mathbf{{1}}[{self._print(sp.Add(*above))} \geq {self._print(-sp.Add(*below))}]"


def table(rows: list[list[Caption]]) -> str:
    """Return rows, of which the first is the heading, as a Markdown table."""
    lines = [" | ".join(cell.markdown().replace("|", r"\vert ") for cell in row) for row in rows]
    lines.insert(1, " | ".join(":--" for _ in rows[0]))
    return "\n".join(f"| {line} |" for line in lines)


def text_table(rows: list[list[Caption]]) -> str:
    """Return rows as plain text in columns."""
    cells = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def name_caption(name: str) -> Caption:
    """Return a name such as "B" or "F_1" as a symbol, and a word as text."""
    return formula_caption(sp.Symbol(name)) if len(name.split("_")[0].rstrip("0123456789")) == 1 else Caption() + name
