"""SciPy matrices of rates, for the tests and benchmarks of large models."""

import numpy as np
from scipy import sparse


def ladder(births, deaths):
    return sparse.diags_array([births, deaths], offsets=[1, -1]).tocsr()


def band(size, width, drift=1.0):
    """Distinct rates to the nearest `width` states on either side, with those upwards times the drift."""
    random, offsets = np.random.default_rng(size), [k for k in range(-width, width + 1) if k]
    rates = [random.uniform(1, 2, size - abs(k)) * (drift if k > 0 else 1) for k in offsets]
    return sparse.diags_array(rates, offsets=offsets).tocsr()


def grid(side, drift=1.0):
    return sparse.kronsum(band(side, 1, drift), band(side, 1, drift)).tocsr()


def generator(rates):
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))
