"""Rules that integrate and interpolate on panels, and the Laplace transforms that they give."""
