"""The quick run: every route against the oracle. tests/benchmarks/random_models.py is the long one."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym.export.code import lambdify
from smpsym.kernels.kernel import Kernel
from tests.random_models.building import MEASURES
from tests.random_models.descriptions import Clock, Description, Law, Symbolic
from tests.random_models.routes import ROUTES, is_installed
from tests.random_models.strategies import described, descriptions
from tests.random_models.trials import FAULTS, outcomes, plan

# A repair that is late for a deadline, which the second point always meets.
DEADLINE = Description(
    (
        (Clock(Law("exponential", (Symbolic("lam"),)), ((1, 1),)),),
        (Clock(Law("uniform", (2, 6)), ((0, 1),)), Clock(Law("fixed", (Symbolic("T"),)), ((2, 1),))),
        (),
    ),
    down=(2,),
    watched=2,
    points=((("T", 4), ("lam", 0.01)), (("T", 8), ("lam", 0.01))),
)


def faults(found):
    return [outcome for outcome in found if outcome.verdict in FAULTS]


@settings(max_examples=15)
@given(descriptions(), st.sampled_from(list(MEASURES)))
def test_drawn_models(description, measure):
    assert not faults(outcomes(description, [("subs", measure), ("other unit", measure)]))


@pytest.mark.parametrize("seed", range(28, 44))
def test_seeded_models(seed):
    assert not faults(outcomes(described(seed), plan(seed)))


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_gives_a_number(route):
    if not is_installed(route):
        pytest.skip(f"{route} is not installed")
    first, second = outcomes(DEADLINE, [(route, "mttf")])
    assert first.verdict == "right"
    assert not faults([second])


def verdicts(route, measure):
    return [outcome.verdict for outcome in outcomes(DEADLINE, [(route, measure)])]


def test_a_planted_error_in_the_eighth_digit_is_found(monkeypatch):
    times = Kernel.mean_times

    def longer(self, i, in_rates=False):
        return {j: time + time * i / 10**6 for j, time in times(self, i, in_rates).items()}

    monkeypatch.setattr(Kernel, "mean_times", longer)
    model = Description(DEADLINE.clocks, (2,), points=DEADLINE.points)
    assert [outcome.verdict for outcome in outcomes(model, [("subs", "share")])] == ["right", "wrong"]


def test_a_planted_trust_in_one_graph_is_found(monkeypatch):
    monkeypatch.setattr(lambdify.Lambdified, "_with_care", lambda self, points, rough: rough)
    assert verdicts("lambdify", "hitting_probability") == ["right", "wrong"]


def test_a_planted_refusal_is_a_fault(monkeypatch):
    def refuse(self):
        raise sm.ModelError("No.")

    monkeypatch.setattr(sm.Model, "failure_frequency", refuse)
    assert verdicts("subs", "failure_frequency") == ["falsely refused"] * 2
