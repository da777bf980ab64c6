"""Estimates that need no family of laws chosen beforehand."""
