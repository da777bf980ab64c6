"""How many digits a formula may lose to the cancellation of its terms.

This is a first-order running error analysis. The rounding error of a sum scales with the sum of its terms' sizes, so
`term_size` builds that as a formula. Its ratio to the value is the condition number of the sum, which generated code
checks as it runs. Sums whose terms have one sign need no check.
"""

import math

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.cache import cacheit


@cacheit
def apparent_sign(expression: sp.Expr) -> int:
    """Return the sign of an expression where its symbols, and each 1 - p, are positive; 0 if that does not show."""
    if expression.is_number:
        return 1 if expression.is_extended_nonnegative else -1 if expression.is_extended_negative else 0
    if expression.is_Mul:
        return math.prod(map(apparent_sign, expression.args))
    if expression.is_Pow:
        return 1 if expression.exp.is_even or apparent_sign(expression.base) > 0 else 0
    if expression.is_Add:
        signs = set(map(apparent_sign, expression.args))
        return signs.pop() if len(signs) == 1 else int(sp.S.One in expression.args and _is_exact(expression))
    if isinstance(expression, expm1 | log1p | sp.erf):
        return apparent_sign(expression.args[0])
    return 0 if isinstance(expression, sp.log | sp.sin | sp.cos | sp.Ei) else 1


def _is_exact(total: sp.Expr) -> bool:
    """Say whether a sum is like 1 - p or t - 2*T, whose value is as well known as the arguments allow."""
    bases = [
        [factor.as_base_exp()[0] for factor in sp.Mul.make_args(term) if not factor.is_number] for term in total.args
    ]
    is_linear = all(term.as_coeff_Mul()[1].is_Atom for term in total.args)
    return is_linear or (len(bases) == 2 and all(base.is_Symbol for term in bases for base in term))


@cacheit
def term_size(expression: sp.Expr) -> sp.Expr | None:
    """Return the size that an expression's rounding errors scale with; None if that is its own size."""
    if expression.is_number:
        return None
    if isinstance(expression, sp.Piecewise):
        if all(term_size(value) is None for value, _ in expression.args):
            return None
        return sp.Piecewise(*((_size(value), condition) for value, condition in expression.args))
    if expression.is_Pow and expression.exp.is_number and (inner := term_size(expression.base)) is not None:
        return inner * _modulus(expression.base) ** (expression.exp - 1)
    if expression.is_Add or expression.is_Mul:
        cancels = expression.is_Add and not apparent_sign(expression) and not _is_exact(expression)
        if cancels or any(term_size(part) is not None for part in expression.args):
            return expression.func(*map(_size, expression.args))
    return None


def _size(expression: sp.Expr) -> sp.Expr:
    size = term_size(expression)
    return _modulus(expression) if size is None else size


def _modulus(expression: sp.Expr) -> sp.Expr:
    if expression.is_number:
        # A stated infinity has no rounding error. One that comes from dividing by 0 fails the check.
        return sp.S.Zero if expression in (sp.oo, -sp.oo) else abs(expression)
    return sp.Abs(-expression if expression.could_extract_minus_sign() else expression, evaluate=False)
