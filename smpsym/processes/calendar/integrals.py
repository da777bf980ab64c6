"""Antiderivatives of the rates that calendars bring: waves, trends and their products.

Products of waves become sums, and each term is integrated by parts. SymPy's `integrate` is not used, since the time
that it takes has no bound.
"""

import sympy as sp
from sympy.simplify.fu import TR8

from smpsym.algebra.expressions.variables import TIME
from smpsym.errors import NoClosedFormError

# Multiplying out grows fast with both. Beyond them a formula would be too long to read, and numbers serve.
_MAX_OPERATIONS, _MAX_POWER = 60, 6


def integrated(rate: sp.Expr) -> sp.Expr:
    """Integrate in TIME a short sum of powers of linear functions, or of time's powers times sin, cos or exp of one."""
    if not rate.has(TIME):
        return rate * TIME
    if sp.count_ops(rate) > _MAX_OPERATIONS or any(p.exp.is_Integer and p.exp > _MAX_POWER for p in rate.atoms(sp.Pow)):
        raise _unknown()
    terms = sp.Add.make_args(_expanded(TR8(_expanded(rate))))
    return sp.Add(*(factor * _by_parts(rest) for factor, rest in (x.as_independent(TIME, as_Add=False) for x in terms)))


def _expanded(formula: sp.Expr) -> sp.Expr:
    """Multiply out, but leave whole the powers that are no polynomials."""
    kept = {p: sp.Dummy() for p in formula.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0) and p.base.has(TIME)}
    return sp.expand(formula.xreplace(kept), power_exp=False).xreplace({new: old for old, new in kept.items()})


def _by_parts(term: sp.Expr) -> sp.Expr:
    if not term.has(TIME):
        return term * TIME
    base, power = term.as_base_exp()
    if not power.has(TIME) and not (slope := base.diff(TIME)).has(TIME):
        return sp.log(base) / slope if power == -1 else base ** (power + 1) / ((power + 1) * slope)
    wave, power = term.as_coeff_exponent(TIME)
    if not (isinstance(wave, sp.sin | sp.cos | sp.exp) and power.is_Integer and power >= 0):
        raise _unknown()
    if (slope := wave.args[0].diff(TIME)).has(TIME):
        raise _unknown()
    rising = wave / slope if isinstance(wave, sp.exp) else -wave.diff(TIME) / slope**2
    return TIME**power * rising - (power * integrated(TIME ** (power - 1) * rising) if power else 0)


def _unknown() -> NoClosedFormError:
    return NoClosedFormError("The integral of a rate has no formula that is known here. Call the curve for values.")
