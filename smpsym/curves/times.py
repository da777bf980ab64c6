"""Checks of the times and tolerances that users give to a curve."""

import math
import numbers
from typing import Any, get_args

import numpy as np
import sympy as sp

from smpsym.errors import ModelError, listing, suggestion
from smpsym.inversion.estimate import Method, Tolerance
from smpsym.numerics.arrays import Floats


def checked_times(times: Any, signed: bool = False, noun: str = "time") -> Floats:
    """Return a number, or a nested list or array of them, as floats in the same shape; from 0 up unless `signed`."""
    unit = "in the unit of the model's rates" if noun == "time" else "in the unit of the amounts"
    try:
        given = np.asarray(times)
    except ValueError:
        raise ModelError(f"The lists of {noun}s have different lengths. Give a number or a regular array.") from None
    if given.dtype.kind in "mM":
        raise ModelError(f"{noun.capitalize()}s must be plain numbers {unit}, not dates or durations.")
    if given.dtype.kind not in "iuf":
        given = np.array([_checked_time(time, noun, unit) for time in given.ravel().tolist()]).reshape(given.shape)
    found = np.asarray(given.astype(float) + 0.0)  # which makes -0.0 positive
    if np.isnan(found).any():
        raise ModelError(f"One of the {noun}s is NaN. Give {'numbers' if signed else f'{noun}s from 0 up'}.")
    if not signed and np.any(found < 0):
        origin = "t = 0" if noun == "time" else "0"
        raise ModelError(f"The {noun} {found.min():g} is negative. A curve starts at {origin}.")
    return found


def _checked_time(time: Any, noun: str, unit: str) -> float:
    if isinstance(time, sp.Expr) and time.free_symbols:
        raise ModelError(f"Calling a curve gives numbers, and {time} is not one. For an expression, use formula().")
    try:
        if not isinstance(time, str | bytes | bool):
            return float(time)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(f"A {noun} must be a real number, {unit}, not {time!r}.")


def checked_tolerance(rtol: Any, atol: Any) -> Tolerance:
    for name, value in (("rtol", rtol), ("atol", atol)):
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise ModelError(f"{name} must be a finite number from 0 up, not {value!r}.")
    if rtol == 0 and atol == 0:
        raise ModelError("rtol and atol are both 0, which no float can meet. Raise one, or use evalf for more digits.")
    return Tolerance(float(rtol), float(atol))


def check_method(method: Any) -> None:
    known = get_args(Method)
    if not isinstance(method, str) or method not in known:
        raise ModelError(f"There is no method {method!r}. The methods are {listing(known)}.{suggestion(method, known)}")
