"""Numeric functions of a measure: callable in this session, or as source text for other programs."""
