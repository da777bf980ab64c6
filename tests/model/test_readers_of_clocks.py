"""Whatever reads a model's clocks is right with copies, pauses and restarts, or refuses them.

The laws have two exponential stages, so each model is also written out as a Markov chain.
"""

import math
from contextlib import nullcontext

import pytest
import sympy as sp

import smpsym as sm
from smpsym import Clock, Exponential, Fixed, Model, Restart

lam, u = sp.symbols("lambda u", positive=True)
STAGES = sm.Erlang(2, rate=2)
WORK = Clock("work", STAGES)


def chain(rates, down):
    clocks = {i: {j: Exponential(rate) for j, rate in row.items()} for i, row in rates.items()}
    return Model.from_clocks(clocks, down=down)


def restarted():
    """A repair goes on through one mishap and is spoilt by the second."""
    clocks = {
        "up": {"a": Exponential(lam)},
        "a": {"up": WORK, "b": Exponential(1)},
        "b": {"up": WORK, Restart("a", "work"): Exponential(3), "out": Exponential(lam)},
    }
    rates = {
        "up": {"a": lam},
        "a": {"a2": 2, "b": 1},
        "a2": {"up": 2, "b2": 1},
        "b": {"b2": 2, "a": 3, "out": lam},
        "b2": {"up": 2, "a": 3, "out": lam},
    }
    return Model.from_clocks(clocks, down=["out"]), chain(rates, ["out"]), ["b", "b2"]


def paused():
    work = Clock("work", STAGES, resume=True)
    clocks = {
        "up": {"a": Exponential(lam)},
        "a": {"up": work, "b": Exponential(1)},
        "b": {"a": Exponential(3), "out": Exponential(lam)},
    }
    rates = {
        "up": {"a": lam},
        "a": {"a2": 2, "b": 1},
        "a2": {"up": 2, "b2": 1},
        "b": {"a": 3, "out": lam},
        "b2": {"a2": 3, "out": lam},
    }
    return Model.from_clocks(clocks, down=["out"]), chain(rates, ["out"]), ["b", "b2"]


def copied():
    """Two repairs start together, and the slower one goes on."""
    clocks = {
        "up": {"a": Exponential(lam)},
        "a": {"b": Clock("work", STAGES, copies=2)},
        "b": {"up": WORK, "out": Exponential(lam)},
    }
    rates = {
        "up": {"a": lam},
        "a": {"a12": 4},
        "a12": {"a22": 2, "b": 2},
        "a22": {"b2": 4},
        "b": {"b2": 2, "out": lam},
        "b2": {"up": 2, "out": lam},
    }
    return Model.from_clocks(clocks, down=["out"]), chain(rates, ["out"]), ["b", "b2"]


NEED_FRESH_CLOCKS = {
    "fit": lambda model: sm.fit(model, sm.History([sm.Stay("up", "a", 2)])),
    "aggregate": lambda model: sm.aggregate(model, [["up", "a", "b"]]),
    "shpak": lambda model: sm.rare_failure_rate(model, method="shpak"),
    "generic": Model.generic,
    "embedded_chain": Model.embedded_chain,
    "generator_lst": Model.generator_lst,
}


@pytest.mark.parametrize("make", [restarted, paused, copied])
def test_what_needs_fresh_clocks_refuses_ages(make):
    model = make()[0]
    for read in NEED_FRESH_CLOCKS.values():
        with pytest.raises(sm.ModelError, match=r"[Cc]lock"):
            read(model)


@pytest.mark.parametrize("make", [restarted, paused, copied])
def test_leading_terms_and_systems_agree_with_the_stages(make):
    model, stages, _ = make()
    assert sm.leading_order(model, "mttf", small=lam) * lam**2 == sp.limit(stages.mttf() * lam**2, lam, 0)
    other = chain({1: {0: 1}, 0: {1: 2}}, [0])
    found, expected = (sm.System([part.subs({lam: 1}), other], max).at_level(1).mttf() for part in (model, stages))
    assert float(found) == pytest.approx(float(expected))


@pytest.mark.parametrize("make", [restarted, paused, copied])
def test_what_reads_the_kernel_agrees_with_the_stages_unless_there_is_none(make):
    model, stages, loaded = make()
    has_kernel = model._declaration.obstacle is None
    with nullcontext() if has_kernel else pytest.raises(sm.ModelError, match="'work'"):
        expected = sm.lifetime(stages.subs({lam: 1}), dict.fromkeys(loaded, 5) | {"out": 1}).mean()
        assert float(sm.lifetime(model.subs({lam: 1}), {"b": 5, "out": 1}).mean()) == pytest.approx(float(expected))
    with nullcontext() if has_kernel else pytest.raises(sm.ModelError, match="'work'"):
        rate = sm.rare_failure_rate(model.subs({lam: 1e-9})).rate
        assert float(rate * stages.subs({lam: 1e-9}).mttf()) == pytest.approx(1)


def test_copies_that_start_and_stop_together_are_one_clock_to_every_reader():
    """The first of two uniform times on (0, 1) has the density 2(1 - t) and the mean 1/3."""
    pair = Clock("pair", sm.Uniform(0, 1), copies=2)
    model = Model.from_clocks({"up": {Restart("up", "pair"): pair, "out": Exponential(1)}}, down=["out"])
    chance = 1 - 2 / math.e
    assert float(model.embedded_chain().mttf()) == pytest.approx(1 / chance)
    assert {symbol.name for symbol in model.generic().mttf().free_symbols} == {"m_up", "p_up,up"}
    assert float(sm.rare_failure_rate(model, method="shpak").rate) == pytest.approx(3 * chance)
    assert float(sm.aggregate(model, {"all": ["up"]}).mttf()) == pytest.approx(1)
    three = Model.from_clocks({"up": {"out": Clock("life", sm.Weibull(2, scale=u), copies=3)}}, down=["out"])
    history = sm.History([sm.Stay("up", "out", time) for time in (1, 2, 4)])
    assert sm.fit(three, history).values[u] == pytest.approx(math.sqrt(3 * (1 + 4 + 16) / 3))
    assert float(sm.lifetime(model, {"up": 1, "out": 2}).mean()) == pytest.approx(1 / 2 + 1 / 4)


def test_births_and_deaths_take_copies():
    lives = [Clock("life", Exponential(1), copies=k) for k in (2, 1)]
    assert Model.from_birth_death(lives, [3, Clock("repair", STAGES, copies=0)], down=[2]).mttf() == 3
    servers = sm.CountableModel.from_birth_death(lambda k: 1, lambda k: Clock("service", Exponential(1), copies=k))
    assert float(servers.steady_state()[2]) == pytest.approx(math.exp(-1) / 2)
    with pytest.raises(sm.NoClosedFormError, match="'service' keeps running"):
        servers.stationary_series()


def test_a_countable_model_explores_the_target_of_a_restart():
    """Each arrival restarts the service, which then ends before the next with the chance (2/(2 + 1/8))**2."""

    def rule(k):
        return {Restart(k + 1, "work"): Exponential(0.125), k - 1: Clock("work", STAGES, copies=min(k, 1))}

    queue, served = sm.CountableModel(0, rule), (16 / 17) ** 2
    assert queue.truncated(3).states == [0, 1, 2, "beyond"]
    assert queue.truncated(1).states == [0, "beyond"]
    busy_period = 8 * (1 - served) / (2 * served - 1)
    assert float(queue.steady_state()[0]) == pytest.approx(8 / (8 + busy_period), rel=1e-9)
    assert float(queue.return_time(0).mean()) == pytest.approx(8 + busy_period, rel=1e-9)
    assert float(queue.first_passage(1).mean()) == 8


def test_a_countable_model_refuses_to_restart_an_unknown_clock():
    with pytest.raises(sm.ModelError, match=r"'wrok', which no state lists\. Did you mean 'work'"):
        sm.CountableModel(0, lambda k: {Restart(k + 1, "wrok"): WORK})


def test_a_countable_model_pauses_a_clock():
    """The server breaks down at any time, and is up for 8/9 of it. It must be up and at work for 1/8, its load."""

    def rule(state):
        k, is_up = state
        work = Clock("work", STAGES, copies=k > 0 and is_up, resume=True)
        return {
            (k + 1, is_up): Exponential(0.125),
            (k, not is_up): Exponential(0.5 if is_up else 4),
            (k - 1, True): work,
        }

    assert float(sm.CountableModel((0, True), rule).steady_state()[0, True]) == pytest.approx(8 / 9 - 1 / 8)


def test_a_countable_model_keeps_the_ages_of_copies():
    """By Little's law the mean number of busy servers is the load, which it would not be if work were lost."""
    servers = sm.CountableModel(
        0, lambda k: {k + 1: Exponential(0.125), k - 1: Clock("work", STAGES, copies=min(k, 2))}
    )
    shares = servers.steady_state()
    assert float(sum(min(k, 2) * share for k, share in shares.items())) == pytest.approx(0.125, rel=1e-9)


@pytest.mark.parametrize(
    "clocks",
    [{1: Clock("work", STAGES, copies=2)}, {1: Clock("work", STAGES, resume=True)}, {Restart(1, "work"): STAGES}],
)
def test_processes_whose_clocks_all_start_on_entry_refuse_the_options(clocks):
    ((target, law),) = clocks.items()
    for make in (
        lambda: sm.DecisionProcess({0: {"go": sm.Action(clocks)}}),
        lambda: sm.NonhomogeneousModel.from_clocks({0: clocks}, entry_time=u),
        lambda: sm.Jump(target, 1, law),
    ):
        with pytest.raises(sm.ModelError, match=r"plain law|law alone"):
            make()


def test_a_restart_is_no_state():
    again, clocks = Restart(0, "work"), {0: {1: WORK}}
    model = Model.from_clocks(clocks)
    for make in (
        lambda: Model.from_clocks(clocks, start=again),
        lambda: Model.from_clocks(clocks, down=[again]),
        lambda: Model.from_clocks({again: {1: WORK}}),
        lambda: Model.from_rule(again, clocks.get),
        lambda: Model.from_birth_death([1], [Fixed(1)], states=[again, 1]),
        lambda: model.first_passage(again),
        lambda: sm.Reward(model, impulses={(0, again): 1}),
        lambda: sm.CountableModel(again, clocks.get),
        lambda: sm.CountableModel(0, clocks.get, down=[again]),
        lambda: sm.DecisionProcess({again: {"go": sm.Action({1: STAGES})}}),
    ):
        with pytest.raises(sm.ModelError, match=r"not a state\..* stands only where a clock leads"):
            make()
