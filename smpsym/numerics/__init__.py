"""Methods in floating point, with no symbols: graph searches, quadrature, functions of time and Markov chains."""
