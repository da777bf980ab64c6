import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym import Exponential, Fixed, Model, Weibull

INF = math.inf
LIFE = Weibull(2, scale=1).survival


def alternating(up, down):
    return Model.from_clocks({"up": {"down": up}, "down": {"up": down}}, down=["down"])


@pytest.mark.parametrize("method", ["auto", "formula", "transform", "renewal"])
def test_three_active_units_with_one_repairer(method):
    model = Model.from_birth_death([0.3, 0.2, 0.1], [1, 1, 1], down=[3])
    found = model.reliability.evaluate(100, method=method)
    assert (found.values, found.method) == (
        pytest.approx(0.6749183511205, abs=1e-10),
        method.replace("auto", "formula"),
    )
    assert model.availability.evaluate([5, INF], method=method).values == pytest.approx(
        [0.9961531383291, 680 / 683], 1e-10
    )


def test_a_mass_at_zero_counts_in_full():
    life = sm.Mixture([(0.1, Fixed(0)), (0.9, Exponential(2))])
    assert alternating(life, Exponential(1)).reliability([0, 1]) == pytest.approx([0.9, 0.121801754913], abs=1e-12)


def test_time_zero_gives_the_start_and_an_unreachable_state_gives_zero():
    model = Model.from_clocks({"a": {"b": Weibull(0.5, scale=1)}, "c": {"a": Fixed(1)}}, start={"a": 0.25, "b": 0.75})
    assert model.probability("a")(0) == 0.25
    assert list(model.probability("c")([0, 1, INF])) == [0, 0, 0]


def test_a_fixed_repair_time():
    found = alternating(Exponential(1), Fixed(1)).availability([1, 2.5])
    assert found == pytest.approx([math.exp(-1), 0.4925965713106], abs=1e-11)


def test_a_life_that_is_cut_off():
    model = alternating(sm.minimum(Exponential(1), Fixed(2)), Exponential(1))
    assert list(model.reliability([0.5, 2, 2.1])) == [pytest.approx(math.exp(-0.5), abs=1e-14), 0, 0]
    with pytest.warns(sm.AccuracyWarning, match="undefined"):
        assert math.isnan(model.hazard(2.1))


def test_states_keep_the_order_given():
    model = Model.from_generator([[-1, 1], [9, -9]], states=[1, 0])
    assert model.probability(1)(1) == pytest.approx(0.900004539993, abs=1e-12)


def test_a_residual_life():
    assert Weibull(2, scale=1).residual(1).survival(0.5) == pytest.approx(0.286504796860, abs=1e-12)


def test_limits_with_several_final_states():
    model = Model.from_clocks({"up": {"X": Exponential(1), "Y": Exponential(3)}})
    assert [model.probability(state)(INF) for state in model.states] == pytest.approx([0, 0.25, 0.75], abs=1e-15)


def test_limits_however_slowly_they_are_reached():
    assert Model.from_birth_death([1e-30] * 5, [1] * 5, down=[5]).reliability(INF) == 0
    assert alternating(sm.Law.from_survival(1 / sp.sqrt(1 + sm.t)), Fixed(1)).availability(INF) == 1


def test_a_periodic_curve_has_no_limit():
    with pytest.raises(sm.ModelError, match=r"no limit.*steady_availability"):
        alternating(Fixed(1), Fixed(2)).availability(INF)


def test_the_limit_of_a_hazard_is_the_slowest_rate():
    model = Model.from_generator([[-2, 2, 0], [1, -2, 1], [0, 0, 0]], down=[2])
    assert model.hazard(INF) == pytest.approx(2 - math.sqrt(2), rel=1e-10)


@pytest.mark.parametrize(
    ("law", "times", "truth"),
    [
        (Weibull(3, scale=1), [0, 1e5, INF], [0, 3e10, INF]),
        (Weibull(0.5, scale=1), [0, 1e10, INF], [INF, 5e-6, 0]),
        (sm.Gompertz(1, rate=1), [0, 30, INF], [1, math.exp(30), INF]),
        (sm.Erlang(400, rate=1), [0, 1e12, INF], [0, 1 - 399e-12, 1]),
    ],
)
def test_a_hazard_is_right_where_the_survival_underflows(law, times, truth):
    assert law.hazard(times) == pytest.approx(truth, rel=1e-9, abs=0)


def test_a_tiny_distribution_function_keeps_its_digits():
    assert Weibull(3, scale=1).cdf(1e-30) == pytest.approx(1e-90, rel=1e-12, abs=0)
    assert sm.maximum(Exponential(1), Exponential(1)).cdf(1e-12) == pytest.approx(1e-24, rel=1e-9, abs=0)


def test_times_may_be_unsorted_repeated_infinite_and_of_any_shape():
    times = np.array([[2, 0], [INF, 2], [0.5, 1]])
    assert LIFE(times) == pytest.approx(np.exp(-(times**2)), rel=1e-14)
    assert LIFE(np.empty((0, 3))).shape == (0, 3)
    assert type(LIFE(1)) is float
    assert LIFE([sp.sqrt(2), sp.oo]) == pytest.approx([math.exp(-2), 0])


@pytest.mark.parametrize(
    ("times", "cause"),
    [(-1, "negative"), ([1, math.nan], "NaN"), ("1", "real number"), (1j, "real number"), (sm.t, "formula")],
)
def test_a_bad_time_is_refused(times, cause):
    with pytest.raises(sm.ModelError, match=cause):
        LIFE(times)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"method": "transfrom"}, "Did you mean"), ({"rtol": -1}, "rtol"), ({"rtol": 0, "atol": 0}, "both 0")],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(sm.ModelError, match=cause):
        LIFE.evaluate(1, **options)


def test_what_has_no_value_is_named():
    with pytest.raises(sm.ModelError, match="'B' and 'lam'"):
        alternating(Exponential(sp.Symbol("lam")), sm.General("B")).availability(1)


def test_a_missed_tolerance_warns_at_the_users_line():
    with pytest.warns(sm.AccuracyWarning, match="t = 1 ") as caught:
        alternating(Exponential(1), Fixed(1)).availability.evaluate(1, method="transform")
    assert caught[0].filename == __file__


def test_a_probability_stays_between_zero_and_one():
    curve = alternating(sm.Gamma(60.5, rate=60), sm.Gamma(60.5, rate=6)).availability
    values = curve(np.linspace(0, 4, 200))
    assert (values.min(), values.max()) == (0, 1)


def test_evalf_leaves_the_precision_alone():
    value = LIFE.evalf(0.1, 40)
    assert mpmath.mp.dps == 15
    with mpmath.workdps(50):
        assert abs(value - mpmath.exp(mpmath.mpf("-0.01"))) < 1e-40


def test_a_formula_takes_another_variable():
    x = sp.Symbol("x")
    assert Exponential(2).survival.formula(x) == sp.exp(-2 * x)


def test_a_curve_that_was_used_can_be_pickled():
    curve = alternating(Weibull(2, scale=1), Exponential(1)).availability
    value = curve(2)
    assert pickle.loads(pickle.dumps(curve))(2) == pytest.approx(value, abs=1e-11)


def test_a_hazard_is_infinite_where_a_singular_life_starts_afresh():
    clocks = {"up": {"down": Weibull(0.7, scale=10), "service": Fixed(4)}, "service": {"up": Fixed(0.5)}}
    assert Model.from_clocks(clocks, down=["down"]).hazard(4.5) == INF
