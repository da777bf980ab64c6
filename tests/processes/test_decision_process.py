import itertools
import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import smpsym as sm
from smpsym.algebra.linear.elimination import SparseSystem
from smpsym.processes.decisions.arithmetic import Doubles
from smpsym.processes.decisions.linear_programme import best_vertex

STATES = range(3)
# A fixed duration, a reward rate, a lump and the weights of the targets. Small numbers make ties and closed classes.
tables = st.lists(
    st.lists(
        st.tuples(
            st.integers(1, 3),
            st.integers(-2, 2),
            st.integers(-1, 1),
            st.dictionaries(st.sampled_from(STATES), st.integers(1, 2), min_size=1, max_size=2),
        ),
        min_size=1,
        max_size=2,
    ),
    min_size=3,
    max_size=3,
)


def chances(weights):
    return {j: sp.Rational(weight, sum(weights.values())) for j, weight in weights.items()}


def process_of(table, law=sm.Fixed, scale=1):
    def action(time, rate, lump, weights):
        return sm.Action([(law(time), chances(weights))], rate=scale * rate, impulses=scale * lump)

    return sm.DecisionProcess({i: {k: action(*row) for k, row in enumerate(rows)} for i, rows in enumerate(table)})


def policies(table):
    return [dict(enumerate(choice)) for choice in itertools.product(*(range(len(rows)) for rows in table))]


def gains_by_model(process, table, actions):
    rates = [rate + sp.Rational(lump, time) for time, rate, lump, _ in (table[i][actions[i]] for i in STATES)]
    shares = (process.model(actions).starting_in(i).steady_state() for i in STATES)
    return [sum(rates[j] * share[j] for j in STATES) for share in shares]


@given(tables)
def test_the_best_policy_is_the_best_of_all_from_every_state(table):
    process = process_of(table)
    best = [max(column) for column in zip(*(gains_by_model(process, table, p) for p in policies(table)), strict=True)]
    for method in ("iteration", "linear"):
        found = process.best_policy(method=method)
        assert list(found.gains.values()) == best == gains_by_model(process, table, found.actions)
    for i, k in found.actions.items():
        time, rate, lump, weights = table[i][k]
        onward = sum(p * found.values[j] for j, p in chances(weights).items())
        assert found.values[i] == (rate - best[i]) * time + lump + onward
    vertex = best_vertex(process._problem(process._menus, sp.S.Zero).lifted(Doubles()))
    assert gains_by_model(process, table, dict(enumerate(vertex.policy))) == best
    in_floats = process_of(table, scale=1.0).best_policy()
    assert [float(gain) for gain in in_floats.gains.values()] == pytest.approx([float(gain) for gain in best])


@given(tables)
def test_the_best_discounted_policy_is_the_best_of_all(table):
    discount = sp.Rational(1, 4)

    def values(actions):
        rows = [table[i][actions[i]] for i in STATES]
        generator = sp.Matrix(3, 3, lambda i, j: rows[i][0] * (chances(rows[i][3]).get(j, 0) - int(i == j)))
        return list((discount * sp.eye(3) - generator).solve(sp.Matrix([r + speed * b for speed, r, b, _ in rows])))

    found = process_of(table, sm.Exponential).best_discounted_policy(discount)
    best = [max(column) for column in zip(*map(values, policies(table)), strict=True)]
    assert list(found.values.values()) == best == values(found.actions)


@given(tables)
def test_the_best_strategy_is_the_best_of_all(table):
    def earned(i, plans):
        if not plans:
            return 0
        time, rate, lump, weights = table[i][plans[0][i]]
        return rate * time + lump + sum(p * earned(j, plans[1:]) for j, p in chances(weights).items())

    found = process_of(table).best_strategy(2)
    for i in STATES:
        best = max(earned(i, plans) for plans in itertools.product(policies(table), repeat=2))
        assert found.values[2][i] == best == earned(i, [found.actions[2], found.actions[1]])


def test_rewards_that_depend_on_the_target_and_on_the_time_held():
    clocks = {"a": sm.Uniform(0, 2), "b": sm.Exponential(1)}
    action = sm.Action(clocks, rate={"a": 3 * sm.t**2, "b": -2.0}, impulses={"b": sp.exp(-sm.t)})
    process = sm.DecisionProcess({"on": {"go": action}})

    def by_quadrature(alpha):
        def earned(x):
            to_a = mpmath.quad(lambda u: 3 * u**2 * mpmath.exp(-alpha * u), [0, x])
            to_b = mpmath.quad(lambda u: -2 * mpmath.exp(-alpha * u), [0, x]) + mpmath.exp(-x - alpha * x)
            return mpmath.exp(-x) * (to_a / 2 + (1 - x / 2) * to_b)

        return float(mpmath.quad(earned, [0, 2]))

    assert float(process.best_strategy(1).values[1]["on"]) == pytest.approx(by_quadrature(0), rel=1e-13)
    assert float(process.best_discounted_policy(0.3).values["on"]) == pytest.approx(by_quadrature(0.3), rel=1e-13)


def test_exact_inputs_that_are_not_fractions_give_formulas():
    def replace_at(age):
        return sm.Action([(sm.Exponential(1), "new"), (sm.Fixed(age), "new")], impulses=-1)

    best = sm.DecisionProcess({"new": {age: replace_at(age) for age in (1, 2)}}).best_policy()
    assert best.actions == {"new": 2}
    assert sp.simplify(best.gain + 1 / (1 - sp.exp(-2))) == 0


def test_moments_serve_where_they_can():
    process = sm.DecisionProcess({0: {"go": sm.Action({0: sm.Law.from_moments(2, second=6)}, rate=sm.t)}})
    assert process.best_policy().gain == sp.Rational(3, 2)
    with pytest.raises(sm.ModelError, match=r"action 'go'.*transform"):
        process.best_discounted_policy(1)


@pytest.mark.parametrize("unit", [1, 0.1])
def test_ties_are_reported_and_the_first_action_is_kept(unit):
    menu = {name: sm.Action({0: sm.Fixed(k * unit)}, impulses=3 * k) for name, k in {"a": 5, "b": 2}.items()}
    best = sm.DecisionProcess({0: {**menu, "idle": sm.Action({0: sm.Fixed(1)})}}).best_policy()
    assert (best.actions, best.ties) == ({0: "a"}, {0: ["a", "b"]})


def test_a_very_rare_way_into_a_better_class_is_taken():
    stay = sm.Action({"poor": sm.Exponential(1.0)}, rate=1)
    hope = sm.Action({"poor": sm.Exponential(1.0), "rich": sm.Exponential(1e-30)})
    best = sm.DecisionProcess({"poor": {"stay": stay, "hope": hope}, "rich": {"rest": sm.Action({}, rate=2)}})
    assert (best.best_policy().actions["poor"], float(best.best_policy().gain)) == ("hope", 2)


def test_instant_actions_may_form_a_loop_that_does_not_pay():
    def machine(price):
        renew = sm.Action({"new": sm.Fixed(0)}, impulses=-price)
        keep = {"new": sm.Action({"worn": sm.Exponential(1)}, rate=5), "worn": sm.Action({}, rate=1)}
        return sm.DecisionProcess({state: {"renew": renew, "keep": keep[state]} for state in keep})

    for method in ("iteration", "linear"):
        assert [machine(price).best_policy(method=method).gain for price in (0, 2, 9)] == [5, 3, 1]
    assert machine(2).best_discounted_policy(1).values == {"new": 3, "worn": 1}
    with pytest.raises(sm.ModelError, match="without limit"):
        machine(-1).best_policy()


def test_a_discount_needs_no_means():
    never = sm.Law.from_cdf((1 - sp.exp(-sm.t)) / 2)
    process = sm.DecisionProcess({0: {"go": sm.Action({1: never}, rate=4)}})
    found = process.best_discounted_policy(1)
    assert (found.values[0], found.gain) == (3, None)
    with pytest.raises(sm.ModelError, match="may never ring"):
        process.best_policy()


@pytest.mark.parametrize("unit", [1, 1.0])
def test_a_densely_connected_process_meets_the_optimality_equation(unit):
    chance, count = random.Random(1), 90
    rows = [[(chance.randint(-9, 9), chance.sample(range(count), 6)) for _ in "ab"] for _ in range(count)]
    clock = sm.Exponential(unit)
    menus = [{k: sm.Action(dict.fromkeys(to, clock), rate=r) for k, (r, to) in enumerate(row)} for row in rows]
    best = sm.DecisionProcess(dict(enumerate(menus))).best_policy()
    for i, row in enumerate(rows):
        excess = max(r + sum(best.values[j] - best.values[i] for j in to) for r, to in row) - best.gain
        assert abs(excess) <= (1e-11 if isinstance(unit, float) else 0)


@pytest.mark.parametrize("leak", [0.25, 2.0**-50])
def test_a_dense_system_in_doubles_keeps_the_digits_of_a_rare_exit(leak):
    """By symmetry, a chain that leaves with this chance at each step makes 1/leak steps, equally many in each state."""
    count = 64
    rows = [dict.fromkeys(range(count), (1 - leak) / count) for _ in range(count)]
    solver = Doubles().eliminate(SparseSystem(rows, [1.0] * count, [leak] * count))
    costs, start = dict.fromkeys(range(count), -3.0), dict.fromkeys(range(count), 1 / count)
    assert list(solver.solve(costs).values()) == pytest.approx([-3 / leak] * count, rel=1e-13)
    assert list(solver.solve_left(start).values()) == pytest.approx([1 / (leak * count)] * count, rel=1e-13)


def test_a_queue_whose_last_state_is_beyond_the_range_of_floats():
    def serve(i, speed):
        clocks = {j: sm.Exponential(rate) for j, rate in {i + 1: 1.0, i - 1: speed}.items() if 0 <= j < 100}
        return sm.Action(clocks, rate=-1e4 * i)

    best = sm.DecisionProcess({i: {speed: serve(i, speed) for speed in (5e3, 1e4)} for i in range(100)}).best_policy()
    assert float(best.gain) == pytest.approx(-1e4 / (1e4 - 1), rel=1e-13)
    assert np.all([best.actions[i] == 1e4 for i in range(1, 100)])


def test_a_policy_gives_back_a_model_with_the_start_and_the_down_states():
    entry = pickle.loads(pickle.dumps(sm.catalog.series_decisions()))
    process = entry.model.subs(entry.values)
    model = process.model(process.best_policy())
    assert (float(model.mttf()), float(model.mean_down_time())) == pytest.approx((100, 0.4 * 10 + 0.6 * 8))


GO = sm.Action({0: sm.Fixed(1)}, rate=1)


def single(action):
    return sm.DecisionProcess({0: {"go": action}})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sm.DecisionProcess({0: GO}), "must be a dict"),
        (lambda: single({0: sm.Fixed(1)}), "Give an Action"),
        (lambda: single(sm.Action({"up": sm.Fixed(1)}, rate={"pu": 1})), "action 'go': rate= names 'pu'"),
        (lambda: single(sm.Action([(sm.Fixed(1), {0: 0.5, 1: 0.4})])), "action 'go'.*sum to 0.9"),
        (lambda: single(sm.Action({0: sm.Clock("c", sm.Fixed(1))})), "keep running"),
        (lambda: single(sm.Action({}, rate=float("nan"))), "NaN"),
        (lambda: single(sm.Action({}, rate=-sp.oo)), "finite"),
        (lambda: single(sm.Action({}, rate=sp.Symbol("r"))).best_policy(), "values for 'r'"),
        (lambda: single(sm.Action({}, rate=1)).best_strategy(1), "never ends"),
        (lambda: single(sm.Action({0: sm.Fixed(0)})).best_policy(), "no time"),
        (lambda: single(sm.Action({0: sm.Law.from_survival(1 / (1 + sm.t))})).best_policy(), "infinite"),
        (lambda: single(sm.Action({0: sm.Exponential(1)}, rate=sp.exp(2 * sm.t))).best_policy(), "infinite"),
        (lambda: single(sm.Action({0: sm.Exponential(1)}, impulses=sp.exp(2 * sm.t))).best_policy(), "infinite"),
        (lambda: single(GO).best_discounted_policy(0), "positive"),
        (lambda: single(GO).best_strategy(0), "from 1 up"),
        (lambda: single(GO).best_policy(method="lp"), "'linear'"),
        (lambda: single(GO).model({0: "og"}), "unknown action 'og'"),
        (lambda: sm.DecisionProcess({0: {"a": GO, "b": GO}}).model({}), "no action for state 0"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sm.ModelError, match=message):
        make()


def test_too_many_jumps_are_refused():
    with pytest.raises(sm.TooLargeError, match="best_policy"):
        single(GO).best_strategy(10**9)
