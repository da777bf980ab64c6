"""Processes for the contract of the engines. A new engine enters one of its own in each of the two tables."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest.mock import patch

import sympy as sp

import smpsym as sm

u = sp.Symbol("u", nonnegative=True)


class Case(NamedTuple):
    """A process, the same from a start that is down, and an up state to name in the measures that take one."""

    process: Any
    from_down: Any
    state: Any = None
    # The label that a state of the process has in the shared chain.
    shared_label: Callable = lambda state: state


def case(process, down_state, state):
    return Case(process, process.starting_in(down_state), state)


def on_arrays(model):
    """Return a small chain with the engine that only large ones get."""
    with patch("smpsym.algebra.linear.in_arrays.FEWEST_RATES_FOR_ARRAYS", 0):
        assert model._kernel.chain is not None
    return model


# The shared chain: three unlike units, each repaired by itself, of which two must work.
FAILURES, REPAIRS = [sp.Rational(1, 2), sp.Rational(1, 3), 1], [2, 1, 3]
STATES = list(itertools.product([1, 0], repeat=3))
ONE_FAILED, TWO_FAILED = (1, 1, 0), (1, 0, 0)


def is_down(state):
    return sum(state) < 2


def rates_from(state):
    return {(*state[:k], 1 - x, *state[k + 1 :]): (FAILURES if x else REPAIRS)[k] for k, x in enumerate(state)}


def shared_generator(scale):
    rates = sp.Matrix([[rates_from(a).get(b, 0) for b in STATES] for a in STATES])
    return (rates - sp.diag(*(rates * sp.ones(len(STATES), 1)))) * scale


def shared_as_model(scale=1):
    return sm.Model.from_generator(shared_generator(scale), states=STATES, down=is_down)


def one_in_disguise(x):
    """A process whose rates were plainly constant would be handed to the engine of a `Model`."""
    return sp.sin(x) ** 2 + sp.cos(x) ** 2


def shared_as_periodic():
    chain = sm.PeriodicChain(shared_generator(one_in_disguise(sm.t)), period=sp.pi, states=STATES, down=is_down)
    return case(chain, TWO_FAILED, ONE_FAILED)


def shared_as_nonhomogeneous():
    clocks = {a: {b: sm.Exponential(r * one_in_disguise(u)) for b, r in rates_from(a).items()} for a in STATES}
    return case(sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down=is_down), TWO_FAILED, ONE_FAILED)


def counting_jumps_while_down(state):
    units, count = state
    return {(b, count + 1 if is_down(b) else 0): sm.Exponential(r) for b, r in rates_from(units).items()}


def shared_as_countable():
    model = sm.CountableModel((STATES[0], 0), counting_jumps_while_down, down=lambda state: is_down(state[0]))
    return Case(model, model.starting_in((TWO_FAILED, 1)), (ONE_FAILED, 0), lambda state: state[0])


def two_out_of_three(units):
    def level(start):
        return sm.System([unit.starting_in(x) for unit, x in zip(units, start, strict=True)], sum).at_level(2)

    return Case(level(STATES[0]), level(TWO_FAILED))


def unit(life, repair):
    return sm.Model.from_clocks({1: {0: life}, 0: {1: repair}})


def markov_units():
    return [unit(sm.Exponential(a), sm.Exponential(b)) for a, b in zip(FAILURES, REPAIRS, strict=True)]


def shared_in_stages():
    """Each life is an exponential time in disguise: a first phase that ends as fast as the second."""

    def clocks(state):
        for k, (target, rate) in enumerate(rates_from(state).items()):
            life = sm.Clock(f"life {k}", sm.PhaseType([1, 0], [[-rate - 1, 1], [0, -rate]]))
            yield life if state[k] else sm.Exponential(rate), target

    return case(sm.Model.from_rule(STATES[0], clocks, down=is_down), TWO_FAILED, ONE_FAILED)


SHARED = {
    "RenewalEngine": lambda: case(shared_as_model(), TWO_FAILED, ONE_FAILED),
    "FloatEngine": lambda: case(on_arrays(shared_as_model(1.0)), TWO_FAILED, ONE_FAILED),
    "RefinementEngine": shared_in_stages,
    "PeriodicEngine": shared_as_periodic,
    "NonhomogeneousEngine": shared_as_nonhomogeneous,
    "TruncationEngine": shared_as_countable,
    "IndependenceEngine": lambda: two_out_of_three(markov_units()),
}


def standby_with_a_running_repair(law=None):
    life, repair = sm.Exponential(0.8), sm.Clock("repair", law or sm.Uniform(0.3, 1.5))
    clocks = {2: {1: sm.Weibull(2, scale=1)}, 1: {2: repair, 0: life}, 0: {1: repair}}
    return case(sm.Model.from_clocks(clocks, down=[0]), 0, 1)


def standby_with_a_smooth_repair():
    return standby_with_a_running_repair(sm.Erlang(3, rate=3.0))


def queue_on_arrays():
    return case(on_arrays(sm.Model.from_birth_death([1.0, 1.5, 0.7, 0.4], [2.0, 1.0, 2.5, 1.0], down=[3, 4])), 3, 1)


def ageing_pair():
    first, second = sm.Clock("first", sm.Erlang(2, rate=1)), sm.Clock("second", sm.Erlang(2, rate=1.5))
    repair = sm.Clock("repair", sm.Mixture([(0.3, sm.Exponential(0.8)), (0.7, sm.Exponential(3))]))
    clocks = {
        "none": {"first": first, "second": second},
        "first": {"none": repair, "both": second},
        "second": {"none": repair, "both": first},
        "both": {"second": repair},
    }
    return case(sm.Model.from_clocks(clocks, down=["both"]), "both", "second")


def seasonal_pair():
    rate = 0.9 + 0.7 * sp.sin(2 * sp.pi * sm.t / 3)
    chain = sm.PeriodicChain([[-2 * rate, 2 * rate, 0], [2, -2 - rate, rate], [0, 1, -1]], period=3, down=[2])
    return case(chain.starting_in(0, at=0.5), 2, 1)


def wearing_unit():
    worn = {"new": sm.Exponential(1), "failed": sm.Weibull(2, scale=2 / (1 + u / 4))}
    clocks = {"new": {"worn": sm.Exponential(1 + u / 3)}, "worn": worn, "failed": {"new": sm.Erlang(2, rate=3)}}
    return case(sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down=["failed"]), "failed", "worn")


def endless_queue():
    service = sm.Erlang(2, rate=3)
    return case(sm.CountableModel.from_birth_death(lambda k: 0.8, lambda k: service, down=lambda k: k >= 2), 2, 1)


def units_with_one_uniform_repair():
    return two_out_of_three([unit(sm.Exponential(0.5), sm.Uniform(0.2, 1)), *markov_units()[1:]])


def pair_that_wears_out():
    """It is for the engines that estimate, which a user may force on any model."""
    life, repair = sm.Weibull(2, scale=1.5), sm.Clock("repair", sm.Weibull(2, scale=0.9))
    clocks = {2: {1: sm.Clock("life", life, copies=2)}, 1: {2: repair, 0: sm.Clock("life", life)}, 0: {1: repair}}
    return case(sm.Model.from_clocks(clocks, down=[0]), 0, 1)


# What each engine is for.
OWN = {
    "RenewalEngine": standby_with_a_running_repair,
    "FloatEngine": queue_on_arrays,
    "RefinementEngine": ageing_pair,
    "PeriodicEngine": seasonal_pair,
    "NonhomogeneousEngine": wearing_unit,
    "TruncationEngine": endless_queue,
    "IndependenceEngine": units_with_one_uniform_repair,
}
