"""The kernels of Grabski's chapters 6 and 7 as the book writes them, with its errata corrected."""

import pytest
import sympy as sp

import smpsym as sm
from tests.cases.models import by_case, positive, symbolic_model

t, x = sp.symbols("t x")  # a reader's own symbols, with no assumptions


def kernel_model(entries, states, down, start):
    Q = sp.Matrix([[entries.get((i, j), 0) for j in states] for i in states])
    return sm.Model.from_kernel(Q, states=states, down=down, start=start)


def exponential(rate):
    return sp.Lambda(x, 1 - sp.exp(-rate * x))


def erlang(rate):
    return sp.Lambda(x, 1 - (1 + rate * x) * sp.exp(-rate * x))


def step(at):
    return sp.Lambda(x, sp.Piecewise((0, x < at), (1, True)))


def up_to_t(integrand):
    return sp.Integral(integrand, (x, 0, t))


def cold_standby(FA, FB, HA, HB):
    """(6.10) to (6.12), for the distribution functions of the lives and of the repairs."""
    a = positive("a")
    Q = {(1, 2): a * up_to_t(FB(x).diff(x) * HA(x)), (2, 1): a * up_to_t(FA(x).diff(x) * HB(x)), (3, 1): a * FA(t)}
    Q |= {(1, 0): FB(t) - Q[1, 2], (2, 0): FA(t) - Q[2, 1], (3, 0): (1 - a) * FA(t)}
    return kernel_model(Q, range(4), [0], 3)


def general_cold_standby():
    return cold_standby(*sp.symbols("FA FB HA HB", cls=sp.Function))


def hospital_power():
    a, alphaA, alphaB, muA, mu = positive("a alphaA alphaB muA mu")
    FA, FB, HA = exponential(alphaA), exponential(alphaB), erlang(muA)
    repaired = up_to_t((1 - FB(x)) * HA(x).diff(x))
    Q = {(0, 3): erlang(mu)(t), (1, 3): erlang(mu)(t), (3, 0): (1 - a) * FA(t), (3, 2): a * FA(t)}
    Q |= {(2, 0): (1 - a) * repaired, (2, 1): up_to_t((1 - HA(x)) * FB(x).diff(x)), (2, 3): a * repaired}
    return kernel_model(Q, range(4), [0, 1], 3)


def cold_standby_series():
    a, lam1, lam2, mu1, mu2, nu = positive("a lam1 lam2 mu1 mu2 nu")
    rates, total = {1: lam1, 2: lam2}, lam1 + lam2
    Q = {(0, 3): erlang(nu)(t), (3, 0): (1 - a) * exponential(total)(t)}
    for i, H in {1: erlang(mu1), 2: exponential(mu2)}.items():
        Q[3, i] = a * rates[i] / total * exponential(total)(t)
        Q[i, 0] = exponential(total)(t) - a * total * up_to_t(H(x) * sp.exp(-total * x))
        Q |= {(i, j): a * rate * up_to_t(H(x) * sp.exp(-total * x)) for j, rate in rates.items()}
    return kernel_model(Q, range(4), [0], 3)


def multistage(stage):
    Q = {}
    for i in (1, 2, 3):
        entries = stage(*positive([f"{name}{i}" for name in ("c", "lam", "alpha", "beta", "gamma")]))
        Q |= zip([(i, i % 3 + 1), (i, i + 3), (i, 7), (i + 3, i % 3 + 1), (i + 3, 7)], entries, strict=True)
    return kernel_model(Q, range(1, 8), [7], 1)


def exponential_stage(c, lam, alpha, beta, gamma):
    """(7.15) to (7.21)."""
    races = [(gamma, alpha, lam), (gamma / c, beta)]
    return [rate / sum(race) * exponential(sum(race))(t) for race in races for rate in race]


def fixed_stage(c, lam, alpha, beta, gamma):
    d = 1 / gamma
    left_early = exponential(lam + alpha)(sp.Min(t, d)) / (lam + alpha)
    density = alpha * sp.exp(-alpha * (d - x / c)) / (c * (1 - sp.exp(-alpha * d)))
    survival = (1 - sp.exp(-alpha * (d - x / c))) / (1 - sp.exp(-alpha * d))
    return [
        sp.exp(-(lam + alpha) * d) * step(d)(t),
        alpha * left_early,
        lam * left_early,
        sp.Integral(sp.exp(-beta * x) * density, (x, 0, sp.Min(t, c * d))),
        sp.Integral(beta * sp.exp(-beta * x) * survival, (x, 0, sp.Min(t, c * d))),
    ]


def container_transport():
    Q = {}
    for i in (1, 2, 3, 4):
        d, lam = positive(f"d{i} lam{i}")
        Q[i, i % 4 + 1] = sp.exp(-lam * d) * sp.Heaviside(t - d)
        Q[i, 5] = sp.Piecewise((1 - sp.exp(-lam * t), t <= d), (1 - sp.exp(-lam * d), t > d))
    return kernel_model(Q, range(1, 6), [5], 1)


lamA, lamB, muA, muB, alphaA, alphaB, TA, TB = positive("lamA lamB muA muB alphaA alphaB TA TB")
_BUILDERS = {
    "cold-standby-exponential": lambda: cold_standby(*map(exponential, (lamA, lamB, muA, muB))),
    "cold-standby-deterministic-repair": lambda: cold_standby(erlang(alphaA), erlang(alphaB), step(TA), step(TB)),
    "cold-standby-exponential-life-fixed-repair": lambda: general_cold_standby().subs(
        {"FA": sm.Exponential(lamA), "FB": sm.Exponential(lamB), "HA": sm.Fixed(TA), "HB": sm.Fixed(TB)}
    ),
    "hospital-power": hospital_power,
    "cold-standby-series": cold_standby_series,
    "multistage-exponential": lambda: multistage(exponential_stage),
    "multistage-deterministic": lambda: multistage(fixed_stage),
    "container-transport": container_transport,
}
book_model = by_case(_BUILDERS)
declared_both_ways = pytest.mark.parametrize("declared", [symbolic_model, book_model], ids=["laws", "kernel"])
