import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import smpsym as sm

t = sm.t
SINE, COSINE = sp.sin(sp.pi * t / 12), sp.cos(sp.pi * t / 12)
ONE = SINE**2 + COSINE**2  # constant, but not so that the chain can tell
a, b, c, d, tau, T = sp.symbols("a b c d tau T", positive=True)


def unit(failure, repair, period=24):
    return sm.PeriodicChain([[-failure, failure], [repair, -repair]], period=period, down=[1])


def shifts(first, second, switch=10):
    return sp.Piecewise((first, t < switch), (second, True))


def generator_of(rates):
    matrix = sp.Matrix(3, 3, lambda i, j: 0 if i == j else rates[2 * i + j - bool(j > i)])
    return matrix - sp.diag(*(sum(matrix.row(i)) for i in range(3)))


def close(found, wanted, rel=1e-10):
    return np.array(found, float) == pytest.approx(np.array(wanted, float), rel=rel, abs=0)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.integers(-9, 4), min_size=6, max_size=6), st.sampled_from([[2], [1, 2]]))
def test_constant_rates_give_the_plain_model(exponents, down):
    generator = generator_of([sp.Integer(10) ** k for k in exponents])
    chain, model = (
        sm.PeriodicChain(generator * ONE, period=24, down=down),
        sm.Model.from_generator(generator, down=down),
    )
    for name in ("mttf", "steady_unavailability", "failure_frequency", "mean_up_time", "mean_down_time"):
        assert close(getattr(chain, name)(), getattr(model, name)())
    assert close(chain.average_failure_rate(), 1 / model.mean_up_time())
    times = float(model.mttf()) * np.array([1e-3, 1, 20])
    for name in ("unavailability", "reliability", "unreliability"):
        assert close(getattr(chain, name)(times), getattr(model, name)(times), rel=2e-9)
    assert close(chain.time_to_failure().moment(3), model.time_to_failure().moment(3))
    assert close(chain.maintainability(2.5), model.maintainability(2.5), rel=2e-9)


def test_rates_with_no_time_in_them_have_a_models_formulas():
    chain = unit(a, b)
    assert sp.cancel(chain.availability.laplace() - (sm.s + b) / (sm.s * (sm.s + a + b))) == 0
    assert (chain.mttf(), chain.average_failure_rate()) == (1 / a, a)
    assert close(unit(1, 2).cycle_time().survival(1), 2 * np.exp(-1) - np.exp(-2))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 9), min_size=12, max_size=12), st.integers(0, 23), st.integers(0, 60))
def test_piecewise_rates_give_a_product_of_matrix_exponentials(tenths, start, hours):
    day, night = (generator_of([sp.Rational(k, 10) for k in part]) for part in (tenths[:6], tenths[6:]))
    chain = sm.PeriodicChain(sp.Matrix(3, 3, lambda i, j: shifts(day[i, j], night[i, j])), period=24)
    row = np.eye(3)[1]
    for hour in range(start, start + hours):
        row = row @ expm(np.array(day if hour % 24 < 10 else night, float))
    later = chain.starting_in(1, at=start)
    assert [later.probability(i)(hours) for i in range(3)] == pytest.approx(row, abs=1e-12)


@pytest.mark.parametrize("mu", [100, 10**9])
def test_a_tiny_unavailability_keeps_its_digits_at_stiff_rates_after_a_million_periods(mu):
    chain = unit((1 + SINE / 2) / 10**9, mu * (1 + COSINE * 9 / 10))
    with mpmath.workdps(40):
        w = mpmath.pi / 12

        def dose(x):
            return mu * (x + 9 * mpmath.sin(w * x) / (10 * w)) + (x - mpmath.cos(w * x) / (2 * w)) / 10**9

        def still_down(ago):
            return (1 + mpmath.sin(w * (3 - ago)) / 2) / 10**9 * mpmath.exp(dose(3 - ago) - dose(3))

        wanted = float(mpmath.quad(still_down, [mpmath.mpf(k) / mu for k in (0, 4, 60)]))
    found = chain.unavailability.evaluate([3, 24e6 + 3])
    assert (abs(found.values - wanted) <= found.errors).all() and (found.errors < 1e-11 * wanted).all()


def test_the_phase_does_not_drift_where_the_period_is_no_float():
    chain, late = unit(1 + sp.sin(t), 1, period=2 * sp.pi), 10**12
    assert close(chain.availability(late), chain.periodic_probability(0)(float((late % (2 * sp.pi)).n(30))))


def test_the_hazard_outlives_the_underflow_of_the_reliability():
    generator = sp.Matrix([[-2, 2, 0], [1, -2, 1], [0, 0, 0]]) * (1 + SINE / 2)
    assert close(sm.PeriodicChain(generator, period=24, down=[2]).hazard(24e6 + 6), 1.5 * (2 - np.sqrt(2)))


@pytest.mark.parametrize(
    ("rate", "period", "dose"),
    [
        (abs(SINE), 24, 48 / np.pi),
        (sp.Max(0, SINE), 24, 24 / np.pi),
        (sp.Mod(t, 4) / 8, 8, 2),
        (sp.Heaviside(t - 23), 24, 1),
        (sp.Piecewise((1, (sp.Mod(t, 24) >= 8) & (sp.Mod(t, 24) < 17) & (t < 120)), (0, True)), 168, 45),
        (sp.exp(-(10**4) * (sp.Mod(t, 24) - 7) ** 2), 24, np.sqrt(np.pi) / 100),
        (sp.sqrt(sp.Mod(t, 1)), 1, 2 / 3),
    ],
    ids=["abs", "max", "sawtooth", "step", "working week", "narrow peak", "root"],
)
def test_rates_may_switch_and_peak_in_many_ways(rate, period, dose):
    assert close(unit(rate, 1, period).reliability(3 * period), np.exp(-3 * dose))


def test_formulas_in_a_symbolic_switch_and_period_agree_with_the_numbers():
    chain = unit(shifts(a, b, tau), shifts(c, d, tau), T)
    values = {a: 0.1, b: 0.25, c: 1.0, d: 0.3, tau: 9, T: 20}
    numeric = chain.subs(values)
    for name in ("steady_availability", "failure_frequency", "mean_down_time", "mttf"):
        assert close(getattr(chain, name)().subs(values), getattr(numeric, name)())
    for name in ("unavailability", "reliability", "hazard"):
        formula = getattr(chain.starting_in(0, at=7), name).formula().subs(values)
        assert close([formula.subs(t, x) for x in (1, 5, 47)], getattr(numeric.starting_in(0, at=7), name)([1, 5, 47]))


def test_formulas_cover_three_shifts_and_one_with_no_jumps():
    failure, repair = (sp.Piecewise((x, t < 8), (y, t < 15), (0, True)) for x, y in ((a, b), (c, 0)))
    chain, values = unit(failure, repair), {a: 0.1, b: 0.05, c: 0.3}
    for name in ("steady_availability", "failure_frequency", "mttf"):
        assert close(getattr(chain, name)().subs(values), getattr(chain.subs(values), name)())


def test_a_scalar_with_no_formula_is_a_function_of_the_parameters():
    chain = unit(a * (1 + SINE * 4 / 5), sp.S.Half)
    assert close(chain.steady_availability().subs(a, 0.1).evalf(), 0.839603386037024288)
    with pytest.raises(sm.NoClosedFormError):
        chain.availability.formula()


def test_the_long_run_depends_on_the_start_where_there_are_several_classes():
    generator = sp.Matrix([[-4, 1, 3], [0, 0, 0], [0, 0, 0]]) * (1 + SINE)
    chain = sm.PeriodicChain(generator, period=24, down=[2])
    assert close([chain.steady_availability(), chain.reliability(np.inf)], [0.25, 0.25])
    assert chain.mttf() == chain.mean_up_time() == sp.oo
    with pytest.raises(sm.ModelError, match="no typical up time"):
        chain.up_time()


def test_a_passage_time_is_a_law_like_any_other():
    life = pickle.loads(pickle.dumps(unit((1 + SINE * 4 / 5) / 10, 1).time_to_failure()))
    median = float(life.quantile(0.5))
    assert close(median / 10 + 0.96 / np.pi * (1 - np.cos(np.pi * median / 12)), np.log(2), rel=1e-8)
    model = sm.Model.from_clocks({0: {1: life}, 1: {0: sm.Exponential(1)}}, down=[1])
    assert close(model.steady_unavailability(), 1 / (1 + 7.83619667329768999))


def test_a_life_cannot_end_before_the_failure_rate_has_switched_on():
    assert unit(shifts(0, 1), 1).starting_in(0, at=3).time_to_failure().quantile(0) == pytest.approx(7)


def test_sweep_and_maximize_take_a_periodic_chain():
    # The same repair effort a day does most while failures are at their most frequent.
    chain = unit(shifts(0.3, 0.01, 12), shifts(a, 1 - a, 12))
    grid = np.linspace(0.5, 0.95, 10)
    swept = sm.sweep(chain, "steady_availability", {a: grid}).values
    best = sm.maximize(chain, "steady_availability", over={a: (0.5, 0.95)})
    assert abs(float(best.argument[a]) - grid[swept.argmax()]) < 0.05
    assert swept.max() <= float(best.value) + 1e-12 < swept.max() + 1e-3


def test_drawn_jumps_follow_the_calendar():
    rate = shifts(0, 1 + SINE, 12) / 5
    chain = sm.PeriodicChain([[-4 * rate, rate, 3 * rate], [0, 0, 0], [0, 0, 0]], period=24, down=[1, 2])
    states = np.append(np.zeros(20_000, int), 1)
    targets, delays = chain._next_jumps(states, np.full(len(states), 30.0), np.random.default_rng(1))
    assert (targets[-1], delays[-1]) == (-1, np.inf) and delays.min() >= 6
    assert (targets == 1).mean() == pytest.approx(0.25, abs=0.012)
    assert [(delays > x).mean() for x in (7, 15, 31)] == pytest.approx(
        chain.starting_in(0, at=6).reliability([7, 15, 31]), abs=0.014
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: unit(1 + SINE, 1, period=12), "does not repeat with the period 12"),
        (lambda: unit(a * t, 1), r"Mod\(t, 24\)"),
        (lambda: unit(1 + 1.01 * SINE, 1), "state 0 to 1 is negative at t = 1[78]"),
        (lambda: unit(1 + a * SINE, 1).subs({a: 2}), "negative"),
        (lambda: unit(sp.tan(sp.pi * t / 24) ** 2, 1), "without bound near t = 12"),
        (lambda: unit(shifts(1, 2, 30), 1), "switches after the period"),
        (lambda: unit(sp.Piecewise((1, t < 10)), 1), "undefined from t = 10"),
        (lambda: unit(sp.Function("f")(t), 1), "undefined functions 'f'"),
        (lambda: unit(1, 1, period=0), "period is zero"),
        (lambda: sm.PeriodicChain([[-2 - SINE, 1], [2 + SINE, -1]], period=24), "transposed"),
        (lambda: sm.PeriodicChain([[-2, 2 + SINE], [1, -1]], period=24), "row for state 0 sums to"),
        (lambda: unit(1 + SINE, 1).availability(np.inf), "keeps swinging"),
        (lambda: unit(1 + SINE, 1).starting_in(0, at=-1), "negative"),
        (lambda: unit(1 + SINE, 1).time_to_repair(), "start that is down"),
        (lambda: unit(1 + SINE, a).availability(1), "needs values for 'a'"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sm.ModelError, match=message):
        make()


def test_a_periodic_chain_lists_its_states():
    rates = [[-1, 1], [3, -3]]
    assert sm.PeriodicChain(rates, period=24, states=["on", "off"]).states == ["on", "off"]
    chain = sm.PeriodicChain(rates, period=24, down=[1])
    assert (chain.up, chain.down) == ([0], [1])
