"""Semi-Markov decision processes."""
