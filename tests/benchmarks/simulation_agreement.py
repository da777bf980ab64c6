"""Hold simulated state probabilities against the solver's, across the catalogue.

python -m tests.benchmarks.simulation_agreement [NAME ...]
"""

import sys

import numpy as np

import smpsym as sm
from tests.data.simulation.agreement import SURE
from tests.data.simulation.catalogue import has_only_moments, published, typical_stay

PATHS = 100_000
MOST_STATES = 6


def misses(name):
    process = published(name)
    if has_only_moments(process):
        print(f"{name:32} has only moments")
        return 0
    times = typical_stay(process) * np.array([0.61, 2.37])
    history = sm.simulate(process, times[-1], paths=PATHS, seed=1)
    pairs = [
        (process.probability(state)(times), history.probability(state, times, level=SURE))
        for state in history.states[:MOST_STATES]
    ]
    count = sum(exact not in found for exact, found in pairs)
    gap = max(np.abs(exact - found.value).max() for exact, found in pairs)
    print(f"{name:32} largest gap {gap:.4f}{'  MISS' * (count > 0)}", flush=True)
    return count


if __name__ == "__main__":
    # The leaps of one entry have too heavy a tail for so many paths; a test checks it by hand.
    names = sys.argv[1:] or [name for name in sm.catalog.__all__ if name != "null_recurrent_chain"]
    sys.exit(sum(map(misses, names)) > 0)
