"""Objects that name parts which `every_kind` does not reach. To store them: python -m tests.stored.rare_kinds FOLDER.

A few are also written with the other protocols of `pickle`, and with `cloudpickle`.
"""

import pickle
import sys
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np
import scipy.sparse
import scipy.stats
import sympy as sp

import smpsym as sm
from tests.stored.every_kind import MODEL_CURVES, aged, curves_of, raised, standby, store, unit
from tests.stored.make import STAYS, T, lam


def special_formulas():
    ladder = {i: {i + 1: sm.Fixed(i + 1), max(i - 1, 0): sm.Exponential(sp.Rational(1, 8))} for i in range(16)}
    yield "deep constant", sm.Model.from_clocks(ladder, down=[16], restart=True).mttf()
    yield "kept fraction", sm.Law.from_cdf(1 - sp.exp(-((sm.t / 3) ** 1.2345)))
    yield "inverse error function", sm.Lognormal(mu=0, sigma=T).quantile(sp.Rational(1, 10**30))
    yield "root", sm.Model.from_birth_death([lam] * 5, [T] * 5, down=[5]).asymptotic_failure_rate()
    for name, repair in {"gamma": sm.Gamma(T, rate=9), "uniform": sm.Uniform(0, T / 9)}.items():
        yield f"rare failure, {name} repair", sm.rare_failure_rate(standby(repair))
    yield (
        "subscripted symbols",
        sm.Model.from_clocks({"in use": {"worn out": sm.Fixed(1)}}, down=["worn out"]).generic().mttf(),
    )
    yield "incomplete gamma functions", sm.minimum(sm.Gamma(40, rate=T), sm.Fixed(30)).mean()
    life, repair = sm.Exponential(lam), sm.Clock("repair", sm.Weibull(2, scale=T))
    clocks = {3: {2: life}, 2: {3: repair, 1: sm.Exponential(1)}, 1: {2: repair, 0: life}}
    yield "rare failure under a running clock", sm.rare_failure_rate(sm.Model.from_clocks(clocks, down=[0]))


def computed_formulas():
    late = {0: {1: sm.Exponential(lam)}, 1: {0: sm.Weibull(T, scale=1), 2: sm.Exponential(1)}}
    yield "late life at values", sm.Model.from_clocks(late, down=[2]).asymptotic_failure_rate()
    life, repair = sm.Exponential(lam), sm.Clock("repair", sm.Weibull(2, scale=T))
    clocks = {
        "ok": {0: life},
        **{i: {(i + 1) % 5: sm.Exponential(i + lam), "ok": repair} for i in range(4)},
        4: {0: sm.Exponential(3), 2: life, "ok": repair},
    }
    cycle = sm.Model.from_clocks(clocks, down=[4])
    yield "quadrature under a running clock", cycle.steady_availability()
    yield "remainder of a running clock", cycle.sojourn(1).mean()
    stages = sm.Exponential(lam) + sm.Exponential(T) + sm.Exponential(2)
    level = sm.System([stages, stages, sm.Weibull(2, scale=1)], min).at_level(1)
    yield "area under a level", sm.lambdify(level, "mttf", [lam, T])
    wave = lam * (2 + sp.sin(sm.t))
    periodic = sm.PeriodicChain([[-wave, wave, 0], [2, -3, 1], [1, 0, -1]], period=2 * sp.pi, down=[2])
    yield "slope of a procedure", periodic.mttf().diff(lam)
    yield "periodic transform", periodic.time_to_failure().lst()
    earned = sm.occupation(aged(), "up")
    yield "variance of a reward", earned.at(1).variance()
    yield "mean time to a reward", earned.time_to_reach(1).mean()
    yield "function by points", sm.lambdify(aged(), reliability_at_one, [T])
    yield "function of a method", sm.lambdify(unit(), sm.Model.mttf, [lam])


def reliability_at_one(model):
    return model.reliability(0.5)


def sources():
    """Yield formulas that hold each kind of source, since the least of two laws has no simpler mean."""
    rival = sm.Law.from_cdf(1 - 1 / (1 + sm.t**3))
    fisk = sm.minimum(scipy.stats.fisk(4), sm.Fixed(9))
    wave = 2 + sp.sin(sm.t)
    laws = {
        "sum": sm.Weibull(2, scale=T) + sm.Weibull(3, scale=1),
        "passage": standby(sm.Fixed(T)).time_to_failure(),
        "moved": T * fisk + 1,
        "advanced": fisk.residual(T),
        "gamma": sm.minimum(sm.Gamma(T, rate=2), fisk),
        "lognormal": sm.minimum(sm.Lognormal(mu=0, sigma=T), fisk),
        "transform": sm.Law.from_lst(sp.exp(1 - sp.sqrt(1 + T * sm.s))),
        "periodic": sm.PeriodicChain(
            [[-wave, wave, 0], [2, -3, 1], [0, 0, 0]], period=2 * sp.pi, down=[2]
        ).time_to_failure(),
    }
    for name, law in laws.items():
        yield f"source: {name}", sm.minimum(law, rival).mean()
    yield "value of a tail", laws["sum"].residual(1).mean()
    history = sm.simulate(unit().subs({lam: 1}), 12, seed=1)
    estimated = sm.estimate(history, holding="spline", down=["down"])
    yield "smoothed source", sm.minimum(estimated.sojourn("up"), sm.Exponential(lam)).mean()


def signed_laws():
    profit = sm.Reward(unit(), rates={"up": 8}, impulses={("up", "down"): -2})
    total = profit.until("down")
    yield from curves_of("signed law", total, ["survival", "pdf", "hazard"])
    yield "shifted signed law", 2 * total + 1
    yield "shifted signed law.cdf", (2 * total + 1).cdf
    yield "normal law.pdf", profit.at(20, method="normal").pdf
    yield "shifted normal law", profit.at(20, method="normal") + 1
    yield "count", sm.visits(unit(), "down").time_to_reach(2)
    yield "reward with a signed impulse", sm.Reward(unit(), impulses={("up", "down"): total})


def array_models(size=1200):
    rates = scipy.sparse.diags([np.full(size - 1, 2.0), np.full(size - 1, 1.0)], [-1, 1]).tolil()
    rates.setdiag(-np.asarray(rates.sum(axis=1)).ravel())
    model = sm.Model.from_generator(rates.tocsr(), down=[3])
    yield "array model", model
    yield "array model.time_to_failure", model.time_to_failure()
    yield "array model.time_to_failure.pdf", model.time_to_failure().pdf
    yield from curves_of("array model", model, MODEL_CURVES[:3:2])


def others():
    yield "error of a missing value", raised(lambda: sm.Exponential(lam).sample(1))
    yield from ((error.__name__, error("A message.")) for error in ERRORS)
    yield "class", sm.Exponential
    yield "catalogue rule", sm.catalog.null_recurrent_chain()
    yield "catalogue alternating_load", sm.catalog.alternating_load()
    yield "catalogue function", sm.catalog.repairable_unit
    yield "truncation with phases", sm.catalog.countable_ladder().model.truncated(4)
    yield "system by paths", sm.Structure.from_paths([{0, 1}, {2}])
    yield "countable with a law", sm.CountableModel(0, general_steps, down=[2]).subs({"B": sm.Uniform(0, lam)})


def general_steps(count):
    return {count + 1: sm.General("B")}


ERRORS = [sm.SmpsymError, sm.DataError, sm.NoClosedFormError, sm.TooLargeError, sm.AccuracyWarning]
GROUPS = [special_formulas, computed_formulas, sources, signed_laws, array_models, others]


def by_other_writers():
    """Yield a name, an object and what writes it. SymPy itself refuses the protocols 0 and 1."""
    plain = [sm.History(STAYS), STAYS[0], sm.ModelError("A message."), sm.Structure.series("A", "B")]
    symbolic = [unit().reliability, unit().time_to_failure(), standby(sm.General("B")).mttf()]
    symbolic += [sm.Reward(unit(), rates={"up": 8}).expected_total, unit().interval_reliability(T)]
    symbolic += [
        sm.occupation(aged(), "up").at(1).mean(),
        sm.PeriodicChain([[-1, 1], [2, -2]], period=1, down=[1]).hazard,
    ]
    for protocol in (0, 1, 2, 3, 5):
        yield f"protocol {protocol}", plain + symbolic * (protocol > 1), partial(pickle.dumps, protocol=protocol)
    yield "cloudpickle", plain + symbolic[:2], cloudpickle.dumps
    # These hold code, which only the same version of Python reads.
    python = "Python {}.{}".format(*sys.version_info)
    queue = sm.CountableModel.from_birth_death(lambda n: 1, lambda n: 2, down=lambda n: n >= 3)
    yield f"{python}: lambdas", [queue.reliability, symbolic[2]], cloudpickle.dumps
    model = unit(sm.Weibull(2, scale=T))
    fit = sm.fit(model, sm.simulate(model.subs({T: 1}), 12, seed=1))
    yield f"{python}: band", fit.interval("reliability"), cloudpickle.dumps


if __name__ == "__main__":
    from tests.stored import rare_kinds  # so that pickles name this module's rules, and not __main__'s

    store(Path(sys.argv[1]) / "rare-kinds", rare_kinds.GROUPS, rare_kinds.by_other_writers())
