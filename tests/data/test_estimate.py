"""The empirical kernel, its limits, and the laws made from it."""

import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import smpsym as sm
from smpsym import Stay


def history_of(durations, source="up", target="down"):
    return sm.History(Stay(source, target, duration) for duration in durations)


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.AccuracyWarning)
        return function(*arguments)


def product_integral(stays, weights, until):
    """Return the chances of being in a, b and c, as a product of matrices over the whole times."""
    chances = np.array([1.0, 0, 0])
    for time in range(until + 1):
        watched = [(s, w) for s, w in zip(stays, weights, strict=True) if (s.entry or -1) < time <= s.duration]
        step = np.eye(3)
        for stay, weight in watched:
            if stay.duration == time and stay.target:
                step[0, [0, "abc".index(stay.target)]] += np.array([-1, 1]) * weight / sum(w for _, w in watched)
        chances = chances @ step
    return chances


tied_stays = st.lists(
    st.builds(
        lambda target, duration, entry: Stay("a", target, duration, entry if entry < duration else 0),
        *(st.sampled_from(["b", "c", None]), st.integers(0, 5), st.integers(0, 4)),
    ),
    max_size=12,
).map(lambda stays: [Stay("a", "b", 3), Stay("a", "c", 6), *stays])


@given(tied_stays)
def test_the_kernel_is_the_product_integral_under_ties_censoring_and_late_entry(stays):
    model = sm.estimate(sm.History(stays))
    expected = [product_integral(stays, np.ones(len(stays)), time)[1] for time in range(7)]
    assert float(model.jump_matrix()[0, 1]) * model.holding("a", "b").cdf(range(7)) == pytest.approx(expected)


@given(tied_stays, st.integers(0, 6))
def test_the_variance_of_a_band_is_that_of_the_infinitesimal_jackknife(stays, time):
    stays = [Stay(stay.source, stay.target, stay.duration) for stay in stays]  # with late entry the two differ
    steps = 1e-5 * np.eye(len(stays))
    slopes = [(product_integral(stays, 1 + s, time) - product_integral(stays, 1 - s, time))[1] / 2e-5 for s in steps]
    assert sm.History(stays).band("a", "b", time).standard_error ** 2 == pytest.approx(np.dot(slopes, slopes), abs=1e-9)


def test_bands_cover_the_truth_under_censoring_and_late_entry():
    generator, covered = np.random.default_rng(5), 0
    for _ in range(400):
        first, second, cut = generator.exponential([[1], [2], [3]], (3, 400))
        entry = generator.uniform(0, 1, 400) * (generator.random(400) < 0.5)
        end = np.minimum(first, second)
        seen = np.minimum(end, entry + cut)
        targets = np.where(seen < end, -1, np.where(first < second, 1, 2))[seen > entry]
        history = sm.History._from_arrays("abc", 0 * targets, targets, seen[seen > entry], entries=entry[seen > entry])
        covered += 2 / 3 * (1 - math.exp(-1.5)) in quietly(history.band, "a", "b", 1)
    assert 0.92 <= covered / 400 <= 0.98


def test_a_stay_censored_at_a_tie_is_still_at_risk():
    model = sm.estimate(history_of([2, 2, 3]) + history_of([2], target=None))
    assert model.sojourn("up").survival([1.9, 2, 2.9, 3]).tolist() == [1, 0.5, 0.5, 0]


def test_what_outlasts_a_censored_longest_stay_ends_there_and_is_shared_among_the_targets():
    history = sm.History([Stay("a", "b", 1), Stay("a", "b", 2), Stay("a", "c", 3), Stay("a", None, 10)])
    with pytest.warns(sm.AccuracyWarning, match="longest stay in 'a', of 10, is censored. The 25% "):
        model = sm.estimate(history)
    assert float(model.sojourn("a").mean()) == pytest.approx(4)
    assert float(model.hitting_probability("b")) == pytest.approx(2 / 3)
    assert model.probability("c")([9, 10]) == pytest.approx([1 / 4, 1 / 3])
    within, beyond = history.band("a", "c", [9, 11]).high
    assert beyond - within == pytest.approx(1 / 4)


def test_a_state_seen_only_in_censored_stays_is_not_estimable_unless_it_is_absorbing():
    history = history_of([1, 3]) + history_of([5], "down", None)
    with pytest.raises(sm.DataError, match=r"'down' is not estimable.*absorbing="):
        sm.estimate(history)
    assert sm.estimate(history, absorbing="down", down="down").mttf() == 2.0


@pytest.mark.parametrize(
    ("stays", "message"),
    [
        ([Stay(0, 1, 5, entry=2)], "ages from 0 to 2"),
        ([Stay(0, 1, 2), Stay(0, 1, 9, entry=2)], "no weight to the 1 longer"),
    ],
)
def test_late_entries_that_leave_the_estimate_blind_give_a_warning(stays, message):
    with pytest.warns(sm.AccuracyWarning, match=message):
        sm.estimate(sm.History(stays))


def test_curves_of_an_estimate_follow_the_renewal_recursion():
    ups, downs = [1, 2, 2, 5], [1, 3]
    model = sm.estimate(history_of(ups) + history_of(downs, "down", "up"), down="down")
    available = []
    for time in range(13):
        again = [available[time - up - down] for up in ups for down in downs if up + down <= time]
        available.append(np.mean(np.greater(ups, time)) + sum(again) / 8)
    assert pickle.loads(pickle.dumps(model)).availability(range(13)) == pytest.approx(available, abs=1e-9)
    assert float(model.steady_availability()) == pytest.approx(2.5 / 4.5)


def test_states_that_are_tuples_are_not_taken_for_moves():
    model = sm.estimate(sm.History([Stay(0, 1, 1), Stay(1, (0, 1), 2), Stay((0, 1), 2, 4)]), down=2)
    assert model.mttf() == 7.0


SAMPLE = np.random.default_rng(2).gamma(8, 0.5, 200)


@pytest.mark.parametrize("family", [sm.Gamma, sm.Weibull, sm.Lognormal, sm.Gompertz, sm.Uniform, "moments"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_family_fitted_by_moments_has_the_samples_mean_and_variance(family, scale):
    law = sm.estimate(history_of(scale * SAMPLE), holding=family).sojourn("up")
    assert [float(law.mean()), float(law.std())] == pytest.approx([scale * SAMPLE.mean(), scale * SAMPLE.std()], 1e-9)


@pytest.mark.parametrize("family", [sm.Exponential, sm.Rayleigh, sm.Fixed, sm.Erlang])
def test_a_family_with_one_free_number_has_the_samples_mean(family):
    assert float(sm.estimate(history_of(SAMPLE), holding=family).sojourn("up").mean()) == pytest.approx(SAMPLE.mean())


def test_forms_are_given_by_move_or_pooled_by_state():
    history = history_of([1, 3], "a", "b") + history_of([6, 10], "a", "c")
    model = sm.estimate(history, holding={("a", "b"): sm.Exponential})
    assert model.holding("a", "b").survival(2) == pytest.approx(math.exp(-1))
    assert model.holding("a", "c").survival(7) == 0.5
    pooled = sm.estimate(history, holding=sm.Exponential, pooled=True)
    assert pooled.holding("a", "b").survival(5) == pytest.approx(math.exp(-1))


def test_the_gaussian_law_is_a_mixture_of_folded_normals():
    points = np.array([0.1, 0.77, 3.3])
    law = sm.estimate(history_of(points), holding="gaussian", bandwidth=0.6).sojourn("up")
    folded, times = stats.foldnorm(points / 0.6, scale=0.6), np.array([[0], [0.4], [2], [6]])
    assert law.pdf(times.ravel()) == pytest.approx(folded.pdf(times).mean(axis=1), 1e-9)
    assert law.survival(times.ravel()) == pytest.approx(folded.sf(times).mean(axis=1), 1e-9)
    assert float(law.moment(2)) == pytest.approx(np.mean(points**2) + 0.36, 1e-12)


@pytest.mark.parametrize(("method", "shift"), [("gaussian", 0), ("gaussian", 20), ("spline", 0), ("spline", 20)])
def test_a_smooth_law_in_a_model_agrees_with_quadrature_of_its_density(method, shift):
    history = history_of(shift + np.array([0.1, 0.77, 3.3]))
    law = sm.estimate(history, holding=method, order=3).sojourn("up")
    grid = np.linspace(0, shift + 4, 40_001)
    density = sum(history.density("up", "down", sign * grid, method=method, order=3) for sign in (1, -1))
    expected = integrate.simpson(density * -np.expm1(grid - grid[-1]), x=grid)
    found = (law + sm.Exponential(1)).cdf.evaluate(grid[-1], rtol=1e-7, method="transform").values
    assert found == pytest.approx(expected, 1e-7)


@pytest.mark.parametrize(
    ("durations", "options", "message"),
    [
        ([], {}, "no stays"),
        ([1, 2], {"holding": "gausian"}, "Did you mean 'gaussian'"),
        ([1, 2], {"holding": sm.Exponential(1)}, "use sm.fit"),
        ([1, 2], {"holding": {("down", "up"): sm.Gamma}}, "never seen"),
        ([2, 2], {"holding": sm.Weibull}, "two or more different durations of the stays in 'up' before 'down'"),
        ([1, 1, 1, 50], {"holding": sm.Gompertz}, "no such law"),
        ([1, 2], {"bandwidth": 1}, "for smooth densities"),
        ([1, 2], {"holding": "spline", "bandwidth": -1}, "positive"),
        ([1, 2], {"holding": "spline", "bandwidth": 1e-9}, "too small"),
        ([1, 2], {"absorbing": "up"}, "moves out of it"),
    ],
)
def test_a_request_that_the_data_cannot_meet_is_refused(durations, options, message):
    with pytest.raises(sm.SmpsymError, match=message):
        sm.estimate(history_of(durations), **options)
