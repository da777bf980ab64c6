"""`python -m tests.benchmarks.projection_errors [FIRST COUNT]` holds the projection's errors against its estimates."""

import sys
import time
import warnings
from collections import defaultdict

import numpy as np

import smpsym as sm
from tests.engines.exact_clocks import case, projected

MOST_EXCESS = 10
# The exact answers are sums and quadratures in doubles.
OWN_ERROR = 1e-11


def main(first=0, count=300):
    rows, refused, worst = defaultdict(list), defaultdict(int), 0
    for seed in range(first, first + count):
        family, (model, values) = case(seed)
        for question, exact in values.items():
            start = time.process_time()
            try:
                with warnings.catch_warnings(action="ignore", category=sm.AccuracyWarning):
                    found = projected(model, question)
            except sm.SmpsymError as error:
                refused[family] += 1
                print(f"seed {seed}, {question}: {error}", file=sys.stderr)
                continue
            seconds, error = time.process_time() - start, abs(found.values - exact)
            excess = 0 if found.errors == np.inf or not error else error / (found.errors + OWN_ERROR * exact)
            rows[family].append((error / (exact or 1), found.errors / (exact or 1), excess, seconds))
            if excess > 1 or not found.errors <= 1e-4 * exact or seconds > 3:
                laws = list(dict.fromkeys(model._declaration.laws()))
                figures = ", ".join(f"{figure:.1e}" for figure in rows[family][-1])
                print(f"seed {seed}, {family}, {question} = {exact:.1e}: {figures} {laws}", file=sys.stderr)
    print("| Models | Results | Refused | Warn | Within the estimate | Worst ratio | Median digits | Median time |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for family, found in rows.items():
        errors, claimed, excesses, seconds = np.array(found).T
        worst = max(worst, excesses.max())
        print(
            f"| {family.replace('_', ' ')} | {len(found)} | {refused[family]} | {(~(claimed <= 1e-4)).sum()} "
            f"| {(excesses <= 1).sum()} | {excesses.max():.2g} | {-np.log10(np.nanmedian(errors)):.1f} "
            f"| {np.median(seconds):.2f} s |"
        )
    return int(not worst <= MOST_EXCESS)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
