"""Formulas in time, by the poles of a transform, and their safe evaluation.

The method is partial fractions (Heaviside's expansion): a pole r of order m adds a polynomial of degree m - 1 times
exp(r*t), and a factor exp(-d*S) delays that by d.

1. `entries` transforms the kernel, `linear_system` solves the equation, and `transform` holds the result as exact
   polynomials.
2. With symbols or exact numbers, `residues` inverts it, with `root_sum` for factors above degree 2, and `layout`
   arranges the formula.
3. With floats, `modes` finds poles and residues in ball arithmetic (`balls`). `pole_expansion` evaluates them, and
   `float_formula` writes them down.

`direct` solves in time some equations whose transform is not rational. `formula` and `values` choose among these.
"""

from smpsym.inversion.closed_form.formula import explicit_terms, formula_of, quotient_formula
from smpsym.inversion.closed_form.values import formula_quotient, formula_values

__all__ = ["explicit_terms", "formula_of", "formula_quotient", "formula_values", "quotient_formula"]
