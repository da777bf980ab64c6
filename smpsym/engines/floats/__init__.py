"""The engine that solves large Markov chains on arrays of floats."""
