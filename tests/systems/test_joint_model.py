"""The measures of a level that need the joint process of its components."""

import itertools
import math
import pickle
from functools import reduce

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import smpsym as sm
from smpsym import Exponential, Fixed, Model, System
from smpsym.measure import measures_of

lam, mu = sp.symbols("lam mu", positive=True)
half = sp.S.Half


def repairable(life, repair, start=1):
    return Model.from_clocks({1: {0: life}, 0: {1: repair}}, start=start)


MARKOV = repairable(Exponential(lam), Exponential(mu))
PLAIN = repairable(Exponential(1), Exponential(2))


def test_two_out_of_three_has_the_textbook_mttf_and_decay():
    level = System([MARKOV] * 3, sum).at_level(2)
    assert sp.cancel(level.mttf() - (5 * lam + mu) / (6 * lam**2)) == 0
    slow, fast = sorted(np.roots([1, -(5 + 3), 6]))
    numeric = level.subs({lam: 1, mu: 3})
    assert float(numeric.asymptotic_failure_rate()) == pytest.approx(slow)
    assert float(numeric.asymptotic_reliability_factor()) == pytest.approx(fast / (fast - slow))


def test_two_out_of_three_with_general_repairs_fails_before_two_of_them_run():
    repair = sm.General("B")
    level = System([repairable(Exponential(lam), repair)] * 3, sum).at_level(2)
    assert sp.cancel(level.mttf() - 1 / (2 * lam) - 1 / (3 * lam * (1 - repair.lst().subs(sm.s, 2 * lam)))) == 0
    life = level.time_to_failure().subs({"B": Fixed(1), lam: 1})
    assert float(life.mean()) == pytest.approx(1 / 2 + 1 / (3 * (1 - math.exp(-2))))


def test_a_parallel_pair_is_down_until_the_first_of_two_repairs():
    level = System([MARKOV, repairable(Exponential(3), Exponential(5))], max).at_level(1)
    assert sp.cancel(level.down_time().lst() - (mu + 5) / (sm.s + mu + 5)) == 0
    assert level.maintainability.subs({lam: 1, mu: 2})(0.3) == pytest.approx(1 - math.exp(-7 * 0.3))


def test_availability_is_not_passed_off_as_reliability():
    level = System([repairable(sm.Weibull(2, scale=1), Fixed(1)), repairable(sm.Uniform(0, 4), Fixed(2))], min)
    assert level.at_level(1).reliability(1.5) == pytest.approx(math.exp(-2.25) * (1 - 1.5 / 4))


def test_a_time_to_repair_runs_from_a_start_that_is_down():
    broken = MARKOV.starting_in(0)
    assert sp.cancel(System([broken] * 2, min).at_level(1).time_to_repair().mean() - (3 * mu + lam) / (2 * mu**2)) == 0
    slow = [repairable(Exponential(1), sm.Uniform(0, 3), start=0)] * 2
    assert System(slow, max).at_level(1).time_to_repair().mean() == 1
    assert System([broken, 0], min).at_level(1).time_to_repair().mean() == sp.oo
    with pytest.raises(sm.ModelError, match="may start at level 1"):
        System([broken, half], max).at_level(1).time_to_repair()


def test_a_fixed_probability_is_drawn_once():
    p = sp.Symbol("p")
    pair = (3 * lam + mu) / (2 * lam**2)
    level = System([MARKOV, MARKOV, p], lambda x: x[0] or (x[1] and x[2])).at_level(1)
    assert sp.cancel(level.mttf() - p * pair - (1 - p) / lam) == 0
    assert sp.cancel(System([MARKOV, p], min).at_level(1).mttf() - p / lam) == 0


def test_components_that_do_not_matter_are_left_out_but_keep_their_parameters():
    ageing = repairable(sm.Weibull(2, scale=sp.Symbol("a")), sm.General("B"))
    level = System([MARKOV] * 2 + [ageing] * 40, sm.Structure.parallel(0, 1)).at_level(1)
    assert level.down_time().subs({lam: 1, mu: 2, "a": 1, "B": Fixed(1)}).mean() == sp.Rational(1, 4)


generators = st.integers(2, 3).flatmap(
    lambda n: st.lists(st.integers(1, 6), min_size=n * n, max_size=n * n).map(lambda rates: np.reshape(rates, (n, n)))
)


@settings(max_examples=12)
@given(st.lists(generators, min_size=2, max_size=3), st.sampled_from([min, max, sum]), st.data())
def test_markov_components_agree_with_the_kronecker_sum_of_their_generators(rates, structure, data):
    own = [matrix - np.diag(matrix.sum(axis=1)) for matrix in rates]
    system = System([Model.from_generator(matrix.astype(float), start=len(matrix) - 1) for matrix in own], structure)
    k = data.draw(st.sampled_from(system.levels[1:]))
    level = system.at_level(k)
    joint = reduce(lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), own)
    up = np.array([structure(x) >= k for x in itertools.product(*(range(len(matrix)) for matrix in own))])
    working, failing, mending, waiting = (joint[np.ix_(a, b)] for a, b in [(up, up), (up, ~up), (~up, up), (~up, ~up)])
    steady = linalg.null_space(joint.T)[:, 0]
    restored, failed = (flow / flow.sum() for flow in (steady[~up] @ mending, steady[up] @ failing))
    surviving = linalg.expm(0.4 * working)
    values, vectors = linalg.eig(working)
    slowest = values.real.argmax()
    cycle = np.block([[working, failing], [0 * mending, waiting]])
    wanted = {
        "mttf": (level.mttf(), linalg.inv(-working)[-1].sum()),
        "reliability": (level.reliability(0.4), surviving[-1].sum()),
        "unreliability": (level.unreliability(0.4), 1 - surviving[-1].sum()),
        "hazard": (level.hazard(0.4), (surviving[-1] @ failing).sum() / surviving[-1].sum()),
        "interval": (level.interval_reliability(0.4)(0.2), (linalg.expm(0.2 * joint)[-1, up] @ surviving).sum()),
        "up time": (level.up_time().survival(0.4), (restored @ surviving).sum()),
        "maintainability": (level.maintainability(0.4), 1 - (failed @ linalg.expm(0.4 * waiting)).sum()),
        "cycle": (level.cycle_time().survival(0.4), (restored @ linalg.expm(0.4 * cycle)[: up.sum()]).sum()),
        "rate": (level.asymptotic_failure_rate(), -values[slowest].real),
        "factor": (
            level.asymptotic_reliability_factor(),
            (vectors[-1, slowest] * linalg.inv(vectors)[slowest].sum()).real,
        ),
    }
    for name, (found, value) in wanted.items():
        assert float(found) == pytest.approx(value, rel=1e-8), name


SERVICE = sm.Clock("service", Fixed(1))
AGEING = {
    "a fixed repair": repairable(Exponential(1), Fixed(1)),
    "a life that ages": repairable(sm.Uniform(0, 2), Exponential(2)),
    "one law in two states": repairable(sm.Uniform(0, 2), sm.Uniform(0, 2)),
    "a random start": repairable(Exponential(1), Fixed(1), start={0: half, 1: half}),
    "a timer that a jump restarts": Model.from_clocks(
        {1: {0: Fixed(1), 1: Exponential(1)}, 0: {1: Exponential(1)}}, restart=True
    ),
    "a timer that restarts itself": Model.from_clocks({1: [(Fixed(1), {0: half, 1: half})], 0: {1: Exponential(1)}}),
    "two clocks that age": Model.from_clocks(
        {"new": {"out": sm.Uniform(0, 2), "new": Fixed(1)}, "out": {"new": Exponential(1)}}, down=["out"], restart=True
    ),
    "a clock that carries on": Model.from_clocks(
        {"new": {"worn": Exponential(2), "new": SERVICE}, "worn": {"out": Exponential(2), "new": SERVICE}}
        | {"out": {"new": SERVICE}},
        down=["out"],
    ),
    "copies that start together": Model.from_clocks(
        {1: {0: sm.Clock("life", sm.Uniform(0, 2), copies=2)}, 0: {1: Exponential(1)}}, down=[0]
    ),
    "a holding law for a state": Model.from_jumps([[0, 1], [half, half]], [Exponential(1), Fixed(1)], start=1),
    "a holding law for a jump": Model.from_jumps(
        [[0, 1], [half, half]], {0: Exponential(1), (1, 0): Fixed(1), (1, 1): Exponential(2)}, start=1
    ),
    "a kernel": Model.from_kernel([[0, 1 - sp.exp(-sm.t)], [1 - (1 + 2 * sm.t) * sp.exp(-2 * sm.t), 0]], start=1),
}


def assert_agrees_with_simulation(level, seed):
    """Compare the first failures of simulated paths, whose components move by themselves, within four errors."""
    count = 4000
    history = sm.simulate(level, math.inf, paths=count, seed=seed, until=lambda k: k < level._number)
    lives = np.zeros(count)
    for stay in history:
        lives[stay.subject] += stay.duration
    assert abs(lives.mean() - float(level.mttf())) < 4 * lives.std() / math.sqrt(count)
    reliability = level.reliability.evaluate(1.3, atol=1e-4).values
    assert abs((lives > 1.3).mean() - reliability) < 4 * 0.5 / math.sqrt(count)


@pytest.mark.parametrize("name", AGEING)
def test_a_component_keeps_its_age_while_another_moves(name):
    level = System([AGEING[name], PLAIN], max).at_level(1)
    assert_agrees_with_simulation(level, seed=1)
    # The means follow from independence, and the laws from the joint model.
    assert float(level.up_time().mean()) == pytest.approx(float(level.mean_up_time()), rel=1e-10)
    assert float(level.down_time().mean()) == pytest.approx(float(level.mean_down_time()), rel=1e-10)


@settings(max_examples=6)
@given(
    st.sampled_from(list(AGEING.values())),
    st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4)), min_size=2, max_size=2),
    st.sampled_from([sum, lambda x: min(x[0] + x[1], 2 * x[2]), lambda x: x[0] + x[1] * x[2]]),
    st.integers(1, 2),
)
def test_random_systems_agree_with_simulation_and_with_the_means_from_independence(ageing, rates, structure, k):
    others = [repairable(Exponential(float(a)), Exponential(b)) for a, b in rates]
    level = System([ageing, *others], structure).at_level(k)
    assert_agrees_with_simulation(level, seed=2)
    assert float(level.up_time().mean()) == pytest.approx(float(level.mean_up_time()), rel=1e-9)
    assert float(level.down_time().mean()) == pytest.approx(float(level.mean_down_time()), rel=1e-9)


def test_a_life_without_repair_ages_beside_a_repaired_component():
    # The pair cannot fail before 2. Then it has failed if the other is down, and else lasts for that one's life.
    level = System([Fixed(2), PLAIN], max).at_level(1)
    assert float(level.mttf()) == pytest.approx(2 + 2 / 3 + math.exp(-6) / 3)


def test_a_stay_that_may_never_end_is_drawn_on_entry():
    defective = sm.Law.from_survival((1 + sp.exp(-sm.t)) / 2)
    unit = Model.from_clocks({1: [(defective, 0), (defective, 0)], 0: {1: Exponential(1)}})
    level = System([unit, PLAIN], min).at_level(1)
    assert level.reliability(1) == pytest.approx(((1 + math.exp(-1)) / 2) ** 2 * math.exp(-1))


def test_an_interval_under_a_fixed_repair():
    unit = repairable(Exponential(1), Fixed(1))
    level = System([unit, Exponential(2)], max).at_level(1)
    # Before 1 no repair has ended, so the pair is up throughout if it is at the end.
    assert level.interval_reliability(0.5)(0.25) == pytest.approx(1 - (1 - math.exp(-0.75)) * (1 - math.exp(-1.5)))


def test_values_in_a_law_are_put_into_the_components():
    # The probability that the first of these clocks wins has a formula that divides by lam - mu.
    life = Exponential(lam) + Exponential(mu)
    unit = Model.from_clocks({1: {0: life, 1: sm.Erlang(2, rate=1)}, 0: {1: Exponential(1)}}, restart=True)
    stages = Model.from_clocks(
        {1: {0: sm.Erlang(2, rate=1), 1: sm.Erlang(2, rate=1)}, 0: {1: Exponential(1)}}, restart=True
    )
    found = System([unit, PLAIN], min).at_level(1).time_to_failure().subs({lam: 1, mu: 1})
    assert found.mean() == 1 - stages.first_passage(0).lst().subs(sm.s, 1)


def test_the_tools_for_models_take_a_repaired_level():
    level = System([MARKOV] * 2, max).at_level(1)
    function = pickle.loads(pickle.dumps(sm.lambdify(level, "mttf", [lam, mu])))
    assert function([1e-9, 1, 0], [1, 0, 1]) == pytest.approx([(3e-9 + 1) / 2e-18, 1.5, np.inf], rel=1e-12)
    assert sm.lambdify(level, "maintainability", [lam, mu])(0.5, 1, 2) == pytest.approx(1 - math.exp(-2))
    assert sm.sweep(level.subs({lam: 1}), "mttf", {mu: [1, 3]}).values == pytest.approx([2, 3])
    assert sm.sensitivity(level, "mttf", at={lam: 1, mu: 3}).elasticities[mu] == half
    namespace = {}
    exec(sm.codegen(level, lambda m: m.down_time().variance(), [lam, mu], language="python", name="f"), namespace)
    assert namespace["f"](1, 2) == pytest.approx(1 / 16)


def test_a_function_is_made_where_the_formula_would_be_too_long():
    lams, mus = sp.symbols("lam:4", positive=True), sp.symbols("mu:4", positive=True)
    units = [repairable(Exponential(a), Exponential(b)) for a, b in zip(lams, mus, strict=True)]
    level = System(units, max).at_level(1)
    with pytest.raises(sm.TooLargeError, match="lambdify"):
        level.mttf()
    counted = Model.from_birth_death([4, 3, 2, 1], [2, 4, 6, None], down=[4])
    assert sm.lambdify(level, "mttf", [*lams, *mus])(*[1] * 4, *[2] * 4) == pytest.approx(float(counted.mttf()))


def test_laws_and_curves_survive_pickling():
    level = System([MARKOV] * 2, max).at_level(1)
    life, period, curve = pickle.loads(
        pickle.dumps([level.time_to_failure(), level.down_time(), level.maintainability])
    )
    values = {lam: 1, mu: 3}
    assert (life.subs(values).mean(), period.subs(values).mean()) == (3, sp.Rational(1, 6))
    assert curve.subs(values)(0.5) == pytest.approx(1 - math.exp(-3))


def test_a_level_has_every_measure_of_being_up_or_down():
    unit = Model.from_clocks({1: {0: Exponential(1)}, 0: {1: sm.Erlang(2, rate=3)}}, down=[0])
    level = System([unit], max).at_level(1)
    for name, info in measures_of(sm.Level).items():
        if info.is_nameable:
            found, wanted = (getattr(owner, name)(*[0.7] * (info.kind == "curve")) for owner in (level, unit))
            assert float(found) == pytest.approx(float(wanted), rel=1e-9), name


@pytest.mark.parametrize(
    "ask",
    [
        lambda level: level.interval_reliability(1)(1),
        lambda level: level.down_time(),
        lambda level: level.cycle_time(),
        lambda level: level.asymptotic_failure_rate(),
    ],
)
def test_what_the_joint_model_cannot_give_is_refused_by_name(ask):
    ageing = repairable(sm.Weibull(2, scale=1), Exponential(1))
    with pytest.raises(sm.ModelError, match=r"'a' and 'c' can have times that are not exponential.*simulate"):
        ask(System({"a": ageing, "b": PLAIN, "c": ageing}, max).at_level(1))
    with pytest.raises(sm.TooLargeError, match=r"0, 1, 2.* over 1,024 states.*simulate"):
        ask(System([PLAIN] * 300, max).at_level(1))


def test_too_many_starts_are_refused_before_they_are_listed():
    with pytest.raises(sm.TooLargeError, match="simulate"):
        System([PLAIN] + [half] * 100, min).at_level(1).mttf()


@pytest.mark.parametrize("measure", ["up_time", "down_time", "cycle_time"])
def test_a_level_without_repair_has_no_cycles(measure):
    with pytest.raises(sm.ModelError, match="neither fails nor is restored"):
        getattr(System([sm.Weibull(2, scale=1)] * 30, max).at_level(1), measure)()


def test_a_component_without_a_kernel_needs_numbers_and_its_clocks_are_named():
    wear, repair = sm.Clock("wear", sm.Weibull(2, scale=sp.Symbol("c", positive=True)), copies=2), Fixed(1)
    unit = Model.from_clocks({2: {1: Exponential(1), 0: wear}, 1: {2: repair, 0: wear}, 0: {2: wear}})
    system = System({"pump": unit, "valve": PLAIN}, lambda x: x[1] * (1 + (x[0] > 0)))
    for ask in ["steady_availability", "failure_frequency"]:
        with pytest.raises(sm.ModelError, match=r"'wear'.*Give values for 'c'"):
            getattr(system.at_level(2), ask)()


def test_without_repair_the_slowest_path_sets_the_asymptotic_rate():
    def rate(components, structure, level=1):
        return sm.System(components, structure).at_level(level).asymptotic_failure_rate()

    assert rate([Exponential(1)] * 12, max) == 1
    assert rate([sm.Erlang(2, rate=3), sm.Erlang(3, rate=2)], max) == 2
    assert rate([Exponential(5), Exponential(1), sm.Erlang(2, rate=2)], sum, 2) == 3
    assert rate([sm.Weibull(2, scale=1), Exponential(4)], max) == 4
    assert rate([sm.Uniform(0, 1), Exponential(4)], min) == sp.oo
    assert rate([0.9, Exponential(4)], min) == 4
    assert rate([0, Exponential(4)], max) == 4
    pair = sm.System([Exponential(lam), sm.Erlang(2, rate=mu)], max).at_level(1)
    assert sm.lambdify(pair, "asymptotic_failure_rate", [lam, mu])([1, 5], 2) == pytest.approx([1, 2])
