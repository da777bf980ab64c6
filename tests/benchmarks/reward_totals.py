"""The distribution functions of seeded totals, against a lattice reference. Run it as a module, with a count."""

import sys
import time
import warnings

import numpy as np

from tests.analysis.rewards.random_totals import random_total, reference

LEVELS, AIM = 5, 1e-6


def main(count=30):
    """Print a row for each model, and return how many are off by over `AIM` with no warning."""
    silent = 0
    print("| Seed | Warns | Largest error | Of the reference | Levels off by over 1e-6 | CPU time |")
    print("|---|---|---|---|---|---|")
    for seed in range(count):
        total = random_total(seed)
        table = np.array(reference(total))
        if not table.size:
            continue
        levels, wanted, doubts = table[:, np.unique(np.linspace(0, table.shape[1] - 1, LEVELS).round().astype(int))]
        began = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            errors = np.abs(total.law().cdf(levels) - wanted)
        missed, seconds = int(np.sum(errors > AIM + doubts)), time.process_time() - began
        silent += bool(missed and not caught)
        row = f"{errors.max():.0e} | {doubts.max():.0e} | {missed} of {len(levels)} | {seconds:.1f} s"
        print(f"| {seed} | {'yes' if caught else 'no'} | {row} |", flush=True)
    return silent


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
