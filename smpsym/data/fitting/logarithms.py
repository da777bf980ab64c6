"""Formulas in the parameters and in time as NumPy functions that work in logarithms.

A search visits values at which a density is exp(-1e6), and must still see which way is up. So a number is kept as
its sign and the logarithm of its size, and sums use the log-sum-exp form. Callers silence NumPy's warnings.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import special

from smpsym.algebra.expressions.computed import Computed, values_by_symbol
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.shapes import float_of, shape_of
from smpsym.numerics.signals.gamma import gamma_tail

# NumPy floats for the symbols, and an array for TIME.
Values = Mapping[sp.Symbol, Any]


class SignedLog(NamedTuple):
    """The numbers sign * exp(size)."""

    sign: Any
    size: Any

    @staticmethod
    def of(values: Any) -> SignedLog:
        return SignedLog(np.sign(values), np.log(np.abs(values)))

    def floats(self) -> Any:
        return self.sign * np.exp(self.size)

    def logarithm(self) -> Any:
        """Return the logarithm, and -inf for what is no positive finite number."""
        return np.where((self.sign > 0) & (self.size < np.inf), self.size, -np.inf)


def product(factors: Sequence[SignedLog]) -> SignedLog:
    return SignedLog(reduce(operator.mul, (x.sign for x in factors)), reduce(operator.add, (x.size for x in factors)))


def total(summands: Sequence[SignedLog]) -> SignedLog:
    if len(summands) == 1:
        return summands[0]
    top: Any = reduce(np.maximum, (x.size for x in summands), -np.inf)
    top = np.where(np.isfinite(top), top, 0.0)
    scaled = SignedLog.of(sum(x.sign * np.exp(x.size - top) for x in summands))
    return SignedLog(scaled.sign, scaled.size + top)


@lru_cache(maxsize=4096)
def in_logarithms(formula: sp.Expr) -> Callable[[Values], SignedLog]:
    """Return a formula as a function that neither overflows nor underflows in products, powers and sums."""
    if formula.is_Mul or (formula.is_Add and formula.has(sp.exp, sp.erfc, sp.uppergamma)):
        parts, combined = [in_logarithms(part) for part in formula.args], product if formula.is_Mul else total
        return lambda values: combined([part(values) for part in parts])
    if formula.is_Pow:
        base, power = in_logarithms(formula.base), in_floats(formula.exp)
        return lambda values: _raised(base(values), power(values))
    for kind, logarithm in _LOGARITHMS.items():
        if issubclass(formula.func, kind) and not any(order.has(TIME) for order in formula.args[:-1]):
            arguments = [in_floats(part) for part in formula.args]
            return lambda values: logarithm(*(argument(values) for argument in arguments))
    function = in_floats(formula)
    if formula == TIME:
        return lambda values: SignedLog(1.0, np.log(values[TIME]))
    return lambda values: SignedLog.of(function(values))


@lru_cache(maxsize=4096)
def in_floats(formula: sp.Expr) -> Callable[[Values], Any]:
    """Return a formula as a function that gives floats."""
    if not formula.free_symbols:
        constant = np.float64(float_of(formula))
        return lambda values: constant
    if formula.is_Symbol:
        return operator.itemgetter(formula)
    if formula.is_Add:
        constant, rest = formula.as_coeff_Add()
        if isinstance(growth := -rest / constant if constant else None, sp.exp):
            exponent, factor = in_floats(growth.exp), -float(constant)
            return lambda values: factor * np.expm1(exponent(values))
    if formula.is_Add or (formula.is_Mul and not any(map(_may_overflow, formula.args))):
        parts, operation = [in_floats(part) for part in formula.args], np.add if formula.is_Add else np.multiply
        return lambda values: reduce(operation, (part(values) for part in parts))
    if formula.is_Mul:
        logarithmic = in_logarithms(formula)
        return lambda values: logarithmic(values).floats()
    if formula.func in _FUNCTIONS:
        function, arguments = _FUNCTIONS[formula.func], [in_floats(part) for part in formula.args]
        return lambda values: function(*(argument(values) for argument in arguments))
    return _by_library(formula)


def _may_overflow(factor: sp.Expr) -> bool:
    return isinstance(factor, sp.exp) or (factor.is_Pow and factor.exp not in (-2, -1, 2))


def _raised(base: SignedLog, power: Any) -> SignedLog:
    return SignedLog(np.power(base.sign, power), power * base.size)


def _upper_gamma(order: Any, x: Any) -> SignedLog:
    if not 0 < order < np.inf:
        return SignedLog(np.nan, np.nan)
    share = gamma_tail(float(order), np.atleast_1d(x)).logarithm.reshape(np.shape(x))
    return SignedLog(1.0, share + special.gammaln(order))


_LOGARITHMS: dict[type, Callable[..., SignedLog]] = {
    sp.exp: lambda x: SignedLog(1.0, x),
    sp.erfc: lambda x: SignedLog(1.0, special.log_ndtr(-np.sqrt(2) * x) + np.log(2)),
    sp.gamma: lambda x: SignedLog(special.gammasgn(x), special.gammaln(x)),
    sp.uppergamma: _upper_gamma,
}
_FUNCTIONS: dict[type, Callable[..., Any]] = {sp.Pow: np.power, sp.exp: np.exp, sp.log: np.log}


def _by_library(formula: sp.Expr) -> Callable[[Values], Any]:
    """Evaluate by SciPy, or else put the values into the formula, which is far slower."""
    symbols = list(formula.free_symbols)
    parameters = [symbol for symbol in symbols if symbol != TIME]

    def slowly(values: Values) -> Any:
        given = [float(values[symbol]) for symbol in parameters]
        if not np.isfinite(given).all():
            return np.float64(np.nan)
        return shape_of(formula.xreplace(values_by_symbol(parameters, given)))(values.get(TIME, np.ones(()))).floats()

    if formula.has(sp.Integral, sp.RootSum, Computed):
        return slowly
    try:
        function = sp.lambdify(symbols, formula, ["scipy", "numpy"], dummify=True)
        function(*(np.array([0.5, 1.5]) if symbol == TIME else np.float64(0.5) for symbol in symbols))
    except (NameError, TypeError, ValueError, NotImplementedError):
        return slowly
    return lambda values: np.real(function(*(values[symbol] for symbol in symbols)))[()]
