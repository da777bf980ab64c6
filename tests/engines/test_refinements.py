"""Models without a kernel that are solved by cutting off states, and by expanding clocks into stages."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym.engines.choice import ENGINES
from smpsym.engines.protocol import Declined, Engine
from smpsym.engines.refinement.cuts import Scope, until
from smpsym.engines.refinement.phases import RUNG, phases_of
from smpsym.engines.refinement.search import Refinements
from tests.engines.described_models import model_of
from tests.engines.exact_chain import Branch, Description, ExactChain, Time, Timer, erlang, expm, exponential
from tests.engines.several_clocks import like_units

lam, mu, T = sp.symbols("lam mu T", positive=True)
B = sm.General("B")
# Two units with ageing lives, and one repairer.
PAIR = like_units(2, sm.Erlang(2, rate=lam), B, fails_at=2)
ERLANG_PAIR = PAIR.subs({B: sm.Erlang(3, rate=mu)})
VALUES = {lam: 0.5, mu: 4.0}


def pair_description(life=0.5, repair=4.0):
    def race(failed):
        lives = Timer(erlang(2, life), (Branch(failed + 1),), "life", 2 - failed)
        return [lives] * (failed < 2) + [Timer(erlang(3, repair), (Branch(failed - 1),), "repair")] * (failed > 0)

    return Description([race(failed) for failed in range(3)], (2,))


def pair_chain(life=0.5, repair=4.0):
    return ExactChain(pair_description(life, repair))


def close(expected, rel=1e-11):
    return pytest.approx(expected, rel=rel, abs=0)


def test_only_the_clocks_that_must_be_are_expanded():
    first = next(iter(Refinements(ERLANG_PAIR, Scope())))
    assert list(first.expanded) == ["life"]
    # Two copies have three combinations of stages, and one has two.
    assert len(first.model.states) == 3 + 2 + 1


def test_a_general_law_beside_erlang_clocks_gives_a_short_formula():
    transform = (mu / (mu + sm.s)) ** 3
    formula = PAIR.mttf()
    assert sp.count_ops(formula) <= 20
    known = formula.replace(B.lst().func, lambda x: transform.subs(sm.s, x)).doit()
    assert float(known.subs(VALUES)) == close(pair_chain().moment([2]))


def test_exact_numbers_give_exact_results():
    found = ERLANG_PAIR.subs({lam: sp.Rational(1, 2), mu: 4}).steady_unavailability()
    assert found.is_Rational
    assert float(found) == close(pair_chain().limit() @ pair_chain().inside([2]))


def test_a_rare_failure_keeps_its_digits_under_a_fixed_repair():
    # The first-step equations of the five combinations of stages before a failure, for a repair of length 1.
    x = sp.Rational(1, 10**7)
    e = sp.exp(-x)
    tau = sp.symbols("new mixed worn first second")
    new, mixed, worn, first, second = tau
    steps = [
        1 / (2 * x) + mixed - new,
        1 / (2 * x) + (worn + first) / 2 - mixed,
        1 / (2 * x) + second - worn,
        (2 - 2 * e - x * e) / x + e * new + x * e * mixed - first,
        (1 - e) / x + e * mixed - second,
    ]
    matrix, right = sp.linear_eq_to_matrix(steps, tau)
    expected = matrix.evalf(60).LUsolve(right.evalf(60))[0]
    assert float(PAIR.subs({lam: 1e-7, B: sm.Fixed(1)}).mttf()) == close(float(expected), rel=1e-12)


@pytest.mark.parametrize(
    "law",
    [
        sm.Gamma(3, rate=2),
        3 * sm.Erlang(2, rate=1),
        sm.Mixture([(0.25, sm.Erlang(2, rate=1)), (0.75, sm.Exponential(2) + sm.Exponential(3))]) + sm.Exponential(1),
        sm.minimum(sm.Erlang(2, rate=1), sm.PhaseType([0.5, 0.5], [[-3, 2], [1, -1.5]])),
        sm.maximum(sm.Erlang(2, rate=1), sm.Exponential(2), sm.Exponential(3)),
        sm.Mixture([(0.5, sm.Exponential(0)), (0.5, sm.Erlang(2, rate=1))]),
        sm.Model.from_birth_death([2, 1], [5, None], down=[2], start={0: 0.5, 1: 0.5}).time_to_failure(),
    ],
    ids=repr,
)
def test_the_phases_of_a_law_have_its_survival_function(law):
    phases = phases_of(law, 100)
    generator = np.zeros((len(phases.rates),) * 2)
    for i, row in enumerate(phases.rates):
        for j, rate in row.items():
            generator[i, i] -= float(rate)
            generator[i, j] += float(rate) * (j != RUNG)
    survival = expm(generator * 1.5).sum(axis=1)
    assert sum(float(p) * survival[i] for i, p in phases.start.items()) == close(law.survival(1.5), rel=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        sm.Gamma(2.5, rate=1),
        sm.Erlang(10**9, rate=1),
        sm.Erlang(sp.Symbol("k", positive=True, integer=True), rate=1),
        sm.Exponential(1) + sm.Fixed(1),
        sm.Mixture([(0.5, sm.Fixed(0)), (0.5, sm.Exponential(1))]),
        sm.maximum(*[sm.Exponential(1)] * 30),
    ],
)
def test_other_laws_and_those_with_too_many_phases_have_none(law):
    assert phases_of(law, 100) is None


def test_the_size_is_counted_before_anything_is_built():
    fleet = like_units(40, sm.Erlang(9, rate=lam), sm.Exponential(1), fails_at=2)
    size = math.comb(48, 8) + math.comb(47, 8) + 1
    with pytest.raises(sm.ModelError, match=f"two ages.*'life' would give up to {size:,} states"):
        fleet._solved_by("formula").mttf()


def test_a_jump_of_a_state_to_itself_is_told_from_a_change_of_stage():
    # The clock a goes back from its second phase by itself, and also when the plain clock restarts it.
    wavering = Time((1, 0), ((-2, 2), (1, -1.5)))
    race = [
        Timer(wavering, (Branch(1),), "a"),
        Timer(exponential(1.0), (Branch(0, 1.0, ("a",)),)),
        Timer(erlang(2, 2.0), (Branch(0),), "b", copies=2),
    ]
    description = Description([race, [Timer(exponential(2.0), (Branch(0),))]], (1,))
    model, chain = model_of(description), ExactChain(description)
    entries = chain.limit() @ chain.jumps
    assert float(sm.visits(model, 0).rate()) == close(entries @ chain.inside([0]))
    assert float(model.jump_steady_state()[1]) == close(entries @ chain.inside([1]) / entries.sum())
    assert float(model.return_time(1).mean()) == close(1 / (entries @ chain.inside([1])))


def test_laws_of_a_long_run_and_of_the_late_life():
    model, chain = ERLANG_PAIR.subs(VALUES), pair_chain()
    up = ~chain.inside([2])
    rates, vectors = np.linalg.eig(chain.generator[np.ix_(up, up)].T)
    slowest = np.argmax(rates.real)
    shares = vectors[:, slowest].real / vectors[:, slowest].real.sum()
    assert float(model.asymptotic_failure_rate()) == close(-rates[slowest].real)
    expected = {i: shares @ chain.inside([i])[up] for i in (0, 1)}
    assert {i: float(share) for i, share in model.quasi_stationary().items()} == close(expected)
    failed = chain.after((chain.limit() * up) @ chain.jumps * ~up)
    assert float(model.down_time().moment(2)) == close(failed.moment([0, 1], 2))


def test_a_reward_has_its_higher_moments_and_laws():
    model, chain = ERLANG_PAIR.subs(VALUES), pair_chain()
    life = sm.occupation(model, model.up).until(model.down)
    assert float(life.moment(3)) == close(chain.moment([2], 3))
    assert life.survival(3) == close(chain.at(3, avoiding=[2]).sum(), rel=1e-8)
    limit, excess = chain.limit(), chain.inside([2]) - chain.limit() @ chain.inside([2])
    relative = np.linalg.solve(np.outer(np.ones(len(limit)), limit) - chain.generator, excess)
    assert float(sm.occupation(model, 2).variance_rate()) == close(2 * limit @ (excess * relative))


def test_a_law_survives_pickling_and_values_that_change_its_route():
    law = pickle.loads(pickle.dumps(PAIR.time_to_failure()))
    assert repr(law) == "<first passage to [2]>"
    assert float(law.subs({lam: 0.5, B: sm.Erlang(3, rate=4)}).mean()) == close(pair_chain().moment([2]))
    k = sp.Symbol("k", positive=True)
    lives = sm.Mixture([(0.5, sm.Exponential(lam)), (0.5, sm.Exponential(k))])
    mixed = like_units(2, lives, sm.Exponential(mu), fails_at=2)
    assert float(mixed.up_time().subs({lam: 1, k: 1, mu: 3}).mean()) == close((2 * 1 + 3) / (2 * 1**2))
    curve = pickle.loads(pickle.dumps(ERLANG_PAIR.availability)).subs(VALUES)
    assert curve(2) == close(pair_chain().at(2) @ pair_chain().inside([0, 1]), rel=1e-8)


def test_functions_code_sweeps_and_sensitivities():
    def mttf(life, repair):
        return pair_chain(life, repair).moment([2])

    assert sm.lambdify(ERLANG_PAIR, "mttf", [lam, mu])(0.25, 3) == close(mttf(0.25, 3))
    code = {}
    exec(str(sm.codegen(ERLANG_PAIR, "mttf", [lam, mu], language="python")), code)
    assert code["mttf"](0.25, 3) == close(mttf(0.25, 3))
    swept = sm.sweep(ERLANG_PAIR.subs({lam: 0.5}), "mttf", {mu: [1.0, 2.0]}).values
    assert swept == close([mttf(0.5, 1), mttf(0.5, 2)])
    slope = (mttf(0.5, 4 + 1e-4) - mttf(0.5, 4 - 1e-4)) / 2e-4
    assert float(sm.sensitivity(ERLANG_PAIR, "mttf", VALUES).derivatives[mu]) == close(slope, rel=1e-7)


def test_an_optimum():
    def profit(repair):
        chain = pair_chain(0.5, repair)
        return chain.limit() @ chain.inside([0, 1]) - repair / 50

    best = sm.maximize(ERLANG_PAIR.subs({lam: 0.5}), lambda m: m.steady_availability() - mu / 50, {mu: (1, 9)})
    at = float(best.argument[mu])
    assert float(best.value) == close(profit(at))
    assert profit(at) > max(profit(at - 1e-3), profit(at + 1e-3))


def value_of(derivation, values):
    known = dict(values)
    for step in derivation.steps:
        known[step.lhs] = step.rhs.xreplace(known)
    return float(known[derivation.steps[-1].lhs])


def test_a_derivation_says_what_was_expanded_and_cut():
    derivation, chain = sm.derive(ERLANG_PAIR, "mttf"), pair_chain()
    assert value_of(derivation, VALUES) == close(chain.moment([2]))
    text = " ".join(derivation.latex().split())
    assert "The clock life is expanded into its exponential stages" in text
    assert "after an entry into the state 2, so the clocks there are dropped" in text
    assert "0 [life: 1, 2]" in derivation._repr_markdown_()
    both = sm.derive(ERLANG_PAIR, "mttf", lambda m: m.steady_state()[1])
    assert value_of(both, VALUES) == close(chain.limit() @ chain.inside([1]))
    assert "dropped" not in both.latex()


def with_a_tangle(clocks, way_out, **options):
    """Add the state "tangle", in which three clocks go round at different ages until one leads out."""
    rounds = [(sm.Clock(name, sm.General(name)), "tangle") for name in "XY"]
    tangle = [*rounds, (sm.Clock("Z", sm.General("Z")), way_out)]
    return sm.Model.from_clocks({**clocks, "tangle": tangle}, **options)


def test_clocks_that_meet_only_after_the_failure_leave_a_formula():
    wear = sm.Clock("wear", B)
    clocks = {"new": {"used": sm.Exponential(lam), "tangle": wear}, "used": {"tangle": wear}}
    model = with_a_tangle(clocks, "new", down=["tangle"])
    assert sp.simplify(model.mttf() - B.mean()) == 0
    assert sp.simplify(sm.occupation(model, "new").until("tangle").mean() - (1 - B.lst(lam)) / lam) == 0
    assert model.subs({B: sm.Uniform(0, 4), lam: 1}).reliability.formula().subs(sm.t, 1) == sp.Rational(3, 4)
    with pytest.raises(sm.ModelError, match="no kernel"):
        model.steady_availability()


def test_a_paused_clock_is_forgotten_if_it_resumes_only_after_the_target():
    work = sm.Clock("work", B, resume=True)
    clocks = {
        "a": {"b": sm.Exponential(lam), "tangle": work},
        "b": {"tangle": sm.General("C"), "c": sm.Exponential(mu)},
    }
    model = with_a_tangle(clocks | {"c": {"a": work}}, "a")
    (found,) = Refinements(model, until(model._declaration.graph, [2, 3]))
    assert not any(found.model._declaration.graph.carrying_moves())
    chance, waiting = 1 - B.lst(lam), (1 - sm.General("C").lst(mu)) / mu
    assert sp.simplify(model.first_passage(["c", "tangle"]).mean() - chance / lam - chance * waiting) == 0


def test_the_long_run_needs_only_the_closed_class():
    clocks = {"up": {"down": sm.Exponential(lam)}, "down": {"up": B}}
    model = with_a_tangle(clocks, "down", down=["down", "tangle"], start="tangle")
    availability = 1 / (1 + lam * B.mean())
    assert sp.simplify(model.steady_availability() - availability) == 0
    assert model.steady_state()["tangle"] == 0
    assert sp.simplify(sm.visits(model, "down").rate() - lam * availability) == 0
    assert "sure to end up in one closed class" in " ".join(sm.derive(model, "steady_availability").latex().split())
    never_down = with_a_tangle({"up": {"up": B}}, "up", down=["tangle"], start="tangle")
    assert (never_down.mean_up_time(), never_down.failure_frequency()) == (sp.oo, 0)


@pytest.mark.parametrize(
    "gate",
    [
        [(sm.Fixed(1), "tangle"), (sm.Fixed(2), "up")],
        [(sm.Mixture([(0.5, sm.Fixed(sp.oo)), (0.5, sm.Fixed(1))]), "up")],
    ],
    ids=["a way that never wins", "a way that may never come"],
)
def test_the_way_into_the_closed_class_is_not_cut_off_unless_it_is_sure(gate):
    model = with_a_tangle({"gate": gate, "up": {"up": sm.Exponential(1)}}, "gate", start="tangle")
    assert list(Refinements(model, Scope(long_run=True))) == []


def test_a_state_that_tied_clocks_pass_over_is_not_reached():
    def clocks(left):
        return {left - 1: sm.Clock("test", sm.Fixed(T), copies=left)}

    model = with_a_tangle({2: clocks(2), 1: clocks(1), 0: {"tangle": sm.Exponential(1)}}, "tangle")
    passed_over = Refinements(model, until(model._declaration.graph, [1]))
    assert not any(1 in found.cut.ends for found in passed_over)
    assert model.first_passage([1, 0]).mean() == T
    assert (0, 2) in sm.visits(model, 0)._impulses


def test_a_component_may_have_copies_pauses_and_restarts():
    life = erlang(2, 2.0)
    paused = Timer(erlang(3, 4.0), (Branch(0),), "repair", resume=True)
    races = [
        [Timer(life, (Branch(1),), "life", 2), Timer(exponential(0.5), (Branch(0, 1.0, ("life",)),))],
        [Timer(life, (Branch(2),), "life"), paused],
        [Timer(life, (Branch(1),)), Timer(exponential(2.0), (Branch(2),))],
    ]
    spare = Description([[Timer(exponential(1.0), (Branch(1),))], [Timer(life, (Branch(0),))]], (1,))
    parts = [Description(races, (2,)), spare]
    level = sm.System(list(map(model_of, parts)), max).at_level(1)
    one, other = map(ExactChain, parts)
    joint = np.kron(one.generator, np.eye(len(other.start))) + np.kron(np.eye(len(one.start)), other.generator)
    up = ~np.kron(one.inside([2]), other.inside([1]))
    mttf = np.kron(one.start, other.start)[up] @ np.linalg.solve(-joint[np.ix_(up, up)], np.ones(up.sum()))
    limit = np.kron(one.limit(), other.limit())
    assert float(level.mttf()) == close(mttf)
    assert float(level.steady_availability()) == close(limit @ up)
    assert float(level.failure_frequency()) == close(limit[up] @ joint[np.ix_(up, ~up)].sum(axis=1))


def standby(repair):
    """The timer runs on through the repairs, so a kernel gives no cycle time."""
    timer = sm.Clock("timer", repair)
    clocks = {"up": [(sm.Exponential(1), "down"), (timer, "up")], "down": [(sm.Exponential(2), "up"), (timer, "down")]}
    return sm.Model.from_clocks(clocks, down=["down"])


def test_what_a_kernel_does_not_give_under_an_erlang_clock_its_stages_do():
    model = standby(sm.Erlang(2, rate=3))
    assert model._declaration.obstacle is None
    assert sp.cancel(model.cycle_time().lst() - 2 / ((sm.s + 1) * (sm.s + 2))) == 0
    assert model.interval_reliability(1)(2) == close((2 + math.exp(-6)) / 3 * math.exp(-1), rel=1e-8)


def test_a_question_goes_to_the_later_engines_with_the_original_model(monkeypatch):
    class Last(Engine):
        name = "The last engine"

        @classmethod
        def of(cls, process):
            return Declined(sm.ModelError("It needs numbers.")) if process._symbols else cls(process)

        def passage(self, targets):
            return sm.Fixed(len(self.process.states))

        def occupancy(self, states):
            raise self.refusal("curves")

        def cycle_time(self):
            return sm.Fixed(7)

    monkeypatch.setattr("smpsym.model.base.ENGINES", (*ENGINES[:3], Last))
    assert standby(sm.Uniform(0, 1)).cycle_time() == sm.Fixed(7)
    ageing = like_units(3, sm.Weibull(2, scale=T), sm.Uniform(0, 1), fails_at=3)
    assert ageing.subs({T: 1}).mttf() == 4
    with pytest.raises(sm.ModelError, match=r"no kernel.* It needs numbers\.$"):
        ageing.mttf()
    with pytest.raises(sm.ModelError, match=r"no kernel.* The last engine does not give the long run"):
        ageing.subs({T: 1}).steady_availability()


def test_a_formula_has_a_case_for_an_order_of_times_that_changes_the_refinement():
    # The service at T comes before any failure if T <= 1. At T = 2 a round lasts 1.75 on average, and half fail.
    model = with_a_tangle({"up": {"tangle": sm.Uniform(1, 3), "up": sm.Fixed(T)}}, "up", down=["tangle"], restart=True)
    expected = {0.5: (math.inf, 0), 2: (1.75 / 0.5, 1), 4: (2, 1)}
    mttf, chance = model.mttf(), model.hitting_probability("tangle")
    assert {x: (float(mttf.subs(T, x)), float(chance.subs(T, x))) for x in expected} == expected
    functions = [sm.lambdify(model, ask, [T]) for ask in ("mttf", lambda m: m.hitting_probability("tangle"))]
    assert {x: tuple(function(x) for function in functions) for x in expected} == expected


@pytest.mark.parametrize(
    "ask",
    [
        lambda m: m.hitting_probability(2),
        lambda m: m.time_to_failure().mean(),
        lambda m: m.steady_availability(),
        lambda m: sm.occupation(m, 0).rate(),
    ],
)
def test_a_function_is_right_where_a_weight_of_zero_changes_the_refinement(ask):
    p = sp.Symbol("p", nonnegative=True)
    life = sm.Erlang(2, rate=1)
    last = [(sm.Clock("life", life), {2: p, 1: 1 - p}), (sm.Clock("repair", sm.Erlang(2, rate=3)), 0)]
    model = sm.Model.from_clocks({0: {1: sm.Clock("life", life, copies=2)}, 1: last}, down=[2])
    function = sm.lambdify(model, ask, [p])
    assert function(0) == float(ask(model.subs({p: 0}))) != function(0.5)
    assert function(0.5) == close(float(ask(model.subs({p: 0.5}))))


def test_a_function_is_not_blind_to_a_way_into_the_closed_class_that_a_value_shuts():
    rate = sp.Symbol("rate", nonnegative=True)
    rounds = [(sm.Clock(name, sm.Erlang(2, rate=1)), "test") for name in "XY"]
    clocks = {"test": [*rounds, (sm.Exponential(rate), "up")], "up": {"down": sm.Fixed(3)}, "down": {"up": sm.Fixed(1)}}
    function = sm.lambdify(sm.Model.from_clocks(clocks, down=["down", "test"]), "steady_availability", [rate])
    assert (function(2), function(0)) == (0.75, 0)
