"""Hold every route to a measure against an independent oracle, on seeded random models.

python -m tests.benchmarks.random_models [--first 0] [--count 3000] [--seeds N ...]
                                         [--seconds 10] [--thin 1] [--log FILE]

With --log, each model's outcomes are added to the file, and the table is of all that it holds. So a run can be resumed,
and a seed that is run again replaces its earlier outcomes.
"""

import argparse
import json
import signal
import sys
import time
from collections import Counter
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path

from tests.random_models.building import clocks_of
from tests.random_models.routes import ROUTES
from tests.random_models.strategies import described
from tests.random_models.trials import FAULTS, VERDICTS, Outcome, OutOfTime, outcomes, plan

_CUT_OFF = Outcome("subs", "any measure", (), "out of time", detail="the route is not known")


def _ring(*_):
    raise OutOfTime


def run(seed, seconds, thin):
    """Return one model's outcomes and the CPU time that they took, which is cut off at `seconds`."""
    found, began = [], time.process_time()
    pairs = [(route, measure) for route, measure in plan(seed) if route == "subs" or seed % thin == 0]
    signal.signal(signal.SIGPROF, _ring)
    # No handler runs during a call of compiled code. This signal has none, and ends the process.
    signal.setitimer(signal.ITIMER_VIRTUAL, 2 * seconds)
    try:
        signal.setitimer(signal.ITIMER_PROF, seconds, 1)  # and again each second, as mpmath has bare `except` clauses
        found.extend(outcomes(described(seed), pairs))
    except OutOfTime:
        found.append(_CUT_OFF)
    signal.setitimer(signal.ITIMER_PROF, 0)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return found, time.process_time() - began


def results(seeds, seconds, thin):
    """Yield what `run` gives for each seed, from one worker that is replaced if it ends."""
    worker = ProcessPoolExecutor(1)
    for seed in seeds:
        try:
            yield seed, *worker.submit(run, seed, seconds, thin).result()
        except BrokenProcessPool:
            worker = ProcessPoolExecutor(1)
            yield seed, [_CUT_OFF], 2 * seconds
    worker.shutdown()


def show(seed):
    description = described(seed)
    print(f"seed {seed}: {description}")
    for state, clocks in clocks_of(description).items():
        print(f"  {state}: {clocks}")


def read(log):
    records = map(json.loads, log.read_text(encoding="utf-8").splitlines())
    return {record["seed"]: [Outcome(*each) for each in record["outcomes"]] for record in records}


def print_table(by_seed, routes=ROUTES):
    everything = [outcome for found in by_seed.values() for outcome in found]
    counts = Counter((outcome.route, outcome.verdict) for outcome in everything)
    print(f"\n{len(by_seed)} models\n\n| route | models | {' | '.join(VERDICTS)} |\n{'|---' * (len(VERDICTS) + 2)}|")
    for route in routes:
        seen = sum(any(o.route == route and o.verdict != "no oracle" for o in found) for found in by_seed.values())
        print(f"| {route} | {seen} | {' | '.join(str(counts[route, verdict]) for verdict in VERDICTS)} |")
    print()
    for (verdict, kind), count in sorted(Counter((o.verdict, o.kind) for o in everything if o.kind).items()):
        print(f"{count:6} {verdict}: {kind}")
    for verdict in ("out of time", *FAULTS):
        if seeds := [seed for seed, found in by_seed.items() if any(o.verdict == verdict for o in found)]:
            print(f"{verdict}: seeds", *seeds)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--seeds", type=int, nargs="+", help="run these alone, and print their models")
    parser.add_argument("--seconds", type=float, default=10, help="of CPU time for each model")
    parser.add_argument("--thin", type=int, default=1, help="only one model in so many takes more routes than subs")
    parser.add_argument("--log", type=Path)
    options = parser.parse_args()
    by_seed = {}
    seeds = options.seeds or range(options.first, options.first + options.count)
    for seed, found, seconds in results(seeds, options.seconds, options.thin):
        if options.seeds:
            show(seed)
        by_seed[seed] = found
        for o in {o.detail: o for o in found if o.detail}.values():
            print(f"{seed} {o.verdict}: {o.route}, {o.measure} at {dict(o.point)}: {o.detail[:300]}", flush=True)
        if options.log:
            with options.log.open("a", encoding="utf-8") as file:
                print(json.dumps({"seed": seed, "seconds": seconds, "outcomes": found}), file=file)
    by_seed = read(options.log) if options.log else by_seed
    print_table(by_seed)
    return not any(outcome.verdict in FAULTS for found in by_seed.values() for outcome in found)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
