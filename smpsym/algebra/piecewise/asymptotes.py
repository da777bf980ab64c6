"""How a function or a density behaves at late times, by rules that always return.

Only the leading term is carried through sums, products and powers. Incomplete gamma and error functions give the
first term of their asymptotic series. Where leading terms cancel, the answer is that it is not known.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.limits import value_at
from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.ordering import assuming_positive, at_most
from smpsym.algebra.expressions.rational import is_zero
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms


class Asymptote(NamedTuple):
    """coefficient * profile(TIME) * exp(-rate*TIME), with a profile slower than any exponential.

    The rate is infinite for what beats every exponential. Whatever is not known is NaN.
    """

    rate: sp.Expr = sp.S.Zero
    coefficient: sp.Expr = sp.S.One
    profile: sp.Expr = sp.S.One

    def times(self, other: Asymptote) -> Asymptote:
        return Asymptote(self.rate + other.rate, self.coefficient * other.coefficient, self.profile * other.profile)

    def over(self, other: Asymptote) -> sp.Expr:
        """Return the limit of the quotient by one with the same rate; NaN if it is not found."""
        quotient = self.profile / other.profile
        limit = sp.nan if quotient.free_symbols - {TIME} and _has_open_power(quotient) else value_at(quotient, sp.oo)
        return limit if limit is sp.oo else limit * self.coefficient / other.coefficient

    @property
    def order(self) -> sp.Expr:
        """The order of the transform's pole at -rate: 0 if it converges there, NaN if that is not known."""
        base, power = self._as_power
        if self.coefficient is sp.nan or _has_open_power(self.profile):
            return sp.nan
        if base == TIME:
            return sp.Max(power + 1, 0)
        return sp.S.Zero if value_at(self.profile * TIME**2, sp.oo) == 0 else sp.nan

    @property
    def is_unbounded(self) -> bool:
        """Whether the transform surely grows without bound towards -rate."""
        base, power = self._as_power
        return self.rate is sp.oo or (base == TIME and bool(assuming_positive(power + 1)[0].is_positive))

    @property
    def _as_power(self) -> tuple[sp.Expr, sp.Expr]:
        return (TIME, sp.S.Zero) if self.profile == 1 else self.profile.as_base_exp()


VANISHING = Asymptote(sp.oo)
UNKNOWN = Asymptote(sp.nan, sp.nan, sp.nan)


@lru_cache(maxsize=1024)
def asymptote_of(terms: Terms) -> Asymptote:
    """Return the leading behaviour of terms. Point masses do not count."""
    late = Terms((term, weight) for term, weight in terms.parts.items() if term.high is sp.oo)
    written = late.written_out()
    if written is None:
        found = UNKNOWN
    else:
        parts = ((term, weight) for term, weight in written.parts.items() if term.high is sp.oo)
        found = leading(_of(weight).times(_of(term.formula())) for term, weight in parts)
    if found.rate is sp.nan and not late.free_symbols and not is_unspecified(late):
        return UNKNOWN._replace(rate=exact(-signal_of(late).abscissa, "A rate of decay"))
    return found


def is_unspecified(terms: Terms) -> bool:
    """Say whether terms hold a law that is only a name."""
    written = (source.written_out("tail") for source in terms.sources)
    return any(term.shape.has(AppliedUndef) for part in (terms, *written) if part for term in part.parts)


def leading(summands: Iterable[Asymptote]) -> Asymptote:
    """Return the asymptote of a sum."""
    return reduce(_added, summands, VANISHING)


def _added(a: Asymptote, b: Asymptote) -> Asymptote:
    if sp.nan in (a.rate, b.rate):
        return UNKNOWN
    if a.rate != b.rate or a.rate is sp.oo:
        if at_most(a.rate, b.rate) or at_most(b.rate, a.rate):
            return a if at_most(a.rate, b.rate) else b
        return Asymptote(sp.Min(a.rate, b.rate), sp.nan, sp.S.One if a.is_unbounded and b.is_unbounded else sp.nan)
    ratio = a.over(b)
    if ratio in (0, sp.oo):
        return b if ratio == 0 else a
    # Where the leading terms cancel, even the rate may be another.
    if ratio is not sp.nan and is_zero(1 + ratio):
        return UNKNOWN
    return b._replace(coefficient=b.coefficient * (1 + ratio))


def _of(formula: sp.Expr) -> Asymptote:
    if not formula.has(TIME):
        return Asymptote(coefficient=formula)
    if formula == TIME or (isinstance(formula, sp.log) and formula.args[0].is_rational_function(TIME)):
        return Asymptote(profile=formula)
    if formula.is_Add:
        return leading(map(_of, formula.args))
    if formula.is_Mul:
        return reduce(Asymptote.times, map(_of, formula.args))
    if formula.is_Pow and not formula.exp.has(TIME):
        rate, coefficient, profile = _of(formula.base)
        return Asymptote(rate * formula.exp, coefficient**formula.exp, profile**formula.exp)
    if formula.is_Pow or isinstance(formula, sp.exp):
        return _of_exponential(formula.exp * sp.log(formula.base))
    if isinstance(formula, sp.uppergamma | sp.erfc) and value_at(x := formula.args[-1], sp.oo) is sp.oo:
        if isinstance(formula, sp.erfc):
            return _of(sp.exp(-(x**2)) / (x * sp.sqrt(sp.pi)))
        return _of(x ** (formula.args[0] - 1) * sp.exp(-x))
    return UNKNOWN


def _of_exponential(exponent: sp.Expr) -> Asymptote:
    if _has_open_power(exponent):
        return UNKNOWN
    constant, varying = sp.expand(exponent, power_exp=False, log=False).as_independent(TIME, as_Add=True)
    slopes = [value_at(-part / TIME, sp.oo) for part in sp.Add.make_args(varying)]
    rate = sp.Add(*slopes)
    if rate.is_infinite or rate is sp.nan:
        return VANISHING if rate is sp.oo else UNKNOWN
    return Asymptote(rate, sp.exp(constant), sp.exp(sp.expand_mul(varying + rate * TIME)))


def _has_open_power(formula: sp.Expr) -> bool:
    """Say whether the time is raised to a symbol, on whose value the behaviour would depend."""
    return any(power.base.has(TIME) and power.exp.free_symbols - {TIME} for power in formula.atoms(sp.Pow))
