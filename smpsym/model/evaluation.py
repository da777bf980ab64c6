"""A scalar measure with its error and its method."""

from __future__ import annotations

import math
import warnings
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import is_inexact
from smpsym.curves.curve import Curve
from smpsym.curves.evaluation import Evaluation
from smpsym.curves.ledger import DOUBTFUL, ErrorLedger, doubtful_above
from smpsym.curves.times import checked_tolerance
from smpsym.errors import AccuracyWarning, ModelError, UnboundError, listing, suggestion, warn_of_inaccuracy
from smpsym.inversion.estimate import Outcome
from smpsym.laws.substitution import require_values
from smpsym.model.base import ModelBase
from smpsym.model.requests import Measure, measure_of
from smpsym.numerics.arrays import EPS

_METHODS = ("auto", "formula", *DOUBTFUL)
# A kernel's results carry no error estimates of their own. With constant rates only rounding adds up; other laws may
# need quadratures and curves, which are held to the second.
_OF_A_CHAIN, _OF_ANY_KERNEL = 1e-13, 1e-10


def evaluate(model: ModelBase, measure: Measure, rtol: float | None, method: str, seed: int) -> Evaluation:
    if not isinstance(method, str) or method not in _METHODS:
        raise ModelError(
            f"There is no method {method!r} for a scalar. The methods are {listing(_METHODS)}."
            f"{suggestion(method, _METHODS)}"
        )
    if not isinstance(seed, Integral) or isinstance(seed, bool) or seed < 0:
        raise ModelError(f"The seed must be a whole number from 0 up, not {seed!r}.")
    rtol = None if rtol is None else checked_tolerance(rtol, 0).rtol
    require_values("evaluate", model._symbols, model._generals)
    answer = partial(_outcome, model if method == "auto" else model._solved_by(method, int(seed)), measure, rtol)
    # It may itself be a part of a measure, whose error then holds this one.
    (value,), (error,), methods = outer.entered(evaluate, answer) if (outer := ErrorLedger.open()) else answer()
    return Evaluation(float(value), float(error), "+".join(sorted(methods)) or "formula")


def _outcome(model: ModelBase, measure: Measure, rtol: float | None) -> Outcome:
    ledger = ErrorLedger(rtol)
    results: list[Any] = []

    def number() -> float:
        results.append(result := measure_of(model, measure))
        if isinstance(result, Curve):
            raise ModelError(
                "This measure is a curve, not one number. Use the curve's own evaluate, as in "
                "model.reliability.evaluate([100, 200])."
            )
        if symbols := getattr(result, "free_symbols", ()):
            raise UnboundError(f"The measure needs values for {listing(sorted(map(str, symbols)))} too.")
        return float(result if not isinstance(result, sp.Expr) or result.is_Number else result.evalf(17))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        value = ledger.called(number)
    for each in caught:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    # A kernel's quadrature tells of a miss only by its warning, so the error of the whole is then unknown.
    if not ledger.methods and any(issubclass(each.category, AccuracyWarning) for each in caught):
        return Outcome(np.array([value]), np.array([math.inf]), ledger.methods)
    own = EPS if not is_inexact(results[0]) else _OF_A_CHAIN if model._declaration._is_markov else _OF_ANY_KERNEL
    error = ledger.error_of(number, value) + (own * abs(value) if math.isfinite(value) else 0)
    allowed = ledger.rtol or doubtful_above(ledger.methods)
    if allowed and error == math.inf:
        warn_of_inaccuracy(
            f"The measure is given as {value:.6g}, but may be off by any amount: it rests on an event that is too rare "
            "or too slow for this method, or on a very heavy tail. Try another method."
        )
    elif allowed and error and not error <= allowed * abs(value):
        warn_of_inaccuracy(
            f"The measure {value:.6g} may be off by {error:.1e}, which misses the relative tolerance {allowed:g}."
        )
    return Outcome(np.array([value]), np.array([error]), ledger.methods)
