"""The quick constructors build exactly what SymPy's own do."""

import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from smpsym.algebra.expressions.fast_constructors import add, multiply, power, renamed

a, b = sp.symbols("a b", positive=True)
x = sp.Symbol("x")
NUMBERS = [*map(sp.Rational, ("0", "1", "-1", "2", "-2/3")), sp.Float(0.5), sp.sqrt(2), 1 + sp.sqrt(2), sp.pi]
NUMBERS += [1 + 2 * sp.I, 1 - sp.exp(-3), 1 / (1 - sp.exp(-3)), sp.sqrt(1 + sp.sqrt(2))]
POWERS = [sp.exp(-a), sp.exp(a), sp.exp(-a * b), sp.sqrt(a), sp.sqrt(a + b), a**b, (a / (a + b)) ** x, 2**a]
RATIONAL = [a, b, x, -a, 1 / a, 2 * a * b, a + b, 1 - x, 1 / (a + b), -3 * a / (a + b) ** 2, a * sp.exp(-a)]
parts = st.sampled_from([*NUMBERS, *POWERS, *RATIONAL, *RATIONAL, sp.Function("F")(a), sp.Abs(x)])
formulas = st.recursive(
    parts,
    lambda inner: st.builds(
        lambda kind, args: kind(*args), st.sampled_from([sp.Add, sp.Mul]), st.lists(inner, max_size=3)
    ),
    max_leaves=4,
)
quick = settings(max_examples=80, deadline=None, derandomize=True)


@quick
@given(st.lists(formulas, max_size=4))
def test_a_sum_is_sympys(terms):
    assert add(terms) == sp.Add(*terms)


@quick
@given(st.lists(formulas, max_size=4))
def test_a_product_is_sympys(factors):
    assert multiply(factors) == sp.Mul(*factors)


@quick
@given(formulas, st.integers(-3, 3))
def test_a_power_is_sympys(base, exponent):
    assert power(base, exponent) == base**exponent


@quick
@given(formulas, st.sampled_from([b, x, sp.Symbol("z")]))
def test_a_renaming_is_sympys(formula, new):
    assert renamed(formula, a, new) == formula.xreplace({a: new})


def test_an_infinite_part_is_left_to_sympy():
    assert add([a, sp.oo]) is sp.oo
    assert multiply([a, sp.oo]) is sp.oo
    assert multiply([sp.S.Zero, sp.oo]) is sp.nan
