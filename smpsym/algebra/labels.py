"""Symbols and functions that are named after users' text, which must stay text when typeset."""

import re
from typing import Any

import sympy as sp

_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "_%&#${}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}
_SIMPLE = re.compile(r"[A-Za-z0-9]+")


def latex_text(text: str) -> str:
    """Return text with nothing in it that LaTeX would act on."""
    return "".join(_LATEX_ESCAPES.get(character, character) for character in " ".join(text.split()))


def latex_label(text: str) -> str:
    """Return a name for use in a formula: a letter or number as it is, anything else as text."""
    return text if re.fullmatch(r"[A-Za-z]|[0-9,]+", text) else rf"\text{{{latex_text(text)}}}"


class _Subscripted(sp.Symbol):
    """A symbol named "letter_text" or "letter_text^(order)", whatever the text."""

    __slots__ = ()

    def _latex(self, printer: Any) -> str:
        letter, rest = self.name.split("_", 1)
        text, order = re.fullmatch(r"(.*?)(?:\^(\(\d+\)))?", rest, re.DOTALL).groups()  # type: ignore[union-attr]
        return f"{letter}_{{{latex_label(text)}}}" + (f"^{{{order}}}" if order else "")


def subscripted(letter: str, text: str, order: int = 1) -> sp.Symbol:
    """Return a positive symbol such as m_B, or m_B^(2) for a second moment."""
    name = f"{letter}_{text}" + (f"^({order})" if order > 1 else "")
    return (sp.Symbol if _SIMPLE.fullmatch(text) else _Subscripted)(name, positive=True)


def typeset_function(name: str, latex: str) -> Any:
    """Return an undefined function that prints as `name` and is typeset as `latex`."""
    return sp.Function(name, latex_name=latex, _latex=_function_latex)


def _function_latex(self: Any, printer: Any, exp: str | None = None) -> str:
    call = rf"{self.latex_name}\left({', '.join(map(printer._print, self.args))}\right)"
    return call if exp is None else f"{call}^{{{exp}}}"
