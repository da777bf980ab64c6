"""One object of every public kind that pickles. To store them: python -m tests.stored.every_kind FOLDER.

Each is pickled when new and again after use, since use may leave caches in it. What it then answers is stored too.
"""

import contextlib
import json
import pickle
import sys
import zipfile
from functools import partial
from itertools import chain
from operator import methodcaller
from pathlib import Path

import numpy as np
import scipy.sparse
import scipy.stats
import sympy as sp

import smpsym as sm
from tests.stored.answers import answers
from tests.stored.make import T, lam, laws, models

u, C = sp.symbols("u C", positive=True)
MODEL_CURVES = ["reliability", "unreliability", "availability", "unavailability", "hazard", "maintainability"]


def unit(life=None):
    clocks = {"up": {"down": life or sm.Exponential(lam)}, "down": {"up": sm.Erlang(2, rate=3)}}
    return sm.Model.from_clocks(clocks, down=["down"])


def standby(repair):
    life, repair = sm.Exponential(lam), sm.Clock("repair", repair)
    return sm.Model.from_clocks({2: {1: life}, 1: {2: repair, 0: life}, 0: {1: repair}}, down=[0])


def aged():
    working = {"repair": sm.Weibull(2, scale=3), "service": sm.Fixed(T)}
    clocks = {"up": working, "repair": {"up": sm.Lognormal(mu=0, sigma=0.5)}, "service": {"up": sm.Exponential(9)}}
    return sm.Model.from_clocks(clocks, down=["repair", "service"])


def large_chain(size=600):
    rates = scipy.sparse.diags([np.full(size - 1, 2.0), np.full(size - 1, 1.0)], [-1, 1]).tolil()
    rates.setdiag(-np.asarray(rates.sum(axis=1)).ravel())
    return sm.Model.from_generator(rates.tocsr(), down=range(3, size))


def births(level):
    return lam


def deaths(level):
    return 2


def one_more(count):
    return {count + 1: sm.Erlang(2, rate=1)}


def served(count):
    return {count + 1: sm.Exponential(0.02)} | ({count - 1: sm.Clock("service", sm.Erlang(2, rate=4))} if count else {})


def raised(question):
    try:
        question()
    except sm.SmpsymError as error:
        return error


def is_full(level):
    return level >= 3


def curves_of(name, owner, curves):
    yield from ((f"{name}.{curve}", getattr(owner, curve)) for curve in curves)


def laws_and_their_curves():
    yield from ((f"law {number}", law) for number, law in enumerate(laws()))
    yield "general law", sm.General("B")
    yield "law from a hazard", sm.Law.from_hazard(lam * sm.t)
    yield "law from a density", sm.Law.from_pdf(sp.Piecewise((2 * sm.t, sm.t < 1), (0, True)))
    yield "law from scipy", sm.minimum(scipy.stats.fisk(4), sm.Fixed(2))
    yield "delayed law", sm.Weibull(2, scale=T) + 1
    yield "compound law", sm.compound(sm.Exponential(C), {C: sm.Uniform(1, 2)})
    yield "compound law by quadrature", sm.compound(sm.Weibull(2, scale=C), {C: sm.Lognormal(mu=0, sigma=0.3)})
    yield from curves_of("law", sm.Weibull(2, scale=T), ["survival", "cdf", "pdf", "hazard"])
    yield "clock", sm.Clock("repair", sm.Fixed(T))
    yield "evaluation", sm.Exponential(1).survival.evaluate([1, 2])


def models_and_their_measures():
    yield from ((f"model {number}", model) for number, model in enumerate(models()))
    yield "rule", sm.Model.from_rule(2, lambda n: {n - 1: sm.Exponential(n * lam)} if n else {}, down=[0])
    yield "birth and death", sm.Model.from_birth_death([lam, 2 * sm.t], [sm.Fixed(1), None], down=[2])
    yield "mixed start", unit().starting_in({"up": 0.75, "down": 0.25})
    yield "embedded chain", unit().embedded_chain()
    yield "generic model", unit().generic()
    yield "damage model", sm.damage_model({2: sp.exp(-4 * sm.t), 1: sp.exp(-sm.t)})
    yield "classification", unit().classify()
    yield "states", unit().states
    for name, model, up, down in [
        ("unit", unit(), "up", "down"),
        ("standby", standby(sm.Erlang(2, rate=3)), 1, 0),
        ("large chain", large_chain(), 2, 3),
    ]:
        yield name, model
        yield from curves_of(name, model, MODEL_CURVES[: 5 if name == "large chain" else 6])
        yield f"{name}.probability", model.probability(up)
        yield f"{name}.time_to_failure", model.time_to_failure()
        yield f"{name}.time_to_failure.pdf", model.time_to_failure().pdf
        if name != "large chain":
            yield f"{name}.probability_given_survival", model.probability_given_survival(up)
            yield f"{name}.interval_reliability", model.interval_reliability(T)
            yield f"{name}.time_to_repair", model.starting_in(down).time_to_repair()
            yield f"{name}.holding", model.holding(up, down)
            yield from ((f"{name}.{law}", getattr(model, law)(up)) for law in ["sojourn", "return_time"])
            yield from ((f"{name}.{law}", getattr(model, law)()) for law in ["up_time", "down_time"])
    yield "passage as a clock", unit(unit().time_to_failure())


def formulas():
    yield "formula with an integral", aged().steady_availability()
    yield "formula under a running clock", standby(sm.Weibull(2, scale=T)).steady_availability()
    yield "formula with a general law", standby(sm.General("B")).mttf()
    yield (
        "formula with a root",
        sm.Model.from_birth_death([lam, 1], [sm.Fixed(T), None], down=[2]).asymptotic_failure_rate(),
    )
    yield (
        "formula with a sum over roots",
        sm.Model.from_birth_death([1, 1, 2], [3, 5, None], down=[3]).reliability.formula(),
    )
    yield "formula with gamma functions", sm.minimum(sm.Gamma(lam, rate=1), sm.Fixed(T)).mean()
    yield "formula of a quantile", sm.Lognormal(mu=0, sigma=T).quantile(sp.Rational(1, 4))
    yield "formula with a scipy law", sm.minimum(scipy.stats.fisk(4), sm.Exponential(lam)).mean()
    yield "generic formula", unit().generic().reliability.laplace()
    yield "kernel", aged().kernel()
    yield "quasi-stationary law", standby(sm.Fixed(T)).quasi_stationary()
    yield "leading order", sm.leading_order(standby(sm.General("B")), "mttf", small=lam)
    yield "first-order condition", sm.first_order_condition(aged(), "steady_availability", T)


def other_processes():
    wave = lam * (2 + sp.sin(sm.t))
    periodic = sm.PeriodicChain([[-wave, wave], [2, -2]], period=2 * sp.pi, down=[1]).starting_in(0, at=1)
    flat = sm.PeriodicChain([[-lam, lam], [2, -2]], period=24, down=[1])
    clocks = {"up": {"down": sm.Exponential(lam * (1 + u))}, "down": {"up": sm.Exponential(2)}}
    dated = sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down=["down"]).starting_in("up", at=1)
    queue = sm.CountableModel.from_birth_death(births, deaths, down=is_full)
    for name, process, state, curves in [
        ("periodic", periodic, 1, MODEL_CURVES),
        ("periodic with constant rates", flat, 1, MODEL_CURVES),
        ("nonhomogeneous", dated, "down", MODEL_CURVES[:4]),
        ("countable", queue, 1, MODEL_CURVES[:5]),
    ]:
        yield name, process
        yield f"{name}.probability", process.probability(state)
        yield f"{name}.mttf", process.mttf()
        yield from curves_of(name, process, curves)
    yield "periodic.periodic_probability", periodic.periodic_probability(0)
    yield "periodic.steady_availability", periodic.steady_availability()
    yield "periodic.variance", periodic.time_to_failure().variance()
    for law in ["time_to_failure", "up_time", "down_time", "cycle_time"]:
        yield f"periodic.{law}", getattr(periodic, law)()
    yield "countable with values", queue.subs({lam: 1})
    yield "countable by rule", sm.CountableModel(0, one_more, down=[2])
    yield "countable.truncated", queue.truncated(5)
    yield "countable.time_to_failure", queue.subs({lam: 1}).time_to_failure()
    yield "countable.return_time", queue.subs({lam: 1}).return_time(0)
    yield "countable lifetime", sm.lifetime(queue.subs({lam: 1}), {0: 1})
    yield "jump", sm.Jump(1, sp.S.Half, sm.Fixed(1))


def decisions():
    run = sm.Action({"down": sm.Exponential(lam)}, rate=10)
    mend = {"wait": sm.Action({"up": sm.Fixed(1)}), "hurry": sm.Action({"up": sm.Fixed(0.25)}, impulses=-4)}
    process = sm.DecisionProcess({"up": {"run": run}, "down": mend}, down=["down"])
    yield "action", run
    yield "decision process", process
    yield "policy", process.subs({lam: 1}).best_policy()
    yield "strategy", process.subs({lam: 1}).best_strategy(2)
    yield "model of a policy", process.model({"up": "run", "down": "wait"})


def systems():
    structure = sm.Structure.series("valve", sm.Structure.k_out_of_n(1, "A", "B"))
    lives = sm.System({"valve": sm.Exponential(lam), "A": sm.Weibull(2, scale=T), "B": sm.Uniform(0, 4)}, structure)
    repaired = sm.System([unit(), unit(), 0.9], sum)
    yield "structure", structure
    yield "system", lives
    yield "system by paths", sm.System([0.9, lam, 0.8], sm.Structure.from_paths([{0, 1}, {2}]))
    yield "system with repair", repaired
    yield "system.probability", repaired.probability([1, 2])
    yield "level", lives.at_level(1)
    yield "level with repair", repaired.at_level(2)
    yield "level.time_to_failure", lives.at_level(1).time_to_failure()
    yield "level.mttf", lives.at_level(1).mttf()
    yield "level.importance", lives.at_level(1).importance("A")
    yield from curves_of("level", lives.at_level(1), MODEL_CURVES[:5])
    yield from curves_of("level with repair", repaired.at_level(2), MODEL_CURVES[2:4])


def analyses():
    profit = sm.Reward(unit(), rates={"up": 8}, impulses={("up", "down"): -2})
    downtime = sm.occupation(unit(), "down")
    yield "reward", profit
    yield "reward with a random impulse", sm.Reward(unit(), impulses={("up", "down"): sm.Uniform(1, 2)})
    yield "visits", sm.visits(unit(), "down")
    yield from curves_of("reward", profit, ["expected_total", "variance_of_total"])
    yield "reward.until", profit.until("down")
    yield "reward.until.cdf", profit.until("down").cdf
    yield "positive reward.until", sm.occupation(unit(), "up").until("down")
    yield "reward.at", downtime.at(2)
    yield "reward.at.mean", downtime.at(2).mean()
    yield "numeric reward.at.mean", sm.occupation(aged(), "up").at(1).mean()
    yield "count.at", sm.visits(unit(), "down").at(2)
    yield "reward.time_to_reach", downtime.time_to_reach(1)
    yield "normal reward.at", profit.at(20, method="normal")
    yield "normal reward.time_to_reach", downtime.time_to_reach(20, method="normal")
    life = sm.lifetime(unit(), failure_rates={"up": 1})
    yield "lifetime", life
    yield "lifetime.jensen_bound", life.jensen_bound
    yield "rare failure", sm.rare_failure_rate(sm.Model.from_birth_death([lam, lam], [99, None], down=[2]))
    clocks = {"on": [(sm.Fixed(3), {"off": 1 - lam, "worn": lam})], "off": {"on": sm.Fixed(1)}}
    yield "aggregate", sm.aggregate(sm.Model.from_clocks(clocks, down=["worn"]), {"new": ["on", "off"]})
    yield "optimum", sm.maximize(aged(), "steady_availability", over={T: (0.1, 9)})
    yield "sensitivity", sm.sensitivity(unit(), "steady_availability", at={lam: 1})
    yield "symbolic sensitivity", sm.sensitivity(unit(), "mttf")
    yield "sweep", sm.sweep(unit(), "steady_availability", {lam: [1, 2, 3]})
    yield "sweep of a curve", sm.sweep(unit(), "reliability", {lam: [1, 2], sm.t: [1, 2]})


def exports():
    yield "derivation", sm.derive(standby(sm.General("B")), "mttf", "steady_availability")
    yield "derivation of a curve", sm.derive(unit(), "reliability")
    yield "derivation steps", sm.derive(unit(), "mttf").steps
    yield "function", sm.lambdify(aged(), "steady_availability", [T])
    yield "function of a curve", sm.lambdify(unit(), "availability", [lam])
    yield "function of a numeric curve", sm.lambdify(aged(), "reliability", [T])
    yield "function of a user's measure", sm.lambdify(unit(), methodcaller("hitting_probability", "down"), [lam])
    yield "function of a level", sm.lambdify(sm.System([unit(), unit()], max).at_level(1), "mean_up_time", [lam])
    for name in ["hospital_power", "maintenance_income", "series_decisions", "day_and_night", "multistate_renewable"]:
        yield f"catalogue {name}", getattr(sm.catalog, name)()
    for name in ["poisson_process", "countable_ladder", "positive_recurrent_chain", "furry_yule_process"]:
        yield f"catalogue {name}", getattr(sm.catalog, name)()


def data():
    history = sm.simulate(unit().subs({lam: 1}), 30, paths=2, seed=1)
    fit = sm.fit(unit(), history)
    yield "simulated history", history
    yield "stay", history[0]
    yield "interval", history.time_share("up")
    yield "fit", fit
    yield "fit.interval", fit.interval("mttf")
    yield "band", fit.interval("reliability")
    for holding in ["empirical", "gaussian", "spline", sm.Exponential]:
        name = holding if isinstance(holding, str) else "family"
        yield f"{name} estimate", sm.estimate(history, holding=holding, down=["down"])
    yield "error", sm.ModelError("A message.")


def laws_and_curves_of(name, process, state):
    """Yield each law and curve in the table of a process's measures, unless the process refuses it."""
    from smpsym.measure import measures_of  # here, so that release 0.1 can import this file

    yield name, process
    for measure, info in measures_of(type(process)).items():
        if info.kind not in ("law", "curve") or measure == "holding":
            continue
        arguments = [1 if measure == "interval_reliability" else state] if info.needs_argument else []
        with contextlib.suppress(sm.SmpsymError):
            found = getattr(process, measure)
            yield f"{name}: {measure}", found if isinstance(found, sm.Curve) else found(*arguments)


def kinds_since_0_1():
    yield "unit.cycle_time", unit().cycle_time()
    life, service = (sm.Clock(name, sm.Weibull(2, scale=T)) for name in ("life", "service"))
    ends, change = {"worn": life, "serviced": service}, sm.Exponential(lam)
    clocks = {"dry": {"wet": change, **ends}, "wet": {"dry": change, **ends}}
    yield "model without a kernel", sm.Model.from_clocks(clocks, down=["worn"])
    yield "error of an unknown parameter", raised(lambda: unit().subs({"mu": 1}))
    markov = sm.Model.from_generator([[-lam, lam], [3, -3]], down=[1])
    yield from laws_and_curves_of("repaired level", sm.System([unit(), markov], max).at_level(1), None)
    worn = sm.Model.from_clocks({"up": {"down": sm.Uniform(0, T)}}, down=["down"])
    yield from laws_and_curves_of("wearing level", sm.System([worn, sm.Exponential(lam)], min).at_level(1), None)
    race = {2: {1: sm.Erlang(2, rate=1), 0: sm.Erlang(2, rate=2)}, 1: {2: sm.Exponential(3)}}
    yield "level of a race.time_to_failure", sm.System([sm.Model.from_clocks(race)], sum).at_level(2).time_to_failure()


def measures_of_other_processes():
    wave = lam * (2 + sp.sin(sm.t))
    periodic = sm.PeriodicChain([[-wave, wave], [2, -2]], period=2 * sp.pi, down=[1])
    yield from laws_and_curves_of("periodic", periodic, 1)
    clocks = {"up": {"down": sm.Exponential(lam * (1 + u))}, "down": {"up": sm.Exponential(2)}}
    dated = sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down=["down"])
    yield from laws_and_curves_of("nonhomogeneous", dated, "down")
    yield from laws_and_curves_of("countable", sm.CountableModel.from_birth_death(births, deaths, down=is_full), 1)
    yield "countable with a running clock.return_time", sm.CountableModel(0, served).return_time(2)


GROUPS = [laws_and_their_curves, models_and_their_measures, formulas, other_processes]
GROUPS += [decisions, systems, analyses, exports, data, kinds_since_0_1, measures_of_other_processes]


def store(path, groups, by_other_writers=()):
    """Write the pickles to `path`.zip and their answers to `path`.json. Neither may exist."""
    given, write = {}, partial(pickle.dumps, protocol=4)
    things = ((name, thing, write) for group in groups for name, thing in group())
    with zipfile.ZipFile(path.with_suffix(".zip"), "x", zipfile.ZIP_DEFLATED) as archive:
        for name, thing, dumps in chain(things, by_other_writers):
            try:
                new = dumps(thing)
                given[name] = answers(thing)
            except Exception as error:
                print(f"Not stored: {name}: {error!r}")
                continue
            archive.writestr(f"{name}/new", new)
            if (used := dumps(thing)) != new:
                archive.writestr(f"{name}/used", used)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(values)}" for name, values in given.items())
    path.with_suffix(".json").write_text("{\n" + lines + "\n}\n")


if __name__ == "__main__":
    from tests.stored import every_kind  # so that pickles name this module's rules, and not __main__'s

    store(Path(sys.argv[1]) / "every-kind", every_kind.GROUPS)
