"""Processes other than one semi-Markov model, which reuse the names of `Model` for the same measures."""
