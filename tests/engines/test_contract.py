"""Every engine, on every measure that its process offers, against simulation and against the other engines."""

import warnings
from functools import cache

import numpy as np
import pytest

import smpsym as sm
from smpsym.engines.choice import ENGINES
from smpsym.engines.protocol import Declined, Engine, first_to_accept
from smpsym.measure import measures_of
from smpsym.model import measures
from tests.engines.from_paths import LENGTH, TIME, Observations
from tests.engines.processes import ONE_FAILED, OWN, SHARED, Case, pair_that_wears_out, standby_with_a_smooth_repair

MEASURES = {name: info for group in measures.__all__ for name, info in measures_of(getattr(measures, group)).items()}
LONG_RUN = {*measures_of(measures.LongRunMeasures), *measures_of(measures.LongRunStateMeasures)}
OF_STATES = {*measures_of(measures.StateMeasures), *measures_of(measures.LongRunStateMeasures)}
# A nonhomogeneous model has no long run, and a level has no states to name.
UNDEFINED = {"NonhomogeneousEngine": LONG_RUN, "IndependenceEngine": OF_STATES}
OFFERED = [(engine, name) for engine in OWN for name in MEASURES if name not in UNDEFINED.get(engine, ())]
# Where a running clock spans a repair, these two are refused with the reason, so the shared chain stands in.
SPANNED = {("IndependenceEngine", "cycle_time"), ("IndependenceEngine", "interval_reliability")}
# The engines that estimate, with the share by which they may miss, and the measures that they refuse.
METHODS = {"projection": 1e-4, "simulation": 0.1}
NOT_ESTIMATED = {
    *("up_time", "down_time", "cycle_time", "maintainability", "return_time", "interval_reliability"),
    *("asymptotic_failure_rate", "asymptotic_reliability_factor", "quasi_stationary"),
}


@cache
def built(make):
    return make()


@cache
def observations(*parts):
    return Observations(Case(*parts))


def value(case, name):
    """Return one number from a measure: a curve's value, a law's distribution function, or one state's entry."""
    info = MEASURES[name]
    result = getattr(case.from_down if name == "time_to_repair" else case.process, name)
    if info.needs_argument:
        result = result(LENGTH if name == "interval_reliability" else case.state)
    elif info.kind != "curve":
        result = result()
    if name == "hazard":
        nodes, weights = np.polynomial.legendre.leggauss(6)
        return 1 - np.exp(-weights @ result(TIME + LENGTH * (nodes + 1) / 2) * LENGTH / 2)
    if info.kind == "by state":
        return float(sum(x for state, x in result.items() if case.shared_label(state) == case.shared_label(case.state)))
    return float(result) if info.kind == "scalar" else (result.cdf if info.kind == "law" else result)(TIME)


def all_subclasses(base):
    return {each for child in base.__subclasses__() for each in (child, *all_subclasses(child))}


def test_every_engine_has_its_cases():
    for name in sm.__all__:
        getattr(sm, name)
    engines = {engine.__name__ for engine in all_subclasses(Engine) if engine.__module__.startswith("smpsym")}
    assert (
        engines - {"EstimateEngine", *(f"{method.title()}Engine" for method in METHODS)} == OWN.keys() == SHARED.keys()
    )
    assert [type(built(make).process._engine).__name__ for make in [*OWN.values(), *SHARED.values()]] == [*OWN, *SHARED]


@pytest.mark.parametrize("engine", OWN)
def test_a_process_offers_every_measure_that_is_defined_for_it_and_declares_none_again(engine):
    kind = type(built(OWN[engine]).process)
    assert {name for name in MEASURES if hasattr(kind, name)} == {name for each, name in OFFERED if each == engine}
    homes = {base.__module__ for base in kind.__mro__ if vars(base).keys() & MEASURES.keys()}
    assert all(home.startswith("smpsym.model.measures.") for home in homes)


@pytest.mark.parametrize(("engine", "name"), [pair for pair in OFFERED if pair[0] != "RenewalEngine"])
def test_an_engine_agrees_with_the_exact_solution_of_a_chain_that_all_accept(engine, name):
    exact = built(SHARED["RenewalEngine"])
    assert exact.state == ONE_FAILED
    assert value(built(SHARED[engine]), name) == pytest.approx(value(exact, name), rel=1e-8)


@pytest.mark.parametrize(("engine", "name"), OFFERED)
def test_an_engine_agrees_with_simulation(engine, name):
    case = built(OWN[engine])
    if (engine, name) in SPANNED:
        with pytest.raises(sm.ModelError, match="keeps running through the repair"):
            value(case, name)
        case = built(SHARED[engine])
    assert_agrees_with_paths(case, name)


@pytest.mark.parametrize("name", sorted(MEASURES.keys() - NOT_ESTIMATED))
def test_the_projection_agrees_with_simulation(name):
    assert_agrees_with_paths(built(pair_that_wears_out), name)


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("method", METHODS)
def test_an_estimate_agrees_with_the_exact_solution_or_is_refused_by_name(method, name):
    exact = built(standby_with_a_smooth_repair)
    forced = exact._replace(process=exact.process._solved_by(method), from_down=exact.from_down._solved_by(method))
    if name in NOT_ESTIMATED:
        with pytest.raises(sm.ModelError, match=f"The {method} does not give"):
            value(forced, name)
    else:
        with warnings.catch_warnings(action="ignore", category=sm.AccuracyWarning):
            assert value(forced, name) == pytest.approx(value(exact, name), rel=METHODS[method])


def assert_agrees_with_paths(case, name):
    observed = np.asarray(getattr(observations(case.process, case.from_down, case.state), name)(), float)
    error = observed.std(ddof=1) / np.sqrt(len(observed))
    # A path's first and last stays bias a long-run mean by about one stay in its length.
    edge = 1 / Observations.LONG if name in LONG_RUN else 1e-9
    assert error < 0.03 * observed.mean()  # else a wrong value could pass
    assert value(case, name) == pytest.approx(observed.mean(), abs=4 * error + edge)


def test_the_first_engine_that_accepts_is_chosen_and_the_reasons_of_all_are_given():
    def engine(reason):
        class Declining(Engine):
            @classmethod
            def of(cls, process):
                return Declined(reason)

        return Declining

    model = sm.Model.from_generator([[-1, 1], [0, 0]])
    declining = [engine(None), engine(sm.TooLargeError("Too many states.")), engine(sm.ModelError("Two ages."))]
    assert type(first_to_accept([*declining, *ENGINES], model)).__name__ == "RenewalEngine"
    with pytest.raises(sm.TooLargeError, match=r"^Too many states\. Two ages\.$"):
        first_to_accept(declining, model)
