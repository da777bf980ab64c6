"""Floating-point functions of time and their transforms. Knows no probability."""
