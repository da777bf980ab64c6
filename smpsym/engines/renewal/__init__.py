"""The engine that solves the Markov renewal equations of a kernel."""
