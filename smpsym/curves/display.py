"""A curve in a notebook: its formula or transform if that comes quickly and is short, else a summary."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.algebra.printing.captions import Caption, formula_caption, is_short
from smpsym.algebra.printing.typesetting import latex_formula
from smpsym.errors import SmpsymError, listing

if TYPE_CHECKING:
    from smpsym.curves.curve import Curve

_MAX_STATES, _MAX_PARTS, _MAX_CHARACTERS = 8, 110, 400
# Work is counted in calls, not seconds, so that a curve looks the same on every machine.
_MAX_CALLS = 150_000


def curve_markdown(curve: Curve) -> str:
    """Return a curve's name, with a formula or with what can be done with it."""
    title = f"**{(Caption() + curve._label).markdown()}**"
    model = getattr(curve._owner, "_model", curve._owner)
    if len(getattr(model, "states", ())) <= _MAX_STATES:
        for derive, lead in ((curve.formula, ""), (curve.laplace, ", by its Laplace transform")):
            formula = _within_budget(derive)
            if formula is not None and (shown := _typeset(formula)):
                return f"{title}{lead}: {shown}"
    if not curve._missing:
        return f"{title}: a curve. Call it with times for its values, or use `.plot()`."
    names = (Caption() + listing(curve._missing)).markdown()
    return f"{title}: a curve in terms of {names}. Use `.laplace()` or `.formula()`, or `.subs()` for numbers."


def _typeset(formula: sp.Expr) -> str | None:
    if not is_short(formula, _MAX_PARTS) or len(latex := latex_formula(formula)) > _MAX_CHARACTERS:
        return None
    caption = formula_caption(formula)
    return rf"$\displaystyle {latex}$" if caption.runs[0].formula else caption.markdown()


class _Spent(BaseException):
    """Not an Exception, so that no handler on the way takes it for a failure of its own."""


def _within_budget(derive: Callable[[], sp.Expr]) -> sp.Expr | None:
    """Return a formula, or None if there is none or it takes too much work."""
    calls = 0

    def count(frame: FrameType, event: str, _: Any) -> None:
        nonlocal calls
        # A generator that is being closed would swallow the exception.
        if event == "call" and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            calls += 1
            if calls > _MAX_CALLS and _may_stop(frame):
                raise _Spent

    if sys.getprofile() is not None:
        return None
    with suppress(_Spent, SmpsymError):
        sys.setprofile(count)
        try:
            return derive()
        finally:
            sys.setprofile(None)
    return None


def _may_stop(frame: FrameType | None) -> bool:
    """Say whether an exception here would leave no import or clean-up half done."""
    while frame is not None and frame.f_code is not _within_budget.__code__:
        code = frame.f_code
        if "importlib" in code.co_filename or code.co_name in ("__exit__", "__del__"):
            return False
        frame = frame.f_back
    return True
