"""Models and histories for the tests of fitting. The histories are drawn by NumPy, not by the package."""

import numpy as np
import sympy as sp

import smpsym as sm

k, eta, lam, mu, a, b, p, q, r, T = sp.symbols("k eta lam mu a b p q r T", positive=True)


def life_of(law):
    return sm.Model.from_clocks({"up": {"down": law}}, down=["down"])


def lifetimes(times, until=np.inf, entries=0):
    """Return stays in "up" that are censored at `until`."""
    rows = np.broadcast(times, until, entries)
    return sm.History([sm.Stay("up", "down" if x <= end else None, min(x, end), entry) for x, end, entry in rows])


def raced(source, times):
    """Return the stays in which the least of several times decides; `times` is keyed by target, None for censoring."""
    table = np.array(np.broadcast_arrays(*times.values()), float)
    return [sm.Stay(source, list(times)[j], x) for j, x in zip(table.argmin(axis=0), table.min(axis=0), strict=True)]


def weibull_estimate(times, ended, entries=0.0):
    """Return the shape and the scale from the score equation, in which the scale is eliminated."""
    from scipy.optimize import brentq
    from scipy.special import xlogy

    unit = np.max(times)
    x, e = np.asarray(times) / unit, np.asarray(entries) / unit

    def score(shape):
        slope = np.sum(xlogy(x**shape, x) - xlogy(e**shape, e)) / np.sum(x**shape - e**shape)
        return 1 / shape + np.log(x[ended]).mean() - slope

    shape = brentq(score, 0.02, 500, xtol=1e-13)
    return shape, unit * (np.sum(x**shape - e**shape) / np.sum(ended)) ** (1 / shape)


def age_replacement(life):
    clocks = {"up": {"repair": life, "service": sm.Fixed(T)}, "repair": {"up": sm.Fixed(50)}}
    return sm.Model.from_clocks({**clocks, "service": {"up": sm.Fixed(5)}}, down=["repair", "service"])
