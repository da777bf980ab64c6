"""The symbols of a derivation: the field's letters, kept apart from the model's own, and the user's choices."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.algebra.expressions.numbers import with_floats
from smpsym.algebra.expressions.variables import TIME, S, Variables
from smpsym.algebra.piecewise.labels import latex_label, math_text
from smpsym.algebra.printing.typesetting import FormulaPrinter, latex_name
from smpsym.errors import ModelError, listing, suggestion
from smpsym.export.derivation.simplification import monic
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.model.model import Model

_SHORT_LABEL = re.compile(r"\d{1,3}|[A-Za-z]\d?")
# In characters. A generic model's symbols hold its labels, which a derivation keeps while they can be subscripts.
_MAX_GENERIC_LABEL = 10
# Where a letter stands in a product, as in nu*p*m*tau. The model's own symbols come before all of these.
_PLACES = {"Lambda": -1, "nu": 0, "theta": 0, "p": 1, "q": 1, "w": 1, "a": 1, "m": 2, "H": 2}


@stored("Derivation/symbol")
class Typeset(sp.Symbol):
    """A symbol that a derivation defines. It knows its LaTeX, so SymPy's own printer sets it too."""

    __slots__ = ("latex", "place")

    def __new__(cls, name: str, latex: str, place: int) -> Typeset:
        symbol: Typeset = sp.Symbol.__xnew__(cls, name)
        symbol.latex, symbol.place = latex, place
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str, str, int], dict[str, Any]]:
        return (self.name, self.latex, self.place), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.latex)

    def class_key(self) -> tuple[int, int, str]:
        """Return the key by which SymPy orders the factors of a product."""
        return 2, 0, f"Typeset{self.place}" if self.place >= 0 else "Symbol"

    def _latex(self, printer: Any) -> str:
        return self.latex


@dataclass(frozen=True)
class Family:
    """The symbols that share a letter. `mark` tells apart later families with the same letter."""

    notation: Notation
    letter: str
    mark: int
    place: int

    def symbol(self, *subscripts: Hashable, order: int = 0, at: sp.Expr = sp.S.Zero) -> Typeset:
        """Return one member. `at` is TIME for a function of time, or else the argument of a transform."""
        notation, texts = self.notation, [str(subscript) for subscript in subscripts]
        joint = "" if texts[:1] == ["i"] else notation.separator
        argument = notation.public(at)
        name = self.letter + "'" * self.mark + f"_{joint.join(texts)}" * bool(texts) + f"^({order})" * bool(order)
        name += f"({argument})" * (at != 0)
        if (chosen := notation.chosen(name)) is not None:
            return Typeset(chosen.name, chosen.latex, self.place)
        renamed = notation.chosen(self.letter)
        name = name if renamed is None else renamed.name + name.removeprefix(self.letter)
        latex = latex_name(self.letter) if renamed is None else renamed.latex
        latex = latex if at in (0, TIME) else rf"\tilde{{{latex}}}"
        # On a function, a prime would be read as a derivative.
        upper = r"\prime" * self.mark if at == 0 and self.mark < 3 else f"[{self.mark + 1}]" * bool(self.mark)
        upper += f"({order})" * bool(order)
        if (texts or upper) and re.search("[_^]", latex):
            latex = f"{{{latex}}}"
        latex += f"_{{{joint.join(map(subscript_latex, texts))}}}" * bool(texts) + f"^{{{upper}}}" * bool(upper)
        return Typeset(name, latex + f"({notation.latex(argument)})" * (at != 0), self.place)

    def latex(self, *subscripts: Hashable, order: int = 0, at: sp.Expr = sp.S.Zero) -> str:
        """Return a member as it appears in a sentence, such as p with the subscripts "i" and "j"."""
        return self.symbol(*subscripts, order=order, at=at).latex


def subscript_latex(text: str) -> str:
    """Return a state's subscript as LaTeX."""
    return rf"\mathrm{{{text}}}" if re.fullmatch(r"[A-Za-z]\d", text) else latex_label(text)


@dataclass(frozen=True)
class _Choice:
    name: str
    latex: str


class Notation:
    """Hands out letters, and typesets formulas in them. `others` are the symbols that only the measures hold."""

    def __init__(self, model: Model, names: Mapping[Any, Any], others: Collection[sp.Symbol] = ()) -> None:
        symbols = [*model.parameters, *sorted(others, key=sp.default_sort_key)]
        self.inexact = model._inexact
        self._choices = {_key(old): _choice(old, new) for old, new in names.items()}
        self._offered: set[str] = set()
        self._model_names = {symbol.name for symbol in symbols}
        self.has_periods = bool(model._kernel.carried)
        self.is_generic = model._declaration.is_generic
        self.subscripts = self._state_subscripts(model)
        self.separator = "" if all(len(text) == 1 for text in self.subscripts) else ","
        self.time = _free_variable(model._variables.time, "uxy", symbols)
        self.transform = _free_variable(model._variables.transform, "zwy", symbols)
        self._parameters = self._parameter_names(model, symbols)
        self.printer = FormulaPrinter(self._parameters, Variables(self.time, self.transform))
        self._taken = {_unbraced(self._parameters[name]) for name in self._model_names}
        for general in model._generals:
            self._taken |= {general.name, general.name.lower(), f"m_{general.name}"}
        self._families: set[tuple[str, int, bool]] = set()

    def _state_subscripts(self, model: Model) -> list[str]:
        """Return the states' own labels if they are short, or are in a generic model's symbols; else numbers."""
        labels = [str(state) for state in model.states]
        is_own = self.is_generic and all(len(label) <= _MAX_GENERIC_LABEL and "," not in label for label in labels)
        are_distinct = len({*labels, "i", "j"}) == len(labels) + 2
        if are_distinct and (is_own or all(map(_SHORT_LABEL.fullmatch, labels))):
            return labels
        self.is_generic = False
        return [str(position) for position in range(len(labels))]

    def _parameter_names(self, model: Model, symbols: list[sp.Symbol]) -> dict[str, str]:
        """Return the LaTeX of the model's symbols. Two that would look alike, as lam and lambda do, are kept apart."""
        names = {name: choice.latex for name, choice in self._choices.items()}
        shown: dict[str, str] = {}
        for symbol in sorted(symbols, key=lambda symbol: symbol.name in names):
            self._offered.add(symbol.name)
            latex = names.get(symbol.name) or FormulaPrinter().doprint(symbol)
            if shown.get(latex, symbol.name) != symbol.name:
                if symbol.name in names:
                    raise ModelError(f"names= gives {shown[latex]!r} and {symbol.name!r} the same name. Change one.")
                latex = math_text(symbol.name)
            shown[latex], names[symbol.name] = symbol.name, latex
        for general in model._generals:
            self._offered |= {general.name, f"{general.name}_lst", f"m_{general.name}", f"m_{general.name}^(2)"}
        return names

    def chosen(self, name: str) -> _Choice | None:
        """Return what the user calls a symbol or a letter, if anything."""
        self._offered.add(name)
        return None if name in self._model_names else self._choices.get(name)

    def require_names_used(self) -> None:
        """Refuse a key of `names=` that nothing in the derivation has."""
        for name in self._choices.keys() - self._offered:
            known = sorted(self._offered, key=lambda item: (len(item), item))
            raise ModelError(
                f"names= has the key {name!r}, but nothing in this derivation is called so. "
                f"Its symbols and letters are {listing(known, most=30)}.{suggestion(name, known)}"
            )

    def family(self, letters: str, *, indices: int = 1) -> Family:
        """Return an unused family: of the first free one of `letters`, or else with a mark.

        Its members will have `indices` subscripts; letters with alternatives also avoid merely similar symbols.
        """
        choices = letters.split()
        letter, mark = next(
            (letter, mark)
            for mark, letter in _marked(choices)
            if (letter, mark, indices > 0) not in self._families
            and (mark or not self._clashes(letter, indices, len(choices) > 1))
        )
        self._families.add((letter, mark, indices > 0))
        return Family(self, letter, mark, _PLACES.get(choices[0], 3))

    def _clashes(self, letter: str, indices: int, choosy: bool) -> bool:
        renamed = self.chosen(letter)
        stem = _unbraced(latex_name(letter) if renamed is None else renamed.latex)
        if not indices or (choosy and stem in self._taken):
            return stem in self._taken
        subscripts = [taken.removeprefix(f"{stem}_") for taken in self._taken if taken.startswith(f"{stem}_")]
        if choosy or (self.is_generic and letter in "pm"):
            return choosy and bool(subscripts)
        parts = (text.split(self.separator) if self.separator else list(text) for text in subscripts)
        return any(len(part) == indices and set(part) <= set(self.subscripts) for part in parts)

    def public(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression in the public time and transform variables."""
        return expression.xreplace({TIME: self.time, S: self.transform})

    def finished(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression as users get it: in the public variables, and with floats if they gave floats."""
        return self.public(with_floats(monic(expression, S)) if self.inexact else expression)

    def argument_of(self, finished: sp.Expr) -> sp.Expr:
        """Return what `Family.symbol` takes as `at` for the name of this expression."""
        names = [symbol.name for symbol in finished.atoms(Typeset)]
        for private, public in ((TIME, self.time), (S, self.transform)):
            if finished.has(public) or any(name.endswith(f"({public})") for name in names):
                return private
        return sp.S.Zero

    def latex(self, expression: sp.Expr) -> str:
        """Return the LaTeX of a finished expression."""
        return self.printer.doprint(expression)


def _unbraced(latex: str) -> str:
    return re.sub(r"\\(?:text|mathrm)\b|[{}]", "", latex)


def _marked(letters: list[str]) -> Iterator[tuple[int, str]]:
    return ((mark, letter) for mark in count() for letter in (letters if mark == 0 else letters[:1]))


def _free_variable(usual: sp.Symbol, others: str, symbols: list[sp.Symbol]) -> sp.Symbol:
    taken = {symbol.name for symbol in symbols}
    names = (usual.name, *others, *(f"{usual.name}{number}" for number in range(len(taken) + 1)))
    name = next(name for name in names if name not in taken)
    return usual if name == usual.name else sp.Symbol(name, **usual.assumptions0)


def _key(old: Any) -> str:
    name = getattr(old, "name", old)
    if not isinstance(name, str):
        raise ModelError(f"A key of names= must be a symbol or its name, not {old!r}.")
    return name


def _choice(old: Any, new: Any) -> _Choice:
    """Read a new name. One in dollar signs is the user's own LaTeX."""
    name = new.name if isinstance(new, sp.Symbol) else new
    if not isinstance(name, str) or not name.strip(" $"):
        raise ModelError(f"The new name of {old!r} must be a symbol or a text such as 'lam_A', not {new!r}.")
    if not (name.startswith("$") and name.endswith("$")):
        return _Choice(name, latex_name(name))
    latex, depth = name[1:-1], 0
    for token in re.findall(r"\\.|.", latex, re.DOTALL):
        depth += (token == "{") - (token == "}")
        if depth < 0 or token in "$%#&":
            break
    else:
        if depth == 0:
            return _Choice(latex, latex)
    raise ModelError(f"The new name {name!r} of {old!r} is not one LaTeX formula. Check its braces and special signs.")
