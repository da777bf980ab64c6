"""A sum over the roots of a polynomial that is quick to build, substitute into and evaluate."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import flint
import sympy as sp
from flint import acb, acb_poly, arb

from smpsym.algebra.expressions.rational import OverBudget, RationalField
from smpsym.inversion.closed_form.balls import Imprecise, as_float, ball_of, isolated_roots, precisions, rational_roots
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# Ends the search for the digits of a sum that is exactly zero. A ball below 2**-1024, as small as any double, counts as
# 0.
_MAX_BITS = 2**12


@stored("Curve/root sum")
class RootSum(sp.RootSum):
    """RootSum(polynomial, Lambda(r, summand), r): the real sum of the summand over the roots r.

    SymPy's own class factors and sums symmetric functions whenever it is rebuilt, which may never end.
    """

    __slots__ = ()

    def __new__(cls, polynomial: sp.Expr, function: sp.Lambda, root: sp.Symbol) -> sp.Expr:
        summand = function(root)
        if summand == 0 or summand.has(sp.nan, sp.zoo):
            return summand if summand == 0 else sp.nan
        trace = _exact_sum(polynomial, summand, root)
        return sp.Expr.__new__(cls, polynomial, function, root) if trace is None else trace

    @property
    def args(self) -> tuple[sp.Basic, ...]:
        return self._args

    @property
    def expr(self) -> sp.Expr:
        return self.args[0]

    @property
    def fun(self) -> sp.Lambda:
        return self.args[1]

    @property
    def poly(self) -> sp.PurePoly:
        return sp.PurePoly(self.expr, self.args[2])

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return (self.expr.free_symbols | self.fun.free_symbols) - {self.args[2]}

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _hashable_content(self) -> tuple[sp.Basic, ...]:
        return self.args

    def doit(self, **hints: Any) -> sp.Expr:
        return self

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        polynomial, function, root = self.args
        drift = -polynomial.diff(variable) / polynomial.diff(root)
        return sum_over_roots(polynomial, function.expr.diff(variable) + drift * function.expr.diff(root), root)

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        digits = math.ceil(prec * math.log10(2)) + 2
        value: arb = arb("nan")
        # Over 64 spare bits, rounded to a multiple of 64 so that nearby precisions share their cached roots.
        for bits in precisions(64 * (prec // 64 + 2), _MAX_BITS + 4 * prec):
            with flint.ctx.workprec(bits):
                try:
                    roots = _roots(self.expr, self.args[2], bits)
                    value = sum(ball_of(self.fun.expr, {self.args[2]: root}) for root in roots).real
                except Imprecise:
                    continue
            if value.rel_accuracy_bits() > prec:
                return as_float(value, digits)
        return sp.S.Zero if abs(value) < arb(2) ** -(_MAX_BITS // 4) else sp.nan

    def _latex(self, printer: Any) -> str:
        polynomial, summand, root = map(printer._print, (self.expr, self.fun.expr, self.args[2]))
        return rf"\left(\sum_{{{root}:\ {polynomial} = 0}} {summand}\right)"

    def _numpycode(self, printer: Any) -> str:
        """Print for `sympy.lambdify`, in doubles. `smpsym.lambdify` is safer where roots are close."""
        return self._code(printer, "numpy.roots", "", "numpy.real")

    def _mpmathcode(self, printer: Any) -> str:
        return self._code(printer, "mpmath.polyroots", ", maxsteps=500, extraprec=200", "mpmath.re")

    def _code(self, printer: Any, solver: str, options: str, real: str) -> str:
        root = sp.Symbol("root_")
        coefficients = ", ".join(f"1.0*({printer._print(c)})" for c in self.poly.all_coeffs())
        roots = f"{printer._module_format(solver)}([{coefficients}]{options})"
        return f"{printer._module_format(real)}(sum([{printer._print(self.fun(root))} for {root} in {roots}], 0))"


def sum_over_roots(polynomial: sp.Expr, summand: sp.Expr, root: sp.Symbol) -> sp.Expr:
    return RootSum(polynomial, sp.Lambda(root, summand), root)


@lru_cache(maxsize=64)
def _roots(polynomial: sp.Expr, root: sp.Symbol, bits: int) -> list[acb]:
    exact = polynomial.xreplace({number: sp.Rational(number) for number in polynomial.atoms(sp.Float)})
    coefficients = sp.Poly(exact, root).all_coeffs()[::-1]
    if not all(coefficient.is_Rational for coefficient in coefficients):
        return isolated_roots(acb_poly([ball_of(coefficient) for coefficient in coefficients]))
    rational = flint.fmpq_poly([flint.fmpq(c.p, c.q) for c in coefficients])
    if rational.gcd(rational.derivative()).degree() > 0:
        # Substituted values made roots meet. A sum of residues is continuous there, so they are nudged apart. A third
        # of the bits for the nudge leaves the rest for the cancellation that it causes.
        rational += min(abs(c) for c in rational.coeffs() if c) / 2 ** (bits // 3)
    return rational_roots(rational)


def _exact_sum(polynomial: sp.Expr, summand: sp.Expr, root: sp.Symbol) -> sp.Rational | None:
    """Return the sum of a rational function with rational coefficients, as arises at time 0."""
    both = sp.Tuple(polynomial, summand)
    if both.free_symbols != {root} or both.has(sp.Function, sp.Float):
        return None
    try:
        field = RationalField(both)
        if field.atoms != [root]:
            return None
        function, modulus = field.lift(summand), field.lift(polynomial).numerator
    except OverBudget:
        return None
    top, bottom, modulus = (
        flint.fmpq_poly([part[(k,)] for k in range(part.total_degree() + 1)])
        for part in (function.numerator, function.denominator, modulus)
    )
    common, inverse, _ = bottom.xgcd(modulus)
    if common.degree() > 0:
        return None
    degree = modulus.degree()
    # The sum of g(r) over the roots of p is the coefficient of 1/x in g * p'/p.
    trace = (top * inverse * modulus.derivative() % modulus)[degree - 1] / modulus[degree]
    return sp.Rational(int(trace.p), int(trace.q))
