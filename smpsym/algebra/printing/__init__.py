"""Formulas and captions as LaTeX and plain text, in which users' text stays text."""
