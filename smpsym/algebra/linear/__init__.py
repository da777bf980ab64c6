"""The renewal equation as a linear system, and its elimination in any type of number."""
