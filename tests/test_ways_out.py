"""Each way out that a limit names is taken while the limit holds. Most limits are lowered, to keep this quick."""

import importlib
import itertools
import math
import sys

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, optimize, sparse, stats

import smpsym as sm
from smpsym import Exponential as E
from tests.model.sparse_models import generator, ladder
from tests.test_limits import CONSTANTS

M, HALF = sm.Model.from_clocks, sp.S.Half
lam, mu, u = sp.symbols("lam mu u", positive=True)
TRIED = set()


def past(**limits):
    """Mark a test as that of some limits, given as module__NAME=value. None leaves a limit as it is."""
    paths = {name.replace("___", "._").replace("__", "."): value for name, value in limits.items()}
    TRIED.update(paths)
    return pytest.mark.parametrize("lowered", [paths], indirect=True, ids=[""])


@pytest.fixture(autouse=True)
def lowered(request, monkeypatch):
    """Set each limit in its own module and in those that have imported it."""
    for path, value in getattr(request, "param", {}).items():
        home, name = f"smpsym.{path}".rsplit(".", 1)
        real = getattr(importlib.import_module(home), name)
        # A module that was first imported during the test would keep the lowered value.
        for public in sm.__all__:
            getattr(sm, public)
        for module in [module for key, module in sys.modules.items() if key.startswith("smpsym.")]:
            if value is not None and vars(module).get(name) is real:
                monkeypatch.setattr(module, name, value)


def refused(words):
    return pytest.raises(sm.TooLargeError, match=words)


def near(value):
    return pytest.approx(value, rel=1e-6)


def simulated_mttf(process, paths=200):
    return sm.simulate(process, math.inf, paths=paths, seed=1, until=process.down).mttf(level=0.999)


def walk(size, up=1, down=1):
    """A walk from 0 to `size`. With equal rates r, it takes size*(size + 1)/(2*r) on average."""
    return sm.Model.from_birth_death([up] * size, [down] * size, down=[size])


def dense(size):
    """All states lead to each other at the rate 1, so the time to the last is exponential with mean 1."""
    return 1 - size * np.eye(size)


def dense_clocks(size, law):
    return M({i: {j: law for j in range(size) if j != i} for i in range(size)}, down=[size - 1])


def units(count):
    return sm.System([M({1: {0: E(1)}, 0: {1: E(2)}})] * count, sm.Structure.parallel(*range(count)))


def counted_units(count):
    """The same units, merged into the number that have failed."""
    return sm.Model.from_rule(
        0, lambda k: {j: E(r) for j, r in ((k + 1, count - k), (k - 1, 2 * k)) if r}, down=[count]
    )


def passage_of_units(count):
    """The mean time until all have failed, by the sum for a birth and death process."""
    shares = stats.binom.pmf(range(count), count, 1 / 3)
    return np.sum(np.cumsum(shares) / (shares * np.arange(count, 0, -1)))


def product_chain(count):
    """The units as one generator of floats, with a state for each set of failed ones."""
    rates = np.zeros((2**count, 2**count))
    for i, k in itertools.product(range(2**count), range(count)):
        rates[i, i ^ 1 << k] = 2 if i >> k & 1 else 1
    return rates - np.diag(rates.sum(axis=1))


def test_every_row_of_the_table_is_tried():
    assert {path for path in CONSTANTS.split() if not path.startswith("kernels.")} <= TRIED


@past(kernels__states__MAX_STATES=300, declarations__clocks__MAX_CLOCKS=1000)
def test_a_rule_with_too_many_states():
    def queue(k):
        return {k + 1: E(1), **({k - 1: E(2)} if k else {})}

    with refused("bound it.*CountableModel.*from_generator"):
        sm.Model.from_rule(0, queue)
    with refused("cut them short.*CountableModel.from_birth_death"):
        sm.Model.from_birth_death(itertools.repeat(1), itertools.repeat(2))
    rates = generator(ladder(np.ones(3000), np.full(3000, 2.0)))
    for model in (
        sm.Model.from_rule(0, lambda k: queue(k) if k < 40 else {k - 1: E(2)}, down=[0]),
        sm.CountableModel(0, queue, down=[0]),
        sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 2, down=[0]),
        sm.Model.from_generator(rates, down=[0]),
    ):
        assert float(model.steady_unavailability()) == near(0.5)


@past(declarations__clocks__MAX_LABEL_PARTS=100)
def test_labels_that_grow():
    with refused("items"):
        sm.Model.from_rule((), lambda past: {(*past, 1): E(1)} if len(past) < 30 else {})
    assert sm.Model.from_rule(0, lambda k: {k + 1: E(1)} if k < 30 else {}, down=[30]).mttf() == 30


@past(algebra__expressions__matrices__MAX_MATRIX_ENTRIES=10_000)
def test_an_exact_matrix():
    with refused("astype"):
        sm.Model.from_generator(dense(101).astype(int))
    assert sm.Model.from_generator(dense(101).astype(int).astype(float), down=[100]).mttf() == near(1)


@past(declarations__rate_arrays__MAX_ARRAY_STATES=500)
def test_a_generator_with_too_many_states():
    with refused("Merge.*System"):
        sm.Model.from_generator(product_chain(9))
    assert units(9).at_level(1).steady_unavailability() == counted_units(9).steady_unavailability() == sp.S(3) ** -9


@past(numerics__arrays__MAX_WRITTEN_RATES=1000)
def test_a_generator_with_too_many_rates():
    model = sm.Model.from_generator(dense(100), down=[99])
    with refused("It still gives"):
        model.classify()
    assert [model.mttf(), model.time_to_failure().moment(2), model.steady_state()[0]] == near([1, 2, 0.01])
    assert [model.steady_availability(), model.failure_frequency()] == near([0.99, 0.99])
    assert [model.reliability(1), model.availability(1)] == near([math.exp(-1), 0.99])


@past(
    numerics__markov__reduction__MAX_FRONT_WORK=1000,
    numerics__markov__reduction__MAX_FRONT_NUMBERS=1000,
)
def test_a_chain_that_is_too_dense_to_solve():
    model = sm.Model.from_generator(dense(100), down=[99])
    with refused("Merge.*System.*up to 2,000,000 rates you can also simulate"):
        model.mttf()
    assert 1 in simulated_mttf(model)
    assert sm.Model.from_generator([[-1.0, 1], [99, -99]], down=[1]).mttf() == near(1)
    assert units(9).at_level(1).steady_unavailability() == sp.S(3) ** -9


@past(algebra__linear__arithmetic__MAX_EXACT_BIT_WORK=1000)
def test_fractions_that_grow():
    with refused("as a float"):
        walk(60, 3, 2).mttf()
    model = sm.Model.from_birth_death([3.0] + [3] * 59, [2] * 60, down=[60])
    assert model.mttf() == near(sum(1 - (2 / 3) ** k for k in range(1, 61)))


@past(algebra__linear__arithmetic__MAX_ELIMINATION_WORK=20)
def test_an_elimination_that_is_too_long():
    model = M({i: [(sm.Fixed(1.0), dict.fromkeys(range(40), 1 / 40))] for i in range(40)}, down=[39])
    with refused("Merge.*simulate"):
        model.mttf()
    assert 40 in simulated_mttf(model)
    assert M({0: [(sm.Fixed(1.0), {0: 39 / 40, 1: 1 / 40})]}, down=[1]).mttf() == near(40)


@past(model__kernel_matrices__MAX_MATRIX_STATES=3)
def test_matrices():
    model = walk(3)
    for matrix, words in (
        (model.kernel, "holding"),
        (model.kernel_lst, "holding"),
        (model.generator_lst, "probability"),
    ):
        with refused(words):
            matrix()
    assert (model.holding(1, 2).mean(), model.sojourn(1).mean()) == (HALF, HALF)
    assert model.probability(0).laplace().subs(sm.s, 1) == sp.Rational(13, 21)


@past(engines__refinement__search__MAX_STAGED_STATES=2, engines__refinement__search__MAX_STAGED_STATES_IN_FLOATS=20)
def test_stages():
    def model(rate, stages):
        rounds = [(sm.Clock(name, sm.Erlang(2, rate=rate)), 0) for name in "ab"]
        return M({0: [(sm.Clock("life", sm.Erlang(stages, rate=rate)), 1), *rounds]}, down=[1])

    with pytest.raises(sm.ModelError, match=r"two ages.*up to \d+ states"):
        model(lam, 3)._solved_by("formula").mttf()
    assert model(1.0, 3).mttf() == near(3)
    assert 9 in simulated_mttf(model(1.0, 9))


@past(algebra__linear__forms__MAX_FORMULA_SIZE=5, algebra__linear__forms__MAX_FORMULA_DEPTH=2)
def test_a_formula_that_is_too_large():
    model = walk(6, lam, mu)
    with refused("derive.*lambdify.*subs"):
        model.mttf()
    assert sm.lambdify(model, "mttf", [lam, mu])(1, 1) == near(21)
    assert model.subs({lam: 1.0, mu: 1}).mttf() == near(21)
    assert r"\mu" in sm.derive(model, "mttf").latex()


@past(algebra__linear__program__MAX_PROGRAM_STEPS=60)
def test_a_program_that_is_too_long():
    model = walk(40, lam, mu)
    with refused("float values with subs"):
        sm.lambdify(model, "mttf", [lam, mu])
    assert model.subs({lam: 1.0, mu: 1.0}).mttf() == near(820)


@past(inversion__closed_form__transform__MAX_DEGREE=3)
def test_a_formula_of_high_degree():
    curve = M({k: {k + 1: E(k + 1)} for k in range(5)} | {5: {}}, down=[5]).unreliability
    with refused("Call the curve.*laplace"):
        walk(6).reliability.formula()
    assert curve(1) == near((1 - math.exp(-1)) ** 5)
    assert walk(6).reliability.laplace().subs(sm.s, 0) == 21
    assert integrate.fixed_quad(walk(6).reliability, 0, 400, n=200)[0] == near(21)


@past(inversion__closed_form__transform__MAX_UNKNOWNS=3)
def test_a_formula_over_many_states():
    curve = walk(6).reliability
    with refused("Call the curve.*laplace"):
        curve.formula()
    assert curve.laplace().subs(sm.s, 0) == 21
    assert integrate.fixed_quad(curve, 0, 400, n=200)[0] == near(21)


@past(laws__law__MAX_MOMENT_ORDER=4)
def test_a_high_moment():
    with refused("lst"):
        E(1).moment(5)
    assert -E(1).lst().diff(sm.s, 5).subs(sm.s, 0) == 120


def test_high_moments_of_other_processes():
    life, daily = {0: {1: E(1 + u)}}, sp.Piecewise((1, sm.t < 50), (2, True))
    for law, order in (
        (sm.NonhomogeneousModel.from_clocks(life, entry_time=u, down=[1]).time_to_failure(), 9),
        (sm.PeriodicChain([[-daily, daily], [0, 0]], period=100, down=[1]).time_to_failure(), 9),
        (sm.occupation(M({0: {1: E(1)}}), 0).at(200), 9),
    ):
        with refused("survival"):
            law.moment(order)
        found = integrate.fixed_quad(lambda x: order * x ** (order - 1) * law.survival(x), 0, 25, n=30)[0]  # noqa: B023
        assert found == pytest.approx(math.factorial(order), rel=1e-3)


@past(inversion__transform_system__MAX_ELIMINATION_STEPS=10)
def test_a_transform_that_is_too_long():
    model = dense_clocks(6, sm.Weibull(1, scale=1))
    with refused("Merge.*simulate"):
        model.reliability.evaluate(1, method="transform")
    assert math.exp(-1) in sm.simulate(model, 1, paths=200, seed=1).reliability(1, level=0.999)
    assert M({0: {1: E(1)}}, down=[1]).reliability.evaluate(1, method="transform").values == near(math.exp(-1))


def stiff_pairs(count):
    """A row of stages, each a pair of states that swap quickly. A stage is left at the rate 1."""
    rates = np.zeros((2 * count + 1, 2 * count + 1))
    for i in range(2 * count):
        rates[i, i ^ 1], rates[i, min(i + 2, 2 * count)] = 1e9, 1
    return sm.Model.from_generator(generator(sparse.csr_array(rates)), down=[2 * count])


@past(numerics__markov__uniformisation__MAX_SQUARED_STATES=2)
def test_a_stiff_chain_takes_the_transform():
    assert stiff_pairs(3).reliability(2) == near(stats.gamma.sf(2, 3))


@past(numerics__markov__uniformisation__MAX_SQUARED_STATES=2, engines__floats__chain_solution__MAX_TRANSFORMED_RATES=10)
def test_a_stiff_chain_with_too_many_rates():
    model = stiff_pairs(1100)
    with refused("earlier times.*mttf.*steady state.*merge"):
        model.reliability(1100)
    assert [model.reliability(1e-8), model.mttf(), model.steady_state()[2200]] == near([1, 1100, 1])
    merged = sm.Model.from_generator(generator(ladder(np.ones(1100), np.zeros(1100))), down=[1100])
    assert merged.reliability(1100) == near(stats.gamma.sf(1100, 1100))


def two_stages():
    return M({0: {1: sm.Gamma(2.5, rate=1)}, 1: {2: sm.Gamma(1.5, rate=1)}}, down=[2]).reliability


@past(inversion__time_grid__refinement__MAX_STEPS=2**14)
def test_a_time_grid_with_too_many_steps():
    """Over a hundred cycles have erased the start, so the value is the up share of a cycle."""
    curve = M({0: {1: sm.Uniform(0, 2)}, 1: {0: sm.Weibull(0.5, scale=0.5)}}, down=[1]).availability
    with pytest.warns(sm.AccuracyWarning):
        curve.evaluate(2000, method="renewal", rtol=1e-12, atol=0)
    assert curve.evaluate(2000, method="transform", rtol=1e-11, atol=0).values == near(0.5)
    assert curve.evaluate(2000, method="renewal", atol=1e-3).values == pytest.approx(0.5, abs=1e-3)


@past(inversion__time_grid__network__MAX_UNKNOWNS=1)
def test_a_time_grid_with_too_many_states():
    with pytest.warns(sm.AccuracyWarning):
        two_stages().evaluate(3, method="renewal", atol=0.01)
    assert two_stages().evaluate(3, method="transform").values == near(stats.gamma.sf(3, 4))


@past(inversion__precise__routes__MAX_DIGITS=None)
def test_many_digits():
    with refused("formula"):
        E(1).survival.evalf(1, 2001)
    assert E(1).survival.formula().subs(sm.t, 1).evalf(2001) == sp.exp(-1).evalf(2001)


@past(export__derivation__derivation__MAX_DERIVATION_STATES=5, export__diagram__layout__MAX_DIAGRAM_STATES=5)
def test_derivations_and_diagrams():
    large, small, code = walk(6, lam, lam), walk(2, lam, lam), {}
    with refused("lambdify.*codegen"):
        sm.derive(large, "mttf")
    with refused("smaller instance"):
        sm.draw(large)
    exec(str(sm.codegen(large, "mttf", [lam])), code)
    assert [sm.lambdify(large, "mttf", [lam])(1), code["mttf"](1.0)] == near([21, 21])
    assert r"\frac{3}{" in sm.derive(small, "mttf").latex()
    assert {"0", "1", "2"} <= {text.get_text() for text in sm.draw(small).texts}


@past(analysis__sweep__MAX_SWEEP_POINTS=10)
def test_a_sweep():
    model, rates = walk(2, lam, lam), np.arange(1, 12)
    with refused("lambdify"):
        sm.sweep(model, "mttf", {lam: rates})
    assert sm.lambdify(model, "mttf", [lam])(rates) == near(3 / rates)


@past(analysis__optimum__MAX_OPTIMISED_PARAMETERS=None)
def test_many_parameters_to_optimise():
    times = sp.symbols("x:9", positive=True)
    model = M({k: {k + 1: sm.Fixed(x + 1 / x)} for k, x in enumerate(times)}, down=[9])
    with refused("lambdify"):
        sm.minimize(model, "mttf", over=dict.fromkeys(times, (0.1, 10)))
    mttf = sm.lambdify(model, "mttf", times)
    assert optimize.minimize(lambda x: mttf(*x), [2] * 9, bounds=[(0.1, 10)] * 9).fun == near(18)


@past(systems__system__MAX_COMPONENTS=3)
def test_many_components():
    with refused("time_to_failure.*steady_availability"):
        sm.System([E(1)] * 4, min)
    assert sm.System([sm.System([E(1)] * 2, min).at_level(1).time_to_failure()] * 2, min).at_level(1).mttf() == HALF**2
    pair = units(2).at_level(1).steady_availability()
    assert sm.System([pair] * 2, max).at_level(1).steady_unavailability() == sp.S(3) ** -4


@past(systems__joint__MAX_JOINT_STATES=3)
def test_a_joint_model():
    level = units(4).at_level(1)
    with refused("simulate.*from_rule"):
        level.mttf()
    assert passage_of_units(4) in sm.simulate(level, math.inf, paths=200, seed=1, until=[0]).mttf(level=0.999)
    assert float(counted_units(4).mttf()) == near(passage_of_units(4))


@past(systems__structure__MAX_TABLE_SIZE=8, systems__decision_diagram__MAX_DIAGRAM_STEPS=300)
def test_structures():
    with refused("k_out_of_n"):
        sm.System([HALF] * 4, lambda states: min(states))
    assert sm.System([HALF] * 4, sm.Structure.k_out_of_n(4, *range(4))).at_level(1).steady_availability() == HALF**4
    pairs = sm.Structure.parallel(*(sm.Structure.series(k, k + 8) for k in range(8)))
    with refused("side by side"):
        sm.System([HALF] * 16, sm.Structure.series(sm.Structure.parallel(*range(8)), pairs))
    system = sm.System([HALF] * 16, sm.Structure.series(pairs, sm.Structure.parallel(*range(8))))
    assert system.at_level(1).steady_unavailability() == sp.Rational(3, 4) ** 8


@past(processes__periodic__declaration__MAX_PERIODIC_STATES=2)
def test_a_periodic_chain():
    """From either up state the rate of failing is the same, and has the mean 1 over a period."""
    rate = 1 + sp.cos(2 * sp.pi * sm.t)
    with refused("Merge.*NonhomogeneousModel"):
        sm.PeriodicChain([[-1 - rate, 1, rate], [1, -1 - rate, rate], [0, 0, 0]], period=1)
    assert sm.PeriodicChain([[-rate, rate], [0, 0]], period=1, down=[1]).reliability(1) == near(math.exp(-1))
    life = sm.Law.from_hazard(rate.subs(sm.t, u + sm.t))
    model = sm.NonhomogeneousModel.from_clocks({0: {1: E(1), 2: life}, 1: {0: E(1), 2: life}}, entry_time=u, down=[2])
    assert math.exp(-1) in sm.simulate(model, 1, paths=100, seed=1).reliability(1, level=0.999)


@past(processes__countable__growth__MAX_TRUNCATION=64)
def test_a_truncation():
    def rule(k):
        return {k + 1: E(1)} if k < 300 else {}

    model = sm.CountableModel(0, rule, down=lambda k: k == 300)
    with refused("truncated"):
        model.mttf()
    assert model.truncated(50).first_passage("beyond").mean() == near(50)
    assert sm.Model.from_rule(0, rule, down=[300]).mttf() == 300


@past(engines__paths__paths__MAX_STAYS=1000)
def test_a_long_history():
    model = M({0: {1: sm.Fixed(1)}, 1: {0: sm.Fixed(1)}})
    with refused("fewer paths or a shorter horizon"):
        sm.simulate(model, 99.5, paths=20)
    assert [len(sm.simulate(model, 99.5, paths=5)), len(sm.simulate(model, 24.5, paths=20))] == [500, 500]
    stays = [sm.Stay(k % 2, 1 - k % 2, 1.0) for k in range(1200)]
    with refused("in parts"):
        sm.History(stays)
    assert len(sm.History(stays[:600])) + len(sm.History(stays[600:])) == 1200


@past(data__estimate__MAX_ESTIMATED_STATES=3)
def test_an_estimate():
    stays = [sm.Stay(k % 4, (k + 1) % 4, 1.0 + k % 2) for k in range(8)]
    with refused("merge"):
        sm.estimate(sm.History(stays))
    merged = sm.History([sm.Stay(stay.source % 2, stay.target % 2, stay.duration) for stay in stays])
    assert sm.estimate(merged, down=[1]).steady_availability() == near(1 / 3)


@past(
    processes__decisions__backward_induction__MAX_STRATEGY_WORK=1000,
    processes__decisions__backward_induction__MAX_STRATEGY_BITS=1000,
)
def test_a_strategy():
    def process(reward):
        run = sm.Action([(sm.Fixed(1), {0: sp.Rational(1, 3), 1: sp.Rational(2, 3)})], impulses=reward)
        return sm.DecisionProcess({0: {"run": run}})

    with refused("best_policy"):
        process(1).best_strategy(1000)
    with refused("as a float"):
        process(1).best_strategy(100)
    assert process(1).best_policy().gain == 0
    assert process(1.0).best_strategy(100).values[100][0] == near(1.5)


@past(processes__nonhomogeneous__collocation__MAX_PANELS=12)
def test_a_nonhomogeneous_model_at_a_late_time():
    rate = sp.Piecewise((1, sp.Mod(u, 1) < HALF), (2, True))
    model = sm.NonhomogeneousModel.from_clocks({0: {1: E(rate)}, 1: {0: E(rate)}}, entry_time=u, down=[1])
    with refused("earlier times or use simulate.*PeriodicChain"):
        model.availability(20)
    assert model.availability(0.1) == near((1 + math.exp(-0.2)) / 2)
    assert 0.5 in sm.simulate(model, 20, paths=20, seed=1).availability(20, level=0.999)
    rate = rate.subs(u, sm.t)
    assert sm.PeriodicChain([[-rate, rate], [rate, -rate]], period=1, down=[1]).availability(20) == near(0.5)


@past(processes__countable__exploration__MAX_JUMPS=5000, processes__countable__exploration___MAX_CLOCKS=5)
def test_endless_exits():
    with refused("sm.Jump"):
        sm.CountableModel(0, lambda level: ((E(HALF**k), level + k) for k in itertools.count(1))).steady_state()
    model = sm.CountableModel(0, lambda level: (sm.Jump(level + k, HALF**k, E(1)) for k in itertools.count(1)))
    with refused("simulate"):
        model.steady_state()
    assert math.exp(-1) in sm.simulate(model, 1, paths=100, seed=1).probability(0, 1, level=0.999)


def test_the_late_life_of_an_endless_process():
    """Failures come at the rate 1 from every level, and the level is a Poisson count."""
    model = sm.CountableModel(0, lambda k: {} if k == "out" else {k + 1: E(1), "out": E(1)}, down=["out"])
    with refused("hazard or probability_given_survival"):
        model.asymptotic_failure_rate()
    assert [model.hazard(3), model.probability_given_survival(0)(3)] == near([1, math.exp(-3)])


@past(systems__formulas___LARGEST_BLOCK=3, systems__curves__MAX_TERM_PRODUCTS=0)
def test_the_formula_of_a_system():
    level = sm.System([E(lam), E(mu), E(1)], sm.Structure.k_out_of_n(2, *range(3))).at_level(1)
    with refused("lambdify.*subs"):
        level.reliability.formula()
    assert sm.lambdify(level, "reliability", [lam, mu])(math.log(2), 1, 1) == near(0.5)
    assert level.subs({lam: 1.0, mu: 1.0}).reliability(math.log(2)) == near(0.5)
