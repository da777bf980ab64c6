"""Python, with NumPy and SciPy alone."""

from __future__ import annotations

import re

from smpsym.export.code.graph import Function
from smpsym.export.code.languages.language import WIDTH, Language, Listing, broken
from smpsym.export.code.routines import required, sources

_WORDS = "np special warnings shape result float int max sum len map zip range ValueError FloatingPointError"
_FROM_NUMPY = ["sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "floor"]
_FROM_NUMPY += ["minimum", "maximum", "where", "inf", "nan"]
# SciPy's expm1 and log1p, unlike NumPy's, keep their digits at complex arguments too.
_FROM_SCIPY = {name: name for name in ("expm1", "log1p", "exprel", "erf", "erfc", "erfinv", "gamma", "polygamma")}
_FROM_SCIPY |= {"gamma_p": "gammainc", "gamma_q": "gammaincc", "lgamma": "gammaln"}
_FROM_SCIPY |= {"besselj": "jv", "besseli": "iv", "besselk": "kv", "Ei": "expi"}


class Python(Language):
    comment = "#"
    failure = "Arrays are broadcast. Invalid arguments raise ValueError, and a loss of precision FloatingPointError."
    words = frozenset(_WORDS.split())

    @property
    def known(self) -> set[str]:
        return {*_FROM_NUMPY, *_FROM_SCIPY, *_routines(), "abs"}

    def source(self, listing: Listing) -> str:
        main = self.definition(listing.main, broadcasting=True)
        return "\n\n\n".join([f"{self.header(listing)}\n\n{self.support(listing)}", main]) + "\n"

    def support(self, listing: Listing) -> str:
        """Return the imports and the functions that the main one calls."""
        routines = [_unannotated(_routines()[name]) for name in required(listing.calls, _routines())]
        return "\n\n\n".join(
            [_imports(listing.calls, "".join(routines)), *routines, *map(self.definition, listing.inner)]
        )

    def definition(self, function: Function, broadcasting: bool = False) -> str:
        arguments = ", ".join(function.arguments)
        body = [line for name, text in function.steps for line in _statement(f"{name} = ", text)]
        if broadcasting:
            body += _statement("result = ", function.result)
            body = [*_entry(function), 'with np.errstate(all="ignore"):', *(f"    {line}" for line in body), *_EXIT]
        else:
            body += _statement("return ", function.result)
        return "\n".join([*_statement(f"def {function.name}(", f"{arguments}):"), *(f"    {line}" for line in body)])


_EXIT = [
    "if np.isnan(result).any():",
    '    raise FloatingPointError("Double precision cannot give this measure at some of these values.")',
    "return np.asarray(result + np.zeros(shape))[()]",
]


def _entry(function: Function) -> list[str]:
    lines = [f"{name} = np.asarray({name}, dtype=float)" for name in function.arguments]
    lines += _statement("shape = np.broadcast_shapes(", ", ".join(f"{name}.shape" for name in function.arguments) + ")")
    for requirement in function.requirements:
        lines += [f"if not np.all({requirement}):", f'    raise ValueError("The model needs {requirement}.")']
    return lines


def _statement(opening: str, text: str) -> list[str]:
    # A body is indented by up to 8 columns. A continued line takes 4 more, and leaves 4 to spare.
    if len(opening + text) <= WIDTH - 8:
        return [opening + text]
    inside = [f"    {line}" for line in broken(text, WIDTH - 16)]
    return [opening, *inside] if opening.endswith("(") else [f"{opening}(", *inside, ")"]


def _routines() -> dict[str, str]:
    from smpsym.export.code.routines import arrays

    return sources(arrays)


def _unannotated(source: str) -> str:
    return re.sub(r": Any\b| -> Any\b", "", source)


def _imports(calls: set[str], routines: str) -> str:
    from_numpy = sorted(calls.intersection(_FROM_NUMPY))
    from_scipy = [name if own == name else f"{own} as {name}" for name, own in _FROM_SCIPY.items() if name in calls]
    lines = [
        "import warnings\n" if "warnings." in routines else "",
        "import numpy as np",
        f"from numpy import {', '.join(from_numpy)}" if from_numpy else "",
        "from scipy import special" if "special." in routines else "",
        f"from scipy.special import {', '.join(from_scipy)}" if from_scipy else "",
    ]
    return "\n".join(filter(None, lines))
