"""The measures of a periodic chain against the Kolmogorov equations, closed forms, a plain model and simulation."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import smpsym as sm
from tests.processes.test_periodic import COSINE, ONE, SINE, a, b, close, generator_of, shifts, t, tau, unit

PERIOD, START = 24, 5
# Two up states and a down one, with rates in three different phases.
WAVES = generator_of(
    [(1 + SINE) / 5, (2 + COSINE) / 100, (3 - 2 * COSINE) / 10, (1 - SINE / 2) / 8, sp.S.Half, (1 + COSINE) / 9]
)
CHAIN = sm.PeriodicChain(WAVES, period=PERIOD, down=[2]).starting_in(0, at=START)
GRID = np.arange(96) * PERIOD / 96  # the mean over an even grid converges geometrically for a smooth periodic function
rates_at = sp.lambdify(t, WAVES)


def kolmogorov(first, last, states=(0, 1, 2), rates=rates_at):
    """Return P(first, .) among some states, as a function of the calendar time."""
    size, among = len(states), np.ix_(states, states)

    def slope(time, flat):
        return (flat.reshape(size, size) @ rates(time)[among]).ravel()

    found = solve_ivp(slope, (first, last), np.eye(size).ravel(), "DOP853", rtol=1e-13, atol=1e-22, dense_output=True)
    return lambda time: found.sol(time).reshape(size, size)


def dominant(matrix):
    values, vectors = np.linalg.eig(matrix.T)
    row = vectors[:, values.real.argmax()].real
    return values.real.max(), row / row.sum()


def both(generator, **options):
    return sm.PeriodicChain(generator * ONE, period=24, **options), sm.Model.from_generator(generator, **options)


def late_life(process):
    shares = process.quasi_stationary().values()
    return [process.asymptotic_failure_rate(), process.asymptotic_reliability_factor(), *shares]


def test_the_late_life_solves_the_kolmogorov_equations():
    alive = kolmogorov(START, START + PERIOD, (0, 1))
    multiplier, row = dominant(alive(START + PERIOD))
    rate, rows = -np.log(multiplier) / PERIOD, np.array([row @ alive(START + x) for x in GRID])
    weight = np.linalg.matrix_power(alive(START + PERIOD) / multiplier, 64)[0].sum()
    factor = weight * (rows.sum(axis=1) * np.exp(rate * GRID)).mean()
    shares = rows / rows.sum(axis=1, keepdims=True)
    assert close(late_life(CHAIN), [rate, factor, *shares.mean(axis=0)])
    assert close(CHAIN.probability_given_survival(1)(24e9 + GRID[::16]), shares[::16, 1])


def test_the_curves_solve_the_kolmogorov_equations():
    times = np.array([0, 0.01, 3, 19, 24, 31, 50])
    alive, whole = kolmogorov(START, 60, (0, 1)), kolmogorov(START, 60)
    rows = np.array([alive(START + x)[0] for x in times])
    assert close(CHAIN.probability_given_survival([1, 2])(times), rows[:, 1] / rows.sum(axis=1))
    missions = [(whole(x)[0, :2] @ kolmogorov(x, x + 30, (0, 1))(x + 30)).sum() for x in START + times]
    assert close(CHAIN.interval_reliability(30)(times), missions)
    assert close(CHAIN.interval_reliability(0)(times), CHAIN.availability(times))


def test_the_first_up_period_after_a_late_date_is_not_a_typical_one():
    chain = unit((1 + SINE * 4 / 5) / 10, sp.S.Half)
    down, dates = chain.periodic_probability(1), np.arange(48) / 2
    lives = np.array([chain.starting_in(0, at=date).mttf() for date in dates], float)
    # Repairs come at a constant rate, so a typical one is drawn from the dates by the chance of being down.
    assert close(chain.up_time().mean(), np.average(lives, weights=down(dates)), rel=1e-9)
    assert lives.min() < 0.8 * chain.mean_up_time() < chain.mean_up_time() < lives.max()


def test_the_passages_of_a_chain_count_from_its_start():
    chain = sm.catalog.day_and_night().model.subs(sm.catalog.day_and_night().values)
    assert close([chain.first_passage(2).survival(10), *chain.hazard([5, 15])], [np.exp(-1.2), 0.12, 0.04])
    assert close(chain.starting_in(1, at=10).time_to_failure().survival(10), np.exp(-0.4))
    assert close(chain.starting_in(2, at=10).time_to_repair().survival(10), np.exp(-1))


def test_the_jumps_of_a_long_run_solve_the_kolmogorov_equations():
    whole = kolmogorov(0, PERIOD)
    _, row = dominant(whole(PERIOD))
    entries = np.array([row @ whole(x) @ (rates_at(x) * (1 - np.eye(3))) for x in GRID])
    assert close(list(CHAIN.jump_steady_state().values()), entries.sum(axis=0) / entries.sum())
    assert close(CHAIN.return_time(1).mean(), 1 / entries[:, 1].mean())

    def until_back(time):
        return rates_at(time) * np.array([[1, 0, 1], [1, 1, 1], [1, 0, 1]])

    away = [kolmogorov(x, x + 7, rates=until_back)(x + 7)[1].sum() for x in GRID[::3]]
    assert close(CHAIN.return_time(1).survival(7), np.average(away, weights=entries[::3, 1]))


def test_a_long_path_shows_the_jump_shares_and_return_times():
    stays = sm.simulate(CHAIN, horizon=40_000, seed=3).to_frame()
    states, entered = (
        stays.iloc[:, 1].to_numpy(),
        np.cumsum(stays["duration"].to_numpy()) - stays["duration"].to_numpy(),
    )
    assert np.bincount(states.astype(int)) / len(states) == pytest.approx(
        np.array(list(CHAIN.jump_steady_state().values()), float), abs=0.01
    )
    gaps = np.diff(entered[states == 1])
    assert [(gaps > x).mean() for x in (3, 12)] == pytest.approx(CHAIN.return_time(1).survival([3, 12]), abs=0.02)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.integers(-9, 2), min_size=6, max_size=6), st.sampled_from([0, {0: 0.25, 1: 0.25, 2: 0.5}]))
def test_constant_rates_give_the_plain_model(exponents, start):
    chain, model = both(generator_of([sp.Integer(10) ** k for k in exponents]), down=[2], start=start)
    assert close(late_life(chain), late_life(model))
    assert close(*(list(process.jump_steady_state().values()) for process in (chain, model)))
    assert close(chain.return_time(1).moment(2), model.return_time(1).moment(2))
    life = 1 / float(model.asymptotic_failure_rate())
    times = life * np.array([1e-3, 1, 20])
    assert close(chain.probability_given_survival(1)(times), model.probability_given_survival(1)(times), rel=2e-9)
    assert close(chain.interval_reliability(life)(times), model.interval_reliability(life)(times), rel=2e-9)


@pytest.mark.parametrize(
    ("rows", "start"),
    [
        ([[-1, 1, 0], [0, -3, 3]], 0),
        ([[-3, 3, 0], [0, -1, 1]], 0),
        ([[-1, 1, 0], [0, -1, 1]], 0),
        ([[-1, 1, 0], [0, -40, 40]], 1),
        ([[-1, 0, 1], [0, -1, 1]], {0: 0.25, 1: 0.75}),
        ([[-1, 0, 1], [0, -2, 2]], {0: 0.25, 1: 0.75}),
        ([[-4, 1, 3], [0, 0, 0]], 0),
        ([[-1, 1, 0], [0, -(10**7), 10**7]], 0),
    ],
    ids=["slow first", "slow last", "equal stages", "slow unreached", "equal rivals", "rivals", "may last", "stiff"],
)
@pytest.mark.parametrize("scale", [1, sp.Rational(1, 10**18)], ids=["fast", "rare"])
def test_the_late_life_of_stages_is_that_of_the_plain_model(rows, start, scale):
    chain, model = both(sp.Matrix([*rows, [0, 0, 0]]) * scale, down=[2], start=start)
    assert close(late_life(chain), late_life(model))


@settings(max_examples=15, phases=[Phase.generate], deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 0, 0, 1, 7, 310, 9001]), min_size=12, max_size=12), st.integers(0, 23))
def test_survivors_of_two_shifts_follow_a_product_of_matrix_exponentials(hundredths, start):
    day, night = (generator_of([sp.Rational(k, 100) for k in part]) for part in (hundredths[:6], hundredths[6:]))
    generator = sp.Matrix(3, 3, lambda i, j: shifts(day[i, j], night[i, j]))
    chain = sm.PeriodicChain(generator, period=24, down=[2]).starting_in(0, at=start)
    assume(day != night)
    with mpmath.workdps(40):
        hours = [mpmath.expm(mpmath.matrix(part[:2, :2].tolist())) for part in (day, night)]
        rows = [mpmath.matrix([[1, 0]])]
        monodromy = mpmath.eye(2)
        for hour in range(start, start + 24):
            monodromy *= hours[hour % 24 >= 10]
            rows.append(rows[0] * monodromy)
        rows.append(rows[0] * monodromy**41)
        shares = [row[1] / sum(row) for row in (rows[3], rows[17], rows[-1])]
        late = rows[0] * monodromy ** (10**14)
        rate = -mpmath.log(sum(late * monodromy) / sum(late)) / 24
    assert chain.probability_given_survival(1)([3, 17, 41 * 24]) == pytest.approx(np.array(shares, float), rel=1e-9)
    assert float(chain.asymptotic_failure_rate()) == pytest.approx(float(rate), rel=1e-9, abs=1e-25)


def test_survivors_are_followed_where_the_reliability_underflows_within_a_period():
    # One wave in all rates only changes the pace of the chain, and 0.58 * 200 * 24 is far beyond the range of floats.
    generator = 200 * sp.Matrix([[-2, 2, 0], [1, -2, 1], [0, 0, 0]]) * (1 + SINE / 100)
    chain, root = sm.PeriodicChain(generator, period=24, down=[2]), np.sqrt(2)
    assert chain.reliability(12) == 0
    assert close(chain.probability_given_survival(1)([12, 1e7]), [2 - root] * 2)
    assert close(chain.probability_given_survival(1)(np.inf), 2 - root)
    assert close([chain.asymptotic_failure_rate(), chain.hazard(30)], 200 * (2 - root) * np.array([1, 1.01]))


def test_a_state_that_has_become_unthinkable_may_come_back():
    first, second = shifts(100, 0, 12), shifts(0, 100, 12)
    generator = [[-first, 0, first], [0, -second, second], [0, 0, 0]]
    chain = sm.PeriodicChain(generator, period=24, down=[2], start={0: 0.25, 1: 0.75})
    assert close(chain.probability_given_survival(0)([24, 48]), [0.25, 0.25])


def test_a_result_that_hangs_on_a_tie_of_rounded_rates_warns():
    generator = [[-1 - SINE, 0, 1 + SINE], [0, -1 - COSINE, 1 + COSINE], [0, 0, 0]]
    chain = sm.PeriodicChain(generator, period=24, down=[2], start={0: 0.5, 1: 0.5})
    assert close(chain.probability_given_survival(0)(240), 0.5)
    with pytest.warns(sm.AccuracyWarning):
        chain.probability_given_survival(0)(24e14)


def test_each_closed_class_counts_with_the_chance_of_reaching_it():
    first, second = shifts(a, 0, 12), shifts(0, sp.Rational(1, 10), 12)
    generator = sp.Matrix([[-first - second, first, second, 0], [0] * 4, [0, 0, -1 - SINE, 1 + SINE], [0, 0, 2, -2]])
    chain = sm.PeriodicChain(generator, period=24)
    early = -np.expm1(-0.6) / -np.expm1(-1.8)
    assert close(chain.hitting_probability(1).subs(a, 0.05).n(), early)
    assert close(list(chain.subs({a: 0.05}).jump_steady_state().values()), [0, early, *[(1 - early) / 2] * 2])
    assert chain.hitting_probability([1, 3]) == 1 and chain.starting_in(2).hitting_probability(1) == 0
    for state in (0, 1):
        with pytest.raises(sm.ModelError, match=f"stop entering that state.*return time of {state}"):
            chain.subs({a: 0.05}).return_time(state)


def test_a_rare_hitting_probability_is_a_float_with_all_its_digits():
    generator = sp.Matrix([[-1 - sp.S(10) ** -30, 1, sp.S(10) ** -30], [0] * 3, [0] * 3]) * (1 + SINE)
    found = sm.PeriodicChain(generator, period=24).hitting_probability(2)
    assert found.is_Float and close(found, 1e-30)


def test_formulas_for_two_states_agree_with_the_numbers():
    chain, values = unit(shifts(a, b, tau), 1).starting_in(0, at=13), {a: 0.1, b: 0.25, tau: 9}
    numeric, length = chain.subs(values), sp.Symbol("x", positive=True)
    assert sp.expand(chain.asymptotic_failure_rate() - (a * tau + b * (24 - tau)) / 24) == 0
    assert close([sp.S(value).subs(values) for value in late_life(chain)], late_life(numeric))
    assert chain.jump_steady_state() == {0: sp.S.Half, 1: sp.S.Half}
    assert close(chain.return_time(1).mean().subs(values), numeric.return_time(1).mean())
    assert chain.probability_given_survival(0).formula() == 1
    formula = chain.interval_reliability(length).formula().subs({**values, length: 17})
    assert close([formula.subs(t, x) for x in (0, 5, 47)], numeric.interval_reliability(17)([0, 5, 47]))


def test_the_curves_of_an_exponential_life_become_functions():
    chain = unit(a, 1 + SINE)
    found = [sm.lambdify(chain, name, [a])(1.5, 2.0) for name in ("reliability", "unreliability", "hazard")]
    assert close(found, [np.exp(-3), 1 - np.exp(-3), 2])
    assert close(sm.lambdify(unit(1 + SINE, a), "maintainability", [a])(1.5, 2.0), 1 - np.exp(-3))
    assert (chain.reliability.formula(), chain.reliability.laplace()) == (sp.exp(-a * t), 1 / (sm.s + a))


def test_scalars_with_no_formula_are_functions_of_the_parameters():
    # The rates of a pair of units, at a pace whose mean is a.
    generator = a * (1 + SINE / 2) * sp.Matrix([[-2, 2, 0], [1, -2, 1], [0, 1, -1]])
    chain, rate = sm.PeriodicChain(generator, period=24, down=[2]), 2 - np.sqrt(2)
    assert close(pickle.loads(pickle.dumps(chain.asymptotic_failure_rate())).subs(a, 0.1).n(), rate / 10)
    assert close(sm.sweep(chain, "asymptotic_failure_rate", {a: [0.1, 0.2]}).values, [rate / 10, rate / 5])
    assert close(sm.lambdify(chain, "asymptotic_failure_rate", [a])(0.3), 0.3 * rate)
    assert close(chain.quasi_stationary()[1].subs(a, 0.1).n(), rate)
    assert close(chain.jump_steady_state()[1].subs(a, 0.1).n(), 0.5)
    assert close(pickle.loads(pickle.dumps(chain.return_time(1))).subs({a: 0.1}).mean(), 12.5)
    curve = pickle.loads(pickle.dumps(chain.probability_given_survival(1)))
    assert close(curve.subs({a: 0.1})(1e4), rate)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: CHAIN.starting_in(2).asymptotic_failure_rate(), "starts down"),
        (lambda: CHAIN.starting_in(2).quasi_stationary(), "starts down"),
        (lambda: CHAIN.probability_given_survival(1)(np.inf), "keeps swinging.*quasi_stationary"),
        (lambda: CHAIN.interval_reliability(2)(np.inf), "keeps swinging"),
        (lambda: CHAIN.interval_reliability(a)(1), "needs values for 'a'"),
        (lambda: CHAIN.interval_reliability(-1), "negative"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sm.ModelError, match=message):
        make()


def test_a_chain_that_starts_down_has_no_probabilities_given_survival():
    with pytest.warns(sm.AccuracyWarning, match="NaN"):
        assert np.isnan(CHAIN.starting_in(2).probability_given_survival(2)([0, 30])).all()
