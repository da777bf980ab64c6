"""Conditions for an optimum, as formulas.

The first-order condition sets a derivative to zero. The condition for age replacement compares the sign of the
profit's derivative at age 0 with its sign at a very great age.

Those two signs are enough if the hazard h is monotone and working pays best. The profit at the age T exceeds k where
a function with the derivative R(T) * (a - k - h(T) * constant) is positive. That derivative then changes sign at most
once, and in the same direction for every k, so the profit cannot have both a peak and a trough. For any other life
the best age is searched for.
"""

from __future__ import annotations

from typing import Any, Literal

import sympy as sp

from smpsym.algebra.expressions.limits import value_at
from smpsym.algebra.expressions.numbers import exact, is_inexact, with_floats
from smpsym.algebra.expressions.ordering import assuming_positive
from smpsym.algebra.expressions.rational import OverBudget, RationalField
from smpsym.algebra.expressions.short_forms import as_fraction, collected, tidy
from smpsym.analysis.optimum import minimize
from smpsym.curves.curve import Curve
from smpsym.errors import ModelError, NoClosedFormError, TooLargeError, listing
from smpsym.laws.checks import parameter as checked
from smpsym.laws.combined import Delayed, Minimum, Multiple, Residual, Sum
from smpsym.laws.conversion import as_law
from smpsym.laws.families import Exponential, Fixed, Gamma, Gompertz, Rayleigh, Uniform, Weibull
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.model.requests import Measure, measure_of
from smpsym.threads import in_turn

_AGE = sp.Dummy("age", positive=True)
# A smaller share of the loss may be the error of its quadrature.
_SMALLEST_GAIN = 1e-9


@in_turn
def first_order_condition(model: Any, measure: Measure, parameter: sp.Symbol | str) -> sp.Eq:
    r"""Return the equation that a parameter satisfies at an interior optimum of a scalar measure.

    .. math:: \frac{\partial f}{\partial x} = 0

    Factors that cannot vanish are left out. The left side keeps the sign of the derivative
    wherever that of those factors is known. The equation has no root if there is no interior optimum.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, mu, c = sp.symbols("lam mu c", positive=True)
    >>> model = sm.Model.from_generator([[-lam, lam], [mu, -mu]], down=[1])
    >>> sm.first_order_condition(model, lambda m: c * m.steady_unavailability() + mu, mu)
    Eq(-c*lam + lam**2 + 2*lam*mu + mu**2, 0)
    """
    value = measure_of(model, measure)
    if isinstance(value, Curve):
        raise ModelError("This measure is a curve, not one number. Give a scalar such as 'steady_availability'.")
    formula = exact(value, "The value of a measure")
    (symbol,) = Substitution.of({parameter: 0}, model._symbols | formula.free_symbols, ()).values
    slope = _vanishing_part(formula.diff(symbol))
    return sp.Eq(with_floats(slope) if is_inexact(value) else slope, 0, evaluate=False)


def _vanishing_part(slope: sp.Expr) -> sp.Expr:
    try:
        slope = as_fraction(RationalField([slope], split_exponentials=True).lift(slope))
    except OverBudget:
        return slope
    kept = []
    for factor in sp.Mul.make_args(slope):
        base, power = factor.as_base_exp()
        signed = assuming_positive(factor)[0]
        if signed.is_negative:
            kept.append(sp.S.NegativeOne)
        elif not signed.is_positive and not (power.is_negative and base != sp.E):
            kept.append(factor)
    return collected(sp.Mul(*kept))


@in_turn
def age_replacement_condition(
    life: Any, *, repair_time: Any, service_time: Any, income: Any = 1, repair_cost: Any = 0, service_cost: Any = 0
) -> sp.Basic:
    r"""Return the condition under which renewing a unit at some finite age gives the most profit.

    The unit earns `income` per unit time while it works. A repair after a failure and a preventive
    service have the given mean times, and cost `repair_cost` and `service_cost` per unit time.
    With the defaults the profit is the availability. Writing these as a, γ, κ, b and c, and h for
    the hazard of the life, whose mean is m:

    .. math:: -B\,h(0) < C < \Bigl(1 - \frac{1}{m\,h(\infty)}\Bigr) D - \frac{B}{m},
        \quad B = (c - b)\gamma\kappa, \quad C = (a + c)\kappa, \quad D = (a + b)\gamma

    This is (11.26) of Grabski (2015). It is sufficient, and also necessary if the hazard is monotone and
    a + b and a + c are positive. Otherwise, as for a lognormal life, a best age may exist although it fails. The
    answer then comes from `maximize`, and with symbols there is a `NoClosedFormError`. With numbers, the
    result is true or false.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, gam, kap = sp.symbols("lam gam kap", positive=True)
    >>> sm.age_replacement_condition(sm.Erlang(2, rate=lam), repair_time=gam, service_time=kap)
    kap < gam/2
    """
    life = as_law(life, "The life")
    gamma, kappa = checked(repair_time, "repair_time"), checked(service_time, "service_time")
    a, b, c = (checked(x, "An income or a cost", "any") for x in (income, repair_cost, service_cost))
    lower, middle, upper = replacement_bounds(life, gamma, kappa, a, b, c)
    condition = sp.And(lower < middle, middle < upper)
    work_pays_best = all(assuming_positive(a + cost)[0].is_positive for cost in (b, c))
    if condition is sp.true or (work_pays_best and _hazard_trend(life) is not None):
        return condition
    symbols = life._symbols.union(*(x.free_symbols for x in (gamma, kappa, a, b, c)))
    if symbols:
        cause = (
            f"the hazard of {life!r} is not known to be monotone"
            if work_pays_best
            else "a stop may pay better than work"
        )
        raise NoClosedFormError(
            f"Whether there is a best age has no formula here, since {cause}. "
            f"Give values for {listing(sorted(map(str, symbols)))}, and it is found by a search."
        )
    return sp.S(_has_a_best_age(life, gamma, kappa, a, b, c))


def _hazard_trend(life: Law) -> Literal["rises", "monotone"] | None:
    """Say that a hazard never falls, or that it is monotone in some direction; None if neither is known."""
    if isinstance(life, Exponential | Rayleigh | Gompertz | Uniform):
        return "rises"
    if isinstance(life, Gamma | Weibull):
        return "rises" if (life._arguments[0] - 1).is_nonnegative else "monotone"
    if isinstance(life, Multiple):
        return _hazard_trend(life._arguments[1])
    if isinstance(life, Delayed) and _hazard_trend(life._arguments[0]) == "rises":  # it is 0 until the delay ends
        return "rises"
    if isinstance(life, Residual) and (trend := _hazard_trend(life._arguments[0])) is not None:
        return trend
    if isinstance(life, Minimum) and all(_hazard_trend(part) == "rises" for part in life._arguments):  # they add up
        return "rises"
    if isinstance(life, Sum):  # rising hazards are closed under convolution
        return "rises" if all(_hazard_trend(part) == "rises" for part in life._arguments) else None
    try:
        hazard = life.hazard.formula(_AGE)
    except (NoClosedFormError, TooLargeError):
        return None
    if hazard.has(sp.Piecewise, sp.Heaviside, sp.Min, sp.Max):  # a derivative does not show its jumps
        return None
    slope = assuming_positive(_vanishing_part(exact(hazard, "The hazard").diff(_AGE)))[0]
    return "rises" if slope.is_nonnegative else "monotone" if slope.is_nonpositive else None


def _has_a_best_age(life: Law, gamma: sp.Expr, kappa: sp.Expr, a: sp.Expr, b: sp.Expr, c: sp.Expr) -> bool:
    """Say whether some age gives more profit than both limits: renewing at once, and never."""
    stops = {"repair": {"up": Fixed(gamma)}, "service": {"up": Fixed(kappa)}}
    model = Model.from_clocks({"up": {"repair": life, "service": Fixed(_AGE)}, **stops}, restart=True)

    # The loss against working all the time keeps its digits where stops are rare.
    def loss(model: Model) -> sp.Expr:
        shares = model.steady_state()
        return (a + b) * shares["repair"] + (a + c) * shares["service"]

    least = float(minimize(model, loss, over={_AGE: (0, sp.oo)}).value)
    at_the_limits = float(sp.Min(a + c, (a + b) * gamma / (life.mean() + gamma)))
    return least < at_the_limits - _SMALLEST_GAIN * abs(at_the_limits)


def replacement_bounds(life: Law, gamma: Any, kappa: Any, a: Any, b: Any, c: Any) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Return the three sides of the condition."""
    first, last = _hazard_at_the_ends(life)
    mean, b_term, c_term, d_term = life.mean(), (c - b) * gamma * kappa, (a + c) * kappa, (a + b) * gamma
    lower = sp.S.Zero if b_term == 0 else -b_term * first
    return lower, c_term, -sp.oo if last == 0 else tidy((1 - 1 / (mean * last)) * d_term - b_term / mean)


def _hazard_at_the_ends(life: Law) -> tuple[sp.Expr, sp.Expr]:
    if life._increment.masses or any(source.may_jump for source in life._increment.sources):
        raise ModelError(f"The condition needs a life with a density, and {life!r} has point masses. Use maximize.")
    density = life._increment.expression()
    first = sp.nan if density is None else value_at(_first_piece(density), sp.S.Zero)
    if first.has(sp.nan) and (life._symbols or life._generals):
        raise NoClosedFormError(f"The hazard of {life!r} at 0 depends on its parameters. Give them values.")
    last = Model.from_clocks({0: {1: life}}, down=[1]).asymptotic_failure_rate()
    return sp.Float(life.hazard(0)) if first.has(sp.nan) else first, last


def _first_piece(formula: sp.Expr) -> sp.Expr:
    return formula.args[0].expr if isinstance(formula, sp.Piecewise) else formula
