"""Laws of waiting times: families, formulas and combinations."""
