"""Lives under a random failure rate, and damage that proceeds by levels."""
