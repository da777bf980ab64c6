"""Time 1,000 points of a curve, from the declaration on, against mpmath's fastest inverter on the same transform.

python -m tests.benchmarks.curves [CURVE ...]
"""

import sys
import time
import tracemalloc
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

import smpsym as sm
from tests.benchmarks.timing import cpu_seconds, forget
from tests.inversion.references import CURVES, reference

POINTS = 1000
AIM, AIM_WITH_QUADRATURE = 300, 1000
MOST_MEGABYTES = 500
LARGEST_ERROR = 1e-10

_METHODS = ("talbot", "cohen", "stehfest", "dehoog")
_TIMES_FOR_MPMATH = 12


class Peer(NamedTuple):
    """One of mpmath's methods, its time for all points, and its worst error at the few that it was given."""

    method: str
    seconds: float
    error: float


def worst_error(name, found, right):
    """Return the largest error: relative for the duplex system, whose values are tiny, and else absolute."""
    return float(np.max(np.abs(found - right) / (right if name.startswith("duplex") else 1)))


def in_mpmath(transform):
    """Return a transform as a function that finds each repeated part, and each integral, only once."""
    names = {integral: sp.Dummy() for integral in transform.atoms(sp.Integral)}
    integrals = [sp.lambdify(sm.s, integral, "mpmath") for integral in names]
    rest = sp.lambdify([sm.s, *names.values()], transform.xreplace(names), "mpmath", cse=True)
    return lambda s: rest(s, *(integral(s) for integral in integrals))


def fastest_peer(name, transform):
    """Time each method on a few reference times; mpmath works point by point, so the rest is in proportion."""
    times, right = reference(name)
    by_quadrature = transform.has(sp.Integral)
    function = in_mpmath(transform)
    few = np.linspace(1, len(times) - 1, _TIMES_FOR_MPMATH).astype(int)
    # One point takes seconds by quadrature, and of the methods that stay where it converges Cohen's is the quickest.
    few, methods = (few[[len(few) // 2]], ("cohen",)) if by_quadrature else (few, _METHODS)
    peers = []
    for method in methods:
        mpmath.invertlaplace(lambda s: 1 / s, 1, method=method)
        started = time.process_time()
        found = np.array([float(mpmath.invertlaplace(function, t, method=method)) for t in times[few]])
        seconds = (time.process_time() - started) * POINTS / len(few)
        peers.append(Peer(method, seconds, worst_error(name, found, right[few])))
    return min(peers, key=lambda peer: peer.seconds)


def peak_megabytes(work):
    forget()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def measure(name):
    """Print one curve's row. Return whether its values are right."""
    declare, (known, right) = CURVES[name], reference(name)
    times = (np.geomspace if known[-1] > 1e4 * known[0] > 0 else np.linspace)(known[0], known[-1], POINTS)
    # This first call also pays for the imports, as only the first curve of a process does.
    error = worst_error(name, declare()(known), right)
    ours, megabytes = cpu_seconds(lambda _: declare()(times)), peak_megabytes(lambda: declare()(times))
    transform = declare().laplace()
    peer, aim = fastest_peer(name, transform), AIM_WITH_QUADRATURE if transform.has(sp.Integral) else AIM
    ratio = peer.seconds / ours
    verdict = "met" if ratio >= aim and megabytes < MOST_MEGABYTES else "missed"
    cells = [
        name.replace("_", " "),
        f"{1e3 * ours:,.0f} ms",
        f"{error:.0e}" + " WRONG" * (not error <= LARGEST_ERROR),
        f"{peer.seconds:,.1f} s ({peer.method})",
        f"{peer.error:.0e}",
        f"{ratio:,.0f}",
        f"{aim:,}: {verdict}",
        f"{megabytes:.1f} MB",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return error <= LARGEST_ERROR


def main(names=tuple(CURVES)):
    """Print a Markdown table, and return whether all of our curves agree with their references."""
    print("| 1,000 points of | smpsym | Its error | mpmath | Its error | Ratio | Aim | Peak memory |")
    print("|---|--:|--:|--:|--:|--:|---|--:|")
    agreements = [measure(name) for name in names]
    print(
        "\nCPU times. Ours are from the declaration on, with empty caches; mpmath is given the finished transform. "
        f"Its times and errors are from {_TIMES_FOR_MPMATH} points, or one if the transform is an integral. "
        "Errors are the worst against the references, relative for the duplex. Memory is what the call allocates."
    )
    return all(agreements)


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:] or tuple(CURVES)) else 1)
