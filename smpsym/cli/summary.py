"""A model's main measures as plain text, in ASCII but for the user's own names."""

from __future__ import annotations

import math
import re
import sys
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps

from smpsym.errors import NoClosedFormError, SmpsymError, TooLargeError
from smpsym.kernels.clock_graph import has_age
from smpsym.model.model import Model

DIGITS = 10
WIDTH = 100  # characters in a line: a wide terminal's, so that fewer formulas wrap
MAX_FORMULA_CHARACTERS = 6000  # about a screenful, beyond which nobody reads a formula
MAX_EXACT_CHARACTERS = 40  # of an exact value that is shown beside its decimals
MAX_STATES_SHOWN = 40
_LONG_PART = 24  # characters from which a repeated part is worth a name
_MOST_DIGITS = sys.int_info.default_max_str_digits  # Python refuses to write a longer integer
_TIE = "\N{NO-BREAK SPACE}"


@dataclass(frozen=True)
class Summary:
    """Paragraphs of lines, and the names of the measures for a derivation."""

    blocks: list[list[str]]
    measures: list[str]


def summary_of(model: Model, values: Mapping[str, Any]) -> Summary:
    """Return the summary of a model in which `values` have been substituted."""
    facts = _facts(model, values)
    if not model.down:
        heading = "No state is down, so there is no MTTF. Long-run share of time in each state:"
        return Summary([facts, [heading, *shares(model)]], ["mttf"])
    scalars: dict[str, Callable[[], sp.Expr]] = {
        "MTTF": model.mttf,
        "Standard deviation": lambda: model.time_to_failure().std(),
    }
    if not set(model.down).issubset(model.classify().absorbing):
        scalars["Steady availability"] = model.steady_availability
    blocks = [facts, [line for name, compute in scalars.items() for line in result(name, compute)]]
    try:
        blocks.append(equation("R~(s)", model.reliability.laplace()))
    except (TooLargeError, NoClosedFormError) as error:
        blocks.append(note("R~(s)", error))
    except SmpsymError as error:  # as with laws that are known by their moments alone
        return Summary([*blocks, note("R~(s) and R(t)", error)], ["mttf"])
    return Summary([*blocks, *_reliability(model)], ["mttf", "reliability"])


def shares(model: Any) -> list[str]:
    """Return the long-run share of time in each state."""
    found = list(model.steady_state().items())
    lines = [line for state, share in found[:MAX_STATES_SHOWN] for line in equation(f"P({state!r})", share)]
    return [*lines, *["..."] * (len(found) > MAX_STATES_SHOWN)]


def _facts(model: Model, values: Mapping[str, Any]) -> list[str]:
    start = [repr(state) + f" ({_short_text(weight)})" * (weight != 1) for state, weight in model.start.items()]
    lists = {
        "States": [repr(state) for state in model.states],
        "Down": [repr(state) for state in model.down],
        "Start": start,
        "Clocks": _clocks(model),
        "Values": [f"{name}={value}" for name, value in values.items()],
        "Symbols": model.reliability._missing,
    }
    return labelled(lists)


def _clocks(model: Model) -> list[str]:
    """Return each clock that has a name and an age, as it is declared where it has most copies."""
    races = (model._declaration.transitions(i) or () for i in range(len(model.states)))
    aged = [clock for race in races for clock in race if clock.name and has_age(clock)]
    fullest = {clock.name: clock for clock in sorted(aged, key=attrgetter("copies"))}
    return [clock.declared for clock in fullest.values()]


def labelled(lists: Mapping[str, Any]) -> list[str]:
    """Return each list that is not empty after its label."""
    lines = []
    for label, items in lists.items():
        shown = [*items[:MAX_STATES_SHOWN], f"... ({len(items)} in all)"] if len(items) > MAX_STATES_SHOWN else items
        lines += _wrapped(f"{label + ':':9}", ", ".join(shown), indent=9)
    return lines


def _reliability(model: Model) -> list[list[str]]:
    """Return R(t) as a formula where it has one, and as a table where it has numbers."""
    formula = result("R(t)", model.reliability.formula)
    if model.reliability._missing:
        return [formula]
    times = _round_times(model)
    found = model.reliability.evaluate(times)
    # The projection aims at six digits, and the other methods at nine.
    digits, rows = 6 if "projection" in found.method else 9, zip(times, np.ravel(found.values), strict=True)
    return [formula, [f"{'t':>10}  R(t)", *(f"{time:>10g}  {value:.{digits}g}" for time, value in rows)]]


def _round_times(model: Model) -> list[float]:
    """Return 0, and times like 10, 20 and 50 from about a hundredth of the time scale to five times it."""
    scale = float(model.mttf())
    if not 0 < scale < math.inf and model._declaration.obstacle is not None:
        scale = model.reliability._numeric.time_scale()
    elif not 0 < scale < math.inf:
        means = (float(model.sojourn(state).mean()) for state in model.up)
        scale = max((mean for mean in means if 0 < mean < math.inf), default=1.0)
    decade = math.floor(math.log10(scale))
    times = (float(f"{digit}e{power}") for power in range(decade - 2, decade + 2) for digit in (1, 2, 5))
    return [0.0, *(time for time in times if scale / 100 < time <= 5 * scale)]


def result(name: str, compute: Callable[[], sp.Expr]) -> list[str]:
    try:
        return equation(name, compute())
    except NoClosedFormError:
        return [f"{name}: no closed form."]
    except SmpsymError as error:
        return note(name, error)


def note(name: str, reason: object) -> list[str]:
    return _wrapped(f"{name}: ", f"not shown. {reason}")


def equation(name: str, value: sp.Expr) -> list[str]:
    """Return "name = value", with the repeated parts of a long formula named below it."""
    if value.is_number:
        return [f"{name} = {_number(value)}"]
    if _has_long_number(value):
        return note(name, f"Its formula holds a number of over {_MOST_DIGITS:,} digits.")
    parts: list[tuple[sp.Symbol, sp.Expr]] = []
    formula = value
    if len(_text(value)) > 3 * WIDTH:
        parts, formula = _named_parts(value)
    lines = _wrapped_formula(f"{name} = ", formula)
    for position, (symbol, part) in enumerate(parts):
        lines += _wrapped_formula(f"  {'' if position else 'where':5} {symbol} = ", part, indent=12)
    if sum(map(len, lines)) > MAX_FORMULA_CHARACTERS:
        return note(name, f"Its formula has over {MAX_FORMULA_CHARACTERS:,} characters.")
    return lines


def _named_parts(formula: sp.Expr) -> tuple[list[tuple[sp.Symbol, sp.Expr]], sp.Expr]:
    """Return names for the long parts that occur more than once, and the formula in those names."""
    taken = {symbol.name for symbol in formula.free_symbols}
    names = (symbol for symbol in sp.numbered_symbols("x", start=1) if symbol.name not in taken)
    # These are kept whole, since a part of one must not leave its variable's scope.
    wholes = {whole: sp.Dummy() for whole in sp.ordered(formula.atoms(sp.Integral, sp.RootSum, sp.Subs, sp.Derivative))}
    masked = formula.xreplace(wholes)
    if masked.is_Symbol:
        return [], formula
    repeated, (short,) = sp.cse(masked, symbols=sp.numbered_symbols(cls=sp.Dummy))
    candidates = [(placeholder, whole) for whole, placeholder in wholes.items() if masked.has(placeholder)]
    parts = []
    meaning: dict[sp.Symbol, sp.Expr] = {}
    for placeholder, part in (*candidates, *repeated):
        meaning[placeholder] = part = part.xreplace(meaning)
        if len(_text(part)) > _LONG_PART:
            meaning[placeholder] = next(names)
            parts.append((meaning[placeholder], part))
    return parts, short.xreplace(meaning)


def _number(value: sp.Expr) -> str:
    if value.is_infinite:
        return "infinite"
    # An estimate comes with no more digits than are sure.
    digits = min(DIGITS, prec_to_dps(value._prec)) if value.is_Float else DIGITS
    decimals = _text(value.evalf(DIGITS + 10).evalf(digits))
    if value.is_Integer and abs(value) < 10**DIGITS:
        return str(value)
    exact = "" if value.has(sp.Float) or _has_long_number(value) else _text(value)
    return f"{exact} = {decimals}" if 0 < len(exact) <= MAX_EXACT_CHARACTERS else decimals


def _has_long_number(expression: sp.Expr, digits: int = _MOST_DIGITS) -> bool:
    return any(max(abs(number.p), number.q) >= 10**digits for number in expression.atoms(sp.Rational))


def _short_text(expression: sp.Expr) -> str:
    return _text(expression.evalf(DIGITS) if _has_long_number(expression) else expression)


def _text(expression: sp.Expr) -> str:
    return sp.sstr(expression, full_prec=False)


def _wrapped(start: str, text: str, indent: int = 4) -> list[str]:
    lines = textwrap.TextWrapper(WIDTH, start, " " * indent, break_long_words=False, break_on_hyphens=False)
    return lines.wrap(text)


def _wrapped_formula(start: str, formula: sp.Expr, indent: int = 4) -> list[str]:
    """Return lines that break before a sign, and not inside a short bracket."""
    text = re.sub(r"\([^()]{1,40}\)|[+-] ", lambda match: match[0].replace(" ", _TIE), _text(formula))
    return [line.replace(_TIE, " ") for line in _wrapped(start, text, indent)]
