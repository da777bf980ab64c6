"""Values that rule out a jump: every route from one symbolic solution gives what `subs` gives, or refuses."""

import itertools
import math
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym.export.code.lambdify import Lambdified

T, lam, p, q = sp.symbols("T lam p q", positive=True)
M, E = sm.Model.from_clocks, sm.Exponential


def deadline(repair=None, rate=0.01):
    """A repair that takes longer than T loses the unit."""
    return M(
        {"up": {"repair": E(rate)}, "repair": {"up": repair or sm.Uniform(2, 6), "lost": sm.Fixed(T)}}, down=["lost"]
    )


def serviced(**more):
    up = {"failed": sm.Uniform(500, 1500), "service": sm.Fixed(T)}
    return M({"up": up, "service": {"up": sm.Fixed(5)}, **more}, down=["failed"])


def lost(m):
    return m.hitting_probability("lost")


def share_up(m):
    return sm.Reward(m, rates={"up": 1}).rate()


def generated(model, measure, symbols):
    namespace = {}
    exec(sm.codegen(model, measure, symbols, name="f"), namespace)
    return namespace["f"]


# At T = 4 half the repairs are too late, and a stay in repair has the mean 3.5.
@pytest.mark.parametrize(
    ("measure", "at_4", "from_6"),
    [("steady_availability", 0, 1), ("mttf", 207, math.inf), (lost, 1, 0), (share_up, 0, 100 / 104)],
)
def test_a_deadline_that_is_always_met(measure, at_4, from_6):
    assert sm.lambdify(deadline(), measure, [T])([4, 6, 8]) == pytest.approx([at_4, from_6, from_6])
    swept = sm.sweep(deadline(), measure, {T: [4, *range(6, 16)]})
    assert swept.values == pytest.approx([at_4, *[from_6] * 10])
    assert generated(deadline(), measure, [T])([4, 6, 8]) == pytest.approx([at_4, from_6, from_6])
    formula = getattr(deadline(), measure)() if isinstance(measure, str) else measure(deadline())
    assert [float(formula.subs(T, time)) for time in (4, 6, 8)] == pytest.approx([at_4, from_6, from_6])


def test_generated_code_names_the_jump():
    source = sm.codegen(deadline(rate=lam), "steady_availability", [T, lam], language="c")
    assert "the jump from 'up' to 'repair'" in " ".join(source.replace("//", "").replace(" * ", " ").split())


def test_a_time_that_decides_the_value_must_be_an_argument():
    for route in (sm.lambdify, sm.codegen):
        with pytest.raises(sm.ModelError, match="depends on 'T'"):
            route(deadline(), "steady_availability", [])


def test_the_best_service_age_is_the_last_that_rules_out_failure():
    best = sm.maximize(serviced(), share_up, over={T: (10, 2000)})
    assert float(best.argument[T]) == pytest.approx(500)
    assert float(best.value) == pytest.approx(500 / 505)
    worst = sm.minimize(serviced(), lambda m: m.hitting_probability("failed"), over={T: (10, 2000)})
    assert worst.value == 0
    assert worst.argument[T] <= 500


@pytest.mark.parametrize(
    "later", [sm.Fixed(777.001), sm.Uniform(700, 777) + sm.Uniform(77.001, 78)], ids=["fixed", "sum"]
)
def test_the_best_age_lies_between_the_times_of_late_laws(later):
    unused = {k: {"up": E(k)} for k in range(1, 202)}
    stages = {"up": {"ready": sm.Fixed(777), "early": sm.Fixed(T)}, "ready": {"late": later, "done": sm.Fixed(T)}}
    model = M({**unused, **stages}, start="up", restart=True)
    best = sm.maximize(model, lambda m: m.hitting_probability("done"), over={T: (1, 10**4)})
    assert float(best.value) == pytest.approx(1)
    assert 777 < best.argument[T] < 777.01


def test_sensitivity_where_failure_is_ruled_out():
    result = sm.sensitivity(serviced(), share_up, at={T: 100})
    assert float(result.value) == pytest.approx(100 / 105)
    assert float(result.derivatives[T]) == pytest.approx(5 / 105**2)
    result = sm.sensitivity(deadline(rate=lam), share_up, at={T: 8, lam: 1})
    assert [float(result.derivatives[x]) for x in (T, lam)] == pytest.approx([0, -4 / 25], abs=1e-9)


def test_sensitivity_refuses_what_it_cannot_give():
    with pytest.raises(sm.ModelError, match=r"rule out the jump from 'repair' to 'lost'.*'lam'"):
        sm.sensitivity(deadline(rate=lam), share_up, at={T: 8})
    with pytest.warns(sm.AccuracyWarning, match="may have a jump"):
        sm.sensitivity(serviced(), share_up, at={T: 500})
    with pytest.raises(sm.ModelError, match="no derivative"):
        sm.sensitivity(deadline(rate=lam), "steady_availability", at={lam: 0})


def test_a_passage_that_becomes_certain():
    model = M({"up": {"down": sm.Uniform(2, 6), "retired": sm.Fixed(T)}}, down=["down"])
    assert sm.lambdify(model, "mttf", [T])([4, 8]) == pytest.approx([math.inf, 4])
    assert float(sm.sensitivity(model, "mttf", at={T: 8}).value) == pytest.approx(4)
    assert sm.lambdify(model.time_to_failure(), "mean", [T])([4, 8]) == pytest.approx([math.inf, 4])


def test_the_mean_given_that_it_is_finite():
    model = M({"up": {"down": sm.Uniform(2, 6), "retired": sm.Fixed(T)}}, down=["down"])
    function = sm.lambdify(model, lambda m: m.time_to_failure().given_finite().mean(), [T])
    assert function([4, 5, 8]) == pytest.approx([3, 3.5, 4])
    with pytest.raises(sm.ModelError, match="never ends"):
        function(1)


@pytest.mark.parametrize(
    "repair",
    [
        sm.Fixed(3),
        sm.Uniform(1, 2) + sm.Uniform(1, 4),
        sm.Uniform(0, 4) + 2,
        sm.Mixture([(0.3, sm.Uniform(1, 5)), (0.7, sm.Uniform(2, 6))]),
        sm.Empirical([1, 3, 5]),
    ],
    ids=["fixed", "sum", "shifted", "mixture", "empirical"],
)
def test_other_laws_that_end(repair):
    assert sm.lambdify(deadline(repair), lost, [T])([2.5, 8]).tolist() == [1, 0]


def test_a_jump_whose_probability_is_an_integral():
    repair = sm.Uniform(0, 4) + sm.Uniform(1, 2)
    model = M(
        {
            "up": {"repair": E(1)},
            "repair": {"lost": repair, "up": sm.Weibull(2.5, scale=3), "out": sm.Fixed(T)},
            "out": {"up": E(1)},
        }
    )
    assert generated(model, lost, [T])(3) == 1
    assert generated(model, lost, [T])(0.5) == 0


def test_a_running_clock():
    repair = sm.Clock("repair", sm.Uniform(2, 6))
    check = {0: sm.Uniform(2, 6), "lost": sm.Fixed(T)}
    model = M({0: {1: E(1)}, 1: {0: repair, 2: E(lam)}, 2: {"check": repair}, "check": check}, down=["lost"])
    assert sm.lambdify(model, "steady_availability", [T, lam])([4, 8, 4], [1, 1, 0]).tolist() == [0, 1, 1]
    with pytest.raises(ValueError, match="The model needs"):
        generated(model, "steady_availability", [T, lam])(4, 0)


def test_a_component_of_a_system():
    level = sm.System([deadline(), deadline()], max).at_level(1)
    assert sm.lambdify(level, "steady_availability", [T])([4, 8]).tolist() == [0, 1]


def test_a_probability_that_is_zero_but_for_rounding():
    model = M({0: [(E(1), {0: p, 1: q, "lost": 1 - p - q})], 1: {0: E(1)}}, down=["lost"])
    assert sm.lambdify(model, "steady_availability", [p, q])(0.7, [0.2, 0.3]).tolist() == [0, 1]
    with pytest.raises(ValueError, match="The model needs"):
        generated(model, "steady_availability", [p, q])(0.7, 0.3)


def test_generated_code_refuses_a_rate_of_zero_only_where_it_matters():
    with pytest.raises(ValueError, match="The model needs"):
        generated(deadline(rate=lam), "steady_availability", [T, lam])(4, 0)
    assert generated(M({0: {1: E(lam)}, 1: {0: E(1)}}, down=[1]), "steady_availability", [lam])(0) == 1
    assert generated(M({0: {1: E(lam)}}, down=[1]), "mttf", [lam])(0) == math.inf


def test_a_function_lost_in_a_pickle_refuses():
    function = pickle.loads(pickle.dumps(sm.lambdify(deadline(), lambda m: lost(m) / 2, [T])))
    assert function(4) == 0.5
    with pytest.raises(sm.ModelError, match="lost in pickling"):
        function(8)


def test_a_function_that_differentiates():
    def slope(m):
        return share_up(m).diff(T)

    assert sm.lambdify(serviced(), slope, [T])(100) == pytest.approx(5 / 105**2)
    assert sm.sweep(serviced(), slope, {T: [100]}).values == pytest.approx([5 / 105**2])
    with pytest.raises(sm.ModelError, match="rule out the jump from 'up' to 'repair'"):
        sm.lambdify(deadline(rate=lam), slope, [T, lam])(4, 0)


def test_a_jump_that_changes_no_class_is_left_to_the_program(monkeypatch):
    monkeypatch.delattr(Lambdified, "_afresh")
    model = serviced(failed={"up": sm.Fixed(50)})
    assert sm.lambdify(model, share_up, [T])(2000) == pytest.approx(1000 / 1050)
    assert sm.lambdify(model, "mttf", [T])(2000) == pytest.approx(1000)
    assert generated(model, share_up, [T])(2000) == pytest.approx(1000 / 1050)


def test_a_periodic_rate_of_zero():
    rate = lam * (1 + sp.sin(sm.t))
    chain = sm.PeriodicChain([[-rate, rate], [0, 0]], period=2 * sp.pi, states=["up", "lost"])
    assert sm.lambdify(chain, lost, [lam])([2, 0]).tolist() == [1, 0]


@pytest.mark.parametrize(
    "model",
    [
        lambda: M({"up": {"lost": sm.PhaseType([1, 0], [[-lam, lam], [0, -1]])}}),
        lambda: M({"up": {"lost": E(lam) + E(1)}}),
        lambda: M({"up": {"lost": sm.maximum(E(lam), E(1))}}),
    ],
    ids=["phase type", "sum", "maximum"],
)
def test_a_rate_of_zero_that_makes_a_stay_endless(model):
    assert sm.lambdify(model(), lost, [lam])([2, 0]).tolist() == [1, 0]
    function = generated(model(), lost, [lam])
    assert function(2) == 1
    with pytest.raises(ValueError, match="The model needs"):
        function(0)


def test_a_curve_that_the_long_run_defines():
    # Below T = 6, the repairs of mean 1 give way for good to those of mean 10.
    first = {"a": {"A": sm.Uniform(2, 6), "b": sm.Fixed(T)}, "A": {"a": E(1)}}
    model = M({**first, "b": {"B": E(1)}, "B": {"b": E(sp.Rational(1, 10))}}, down=["A", "B"])
    right = [1 - math.exp(-0.2), 1 - math.exp(-2)]
    assert sm.lambdify(model, "maintainability", [T])(2, [4, 8]) == pytest.approx(right)
    assert generated(model, "maintainability", [T])(2, [4, 8]) == pytest.approx(right)
    formula = model.maintainability.formula().subs(sm.t, 2)
    assert [float(formula.subs(T, time)) for time in (4, 8)] == pytest.approx(right)


def test_generated_code_keeps_a_rate_of_zero_that_its_program_covers():
    pair = sm.Model.from_generator([[-2 * lam, 2 * lam, 0], [q, -lam - q, lam], [0, q, -q]], down=[2])
    for measure, point, right in [
        ("mean_up_time", (0, 1), math.inf),
        ("asymptotic_failure_rate", (3, 0), 3),
        (lambda m: m.time_to_failure().mean(), (0, 1), math.inf),
    ]:
        assert generated(pair, measure, [lam, q])(*point) == pytest.approx(right)
    # The graph changes, as the start is never left, but both ends are up.
    retired = M({"new": {"old": E(lam)}, "old": {"spare": E(1)}, "lost": {}}, down=["lost"])
    assert generated(retired, "steady_availability", [lam])(0) == 1
    frequency = generated(sm.System([pair, E(1)], min).at_level(1), "failure_frequency", [lam, q])
    assert frequency(0, 1) == 0
    series = sm.System([E(lam), E(q)], min).at_level(1)
    assert generated(series, "mttf", [lam, q])(0, 4) == pytest.approx(0.25)


@pytest.mark.parametrize(
    "grid",
    [
        {T: range(1, 10**10)},
        {T: range(1, 10**30)},
        {T: range(1, 10**6), lam: range(1, 10**6)},
        {T: itertools.repeat(1)},
    ],
    ids=["long", "longer than len allows", "product", "endless"],
)
def test_a_grid_that_is_too_large(grid):
    with pytest.raises(sm.TooLargeError, match="at most 10,000,000 points"):
        sm.sweep(deadline(rate=lam), "mttf", grid)


_LAWS = [E(1), E(lam), sm.Uniform(2, 6), sm.Uniform(1, 3), sm.Fixed(T), sm.Fixed(4), sm.Uniform(T, T + 1)]
_MEASURES = ["steady_availability", "mttf", "failure_frequency", lost, share_up]


@st.composite
def models(draw):
    states = st.sampled_from(["up", "a", "b", "lost"])
    clocks = {}
    for state in ("up", "a", "b", "lost"):
        chosen = draw(st.lists(st.sampled_from(_LAWS), min_size=state == "up", max_size=2, unique_by=id))
        targets = [draw(st.lists(states, min_size=1, max_size=2, unique=True)) for _ in chosen]
        branches = [dict(zip(each, (p, 1 - p), strict=True)) if each[1:] else each[0] for each in targets]
        clocks[state] = list(zip(chosen, branches, strict=True))
    return M(clocks, down=["lost"], restart=True)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(models(), st.sampled_from(_MEASURES))
def test_routes_agree_with_subs(model, measure):
    symbols = [x for x in (T, lam, p) if x in model.parameters]
    ranges = {T: [0.5, 2.5, 8], lam: [0, 2], p: [0, 0.25, 1]}
    function, code = sm.lambdify(model, measure, symbols), generated(model, measure, symbols)
    formula = getattr(model, measure)() if isinstance(measure, str) else measure(model)
    for point in itertools.product(*(ranges[x] for x in symbols)):
        fixed = model.subs(dict(zip(symbols, point, strict=True)))
        right = pytest.approx(float(getattr(fixed, measure)() if isinstance(measure, str) else measure(fixed)))
        assert function(*point) == right
        if all(value and (x != p or value < 1) for x, value in zip(symbols, point, strict=True)):
            assert float(formula.subs(zip(symbols, map(sp.Rational, point), strict=True))) == right
        try:
            with np.errstate(all="ignore"):
                value = code(*point)
        except (ValueError, FloatingPointError):
            continue
        assert value == right


def test_generated_code_takes_several_zeros_that_rule_out_a_jump_together():
    p = sp.Symbol("p")
    # Only "up" earns, and it is left at rate 1 for good. Nothing leads to "idle".
    idle = [(E(q), {"lost": p, "up": 1 - p}), (E(lam), "up")]
    model = M({"up": {"lost": E(1)}, "idle": idle, "lost": {}}, down=["lost"])
    earned = generated(model, lambda m: sm.Reward(m, rates={"up": 1}).until("lost").mean(), [lam, q, p])
    assert [earned(0, 0, 0.25), earned(0, 3, 1)] == [1, 1]
    # The program says that the model is lost in the end, which is wrong if the start is never left.
    worn = M({"up": [(E(q), {"lost": p, "worn": 1 - p}), (E(lam), "worn")], "worn": {"lost": E(1)}}, down=["lost"])
    available = generated(worn, "steady_availability", [lam, q, p])
    assert available(0, 3, 1) == 0
    with pytest.raises(ValueError, match="The model needs"):
        available(0, 0, 0.25)
