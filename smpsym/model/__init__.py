"""Declarations, their kernels and the measures on them."""
