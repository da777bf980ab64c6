"""Approximations for rare events."""
