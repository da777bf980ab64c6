"""Formulas in time, by the poles of a transform, and their safe evaluation."""

from smpsym.inversion.closed_form.formula import formula_of
from smpsym.inversion.closed_form.values import formula_quotient, formula_values

__all__ = ["formula_of", "formula_quotient", "formula_values"]
