"""Hold formulas, the projection and simulation against each other, on seeded random models with several clocks.

python -m tests.benchmarks.random_clocks [--first 0] [--count 200] [--seeds N ...] [--seconds 5]
                                         [--further] [--log FILE]

With --log, each model's outcomes are added to the file, and the table is of all that it holds.
"""

import argparse
import json
import signal
import sys
import time
from pathlib import Path

from tests.benchmarks.random_models import print_table, read
from tests.random_models.clocks.cases import seeded
from tests.random_models.clocks.comparisons import ROUTES, further_plan, outcomes, plan
from tests.random_models.trials import FAULTS, OutOfTime


def _ring(_, frame):
    while frame and frame.f_code.co_name != "_attempt":
        frame = frame.f_back
    if frame:
        raise OutOfTime


def timed(pairs, seconds):
    """Yield the pairs, and give each its own CPU time."""
    signal.signal(signal.SIGPROF, _ring)
    for pair in pairs:
        signal.setitimer(signal.ITIMER_PROF, seconds, 0.2)  # and again, as mpmath has bare `except` clauses
        yield pair
    signal.setitimer(signal.ITIMER_PROF, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seeds", type=int, nargs="+", help="run these alone, and print their models")
    parser.add_argument("--seconds", type=float, default=5, help="of CPU time for each value")
    parser.add_argument("--further", action="store_true", help="other measures, without the plain simulator")
    parser.add_argument("--log", type=Path)
    options = parser.parse_args()
    by_seed = {}
    for seed in options.seeds or range(options.first, options.first + options.count):
        began = time.process_time()
        if options.seeds:
            print(f"seed {seed}: {seeded(seed)}")
        pairs = timed((further_plan if options.further else plan)(seed), options.seconds)
        found = by_seed[seed] = list(outcomes(seeded(seed), pairs, effort=0 if options.further else 1))
        for o in {o.detail: o for o in found if o.detail}.values():
            print(f"{seed} {o.verdict}: {o.route}, {o.measure}: {o.detail[:400]}", flush=True)
        if options.log:
            with options.log.open("a", encoding="utf-8") as file:
                print(json.dumps({"seed": seed, "seconds": time.process_time() - began, "outcomes": found}), file=file)
    by_seed = read(options.log) if options.log else by_seed
    print_table(by_seed, ROUTES)
    return not any(outcome.verdict in FAULTS for found in by_seed.values() for outcome in found)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
