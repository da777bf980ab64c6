"""Functions and measures of time in floating point, and their Laplace transforms."""
