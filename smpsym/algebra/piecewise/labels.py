"""Symbols and functions that are named after users' text, which must stay text when typeset."""

import re
import unicodedata
from itertools import groupby
from typing import Any

import sympy as sp

from smpsym.storage.tags import stored

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon varphi chi psi omega"
)
_GREEK_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma T Upsilon Phi X Psi Omega"
_SIGNS = "backslash sim to leftarrow leftrightarrow le ge ne approx infty pm times cdot ldots neg phi epsilon mu"
# What is set as mathematics, where TeX's default fonts and MathJax both have it.
_IN_MATHEMATICS = {
    **{character: "\\" + character for character in "_%&#${}"},
    **{character: f"{{{character}}}" for character in "<>|"},
    **{
        character: rf"{{\{name}}}" if len(name) > 1 else rf"\mathrm{{{name}}}"
        for characters, names in (
            ("αβγδεζηθικλμνξοπρςστυφχψω", _GREEK),
            ("ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _GREEK_CAPITALS),
            ("\\~→←↔≤≥≠≈∞±×·…¬ϕϵµ", _SIGNS),
        )
        for character, name in zip(characters, names.split(), strict=True)
    },
    **{digit: f"{{}}_{value}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{digit: f"{{}}^{value}" for value, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    "^": r"\hat{\ }",
    "°": r"{}^\circ",
    "−": "{-}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv", strict=True),
    **{"\u0323": "d", "\u0326": "c", "\u0327": "c", "\u0328": "c", "\u0331": "b"},
)
_LETTERS_AND_QUOTES = r"{\ss} {\ae} {\AE} {\oe} {\OE} {\o} {\O} {\l} {\L} {\i} d D d D th Th ` ' `` '' ,, `` '' -- ---"
_CYRILLIC = "a b v g d e zh z i y k l m n o p r s t u f kh ts ch sh shch '' y ' e yu ya i ye g"
_IN_TEXT = {
    **{character: "\\" + character for character in "_%&#${}"},
    **{character: f"{{{character}}}" for character in "[]`"},
    **dict(zip("ßæÆœŒøØłŁıđĐðÐþÞ‘’“”„«»–—", _LETTERS_AND_QUOTES.split(), strict=True)),
    **{
        cased: latin if cased == letter else latin.capitalize()
        for letter, latin in zip("абвгдежзийклмнопрстуфхцчшщъыьэюяієґ", _CYRILLIC.split(), strict=True)
        for cased in (letter, letter.upper())
    },
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "~": r"\textasciitilde{}",
}
_NOT_IN_DEFAULT_FONTS = "ÐÞðþ÷ĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų"
# Characters in a subscript: a compromise between telling names apart and fitting a formula on a line.
_MAX_LABEL = 28
_SIMPLE = re.compile(r"[A-Za-z0-9]+")


def latex_text(text: str) -> str:
    """Return text as plain ASCII that pdflatex sets, with no package, and does not act on.

    Accents and Greek are kept, Cyrillic is transliterated, and other scripts become code points.
    """
    return "".join(map(_text_character, _one_line(text)))


def _text_character(character: str) -> str:
    if character in _IN_TEXT:
        return _IN_TEXT[character]
    if character in _IN_MATHEMATICS:
        return rf"\ensuremath{{{_IN_MATHEMATICS[character]}}}"
    if " " <= character <= "~":
        return character
    base, *rest = list(unicodedata.normalize("NFKD", character))
    if base == character:
        return "" if unicodedata.combining(character) else f"{{[U+{ord(character):04X}]}}"
    loses_its_dot = base == "i" and any("\u0300" <= mark <= "\u030c" for mark in rest)
    written = _text_character("ı" if loses_its_dot else base)
    for mark in rest:
        written = rf"\{_ACCENTS[mark]}{{{written}}}" if mark in _ACCENTS else written + _text_character(mark)
    return written


def _one_line(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def math_text(text: str, *, any_script: bool = False) -> str:
    """Return text for use inside a formula, in pdflatex or MathJax. Only MathJax sets `any_script`."""

    def written(character: str) -> str:
        # MathJax reads no commands inside \text, and LaTeX reads most accented Latin letters as they are.
        is_known = character in "[]" or ("À" <= character <= "ž" and character not in _NOT_IN_DEFAULT_FONTS)
        return character if any_script or is_known else _text_character(character)

    runs = groupby(_one_line(text), _IN_MATHEMATICS.__contains__)
    return "".join(
        "".join(map(_IN_MATHEMATICS.__getitem__, run)) if is_sign else rf"\text{{{''.join(map(written, run))}}}"
        for is_sign, run in runs
    )


def latex_label(text: str) -> str:
    """Return a name for use in a formula: a letter or number as it is, anything else as text.

    A subscript cannot be broken across lines, so the middle of a very long name is left out.
    """
    if len(text) > _MAX_LABEL:
        text = f"{text[: _MAX_LABEL // 2]}…{text[-_MAX_LABEL // 2 :]}"
    return text if re.fullmatch(r"[A-Za-z]|[0-9,]+", text) else math_text(text)


@stored("Law/subscripted symbol")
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


@stored("Law/function printer")
def _function_latex(self: Any, printer: Any, exp: str | None = None) -> str:
    call = rf"{self.latex_name}\left({', '.join(map(printer._print, self.args))}\right)"
    return call if exp is None else f"{call}^{{{exp}}}"
