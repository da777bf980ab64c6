"""What an integral misses where a law's endless list of masses is cut off.

The estimate is rough and on the high side. It only decides whether to warn.
"""

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Factor, Term, Terms
from smpsym.errors import warn_of_inaccuracy
from smpsym.numerics.arrays import Floats

# Times from 1e-30 to 1e30, because the unit of time is not known. A cell is 9% wide.
_CELLS_IN_AN_OCTAVE = 8
_TIMES = np.exp2(np.arange(-100, 100, 1 / _CELLS_IN_AN_OCTAVE))
# Six decades past the end of a list show a divergent integral, and most of a convergent one.
_REACH = 1e6


def warn_of_unlisted(terms: Terms, z: float, value: float, tolerance: float) -> None:
    """Warn if the transform of numeric terms at z owes more than a share of its value to masses beyond a list."""
    with np.errstate(all="ignore"):
        missed = np.exp(np.logaddexp.reduce(log_unlisted(terms, _TIMES, by_cells=True) - z * _TIMES))
    if missed > tolerance * abs(value):
        warn_of_inaccuracy(
            f"An integral over a discrete SciPy distribution came to {value:.10g}, but leaves out its least likely "
            f"values. They may add {missed:.1e}, or make it infinite. Ask for a lower moment, or use a continuous law."
        )


def unlisted_chance(survival: Terms) -> float:
    """Return the most that a numeric survival function lacks at any time."""
    with np.errstate(all="ignore"):
        return float(np.exp(log_unlisted(survival, _TIMES).max()))


def log_unlisted(terms: Terms, times: Floats, by_cells: bool = False) -> Floats:
    """Return the logarithm of what a function lacks at ascending times, or a measure from those times on.

    With `by_cells` a function is multiplied by the width of a cell, so that the sum is an integral.
    """
    found = np.full(len(times), -np.inf)
    for term, weight in terms.parts.items():
        for position, (source, _) in enumerate(term.factors):
            logs = source.log_unlisted(times)
            if not (chosen := logs > -np.inf).any():
                continue
            chosen &= times <= _REACH * times[chosen][0]
            late, logs = times[chosen], logs[chosen] + _log_size(term._replace(factors=()), weight, times[chosen])
            # A source's tail bounds its mass in a cell, so it stands for the increment too.
            for other, _ in term.factors[:position] + term.factors[position + 1 :]:
                tail = Term(factors=(Factor(other, "tail"),))
                logs += np.fmax(_log_size(tail, sp.S.One, late), other.log_unlisted(late))
            if by_cells and all(kind != "increment" for _, kind in term.factors):
                logs += np.log(late * (2 ** (1 / _CELLS_IN_AN_OCTAVE) - 1))
            found[chosen] = np.logaddexp(found[chosen], np.fmax(logs, -np.inf))
    return found


def _log_size(term: Term, weight: sp.Expr, times: Floats) -> Floats:
    return signal_of(Terms([(term, weight)])).wide(times).spread(times.shape).logarithm
