"""A formula's constants as floats, with more digits where its terms cancel.

The rounded formula is compared with the exact one at one arbitrary point, in ball arithmetic, and the digits are
doubled until the two agree. SymPy also works at the precision of a formula's floats when values are put in, however
exact those are. So the digits are doubled too where that would ruin the result at a small parameter, as rates are.
"""

import math

import flint
import sympy as sp

from smpsym.algebra.expressions.fast_constructors import add, multiply, rebuilt
from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, with_floats
from smpsym.algebra.expressions.variables import TIME, S

# Three of a double's digits may be lost before longer constants are worth reading.
_TOLERANCE = 1e-12
# Three doublings of the usual digits.
_MAX_DIGITS = 120
# 180 digits, so that the comparison is finer than the longest constants.
_BITS = 600
# A failure rate per hour. 1 - exp(-x) loses six digits there and is left alone, but a formula that keeps fewer than
# six gets longer constants.
_SMALL, _RUINED = 1e-6, 1e-6
# Beyond so many parameters, they are made small only all together.
_MOST_TRIED_SINGLY = 6
# These cancel against powers, exponentials and pi, as in the transform of a Weibull law of shape 2.
_ERROR_FUNCTIONS = {sp.erf: flint.arb.erf, sp.erfc: flint.arb.erfc}


def safely_rounded(formula: sp.Expr) -> sp.Expr:
    """Return `with_floats(formula)`, in as many digits as keep its value where the symbols are of order one.

    In 1 - c*x/(x + 1e-12), say, rounding c to 15 digits would leave only three in the result.
    """
    if not formula.free_symbols:
        return with_floats(formula)
    stand_ins: dict[sp.Expr, sp.Expr] = {}
    elementary = _elementary(formula, stand_ins, {})
    digits, result = _rounded_enough(elementary, formula.free_symbols - {TIME, S})
    return with_floats(formula, digits) if stand_ins else result


def _elementary(part: sp.Expr, stand_ins: dict[sp.Expr, sp.Expr], done: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Return a formula in sums, products, powers, exponentials and error functions, which cancels as this one may.

    Any other function may be slow or undefined, and gives way to a symbol. Cases are added up, each times a symbol.
    """

    def stand_in(key: sp.Expr) -> sp.Expr:
        return stand_ins.setdefault(key, sp.Symbol(f"<{len(stand_ins)}>"))

    if part not in done:
        if part.is_Symbol or part.is_Rational or part.is_Float or part is sp.pi or isinstance(part, sp.UnevaluatedExpr):
            done[part] = part
        elif part.is_Add or part.is_Mul or part.is_Pow or isinstance(part, sp.exp):
            done[part] = rebuilt(part, tuple(_elementary(argument, stand_ins, done) for argument in part.args))
        elif part.func in _ERROR_FUNCTIONS:
            done[part] = part.func(_elementary(part.args[0], stand_ins, done), evaluate=False)
        elif isinstance(part, sp.Piecewise):
            done[part] = add(multiply([stand_in(case), _elementary(case.expr, stand_ins, done)]) for case in part.args)
        else:
            done[part] = stand_in(part)
    return done[part]


def _rounded_enough(formula: sp.Expr, parameters: set[sp.Symbol]) -> tuple[int, sp.Expr]:
    """Return the digits that an elementary formula needs, and the formula in them."""
    digits, result = FLOAT_DIGITS, with_floats(formula)
    symbols = sorted(formula.free_symbols, key=lambda x: (x.name.startswith("<"), sp.default_sort_key(x)))
    may_be_small = [symbol for symbol in symbols if symbol in parameters]
    with flint.ctx.workprec(_BITS):
        point = {symbol: 1 / flint.arb(position + 2).sqrt() for position, symbol in enumerate(symbols)}
        right = _value(formula, dict(point))
        while digits < _MAX_DIGITS and abs(_value(result, dict(point)) - right) > _TOLERANCE * abs(right):
            digits *= 2
            result = with_floats(formula, digits)
    if _loss_at_small_values(result, point, may_be_small, digits) > _RUINED:
        while digits < _MAX_DIGITS and _loss_at_small_values(result, point, may_be_small, digits) > _TOLERANCE:
            digits *= 2
            result = with_floats(formula, digits)
    return digits, result


def _loss_at_small_values(
    formula: sp.Expr, point: dict[sp.Expr, flint.arb], parameters: list[sp.Symbol], digits: int
) -> float:
    """Return the largest relative error of a formula worked out in so many digits, where parameters are small."""
    groups = [parameters, *([x] for x in parameters if 1 < len(parameters) <= _MOST_TRIED_SINGLY)]
    worst = 0.0
    for small in groups if parameters else ():
        values = {symbol: (value * _SMALL if symbol in small else value).mid() for symbol, value in point.items()}
        with flint.ctx.workprec(_BITS):
            size = abs(_value(formula, dict(values)))
        with flint.ctx.workdps(digits):
            error = _value(formula, dict(values)).rad() / size
        worst = max(worst, float(error)) if error.is_finite() else worst
    return worst


def _value(part: sp.Expr, known: dict[sp.Expr, flint.arb]) -> flint.arb:
    if part not in known:
        if part.is_Rational or part.is_Float:
            known[part] = flint.arb(part.p) / part.q if part.is_Rational else flint.arb(part)
        elif part.is_Add or part.is_Mul:
            known[part] = (sum if part.is_Add else math.prod)([_value(argument, known) for argument in part.args])
        elif part.is_Pow:
            known[part] = _value(part.base, known) ** _value(part.exp, known)
        elif isinstance(part, sp.exp):
            known[part] = _value(part.exp, known).exp()
        elif part.func in _ERROR_FUNCTIONS:
            known[part] = _ERROR_FUNCTIONS[part.func](_value(part.args[0], known))
        elif part is sp.pi:
            known[part] = flint.arb.pi()
        elif isinstance(part, sp.UnevaluatedExpr):
            known[part] = _value(part.args[0], known)
        else:
            # Such as a constant that is not real. NaN fails every comparison, so the usual digits stand.
            known[part] = flint.arb("nan")
    return known[part]
