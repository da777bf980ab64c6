import numpy as np
import pytest

import smpsym as sm
from tests.data.simulation.agreement import SURE, assert_chance
from tests.data.simulation.catalogue import has_only_moments, published


def test_the_first_stays_of_published_models_have_the_jump_probabilities_and_means_of_their_kernels():
    models = [each for each in map(published, sm.catalog.__all__) if isinstance(each, sm.Model)]
    for model in (model for model in models if not has_only_moments(model)):
        first = next(iter(model.start))
        # A stay that a running clock enters or leaves is not one row of a kernel.
        if model._declaration.obstacle or any(model.states.index(first) in move for move in model._kernel.carried):
            continue
        others = [state for state in model.states if state != first]
        stays = sm.simulate(model.starting_in(first), np.inf, paths=10_000, seed=1, until=others)._stays
        own = stays.sources == (row := model.states.index(first))
        for column, chance in model._kernel.jumps(row).items():
            assert_chance(stays.targets[own] == column, min(float(chance), 1))
        times, law = stays.durations[own], model.sojourn(first)
        mean, error = float(law.mean()), np.sqrt(abs(float(law.variance())) / len(times))
        assert times.mean() == pytest.approx(mean, abs=5 * error + 1e-9 * mean), model


def test_leaps_with_a_heavy_tail_return_in_two_steps_as_counted_by_hand():
    history = sm.simulate(published("null_recurrent_chain"), 2, paths=1000, seed=1)
    assert 1 / 2 * 1 / 2 + 1 / 6 in history.probability(1, 2, level=SURE)


def test_a_model_that_has_only_moments_is_refused():
    with pytest.raises(sm.ModelError, match="only its moments"):
        sm.simulate(published("car_speed"), 1)
