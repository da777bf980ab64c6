"""Where a formula in time changes from one smooth piece to the next."""

from collections.abc import Iterator

import sympy as sp
from sympy.core.relational import Relational

from smpsym.algebra.expressions.ordering import assuming_positive, at_most, earlier, later
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.smooth import positive_power
from smpsym.errors import ModelError

_SWITCHES = (Relational, sp.Heaviside, sp.Min, sp.Max, sp.Abs, sp.sign)


def split_at_switches(
    expression: sp.Expr, low: sp.Expr = sp.S.Zero, high: sp.Expr = sp.oo
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """Yield (low, high, formula) for the intervals on which `expression` is one smooth formula."""
    switches = [part for part in outside_integrals(expression, _SWITCHES) if part.has(TIME)]
    innermost = [switch for switch in switches if not any(other != switch and switch.has(other) for other in switches)]
    if not innermost:
        if expression.has(sp.nan):
            raise ModelError(f"The formula is undefined from t = {low}. End a Piecewise with (value, True).")
        yield low, high, expression
        return
    switch = min(innermost, key=sp.default_sort_key)
    time, early, late = _sides(switch)
    if assuming_positive(time)[0].is_nonpositive or at_most(time, low):
        yield from split_at_switches(expression.xreplace({switch: late}), low, high)
    elif at_most(high, time):
        yield from split_at_switches(expression.xreplace({switch: early}), low, high)
    else:
        # A time such as 2 - u may lie before 0, and points are ordered as if none did.
        time = time if assuming_positive(time)[0].is_nonnegative else sp.Max(0, time)
        time = later(low, earlier(time, high))
        yield from split_at_switches(expression.xreplace({switch: early}), low, time)
        yield from split_at_switches(expression.xreplace({switch: late}), time, high)


def _sides(switch: sp.Basic) -> tuple[sp.Expr, sp.Basic, sp.Basic]:
    """Return the time at which a switch turns, and its values before and after."""
    if isinstance(switch, Relational):
        gap = switch.lhs - switch.rhs
        negative, positive = switch.func(-1, 0), switch.func(1, 0)
    elif isinstance(switch, sp.Min | sp.Max):
        first, second = switch.args[:2]
        if not (first - second).has(TIME):
            second = next(arg for arg in switch.args if arg.has(TIME))
        gap, others = first - second, [arg for arg in switch.args if arg not in (first, second)]
        low_wins = isinstance(switch, sp.Min)
        negative = switch.func(first if low_wins else second, *others)
        positive = switch.func(second if low_wins else first, *others)
    else:
        gap = switch.args[0]
        values = {sp.Heaviside: (0, 1), sp.sign: (-1, 1), sp.Abs: (-gap, gap)}[type(switch)]
        negative, positive = map(sp.S, values)
    time, slope = _monotone_root(gap) or linear_root(gap)
    return (time, negative, positive) if slope.is_positive else (time, positive, negative)


def _monotone_root(gap: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Return the zero and the direction of a curved function that holds the time once, such as (t/a)**k - 1."""
    slope = assuming_positive(gap.diff(TIME))[0]
    if not gap.diff(TIME).has(TIME) or not (slope.is_positive or slope.is_negative):
        return None
    value = sp.S.Zero
    while gap != TIME:
        if sum(argument.has(TIME) for argument in gap.args) != 1:
            return None
        if gap.is_Add or gap.is_Mul:
            constant, inner = gap.as_independent(TIME, as_Add=gap.is_Add)
            gap, value = inner, value - constant if gap.is_Add else value / constant
        elif isinstance(gap, sp.log):
            gap, value = gap.args[0], sp.exp(value)
        elif (gap.is_Pow or isinstance(gap, sp.exp)) and assuming_positive(value)[0].is_nonpositive is not True:
            base, power = gap.as_base_exp()
            if not assuming_positive(base)[0].is_positive:
                return None
            if base.has(TIME):
                gap, value = base, positive_power(value, 1 / power)
            else:
                gap, value = power, sp.log(value) / sp.log(base)
        else:
            return None
    return value, sp.S.One if slope.is_positive else sp.S.NegativeOne


def linear_root(gap: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the zero of a linear function of time, and its slope in positive stand-ins."""
    slope = gap.diff(TIME) if gap.is_polynomial(TIME) else TIME
    signed = assuming_positive(slope)[0]
    if slope.has(TIME) or not (signed.is_positive or signed.is_negative):
        raise ModelError(
            f"Cannot tell at what time {gap.xreplace({TIME: sp.Symbol('t')})} changes sign. "
            "Write each condition as t < c or t >= c."
        )
    return sp.expand_mul(-gap.subs(TIME, 0) / slope), slope if signed == slope else sp.sign(signed)


def outside_integrals(expression: sp.Basic, kinds: type | tuple[type, ...]) -> set[sp.Basic]:
    """Return the parts of these kinds, leaving out integrands but not limits."""
    found, waiting = set(), [expression]
    while waiting:
        part = waiting.pop()
        if isinstance(part, kinds):
            found.add(part)
        waiting.extend(part.args[1:] if isinstance(part, sp.Integral) else part.args)
    return found
