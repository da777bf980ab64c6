"""Formulas in time, by the poles of a transform, and their safe evaluation."""

from smpsym.inversion.closed_form.formula import explicit_terms, formula_of, quotient_formula
from smpsym.inversion.closed_form.values import formula_quotient, formula_values

__all__ = ["explicit_terms", "formula_of", "formula_quotient", "formula_values", "quotient_formula"]
