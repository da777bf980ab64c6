"""Time 1,000 points of a curve against mpmath's fastest inverter on the same transform.

python -m tests.benchmarks.curves
"""

import resource
import sys
import time

import mpmath
import numpy as np
import sympy as sp

import smpsym as sm
from tests.inversion.references import CURVES, reference

POINTS = 1000
LEAST_RATIO = 300
MOST_MEGABYTES = 500


def seconds(function, *arguments, **options):
    started = time.process_time()
    function(*arguments, **options)
    return time.process_time() - started


def mpmath_seconds(curve, times):
    """Return the time for all points, from a few: mpmath works point by point."""
    expression = curve.laplace()
    transform = sp.lambdify(sm.s, expression, "mpmath", cse=not expression.has(sp.Integral))
    few, methods = times[POINTS // 10 :: POINTS // 5], ("talbot", "cohen", "stehfest", "dehoog")
    if expression.has(sp.Integral):
        few, methods = few[2:3], ("cohen",)
    totals = (sum(seconds(mpmath.invertlaplace, transform, t, method=method) for t in few) for method in methods)
    return min(totals) * len(times) / len(few)


def main(names):
    # The first curves of a session also pay for importing SciPy.
    (sm.Weibull(2, scale=1) + sm.Uniform(0, 1)).cdf(1.5)
    ratios = []
    for name in names:
        known = reference(name)[0]
        times = (np.geomspace if known[-1] > 1e4 * known[0] else np.linspace)(known[0], known[-1], POINTS)
        ours, theirs = seconds(CURVES[name](), times), mpmath_seconds(CURVES[name](), times)
        ratios.append(theirs / ours)
        print(f"{name:28} {1e3 * ours:7.0f} ms, {ratios[-1]:7.0f} times as fast as mpmath", flush=True)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"Peak memory {megabytes:.0f} MB")
    return min(ratios) >= LEAST_RATIO and megabytes < MOST_MEGABYTES


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:] or list(CURVES)) else 1)
