import itertools
import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import smpsym as sm

series, parallel, k_out_of_n = sm.Structure.series, sm.Structure.parallel, sm.Structure.k_out_of_n
lam, mu = sp.symbols("lam mu", positive=True)


def repairable(life, repair):
    return sm.Model.from_clocks({1: {0: life}, 0: {1: repair}})


def blocks(count):
    """Nested (k, parts), in which components may recur."""

    def block(parts):
        return st.lists(parts, min_size=2, max_size=4).flatmap(lambda p: st.tuples(st.integers(1, len(p)), st.just(p)))

    return block(st.recursive(st.integers(0, count - 1), block, max_leaves=5))


def built(block):
    return block if isinstance(block, int) else k_out_of_n(block[0], *map(built, block[1]))


def level_of(block, x):
    return x[block] if isinstance(block, int) else sorted(level_of(part, x) for part in block[1])[-block[0]]


state_laws = st.lists(st.integers(1, 9), min_size=2, max_size=3).map(lambda w: [sp.Rational(x, sum(w)) for x in w])


def moved(x, c, value):
    return (*x[:c], value, *x[c + 1 :])


@given(st.lists(state_laws, min_size=4, max_size=4), blocks(4))
def test_every_form_of_a_structure_agrees_with_summing_over_all_states(laws, block):
    table = {x: level_of(block, x) for x in itertools.product(*(range(len(law)) for law in laws))}
    chance = {x: math.prod(law[i] for law, i in zip(laws, x, strict=True)) for x in table}
    wanted = {k: sum(chance[x] for x in table if table[x] == k) for k in sorted(set(table.values()))}
    system = sm.System(laws, built(block))
    paths = sm.Structure.from_paths({k: system.at_level(k).minimal_paths() for k in system.levels[1:]})
    array = np.reshape(list(table.values()), list(map(len, laws)))
    for structure in (built(block), table, table.get, array, paths):
        assert sm.System(laws, structure).steady_state() == wanted
    for k in system.levels[1:]:
        level, up = system.at_level(k), {x for x in table if table[x] >= k}
        least = [x for x in sorted(up) if all(moved(x, c, x[c] - 1) not in up for c in range(4))]
        down = table.keys() - up
        most = [x for x in sorted(down) if all(moved(x, c, x[c] + 1) not in down for c in range(4))]
        assert (level.minimal_paths(), level.minimal_cuts()) == (least, most)
        decisive = sum(chance[x] for x in table if moved(x, 2, 1) in up and moved(x, 2, 0) not in up)
        assert level.steady_importance(2, state=1) == decisive


def joint_model(rates, is_down):
    """The Markov chain of all components together. rates[c] is {(from, to): rate}."""

    def rule(x):
        return {moved(x, c, j): sm.Exponential(r) for c in range(3) for (i, j), r in rates[c].items() if i == x[c]}

    return sm.Model.from_rule((2, 2, 2), rule, down=is_down)


def markov_system(rates, block):
    def clocks(own):
        return {i: {j: sm.Exponential(rate) for (source, j), rate in own.items() if source == i} for i in (2, 1, 0)}

    return sm.System([sm.Model.from_clocks(clocks(own)) for own in rates], built(block))


def rates_of(*moves):
    return st.lists(st.fixed_dictionaries(dict.fromkeys(moves, st.integers(1, 5))), min_size=3, max_size=3)


@given(rates_of((2, 1), (2, 0), (1, 0)), blocks(3), st.integers(1, 2))
def test_the_life_of_a_system_is_that_of_its_joint_chain(rates, block, k):
    level, joint = markov_system(rates, block).at_level(k), joint_model(rates, lambda x: level_of(block, x) < k)
    assert level.mttf() == joint.mttf()
    for name in ("reliability", "unreliability", "hazard"):
        assert getattr(level, name)([1e-4, 0.3, 9]) == pytest.approx(getattr(joint, name)([1e-4, 0.3, 9]), rel=2e-9)


@given(rates_of((2, 1), (2, 0), (1, 0), (0, 2), (1, 2)), blocks(3), st.integers(1, 2))
def test_the_long_run_of_a_system_is_that_of_its_joint_chain(rates, block, k):
    level, joint = markov_system(rates, block).at_level(k), joint_model(rates, lambda x: level_of(block, x) < k)
    for name in ("steady_availability", "steady_unavailability", "failure_frequency", "mean_up_time", "mean_down_time"):
        assert getattr(level, name)() == getattr(joint, name)()
    assert level.availability(0.4) == pytest.approx(joint.availability(0.4), rel=2e-9)


def test_a_repair_that_cannot_change_a_level_does_not_count():
    unit = sm.Model.from_clocks({2: {1: sm.Exponential(1)}, 1: {2: sm.Exponential(5), 0: sm.Exponential(2)}}, down=[0])
    assert sm.System([unit], max).at_level(1).mttf() == unit.mttf()
    assert sm.System([unit], max).at_level(2).mttf() == 1


def test_a_model_that_counts_faults_is_read_by_its_down_states():
    unit = sm.Model.from_generator([[-1, 1], [9, -9]], down=[1])
    assert sm.System([unit], max).steady_state() == {0: sp.Rational(1, 10), 1: sp.Rational(9, 10)}


def test_thirty_components_keep_the_digits_of_both_tails():
    level = sm.System([sm.Weibull(2, scale=1.0)] * 30, k_out_of_n(15, range(30))).at_level(1)

    def binomial(time, counts):
        with mpmath.workdps(40):
            p = mpmath.exp(-(mpmath.mpf(time) ** 2))
            return float(sum(math.comb(30, k) * p**k * (1 - p) ** (30 - k) for k in counts))

    found = level.unreliability.evaluate(0.01)
    assert abs(found.values - binomial("0.01", range(15))) <= found.errors <= 1e-9 * found.values
    assert level.reliability(4) == pytest.approx(binomial(4, range(15, 31)), rel=1e-12, abs=0)
    mean = mpmath.quad(lambda time: binomial(time, range(15, 31)), [0, 0.6, 0.9, 1.2, 3])
    assert float(level.mttf()) == pytest.approx(float(mean), rel=1e-11)


def test_small_probabilities_keep_their_digits():
    unit = repairable(sm.Exponential(1e-12), sm.Exponential(1))
    assert sm.System([unit] * 2, max).at_level(1).unavailability(100) == pytest.approx(1e-24, rel=1e-9, abs=0)
    lives = sm.System([sm.Exponential(1e-10)] * 3, max).at_level(1)
    assert lives.unreliability(1) == pytest.approx(1e-30, rel=1e-9, abs=0)
    assert float(sm.System([0.999] * 8, max).at_level(1).steady_unavailability()) == pytest.approx(1e-24, abs=0)


def test_the_textbook_formulas_without_repair():
    vote = sm.System([sm.Exponential(lam)] * 3, sum).at_level(2)
    assert vote.mttf() == 5 / (6 * lam)
    assert sp.expand(vote.reliability.formula()) == 3 * sp.exp(-2 * lam * sm.t) - 2 * sp.exp(-3 * lam * sm.t)
    assert sm.System([sm.Exponential(1)] * 2, max).at_level(1).time_to_failure().variance() == sp.Rational(1, 4) + 1
    assert sm.System([sm.Exponential(1), sm.Weibull(2, scale=1)], min).at_level(1).hazard(3) == pytest.approx(1 + 2 * 3)


def test_the_long_run_of_a_parallel_pair_needs_only_the_means():
    level = sm.System([repairable(sm.Uniform(0, 6), sm.Fixed(1))] * 2, max).at_level(1)
    # Each unit is down for a quarter of the time, and fails once in four units of time.
    unavailability, frequency = sp.Rational(1, 4) ** 2, 2 * sp.Rational(1, 4) * sp.Rational(1, 4)
    assert level.failure_frequency() == frequency
    assert level.mean_up_time() == (1 - unavailability) / frequency
    assert level.mean_down_time() == unavailability / frequency


def test_without_repair_an_interval_is_survived_if_its_end_is():
    level = sm.System([sm.Weibull(2, scale=1)] * 30 + [sm.Fixed(0.8)], series(parallel(range(30)), 30)).at_level(1)
    curve = level.interval_reliability(0.1)
    assert curve([0.6, 0.7, np.inf]) == pytest.approx([1 - (1 - math.exp(-0.49)) ** 30, 0, 0], rel=1e-13)
    assert curve._function.jumps(1) == pytest.approx([0.7])
    x = sp.Symbol("x", positive=True)
    curve = sm.System([sm.Exponential(1), sm.Exponential(2)], min).at_level(1).interval_reliability(x)
    assert sp.expand(curve.formula() - sp.exp(-3 * (sm.t + x))) == 0
    assert sp.cancel(curve.laplace() - sp.exp(-3 * x) / (sm.s + 3)) == 0
    assert abs(sp.Float(curve.subs({x: sp.pi}).evalf(1, 30), 40) / sp.exp(-3 - 3 * sp.pi).evalf(40) - 1) < 1e-29


def test_a_mean_by_quadrature_follows_a_heavy_tail_and_a_jump():
    powers = [0.6 + k / 100 for k in range(8)]
    lives = [*(sm.Law.from_survival((1 + sm.t) ** -a) for a in powers), sm.Fixed(3)]
    # By inclusion and exclusion, with the fixed life counted as one survivor up to t = 3.
    sums = [(k, sum(chosen)) for k in range(1, 9) for chosen in itertools.combinations(powers, k)]
    early = sum((-1) ** (k + 1) * (4 ** (1 - a) - 1) / (1 - a) for k, a in sums)
    late = sum((-1) ** k * (k - 1) * 4 ** (1 - a) / (a - 1) for k, a in sums)
    assert float(sm.System(lives, sum).at_level(2).mttf()) == pytest.approx(early + late, rel=1e-9)


def test_a_mean_that_quadrature_cannot_reach_is_refused():
    lives = [sm.Law.from_survival((1 + sm.t) ** -(0.5 + k / 100)) for k in range(8)]
    with pytest.raises(sm.ModelError, match="order 1 of this system's life is infinite"):
        sm.System(lives, max).at_level(1).mttf()


def test_a_level_that_may_last_for_ever_has_an_infinite_mean():
    level = sm.System([sm.Exponential(1), 0.25], max).at_level(1)
    assert (level.mttf(), level.reliability(np.inf)) == (sp.oo, pytest.approx(0.25))


def test_a_systems_life_has_quantiles_and_serves_as_a_clock():
    life = sm.System([sm.Uniform(1, 3), sm.Uniform(1, 3), sm.Fixed(5)], sum).at_level(2).time_to_failure()
    assert [float(life.quantile(p)) for p in (0, 0.25, 1)] == pytest.approx([1, 2, 3])
    assert repairable(life, sm.Fixed(1)).steady_state()[0] == sp.Rational(3, 10)


def test_a_life_known_only_by_its_values_can_race():
    life = sm.System([sm.Exponential(1.0)] * 16, max).at_level(1).time_to_failure()
    race = sm.Model.from_clocks({"up": {"failed": life, "retired": sm.Exponential(1)}})
    assert float(race.hitting_probability("failed")) == pytest.approx(1 / 17, rel=1e-9)


def test_blocks_are_written_once_in_a_formula():
    p = sp.symbols("p:30")
    level = sm.System(p, series(parallel(2 * k, 2 * k + 1) for k in range(15))).at_level(1)
    found = {sp.expand(factor) for factor in level.steady_availability().args}
    assert found == {a + b - a * b for a, b in zip(p[::2], p[1::2], strict=True)}


def test_a_general_life_in_series_with_an_exponential_one_is_stated_by_its_transform():
    life = sm.General("B")
    assert sm.System([life, sm.Exponential(lam)], min).at_level(1).mttf() == (1 - life.lst(lam)) / lam


def test_transforms_and_many_digits():
    level = sm.System([sm.Exponential(1), sm.Exponential(2)], max).at_level(1)
    assert sp.cancel(level.reliability.laplace() - 1 / (sm.s + 1) - 1 / (sm.s + 2) + 1 / (sm.s + 3)) == 0
    assert abs(sp.Float(level.unreliability.evalf(1, 40), 50) - ((1 - 1 / sp.E) * (1 - sp.E**-2)).evalf(50)) < 1e-40


def test_components_on_fixed_timetables_are_not_taken_as_independent_in_the_long_run():
    timed = repairable(sm.Fixed(2), sm.Fixed(1))
    with pytest.raises(sm.ModelError, match="in step"):
        sm.System([timed, timed], min).steady_state()
    assert sm.System([timed, sp.S.Half], min).steady_state()[1] == sp.Rational(1, 3)
    settling = repairable(sm.Empirical([1, 2]), sm.Fixed(1))
    assert sm.System([settling, settling], min).steady_state()[1] == sp.Rational(9, 25)


def test_components_that_are_inspected_on_the_same_days_are_not_taken_as_independent_in_the_long_run():
    inspection = sm.Clock("inspection", sm.Fixed(1))
    tested = sm.Model.from_clocks({1: {0: sm.Exponential(1), 1: inspection}, 0: {1: inspection}})
    level = sm.System([tested, tested], min).at_level(1)
    with pytest.raises(sm.ModelError, match="in step"):
        level.steady_availability()
    assert level.availability(7.5) == pytest.approx(math.exp(-1))


def test_the_tools_for_models_take_a_level():
    level = sm.System([repairable(sm.Exponential(lam), sm.Exponential(mu))] * 2, max).at_level(1)
    function = pickle.loads(pickle.dumps(sm.lambdify(level, "steady_unavailability", [lam, mu])))
    assert function([1e-12, 1], 1) == pytest.approx([1e-24, 0.25], rel=1e-11, abs=0)
    with pytest.raises(sm.ModelError, match="negative"):
        function(-1, 2)
    assert sm.sensitivity(level, "steady_unavailability", at={lam: 1, mu: 3}).elasticities[lam] == sp.Rational(3, 2)
    swept = sm.sweep(level.subs({lam: 1}), "steady_availability", {mu: [1, 3]})
    assert swept.values == pytest.approx([3 / 4, 15 / 16])
    best = sm.maximize(level.subs({lam: 1}), lambda m: 4 * m.steady_availability() - mu, over={mu: (0, sp.oo)})
    assert float(best.argument[mu]) == pytest.approx(1)


def test_a_mean_as_a_function_keeps_its_digits_at_nearly_equal_rates():
    wearing = sm.Model.from_clocks({2: {1: sm.Exponential(lam)}, 1: {0: sm.Exponential(mu)}})
    mttf = sm.lambdify(sm.System([wearing] * 2, max).at_level(1), "mttf", [lam, mu])
    assert mttf(1, [1, 1 + 1e-12]) == pytest.approx(11 / 4, rel=1e-10)


def test_a_curve_survives_pickling_and_substitution():
    curve = sm.System([sm.Exponential(lam)] * 2, min).at_level(1).importance(0)
    assert pickle.loads(pickle.dumps(curve)).subs({lam: 2})(1) == pytest.approx(math.exp(-2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sm.System([0.9, 0.9], lambda x: x[0] ^ x[1]), r"not monotone.*1 at \(0, 1\) but 0 at \(1, 1\)"),
        (lambda: sm.System([0.9], lambda x: x[0] / 2), "whole number"),
        (lambda: sm.System([0.9, 0.9], lambda x, y: x * y), "one argument"),
        (lambda: sm.System([sm.System([0.9], max)], max), "Nest its Structure"),
        (lambda: sm.System([0.9], lambda x: None), "whole number"),
        (lambda: sm.System([0.9], lambda x: 1), "whatever"),
        (lambda: sm.System([0.9], {(0,): 0}), r"no level for \(1,\)"),
        (lambda: sm.System([0.9, 0.9], [{0}, {1}]), "from_paths"),
        (lambda: sm.System({"pump": 0.9}, series("pmup")), "Did you mean 'pump'"),
        (lambda: sm.System([0.9] * 3, sm.Structure.from_paths([(0, 1)])), "as a set"),
        (lambda: sm.System([0.9] * 2, sm.Structure.from_paths([(2, 1)])), "its best is 1"),
        (lambda: k_out_of_n(2, 3), "all n parts"),
        (lambda: sm.System([1.5], max), "Component 0.*between 0 and 1"),
        (lambda: sm.System([[0.5, 0.4]], max), "sum to 0.9"),
        (lambda: sm.System([sm.Model.from_clocks({"a": {"b": sm.Fixed(1)}})], max), "down="),
        (lambda: sm.System([0.9], max).at_level(2), "from 1 to 1"),
        (lambda: sm.System([0.9], max).at_level(1).importance(0, state=2), "state="),
        (lambda: sm.System([sm.Exponential(1)], max).at_level(1).mean_up_time(), "mttf"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sm.ModelError, match=message):
        make()


def test_a_function_of_too_many_components_is_refused_with_the_remedy():
    with pytest.raises(sm.TooLargeError, match="k_out_of_n"):
        sm.System([0.9] * 30, sum)
    assert sm.System([sp.S.Half] * 30, min).steady_state()[1] == sp.S.Half**30


def test_a_measure_asked_of_the_system_points_to_its_level():
    with pytest.raises(AttributeError, match=r"system.at_level\(1\).reliability"):
        _ = sm.System([0.9, 0.8], min).reliability


def test_a_level_whose_components_all_age_goes_to_the_projection():
    life, repair = sm.Weibull(2.5, scale=1000), sm.Lognormal(mu=math.log(8), sigma=0.8)
    unit = sm.Model.from_clocks({1: {0: life}, 0: {1: repair}})
    # Until both are down, it is the pair with one repairer of the projection's references.
    assert float(sm.System([unit, unit], max).at_level(1).mttf()) == pytest.approx(36612.237026, rel=1e-6)
    with pytest.raises(sm.TooLargeError, match=r"smpsym.simulate, which takes the level.*30,000 unknowns"):
        sm.System([unit] * 7, max).at_level(1).mttf()
