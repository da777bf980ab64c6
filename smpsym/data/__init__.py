"""Observed and simulated histories, and the models estimated from them."""
