"""How often the intervals of `method="simulation"` hold the true value, and how long they take to come to 5%.

python -m tests.benchmarks.simulation_coverage [SECONDS [WORD ...]]

Each question is asked with the seeds 0, 1, ... as often as fits into its share of jumps, so the counts repeat. With
words, only the questions whose names hold one are asked.
"""

import statistics
import sys
import time

import numpy as np

from smpsym.engines.simulation.runs import Budget
from tests.engines.simulated import CASES, REFERENCES, different_units

# SECONDS is turned into jumps: one second draws about so many jumps.
JUMPS_A_SECOND = 1_200_000
LEAST_RUNS, MOST_RUNS = 3, 200
AIM = (0.92, 0.98)


class Meter:
    """Counts the jumps that all budgets pay for."""

    def __init__(self):
        self.jumps, spend = 0, Budget.spend

        def counted(budget, jumps):
            before = budget.left
            spend(budget, jumps)
            self.jumps += before - budget.left

        Budget.spend = counted


def study(name, case, meter, jumps):
    """Print one question's figures, and return its misses in half-widths."""
    case.model()
    meter.jumps, misses, widths, seconds = 0, [], [], []
    while len(misses) < LEAST_RUNS or (meter.jumps < jumps and len(misses) < MOST_RUNS):
        start = time.process_time()
        value, error = case.estimate(seed=len(misses))
        seconds.append(time.process_time() - start)
        misses.append((value - case.value) / error)
        widths.append(error / abs(value))
    print(
        f"  {name:44} {case.value:8.1e} {np.sum(np.abs(misses) <= 1):4} of {len(misses):3} covered, mean miss "
        f"{np.mean(misses):+.2f}, widest {max(widths):.1%}, {statistics.median(seconds):5.2f} s",
        flush=True,
    )
    return misses


def main(seconds="2.5", *words):
    meter, is_off = Meter(), False
    sets = {"Several clocks": REFERENCES, "Others": CASES | {"twelve different units": different_units(12, 4)}}
    for title, cases in sets.items():
        print(f"\n{title}")
        chosen = {name: case for name, case in cases.items() if not words or any(word in name for word in words)}
        misses = np.abs([m for item in chosen.items() for m in study(*item, meter, float(seconds) * JUMPS_A_SECOND)])
        if len(misses):
            share = np.mean(misses <= 1)
            print(f"  {share:.1%} of {len(misses):,} intervals cover; the worst miss is {misses.max():.2f} half-widths")
            is_off |= not AIM[0] <= share <= AIM[1]
    return is_off


if __name__ == "__main__":
    sys.exit(int(main(*sys.argv[1:])))
