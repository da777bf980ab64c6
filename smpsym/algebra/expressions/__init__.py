"""Exact numbers, short forms and special functions, as SymPy expressions."""

from smpsym.algebra.expressions.evaluation import make_sympy_take_turns

make_sympy_take_turns()
