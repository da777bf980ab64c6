"""Exact numbers, short forms and special functions, as SymPy expressions."""
