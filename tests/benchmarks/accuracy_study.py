"""Hold the error estimates of curves against independent references, on seeded random models.

python -m tests.benchmarks.accuracy_study [--seeds 40] [--first 0] [--method auto] [--kinds KIND ...]
"""

import argparse
import sys
import warnings

import numpy as np

import smpsym as sm
from tests.inversion.random_models import KINDS, excess, trial

WORST_EXCESS = 10
LEAST_SHARE_PASSING = 0.95


def study(kind, seeds, method):
    """Return the largest true error over its estimate, and for each point whether it met the tolerance."""
    worst, passing = 0.0, []
    for seed in seeds:
        case = trial(kind, seed)
        found = case.curve.evaluate(case.times, method=method)
        ratio = excess(case, found).max()
        passes = found.errors <= np.maximum(1e-10, 1e-9 * np.abs(found.values))
        if not ratio <= WORST_EXCESS or (method == "auto" and not passes.all()):
            print(f"  {kind}, seed {seed}: error {ratio:.2g} times the estimate, {np.sum(~passes)} points missed")
        worst, passing = np.maximum(worst, ratio), [*passing, *passes]
    return worst, passing


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40, help="models of each kind")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=list(KINDS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", sm.AccuracyWarning)
    worst, passing = 0.0, []
    for kind in options.kinds:
        ratio, passes = study(kind, range(options.first, options.first + options.seeds), options.method)
        print(f"{kind:24} error / estimate <= {ratio:.2f}, {np.mean(passes):.1%} of {len(passes)} pass", flush=True)
        worst, passing = np.maximum(worst, ratio), passing + passes
    print(f"{options.seeds * len(options.kinds)} models: error / estimate <= {worst:.2f}, {np.mean(passing):.2%} pass")
    return worst <= WORST_EXCESS and (options.method != "auto" or np.mean(passing) >= LEAST_SHARE_PASSING)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
