"""Clocks that keep running, against the Markov chain on their phases and against direct arguments."""

import math
import pickle
from dataclasses import dataclass

import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym.laws.from_scipy import ScipySource, SourceLaw

lam, nu, T = sp.symbols("lambda nu T", positive=True)
RING = None
TIMES = [0.05, 1.0, 6.0]
# An Erlang law with two stages of rate 2, of which only values in time are known.
OPAQUE = SourceLaw(ScipySource(scipy.stats.gamma(2, scale=0.5)))


@dataclass
class Net:
    """For each state, (rate, target) pairs; the rate RING stands for the clock."""

    moves: dict
    down: list

    def model(self, law=None):
        clock = sm.Clock("job", law or sm.Erlang(2, rate=2))
        clocks = {
            state: [(clock if rate is RING else sm.Exponential(rate), target) for rate, target in race]
            for state, race in self.moves.items()
        }
        return sm.Model.from_clocks(clocks, down=self.down)

    def expanded(self):
        """The Markov chain on pairs of a state and the clock's stage."""
        listing = {state for state, race in self.moves.items() if any(rate is RING for rate, _ in race)}

        def rule(pair):
            state, stage = pair
            for rate, target in self.moves[state]:
                if rate is RING:
                    yield sm.Exponential(2), (target, 0) if stage else (state, 1)
                else:
                    yield sm.Exponential(rate), (target, stage if target in listing else 0)

        return sm.Model.from_rule((0, 0), rule, down=lambda pair: pair[0] in self.down)


def one_repairer(rates, down):
    moves = {j: [(RING, j - 1)] if j else [] for j in range(len(rates) + 1)}
    for j, rate in enumerate(rates):
        moves[j].append((rate, j + 1))
    return Net(moves, down)


CYCLIC = Net(
    {
        0: [(1, 1)],
        1: [(RING, 0), (2, 2)],
        2: [(RING, 0), (1, 3), (3, 1)],
        3: [(RING, 1), (1, 4), (1, 0)],
        4: [(RING, 2), (5, 3)],
    },
    [3, 4],
)


@st.composite
def nets(draw):
    size = draw(st.integers(3, 4))
    state, rate = st.integers(0, size - 1), st.sampled_from([1, 2, sp.Rational(1, 3)])
    moves = {i: [(draw(rate), (i + 1) % size)] for i in range(size)}
    for i in range(size):
        moves[i] += draw(st.lists(st.tuples(rate, state), max_size=1))
        if i in (1, 2) or draw(st.booleans()):
            moves[i].append((RING, draw(state)))
    return Net(moves, list(range(draw(st.integers(2, size - 1)), size)))


def among(model, state):
    return [each for each in model.states if (each[0] if isinstance(each, tuple) else each) == state]


def measures(model):
    up, down, life = model.up_time(), model.down_time(), model.time_to_failure()
    shares, late = model.steady_state(), model.quasi_stationary()
    return {
        "life": [life.mean(), life.variance(), life.lst().subs(sm.s, 3), model.first_passage(among(model, 2)).mean()],
        "long run": [model.steady_unavailability(), model.failure_frequency(), sum(map(shares.get, among(model, 1)))],
        "spells": [up.mean(), up.variance(), down.mean(), down.variance(), down.lst().subs(sm.s, 7)],
        "late": [
            model.asymptotic_failure_rate(),
            model.asymptotic_reliability_factor(),
            sum(map(late.get, among(model, 1))),
        ],
        "curves": [
            curve(TIMES)
            for curve in (
                model.unreliability,
                model.hazard,
                model.unavailability,
                model.maintainability,
                up.survival,
                model.probability(among(model, 1)),
                model.probability_given_survival(among(model, 1)),
            )
        ],
    }


def assert_alike(found, wanted, rtol=2e-9, atol=0):
    for name in wanted:
        np.testing.assert_allclose(
            np.array(found[name], float), np.array(wanted[name], float), rtol, atol, err_msg=name
        )


def pair(repair, first=1, second=sp.S.Half):
    clock = sm.Clock("repair", repair)
    clocks = {0: {1: sm.Exponential(first)}, 1: {0: clock, 2: sm.Exponential(second)}, 2: {1: clock}}
    return sm.Model.from_clocks(clocks, down=[2])


@settings(max_examples=3, deadline=None, derandomize=True)
@given(nets())
def test_an_erlang_clock_equals_its_expanded_chain(net):
    assert_alike(measures(net.model()), measures(net.expanded()))


@pytest.mark.parametrize(
    "moves",
    [
        {0: [(1, 1), (RING, 1)], 1: [(1, 2), (RING, 1)], 2: [(1, 3)], 3: [(1, 0)]},
        {0: [(1, 1), (RING, 1)], 1: [(2, 2), (RING, 2)], 2: [(1, 3), (RING, 1)], 3: [(1, 0)]},
    ],
    ids=["a rational root", "a trial rate on a pole"],
)
def test_the_asymptotic_failure_rate_at_special_rates(moves):
    found, wanted = (model.asymptotic_failure_rate() for model in (Net(moves, [3]).model(), Net(moves, [3]).expanded()))
    assert math.isclose(found, wanted, rel_tol=1e-13)


def test_quadrature_under_a_cycle_equals_the_expanded_chain():
    assert_alike(measures(CYCLIC.model(OPAQUE)), measures(CYCLIC.expanded()))


def test_interval_reliability_equals_that_of_the_expanded_chain():
    found, wanted = (model.interval_reliability(2)(TIMES) for model in (CYCLIC.model(), CYCLIC.expanded()))
    np.testing.assert_allclose(found, wanted, rtol=2e-9)


@pytest.mark.parametrize("rates", [[1e-7, 1e-7 * (1 + 1e-12), 1e-7, 2e-7], [1e-4, 1e6, 1e-5, 1e-3], [0.1] * 9])
def test_rare_stiff_and_nearly_equal_rates_keep_their_digits(rates):
    net = one_repairer(rates, [len(rates)])
    found, wanted = (
        {"means": [model.mttf(), model.steady_unavailability()]} for model in (net.model(OPAQUE), net.expanded())
    )
    assert_alike(found, wanted, rtol=1e-12)


def test_a_fixed_clock_over_a_cycle_gives_floats_from_the_matrix_exponential():
    moves = {0: [(RING, 0), (1, 1)], 1: [(RING, 0), (2, 2)], 2: [(RING, 0), (3, 0), (1, 3)], 3: [(RING, 0), (1, 1)]}
    generator = mpmath.matrix([[-1, 1, 0, 0], [0, -2, 2, 0], [3, 0, -4, 1], [0, 1, 0, -1]])
    found = Net(moves, [3]).model(sm.Fixed(1)).steady_unavailability()
    assert found.is_Float
    assert math.isclose(found, mpmath.quad(lambda t: mpmath.expm(generator * t)[0, 3], [0, 1]), rel_tol=1e-13)


def test_equal_symbolic_rates_give_the_limit_of_the_formula():
    model = one_repairer([1, lam, nu], [3]).model(sm.General("B"))
    law = sm.Uniform(0, 2)
    at = {"B": law, lam: sp.Rational(1, 3)}
    equal = model.subs({nu: lam}).mttf()
    transform = sp.Lambda(sm.s, law.lst())
    value = equal.replace(sm.General("B").lst().func, transform).doit().subs(lam, at[lam])
    nearby = model.subs({**at, nu: at[lam] + sp.Rational(1, 10**20)}).mttf()
    assert abs(value.evalf(30) / nearby.evalf(30) - 1) < 1e-18


def test_a_general_law_over_a_long_cycle_waits_for_its_values():
    moves = {0: [(RING, 0), (1, 1)], 1: [(RING, 0), (2, 2)], 2: [(RING, 0), (5, 0)]}
    model = Net(moves, [2]).model(sm.General("B"))
    with pytest.raises(sm.NoClosedFormError, match="clock 'job' form a cycle"):
        model.steady_availability()
    given_law = model.subs({"B": sm.Erlang(2, rate=2)})
    assert given_law.steady_availability() == Net(moves, [2]).expanded().steady_availability()


def test_an_outage_is_what_remains_of_a_fixed_repair():
    model = pair(sm.Fixed(1))
    wanted = np.expm1(np.array([0.2, 0.9]) / 2) / math.expm1(0.5)
    for law in (model.down_time(), model.sojourn(2), model.holding(2, 1)):
        np.testing.assert_allclose(law.cdf([0.2, 0.9]), wanted, rtol=1e-9)


def test_the_remainder_of_a_phase_type_clock_does_not_grow_late():
    model = CYCLIC.model(sm.PhaseType([0.5, 0.5], [[-2, 1], [1, -3]]))
    assert model.maintainability(30) == pytest.approx(1, abs=1e-10)


def test_the_mean_return_is_the_inverse_of_the_rate_of_entries():
    model = pair(sm.General("B"), lam, nu)
    assert sp.cancel(model.return_time(2).mean() * model.failure_frequency()) == 1
    assert sp.cancel(model.sojourn(1).mean() / model.return_time(1).mean() - model.steady_state()[1]) == 0


def test_a_clock_outlives_a_jump_to_the_same_state():
    def life(law):
        return sm.Model.from_clocks({0: {0: sm.Exponential(1), 1: law}}, down=[1], restart=True).mttf()

    assert life(sm.Clock("end", sm.Fixed(2))) == 2
    assert sp.expand(life(sm.Fixed(2))) == sp.exp(2) - 1


def test_a_clock_restarts_after_it_rings():
    tick = sm.Clock("tick", sm.Fixed(2))
    assert sm.Model.from_clocks({0: {1: tick}, 1: {2: tick}}, down=[2]).mttf() == 4


def test_a_clock_restarts_after_a_state_that_does_not_list_it():
    end = sm.Clock("end", sm.Fixed(2))
    named, plain = (
        sm.Model.from_clocks({0: {1: sm.Exponential(1), 2: law}, 1: {0: sm.Fixed(0)}}, down=[2])
        for law in (end, end.law)
    )
    assert named.mttf() == plain.mttf()


def test_a_birth_and_death_model_takes_a_clock():
    repair = sm.Clock("repair", sm.Fixed(1))
    model = sm.Model.from_birth_death([1, sp.S.Half], [repair, repair], down=[2])
    assert model.steady_state() == pair(sm.Fixed(1)).steady_state()


def test_many_exact_states_under_a_fixed_clock_give_a_float():
    # A clock that leads back to the start makes each period a Poisson count, stopped at the last state.
    moves = {j: [(RING, 0), (3, j + 1)] for j in range(12)} | {12: [(RING, 0)]}
    wanted = mpmath.quad(lambda t: mpmath.gammainc(12, 0, 3 * t, regularized=True), [0, 1])
    found = Net(moves, [12]).model(sm.Fixed(1)).steady_unavailability()
    assert found.is_Float
    assert math.isclose(found, wanted, rel_tol=1e-13)


def test_a_start_under_a_clock_starts_it():
    assert pair(sm.Fixed(T)).starting_in(2).time_to_repair().mean() == T


def test_an_exponential_clock_is_a_plain_rate():
    model = pair(sm.General("B")).subs({"B": sm.Exponential(3)})
    assert model.generator_lst() == sp.Matrix([[-2, 2, 0], [6, -7, 1], [0, 6, -6]]) / 2


def test_a_clock_of_no_length_rings_before_anything_else():
    assert pair(sm.Fixed(T)).subs({T: 0}).steady_availability() == 1


def test_a_clock_that_never_rings_leaves_the_process_in_a_later_state():
    unreliable = sm.Clock("rescue", sm.Law.from_cdf((1 - sp.exp(-sm.t)) / 2))
    clocks = {"ill": {"well": unreliable, "worse": sm.Exponential(2)}, "worse": {"well": unreliable}}
    model = sm.Model.from_clocks(clocks, down=["worse"])
    assert model.steady_state() == {"ill": 0, "worse": sp.S.Half, "well": sp.S.Half}
    assert model.first_passage("well").mean() == sp.oo
    assert model.unavailability(1) == pytest.approx((1 + math.exp(-1)) / 2 * -math.expm1(-2), rel=1e-9)


def test_the_global_kernel_skips_the_state_that_is_no_regeneration():
    law = sm.General("B")
    in_time = law.lst().subs(sm.s, nu)
    model = pair(law, lam, nu)
    assert model.jump_matrix()[1, :] == sp.Matrix([[in_time, 1 - in_time, 0]])
    assert model.classify().classes == ([0, 1, 2],)


def test_a_model_with_a_clock_survives_pickling():
    model = pair(sm.Fixed(1))
    assert pickle.loads(pickle.dumps(model)).steady_availability() == model.steady_availability()


def test_the_derivation_and_the_diagram_name_the_clock():
    model = pair(sm.General("B"), lam, nu)
    derivation = sm.derive(model, "steady_availability").latex()
    assert all(words in derivation for words in ("global kernel", "local kernel", r"$1 \to 2$", "regenerations in"))
    assert "repair" in sm.tikz(model)


@pytest.mark.parametrize("point", [(1e-6, 1e-6, 2.0), (0.3, 0.5, 1.0)])
@pytest.mark.parametrize("law", [sm.Fixed(T), sm.Uniform(0, T)])
def test_code_keeps_its_digits_at_rare_and_equal_rates(law, point):
    model, symbols = one_repairer([lam, lam, nu], [3]).model(law), [lam, nu, T]
    wanted = model.subs(dict(zip(symbols, point, strict=True))).steady_unavailability()
    names = {}
    exec(sm.codegen(model, "steady_unavailability", symbols, language="python", name="f"), names)
    for function in (names["f"], sm.lambdify(model, "steady_unavailability", symbols)):
        assert math.isclose(function(*point), wanted, rel_tol=1e-11)


def test_rewards_equal_those_of_the_expanded_chain():
    rates, impulses = {0: 3, 2: -1, 3: 5}, {(1, 2): 2, (2, 1): sm.Exponential(1), (3, 1): -1}
    model, chain = CYCLIC.model(), CYCLIC.expanded()
    jumps = chain.jump_matrix().todok()
    pairs = [(chain.states[i], chain.states[j]) for i, j in jumps]
    staged = {(a, b): impulses[a[0], b[0]] for a, b in pairs if (a[0], b[0]) in impulses}

    def means_and_variances(reward, down):
        total = reward.until(down)
        return [reward.rate(), reward.discounted(1), reward.variance_rate(), total.mean(), total.variance()]

    expanded = sm.Reward(chain, rates={pair: rates.get(pair[0], 0) for pair in chain.states}, impulses=staged)
    found = means_and_variances(sm.Reward(model, rates=rates, impulses=impulses), model.down)
    assert found == means_and_variances(expanded, chain.down)


def test_a_lifetime_equals_that_of_the_expanded_chain():
    chain = CYCLIC.expanded()
    wanted = sm.lifetime(chain, failure_rates={pair: pair[0] for pair in chain.states}).mean()
    assert sm.lifetime(CYCLIC.model(), failure_rates={j: j for j in range(5)}).mean() == wanted


JOB, CHECK = sm.Clock("job", sm.Fixed(1)), sm.Clock("check", sm.Uniform(0, 3))
SILENT = sm.Clock("job", sm.Law.from_cdf((1 - sp.exp(-sm.t)) / 2))


@pytest.mark.parametrize(
    ("clocks", "message"),
    [
        (
            {0: {1: JOB}, 1: {0: sm.Clock("job", sm.Fixed(2))}},
            r"'job' has the law Fixed\(1\) in state 0, but Fixed\(2\)",
        ),
        ({0: {1: JOB, 2: JOB}}, "State 0 lists the clock 'job' twice"),
        ({0: {1: JOB, 2: sm.Fixed(1)}}, "can both ring at t = 1"),
        ({0: [(1, JOB)]}, "must be a dict"),
    ],
)
def test_a_bad_declaration_is_refused(clocks, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.Model.from_clocks(clocks)


@pytest.mark.parametrize(
    ("clocks", "message"),
    [
        (
            {0: {1: sm.Exponential(1), 3: JOB}, 1: {3: JOB, 2: CHECK}, 3: {2: CHECK}},
            r"In state 1, Clock\('job'.* and Clock\('check'",
        ),
        ({0: {1: sm.Exponential(1), 2: SILENT}, 1: {0: sm.Exponential(1), 2: SILENT}}, "'job' may never ring"),
    ],
)
def test_a_sound_model_with_no_kernel_is_built_and_its_formulas_give_the_reason(clocks, message):
    model = sm.Model.from_clocks(clocks, down=[2])
    with pytest.raises(sm.ModelError, match=message):
        model.evaluate("mttf", method="formula")


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.generic(),
        lambda model: model.embedded_chain(),
        lambda model: model.generator_lst(),
        lambda model: model.interval_reliability(1)(1),
        lambda model: model.sojourn(1),
        lambda model: sm.occupation(model, 1).variance_of_total(1),
    ],
)
def test_what_needs_restarting_clocks_is_refused(ask):
    clocks = {0: {1: sm.Exponential(1), 2: JOB}, 1: {0: sm.Exponential(1), 2: JOB}}
    with pytest.raises(sm.ModelError, match=r"(?i)clock.* running"):
        ask(sm.Model.from_clocks(clocks, down=[1]))
