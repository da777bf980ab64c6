"""Small models whose measures are known by other routes."""

import mpmath
import sympy as sp

import smpsym as sm

lam, mu, k, T, c = sp.symbols("lambda mu k T c", positive=True)


def pair(repair):
    """Two active units, one repairer; down when both have failed."""
    clocks = {2: {1: sm.Exponential(2 * lam)}, 1: {2: repair, 0: sm.Exponential(lam)}}
    return sm.Model.from_clocks(clocks, down=[0])


def single(life):
    return sm.Model.from_clocks({"up": {"down": life}}, down=["down"])


def pair_mttf(rate, survival, breaks):
    """The renewal argument, with the mean stay under repair by mpmath's quadrature."""
    with mpmath.workdps(20):
        stay = mpmath.quad(lambda x: survival(x) * mpmath.exp(-rate * x), breaks)
        return float((1 / (2 * mpmath.mpf(rate)) + stay) / (rate * stay))


def erlang_pair(rate, speed, stages, time):
    """Return the reliability, unreliability and hazard of the pair from its generator, at 80 digits."""
    with mpmath.workdps(80):
        generator = mpmath.zeros(stages + 2)
        generator[0, 1] = 2 * mpmath.mpf(rate)
        for stage in range(1, stages + 1):
            generator[stage, (stage + 1) % (stages + 1)], generator[stage, stages + 1] = speed, rate
        for i in range(stages + 1):
            generator[i, i] = -sum(generator[i, :])
        *up, down = mpmath.expm(generator * time)[0, :]
        return {
            "reliability": float(sum(up)),
            "unreliability": float(down),
            "hazard": float(rate * sum(up[1:]) / sum(up)),
        }
