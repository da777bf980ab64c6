"""Simulated histories, and what a history shows with no model: its paths and Monte Carlo estimates."""
