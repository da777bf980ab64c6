"""A curve in a notebook: its formula or transform if that comes quickly and is short, else a summary.

Whether to try is decided from sizes and not from a clock, so that a curve looks the same on every machine.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.printing.captions import Caption, formula_caption, is_short
from smpsym.algebra.printing.typesetting import latex_formula
from smpsym.errors import SmpsymError, listing
from smpsym.inversion.size_limit import EquationTooLarge, TooManyEquations, small_equations_only

if TYPE_CHECKING:
    from smpsym.curves.curve import Curve

# A larger model seldom has a short formula, so not even its equation is built.
_MAX_STATES = 8
# Symbols and operations, and characters of LaTeX, that fill a line or two.
_MAX_PARTS, _MAX_CHARACTERS = 110, 400
# A system has two equations for each distinct component. Its hazard or density is a derivative of their product, which
# takes seconds to tidy for nine components.
_MAX_EQUATIONS, _MAX_EQUATIONS_OF_A_RATE = 40, 12


def curve_markdown(curve: Curve) -> str:
    """Return a curve's name, with a formula or with what can be done with it."""
    title = f"**{(Caption() + curve._label).markdown()}**"
    model = getattr(curve._owner, "_model", curve._owner)
    if len(getattr(model, "states", ())) <= _MAX_STATES:
        with suppress(TooManyEquations):
            level = None if curve._argument == "time" else sp.Symbol(curve._argument, real=True)
            for derive, lead in ((partial(curve.formula, level), ""), (curve.laplace, ", by its Laplace transform")):
                formula = _if_small(derive, _MAX_EQUATIONS_OF_A_RATE if curve._is_rate else _MAX_EQUATIONS)
                if formula is not None and (shown := _typeset(formula)):
                    return f"{title}{lead}: {shown}"
    if not curve._missing:
        return f"{title}: a curve. Call it with {curve._argument}s for its values, or use `.plot()`."
    names = (Caption() + listing(curve._missing)).markdown()
    return f"{title}: a curve in terms of {names}. Use `.laplace()` or `.formula()`, or `.subs()` for numbers."


def _typeset(formula: sp.Expr) -> str | None:
    if not is_short(formula, _MAX_PARTS) or len(latex := latex_formula(formula)) > _MAX_CHARACTERS:
        return None
    caption = formula_caption(formula)
    return rf"$\displaystyle {latex}$" if caption.runs[0].formula else caption.markdown()


def _if_small(derive: Callable[[], sp.Expr], equations: int) -> sp.Expr | None:
    """Return a formula, or None if there is none or its equations are too large."""
    with suppress(EquationTooLarge, SmpsymError), small_equations_only(equations):
        return derive()
    return None
