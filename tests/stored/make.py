"""Write what users may store, for a release: python -m tests.stored.make FOLDER. Old folders are never rewritten."""

import pickle
import sys
from pathlib import Path

import sympy as sp
from sympy import exp

import smpsym as sm

lam, T = sp.symbols("lam T", positive=True)
STAYS = [
    sm.Stay("up", "down", 3.5, subject="pump"),
    sm.Stay("down", "up", 1, subject="pump"),
    sm.Stay("up", None, 4, 1),
]


def laws():
    """Return laws of every kind, each with the mean 2."""
    half = sp.Rational(1, 2)
    return [
        sm.Exponential(0.5),
        sm.Erlang(4, rate=2),
        sm.Gamma(half, rate=half / 2),
        sm.Weibull(half, scale=1),
        sm.Rayleigh(scale=sp.sqrt(8 / sp.pi)),
        sm.Lognormal(mu=sp.log(2) - half, sigma=1),
        sm.Gompertz(1, rate=sp.E * sp.expint(1, 1) / 2),
        sm.Uniform(1, 3),
        sm.Empirical([1, 1, 4]),
        sm.PhaseType([1, 0], [[-1, 1], [0, -1]]),
        sm.Mixture([(half, sm.Fixed(1)), (half, 3 * sm.Exponential(1))]),
        sm.Fixed(1) + sm.Exponential(2) + sm.Uniform(0, 1),
        sm.minimum(sm.Uniform(0, 6), sm.Uniform(0, 6)),
        sm.maximum(sm.Uniform(0, 3), sm.Uniform(0, 3)),
        sm.Uniform(0, 5).residual(1),
        sm.Law.from_cdf((1 - exp(-sm.t / 2)) / 3).given_finite(),
        sm.Law.from_lst(exp(-2 * sm.s)),
        sm.Law.from_moments(2),
    ]


def models():
    """Return a model from every constructor, each with the MTTF 1/lam."""
    life, repair = sm.Exponential(lam), sm.Clock("repair", sm.General("B"))
    return [
        sm.Model.from_kernel([[0, 1 - exp(-lam * sm.t)], [0, 0]], down=[1]),
        sm.Model.from_lst([[0, lam / (lam + sm.s)], [0, 0]], down=[1]),
        sm.Model.from_generator([[-lam, lam], [1, -1]], down=[1]),
        sm.Model.from_jumps([[0, 1], [1, 0]], [life, sm.Fixed(T)], down=[1]),
        sm.Model.from_clocks({0: {1: life}, 1: {0: repair, 2: life}, 2: {1: repair}}, down=[1, 2]),
        sm.System([life], sum).at_level(1),
        sm.PeriodicChain([[-lam, lam], [2 + sp.sin(sm.t), -2 - sp.sin(sm.t)]], period=2 * sp.pi, down=[1]),
    ]


if __name__ == "__main__":
    folder, model = Path(sys.argv[1]), models()[3]
    folder.mkdir()
    stored = {
        "laws": laws(),
        "models": models(),
        "curve": model.reliability,
        "passage": model.time_to_failure(),
        "function": sm.lambdify(model, "steady_availability", [lam, T]),
        "formula": models()[4].steady_availability(),
        "history": sm.History(STAYS),
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored, protocol=4))
    sm.History(STAYS).to_csv(folder / "history.csv")
