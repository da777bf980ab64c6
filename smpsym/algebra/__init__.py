"""Piecewise terms, their transforms, elimination and programs. Knows no probability."""
