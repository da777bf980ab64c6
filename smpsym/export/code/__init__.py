"""Numeric functions of a measure: callable at once, or as source text for other programs."""
