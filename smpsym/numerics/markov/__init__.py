"""Continuous-time Markov chains in arrays of floats: GTH elimination, uniformisation and the matrix exponential.

`chain`, `fronts` and `reduction` import SciPy, so other packages import them inside functions.
"""
