"""A kind of declaration that the package does not know works everywhere, through the defaults of `Declaration`."""

import math
from dataclasses import dataclass, replace

import pytest
import sympy as sp

import smpsym as sm
from smpsym.algebra.expressions.variables import Variables
from smpsym.declarations.declaration import Declaration
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States
from smpsym.kernels.transitions import Transition, race_row

lam, mu = sp.symbols("lam mu", positive=True)


@dataclass(frozen=True, eq=False)
class Ring(Declaration):
    """Each state leads to the next, and the last to the first. It has only what a declaration must have."""

    holding: tuple

    def expressions(self):
        return ()

    def laws(self):
        return self.holding

    def substituted(self, substitution):
        return replace(self, holding=tuple(map(substitution.law, self.holding)))

    def derive_kernel(self):
        return Kernel(self.states, tuple(race_row(self.race(i)) for i in range(len(self.states))))

    def race(self, state):
        return [Transition(self.holding[state], {(state + 1) % len(self.states): sp.S.One})]


class RingOfClocks(Ring):
    """The same, which also tells its clocks."""

    transitions = Ring.race


def ring(kind):
    """Return a unit with the mean life 1/lam and the mean repair time 2/mu."""
    laws = (sm.Exponential(lam), sm.Erlang(2, rate=mu))
    return sm.Model._declared(kind(States(["up", "down"]), False, Variables(), laws), "down", None)


@pytest.fixture(params=[Ring, RingOfClocks])
def model(request):
    return ring(request.param)


def test_it_is_drawn_and_shown(model):
    assert "% s0 to s1" in sm.tikz(model)
    assert "% s1 to s0" in sm.tikz(model)
    assert [text.get_text() for text in sm.draw(model).texts][:2] == ["up", "down"]
    assert "→ down" in model._repr_markdown_()
    assert model.classify().periods == {"up": 2, "down": 2}


def test_its_arrows_carry_laws_once_it_tells_its_clocks():
    assert "Erlang" not in sm.tikz(ring(Ring))
    assert "Erlang" in sm.tikz(ring(RingOfClocks))


def test_its_measures_rewards_and_sensitivities_are_those_of_an_alternating_renewal_process(model):
    cycle = 1 / lam + 2 / mu
    assert sp.cancel(model.steady_availability() - 1 / lam / cycle) == 0
    profit = sm.Reward(model, rates={"up": 5}, impulses={("up", "down"): -3})
    assert sp.cancel(profit.rate() - (5 / lam - 3) / cycle) == 0
    assert sp.cancel(sm.sensitivity(model, "steady_availability").derivatives[mu] - (1 / lam / cycle).diff(mu)) == 0
    known = {}
    for step in sm.derive(model, "steady_availability").steps:
        last = known[step.lhs] = step.rhs.xreplace(known)
    assert sp.cancel(last - 1 / lam / cycle) == 0


def test_its_generated_code_gives_the_measure_and_knows_the_range_of_the_parameters(model):
    scope = {}
    exec(sm.codegen(model, "steady_availability", [lam, mu], name="share"), scope)
    assert scope["share"](0.5, 4.0) == pytest.approx(2 / 2.5, rel=1e-14)
    with pytest.raises(sm.ModelError, match="negative"):
        sm.lambdify(model, "steady_availability", [lam, mu])(0.5, -4.0)


def test_it_is_fitted_to_its_own_simulated_paths(model):
    found = sm.fit(model, sm.simulate(model.subs({lam: 0.5, mu: 4}), 5000, seed=1)).values
    cycles = 5000 / 2.5
    assert found[lam] == pytest.approx(0.5, rel=4 / math.sqrt(cycles))
    assert found[mu] == pytest.approx(4, rel=4 / math.sqrt(2 * cycles))
