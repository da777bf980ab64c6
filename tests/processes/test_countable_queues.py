"""The long run of countable models in which a clock runs through many states."""

import math

import mpmath
import pytest

import smpsym as sm
from smpsym.processes.countable.running_clocks import cycle_means


def queue(arrivals, law, down):
    service = sm.Clock("service", law)
    return sm.CountableModel(
        0, lambda n: {n + 1: sm.Exponential(arrivals)} | ({n - 1: service} if n else {}), down=down
    )


def md1_share(load, n):
    """Return the long-run share of n >= 1 customers, from the balance of the departures across each level."""
    with mpmath.workdps(80):
        load = mpmath.mpf(load)
        more = [mpmath.gammainc(k + 1, 0, load, regularized=True) for k in range(n + 1)]
        shares = [1 - load]
        for j in range(1, n + 1):
            upward = shares[0] * more[j - 1] + sum(shares[i] * more[j - i] for i in range(1, j))
            shares.append(upward * mpmath.exp(load))
        return float(shares[n])


def test_the_md1_queue():
    model = queue(0.5, sm.Fixed(1), down=lambda n: n >= 5)
    up, failures = 0.5 + sum(md1_share(0.5, n) for n in range(1, 5)), 0.5 * md1_share(0.5, 4)
    assert float(model.steady_availability()) == pytest.approx(up, rel=1e-12)
    assert float(model.failure_frequency()) == pytest.approx(failures, rel=1e-12)
    assert float(model.mean_up_time()) == pytest.approx(up / failures, rel=1e-12)
    assert float(model.mean_down_time()) == pytest.approx((1 - up) / failures, rel=1e-11)


def test_a_rare_queue_length_keeps_its_digits():
    model = queue(0.125, sm.Fixed(1), down=lambda n: n == 14)
    assert float(model.steady_unavailability()) == pytest.approx(md1_share(0.125, 14), rel=1e-11, abs=0)


def test_the_mean_length_is_that_of_pollaczek_and_khinchine():
    shares = queue(0.25, sm.Uniform(0, 2), down=None).steady_state()
    assert math.fsum(n * float(share) for n, share in shares.items()) == pytest.approx(0.25 + 1 / 18, rel=1e-9)


@pytest.mark.parametrize(("law", "shocks", "arrivals"), [(sm.Fixed(1), 0.25, 2.0), (sm.Erlang(2, rate=4), 0, 0.5)])
def test_the_means_are_those_of_the_kernel(law, shocks, arrivals):
    """Shocks stop the clock, a ring may fail, and the way back passes a state with a law of its own."""
    service = sm.Clock("service", law)

    def rule(n):
        if n in (0, "rest"):
            return {1: sm.Exponential(arrivals)} if n == 0 else {0: sm.Uniform(1, 2)}
        moves = [(service, {n - 1: 0.75, "rest": 0.25}), (sm.Exponential(arrivals), min(n + 1, 12))]
        return moves + [(sm.Exponential(shocks * n), "rest")] * bool(shocks)

    model = sm.Model.from_rule(0, rule, down=["rest", 12])
    means = cycle_means(model)
    for ours, kernels in (
        (means.time_shares(), model.steady_state()),
        (means.jump_shares(), model._engine.jump_shares()),
    ):
        assert list(map(float, ours.values())) == pytest.approx(list(map(float, kernels.values())), rel=1e-9, abs=0)
    assert float(means.frequency_into(model._down)) == pytest.approx(float(model.failure_frequency()), rel=1e-9)
