"""Random models with phase-type clocks, copies, pauses and restarts, against their exact chains."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import smpsym as sm
from tests.engines.described_models import in_disguise, law_of, model_of, random_description
from tests.engines.exact_chain import Description, ExactChain, erlang, expm

descriptions = st.randoms(use_true_random=True).map(random_description)
TIME = 1.25


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=1e-12)


def check_passages(model, chain, down):
    assert float(model.mttf()) == close(chain.moment(down))
    assert float(model.time_to_failure().moment(2)) == close(chain.moment(down, 2))
    assert float(model.hitting_probability([down[-1]])) == close(chain.limit(down[-1:]) @ chain.inside(down[-1:]))


def check_long_run(model, chain, down):
    limit, failed, states = chain.limit(), chain.inside(down), range(len(model.states))
    assert [float(x) for x in model.steady_state().values()] == close([limit @ chain.inside([i]) for i in states])
    assert float(model.steady_unavailability()) == close(limit @ failed)
    assert float(model.failure_frequency()) == close((limit * ~failed) @ chain.jumps @ failed)


def check_rewards(model, chain, description):
    jumps = {(i, branch.target) for i, race in enumerate(description.races) for t in race for branch in t.branches}
    amounts = {"rates": {0: 3.0}, "impulses": {(i, j): 1.0 + i - 2 * j for i, j in jumps}}
    reward, earning = sm.Reward(model, **amounts), chain.earning(**amounts)
    assert float(reward.rate()) == close(chain.limit() @ earning)
    assert float(reward.discounted(0.5)) == close(chain.total(earning, discount=0.5))
    assert float(sm.visits(model, 1).rate()) == close(chain.limit() @ chain.jumps @ chain.inside([1]))
    if (mean := chain.total(earning, description.down)) < np.inf:
        assert float(reward.until(model.down).mean()) == close(mean)


def check_curves(model, chain, down):
    up, tolerance = ~chain.inside(down), {"rel": 1e-8, "abs": 1e-10}
    assert model.reliability(TIME) == pytest.approx(chain.at(TIME, down).sum(), **tolerance)
    assert model.probability(1)(TIME) == pytest.approx(chain.at(TIME) @ chain.inside([1]), **tolerance)
    lasting = chain.at(TIME)[up] @ expm(chain.generator[np.ix_(up, up)] / 2).sum(axis=1)
    assert model.interval_reliability(0.5)(TIME) == pytest.approx(lasting, **tolerance)


def check_cycles(model, chain, down):
    """These are about typical jumps of a long run, so the chain must have one closed class."""
    limit, failed = chain.limit(), chain.inside(down)
    if len(model.classify().closed_classes) > 1 or (limit * ~failed) @ chain.jumps @ failed < 1e-9:
        return
    entries = limit @ chain.jumps
    shares = [entries @ chain.inside([i]) / entries.sum() for i in range(len(model.states))]
    assert [float(x) for x in model.jump_steady_state().values()] == close(shares)
    repaired = chain.after((limit * failed) @ chain.jumps * ~failed)
    assert float(model.up_time().moment(2)) == close(repaired.moment(down, 2))
    assert float(model.cycle_time().mean()) == close(1 / ((limit * ~failed) @ chain.jumps @ failed))
    state = int(np.argmax(shares))
    assert float(model.return_time(state).mean()) == close(1 / (entries @ chain.inside([state])))


def check_all(description):
    model, chain = model_of(description), ExactChain(description)
    assume(model._declaration.obstacle is not None)
    for check in (check_passages, check_long_run, check_curves, check_cycles):
        check(model, chain, description.down)
    check_rewards(model, chain, description)


def check_one_in_disguise(description):
    """The clock b stays as it is, and the kernel must follow its age over the changes of the other clocks' stages."""
    time = erlang(2, 2.0)
    races = [[t._replace(time=time, resume=False) if t.name == "b" else t for t in race] for race in description.races]
    description = Description(races, description.down)
    model = model_of(description, lambda timer: (in_disguise if timer.name == "b" else law_of)(timer.time))
    chain = ExactChain(description)
    assume(model._declaration.obstacle is not None and len(chain.origin) <= 24)
    check_passages(model, chain, description.down)
    check_long_run(model, chain, description.down)
    check_rewards(model, chain, description)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(descriptions)
def test_every_kind_of_measure_agrees_with_the_exact_chain(description):
    check_all(description)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(descriptions)
def test_a_clock_that_is_not_expanded_keeps_its_age_across_changes_of_stage(description):
    check_one_in_disguise(description)
