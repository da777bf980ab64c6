"""Declarations that are valid but probably not meant get a warning, and their results stay as they are."""

import itertools
import math
import pickle

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smpsym as sm
from smpsym import Exponential as E

M = sm.Model.from_clocks
lam, mu = sp.symbols("lam mu", positive=True)
plain_lam = sp.Symbol("lam")
LIFE = M({0: {1: E(lam)}}, down=[1])


def warned(call, match):
    """Return the result of a one-line function, each of whose warnings must point at that line."""
    with pytest.warns(sm.ModelWarning, match=match) as caught:
        result = call()
    assert {(item.filename, item.lineno) for item in caught} == {(__file__, call.__code__.co_firstlineno)}
    return result


def test_a_misspelt_target_stays_an_absorbing_up_state():
    clocks = {"up": {"down": E(1)}, "down": {"Up": E(1)}}
    model = warned(lambda: M(clocks, down=["down"]), "'Up' is a new state.*counts as up.*Did you mean 'up'")
    assert (model.states, model.steady_availability()) == (["up", "down", "Up"], 1)
    assert model.starting_in("down").generic().states == pickle.loads(pickle.dumps(model)).states
    assert M({**clocks, "Up": {}}, down=["down"]).steady_availability() == 1


@pytest.mark.parametrize(
    ("meant", "typed"),
    [
        ("up", "up "),
        ("up", "upp"),
        ("in repair", "in_repair"),
        ("stand-by", "Standby"),
        ("working", "wokring"),
        ("working", "workng"),
        ("degraded", "degrated"),
        ("läuft", "lauft"),
        ("stage 1", "stge 1"),
        ("S1", "s1"),
        (1, "1"),
        (("up", 2), ("Up", 2)),
    ],
)
def test_kinds_of_misspelling(meant, typed):
    clocks = {meant: {"down": E(1)}, "down": [(E(1), {typed: 0.5, "down": 0.5})]}
    assert warned(lambda: M(clocks, down=["down"]), "Did you mean").states[-1] == typed
    assert warned(lambda: sm.Model.from_rule(meant, clocks.get), "Did you mean").states[-1] == typed
    assert sm.Model.from_rule(meant, lambda state: clocks.get(state, {})).states[-1] == typed


def test_a_misspelt_down_state():
    clocks = {"up": {"worn": E(1), "failed": E(1)}, "worn": {"faild": E(1)}}
    assert warned(lambda: M(clocks, down=["failed"]), "'faild'.*Did you mean 'failed'").mttf() == sp.oo
    clocks = {"up": {"Down": E(1)}, "down": {"up": E(1)}}
    assert warned(lambda: M(clocks, down=lambda state: state != "up"), "no way out. Did").steady_availability() == 0
    assert M(clocks, down=["down", "Down"]).steady_availability() == 0


@pytest.mark.parametrize(
    "labels",
    [
        ["new", "retired"],
        ["repair", "repaired"],
        ["stage 1", "stage 2"],
        ["stage1", "stage11"],
        ["pump A", "pump B"],
        ["modeA", "modeB"],
        ["pump_a", "pump_b"],
        ["UUUD", "UUDD"],
        ["a", "ab", "abc"],
        ["wwww", "wwwf", "wwff"],
        ["hot", "not"],
        [1, -1],
        ["1 12", "11 2"],
        [(1, 12), (11, 2)],
        [(0, 1), (1, 0)],
        [10**5000, 10**5000 + 1],
        ["", " "],
    ],
    ids=lambda labels: "",
)
def test_a_last_state_with_a_label_of_its_own_gets_no_warning(labels):
    model = M({a: {b: E(1)} for a, b in itertools.pairwise(labels)})
    assert model.first_passage(labels[-1]).mean() == len(labels) - 1


@given(st.sampled_from(["working", "degraded", "standby", "inspection"]), st.data())
def test_any_one_keystroke_in_a_word_is_noticed(word, data):
    i = data.draw(st.integers(0, len(word) - 2))
    head, a, b, tail = word[:i], word[i], word[i + 1], word[i + 2 :]
    typed = head + data.draw(st.sampled_from([b, b + a, a + a + b, "z" + b])) + tail
    warned(lambda: M({word: {"down": E(1)}, "down": {typed: E(1)}}), f"{typed!r}.*{word!r}")


def test_a_misspelt_target_of_an_action():
    menus = {"up": {"run": sm.Action({"down": E(1)}, rate=1)}, "down": {"mend": sm.Action({"Up": E(1)})}}
    process = warned(lambda: sm.DecisionProcess(menus), "'Up'.*Did you mean 'up'.*{} as its actions")
    assert process.best_policy().gain == sm.DecisionProcess({**menus, "Up": {}}).best_policy().gain == 0


def test_a_misspelt_target_of_a_nonhomogeneous_model():
    clocks, declare = {"up": {"down": E(1 + mu)}, "down": {"Up": E(1)}}, sm.NonhomogeneousModel.from_clocks
    model = warned(lambda: declare(clocks, entry_time=mu, down=["down"]), "'Up'.*Did you mean 'up'")
    assert model.states == declare({**clocks, "Up": {}}, entry_time=mu, down=["down"]).states == ["up", "down", "Up"]


DOWN_FIRST = {"down": {"up": E(mu)}, "up": {"down": E(2)}}


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.mttf(),
        lambda m: m.time_to_failure().mean(),
        lambda m: m.reliability.formula(),
        lambda m: m.subs(mu, 3).reliability(1),
        lambda m: m.unreliability.subs(mu, 3)(1) - 1,
        lambda m: sm.lambdify(m, "mttf", [mu])(3),
        lambda m: sm.sweep(m, "mttf", {mu: [1, 2]}).values.max(),
    ],
)
def test_a_first_state_that_is_down_is_doubted_when_the_time_to_failure_is_asked_for(call):
    with pytest.warns(sm.ModelWarning, match="first state, 'down', which is down.*start='up'") as caught:
        assert call(M(DOWN_FIRST, down=["down"])) == 0
    assert {(item.filename, item.lineno) for item in caught} == {(__file__, call.__code__.co_firstlineno)}
    assert call(M(DOWN_FIRST, down=["down"], start="down")) == 0
    assert call(M(DOWN_FIRST, down=["down"]).starting_in("down")) == 0


def test_a_first_state_that_is_down_suits_other_measures():
    model = M(DOWN_FIRST, down=["down"])
    assert (model.steady_availability(), model.time_to_repair().mean()) == (mu / (mu + 2), 1 / mu)
    assert model.starting_in("up").mttf() == model.mean_up_time() == sp.S.Half
    expected = 0.6 * (1 - math.exp(-5)) * math.exp(-2)
    assert model.subs(mu, 3).interval_reliability(1)(1) == pytest.approx(expected)


def test_other_constructors_doubt_a_first_state_that_is_down():
    rates = [[-1.0, 1.0], [2.0, -2.0]]
    assert warned(lambda: float(sm.Model.from_generator(rates, down=[0]).mttf()), "start=1") == 0
    assert warned(lambda: sm.PeriodicChain(rates, period=1, down=[0]).reliability(1), "start=1") == 0


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: M({0: {1: E(lam), 2: E(plain_lam)}}, down=[1, 2]).mttf(), 1 / (lam + plain_lam)),
        (lambda: sm.Model.from_generator([[-lam, lam], [plain_lam, -plain_lam]], down=[1]).mttf(), 1 / lam),
        (lambda: M({0: {1: E(lam), 2: E(mu)}}, down=[1, 2]).subs(mu, plain_lam).mttf(), 1 / (lam + plain_lam)),
        (lambda: sm.minimum(E(lam), E(plain_lam)).mean(), 1 / (lam + plain_lam)),
        (lambda: sm.Gamma(lam, rate=plain_lam).mean(), lam / plain_lam),
        (lambda: sm.System([E(lam), E(plain_lam)], min).at_level(1).mttf(), 1 / (lam + plain_lam)),
        (lambda: sm.Reward(LIFE, rates={0: plain_lam}).until(1).mean(), plain_lam / lam),
        (lambda: sm.Reward(LIFE, impulses={(0, 1): E(plain_lam)}).until(1).mean(), 1 / plain_lam),
        (lambda: sm.occupation(LIFE, 0).discounted(plain_lam), 1 / (lam + plain_lam)),
        (lambda: sm.lifetime(M({0: {0: E(lam)}}), {0: plain_lam}).mean(), 1 / plain_lam),
        (lambda: LIFE.starting_in({0: plain_lam, 1: 1 - plain_lam}).mttf(), plain_lam / lam),
        (lambda: sm.DecisionProcess({0: {0: sm.Action({0: E(lam)}, rate=plain_lam)}}).policy({}).gain, plain_lam),
        (lambda: sm.PhaseType([1, 0], [[-lam, lam], [0, -plain_lam]]).mean(), 1 / lam + 1 / plain_lam),
        (lambda: sm.Law.from_survival(sp.exp(-(lam + plain_lam) * sm.t)).mean(), 1 / (lam + plain_lam)),
        (lambda: (E(lam) + plain_lam).mean(), 1 / lam + plain_lam),
        (lambda: (E(lam) / plain_lam).mean(), 1 / (lam * plain_lam)),
    ],
)
def test_two_symbols_with_one_name(call, expected):
    result = warned(call, r"Symbol\('lam'\) and Symbol\('lam', positive=True\) are different parameters")
    assert sp.simplify(result - expected) == 0


def test_symbols_that_are_meant_to_differ_or_to_replace_each_other_get_no_warning():
    a, b = sp.Dummy("x", positive=True), sp.Dummy("x", positive=True)
    assert M({0: {1: E(a), 2: E(b)}}, down=[1, 2]).mttf() == 1 / (a + b)
    assert M({0: {1: E(plain_lam)}}, down=[1]).subs(plain_lam, lam).mttf() == 1 / lam
    model = warned(lambda: M({0: {1: E(lam), 2: E(plain_lam), 3: E(mu)}}, down=[1, 2, 3]), "different parameters")
    assert model.subs(mu, a).subs(plain_lam, lam).mttf() == 1 / (2 * lam + a)


def test_a_mean_given_as_mu():
    law = warned(lambda: sm.Lognormal(mu=1000, sigma=sp.S.Half), r"mu=sympy.log\(1000\) - sigma\*\*2/2")
    assert law.mean() == sp.exp(1000 + sp.Rational(1, 8))
    assert sm.Lognormal(mu=sp.log(1000) - sp.Rational(1, 8), sigma=sp.S.Half).mean() == 1000


def test_a_long_lognormal_time_that_is_meant_gets_no_warning():
    assert sm.Lognormal(mu=23, sigma=1).quantile(sp.S.Half) == sp.exp(23)
    assert sm.Lognormal(mu=sp.log(10**20), sigma=1).quantile(sp.S.Half) == 10**20
    assert float(sm.minimum(stats.lognorm(1, scale=1e20)).mean()) == pytest.approx(1e20 * math.exp(0.5))


@pytest.mark.parametrize("argument", ["births", "deaths", "states"])
def test_an_endless_iterator_is_refused(argument):
    arguments = {"births": [1], "deaths": [1], argument: itertools.count(1)}
    with pytest.raises(sm.TooLargeError, match=argument):
        sm.Model.from_birth_death(**arguments)


def test_an_iterator_that_ends_is_read():
    model = sm.Model.from_birth_death(iter([1, 2]), iter([None, None]), states=iter("abc"), down=["c"])
    assert model.mttf() == sp.Rational(3, 2)
