"""The projection on the reference models: `python -m tests.benchmarks.several_clocks [FOLDER]`.

FOLDER may hold another solver to compare times with. Its `adapt.solve(models.M[name], "U" or "MTTF")` is called.
"""

import importlib
import math
import sys
import time
import warnings

import numpy as np

import smpsym as sm
from tests.benchmarks.timing import forget
from tests.engines.exact_clocks import projected
from tests.engines.several_clocks import TARGETS

PEERS_NAMES = {"steady_unavailability": "U", "mttf": "MTTF"}
MOST_TO_THE_PEER, MOST_TO_ONE_TIME = 2, 10


def timed(work, *arguments):
    forget()
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def peer(folder):
    sys.path.insert(0, folder)
    sys.dont_write_bytecode = True
    solve, models = importlib.import_module("adapt").solve, importlib.import_module("models").M
    return lambda name, measure: name in models and timed(solve, models[name], PEERS_NAMES[measure])[1]


def main(folder=None):
    peers_time, missed = peer(folder) if folder else lambda *_: None, 0
    projected(TARGETS["pair"].model(), "mttf")  # which imports SciPy
    print("| Model | Measure | Digits | Aim | Estimate | Time | Over the peer's, or 100 times over one |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name, target in TARGETS.items():

        def solved(question, target=target):
            return projected(target.model(), question)

        for measure, value, rel, at in target.references:
            found, seconds = timed(solved, measure if at is None else (measure, at))
            if at is None:
                ratio, most = (other := peers_time(name, measure)) and seconds / other, MOST_TO_THE_PEER
            else:
                ratio, most = timed(solved, (measure, np.linspace(0, at, 101)[1:]))[1] / seconds, MOST_TO_ONE_TIME
            error = abs(found.values / value - 1)
            digits = f"{-math.log10(error):.1f}" if error > rel else f"over {-math.log10(rel):.1f}"
            is_missed = error > 10.0**-target.digits + rel or (ratio or 0) > most
            missed += is_missed
            print(
                f"| {name} | {measure} | {digits} | {target.digits} | {found.errors / value:.0e} | {seconds:.2f} s "
                f"| {f'{ratio:.1f}' if ratio else ''}{' MISSED' * is_missed} |",
                flush=True,
            )
    return missed


if __name__ == "__main__":
    warnings.simplefilter("ignore", sm.AccuracyWarning)
    sys.exit(main(*sys.argv[1:]) > 0)
