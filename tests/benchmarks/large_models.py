"""Large numeric models beside SciPy, in CPU time. Run it as a module, on Unix; it takes about a minute.

Each row has a process of its own, for its peak memory. The chains drift towards their last state, which is
down: against the drift SciPy's answers have no right digit, and there would be nothing to compare.
"""

import gc
import math
import multiprocessing
import resource
import sys
import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import smpsym as sm
from tests.model.sparse_models import band, generator, grid, ladder

SIZES = (10_000, 100_000)
DRIFT = 1.5
POINTS = 100


def from_generator(matrix):
    return sm.Model.from_generator(matrix, down=[matrix.shape[0] - 1])


def from_rule(matrix):
    ends, targets, rates = (part.tolist() for part in (matrix.indptr, matrix.indices, matrix.data))

    def rule(i):
        return {targets[k]: sm.Exponential(rates[k]) for k in range(ends[i], ends[i + 1]) if targets[k] != i}

    return sm.Model.from_rule(0, rule, down=[matrix.shape[0] - 1])


# The rates for a number of states, the declaration, and the ordering with which SuperLU is fastest.
FAMILIES = {
    "birth-death": (lambda size: band(size, 1, DRIFT), from_generator, "NATURAL"),
    "birth-death, `from_rule`": (lambda size: band(size, 1, DRIFT), from_rule, "NATURAL"),
    "band, 5 states each way": (lambda size: band(size, 5, DRIFT), from_generator, "NATURAL"),
    "square grid": (lambda size: grid(math.isqrt(size), DRIFT), from_generator, "MMD_AT_PLUS_A"),
}
# The rates of about 2,000 states, and the last time.
CURVES = {
    "birth-death": (lambda: band(2000, 1, DRIFT), 4000),
    "square grid": (lambda: grid(45, DRIFT), 100),
    "grid, stiff by 100": (lambda: sparse.kronsum(100 * band(45, 1, DRIFT), band(45, 1, DRIFT)), 100),
    "birth-death, stiff by 100": (lambda: sparse.kronsum(ladder([100.0], [100.0]), band(1000, 1, DRIFT)), 1500),
}


def timed(work, *arguments):
    gc.collect()
    start = time.process_time()
    result = work(*arguments)
    return result, time.process_time() - start


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def scipy_mttf(matrix, ordering):
    return spsolve(-matrix[:-1, :-1], np.ones(matrix.shape[0] - 1), ordering)[0]


def scipy_steady_state(matrix, ordering):
    weights = np.append(spsolve(-matrix[:-1, :-1].T, matrix[[-1], :-1].toarray()[0], ordering), 1)
    return weights / weights.sum()


def solved(name, size):
    """Return the seconds to declare a model, for each measure ours and SciPy's, and our peak memory."""
    rates, declare, ordering = FAMILIES[name]
    matrix = generator(rates(size))
    model, declaring = timed(declare, matrix)
    (mttf, ours_mttf), (shares, ours_steady) = timed(model.mttf), timed(model.steady_state)
    memory = peak_memory()
    peer_mttf, theirs_mttf = timed(scipy_mttf, matrix, ordering)
    peer_shares, theirs_steady = timed(scipy_steady_state, matrix, ordering)
    np.testing.assert_allclose(float(mttf), peer_mttf, rtol=1e-8)
    np.testing.assert_allclose([float(shares[i]) for i in range(len(shares))], peer_shares, rtol=1e-8, atol=1e-12)
    return declaring, (ours_mttf, theirs_mttf), (ours_steady, theirs_steady), memory


def scalar_row(name, pool):
    small, large = (pool.apply(solved, (name, size)) for size in SIZES)
    whole = [declaring + mttf[0] + steady[0] for declaring, mttf, steady, _ in (small, large)]
    peer_growth = (large[1][1] + large[2][1]) / (small[1][1] + small[2][1])
    ratios = (" / ".join(f"{run[k][0] / run[k][1]:.1f}" for run in (small, large)) for k in (1, 2))
    return name, *ratios, f"{whole[1]:.1f} s", f"{whole[1] / whole[0]:.0f} ({peer_growth:.0f})", f"{large[3]:.0f} MiB"


def curve_row(name):
    rates, horizon = CURVES[name]
    matrix, times = generator(rates()), np.linspace(0, horizon, POINTS)
    size = matrix.shape[0]
    ours, seconds = timed(lambda: sm.Model.from_generator(matrix, down=range(size // 2, size)).availability(times))
    memory = peak_memory()
    theirs, peer_seconds = timed(expm_multiply, matrix.T, np.eye(1, size)[0], 0, horizon, POINTS)
    np.testing.assert_allclose(ours, theirs[:, : size // 2].sum(axis=1), atol=1e-9)
    return name, f"{seconds:.2f} s", f"{seconds / peer_seconds:.2f}", f"{memory:.0f} MiB"


def print_table(header, rows):
    print()
    for cells in (header, ["---"] * len(header)):
        print("|", " | ".join(cells), "|")
    for cells in rows:
        print("|", " | ".join(cells), "|", flush=True)


def main():
    from_generator(generator(band(1500, 1))).mttf()  # imports are no part of any row
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        header = (
            "10,000 / 100,000 states",
            "MTTF, times `spsolve`",
            "Steady state, times `spsolve`",
            "Declaration and both, 100,000",
            "Growth (SciPy's)",
            "Peak memory",
        )
        print_table(header, (scalar_row(name, pool) for name in FAMILIES))
        header = ("2,000 states at 100 times", "Declaration and curve", "Times `expm_multiply`", "Peak memory")
        print_table(header, (pool.apply(curve_row, (name,)) for name in CURVES))


if __name__ == "__main__":
    main()
