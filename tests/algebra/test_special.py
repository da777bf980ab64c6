import mpmath
import sympy as sp

from smpsym.algebra.expressions.special import PowerIntegral


def test_whole_arguments_do_not_limit_a_value_to_double_precision():
    with mpmath.workdps(40):
        wanted = mpmath.quad(lambda x: x**2 * mpmath.exp(-x / 10**6), [0, 2])
        assert abs(mpmath.mpf(PowerIntegral(2, sp.Rational(1, 10**6), 2).evalf(30)) - wanted) < 1e-28
