"""States, transitions and semi-Markov kernels, with their communicating classes."""
