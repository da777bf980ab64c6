"""The renewal method's true errors beside its estimates, on seeded random models with delays.

Run as `python -m tests.benchmarks.renewal_accuracy [models] [first seed]`. It fails if an error is ever above ten
times its estimate, or if fewer than 95% of the points meet the default tolerance.
"""

import sys

import numpy as np

from smpsym.inversion.estimate import Tolerance
from smpsym.inversion.time_grid import renewal_values
from tests.inversion.time_grid.series import random_problem

TOLERANCES = {"default": Tolerance(1e-9, 1e-10), "relative": Tolerance(1e-9, 0)}


def main(models=300, first=0):
    rows = {name: [] for name in TOLERANCES}
    for seed in range(first, first + models):
        problem = random_problem(seed)
        name = "relative" if seed % 3 == 0 else "default"
        found = renewal_values(problem.equation, problem.times, TOLERANCES[name])
        with np.errstate(all="ignore"):
            errors = np.where(found.values == problem.values, 0, np.abs(found.values - problem.values))
            ratios = np.nan_to_num(errors / found.errors)
        passed = TOLERANCES[name].passes(found)
        rows[name].append([errors, ratios, passed])
        if ratios.max() > 3 or not passed.all():
            worst = np.argmax(np.where(passed, ratios, ratios + 3))
            print(
                f"seed {seed}, {name}: {problem.label}: at {problem.times[worst]} the value is "
                f"{problem.values[worst]:.2g}, off by {errors[worst]:.1e}, estimate {found.errors[worst]:.1e}",
                flush=True,
            )
    sound = True
    for name, found in rows.items():
        errors, ratios, passed = np.concatenate(found, axis=1)
        print(
            f"{name}: {len(errors)} points, {passed.mean():.2%} pass, largest error of those "
            f"{errors[passed > 0].max():.1e}, largest error / estimate {ratios.max():.2f}"
        )
        sound &= ratios.max() <= 10 and (name != "default" or passed.mean() >= 0.95)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
