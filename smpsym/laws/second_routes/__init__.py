"""Our own sums and integrals of a foreign law, against which its routines are checked."""
