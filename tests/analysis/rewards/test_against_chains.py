"""Rewards on random phase-type models, against dense linear algebra on the expanded Markov chain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import binom, poisson

import smpsym as sm
from tests.model.phase_type_models import phase_type_models

WHOLE = st.integers(-3, 3)


class Marked:
    """A reward on an expanded chain. `paying[k]` holds each phase's rates times the k-th power of their impulses."""

    def __init__(self, chain, rates, impulses):
        self.chain, self.size = chain, len(chain.phases)
        self.reward = sm.Reward(chain.model, rates=rates, impulses=impulses)
        self.rates = np.array([rates.get(i, 0) for i in chain.owner], float)
        self.jumps = []
        for row, (i, stages) in enumerate(chain.phases):
            for stage, (j, speeds) in zip(stages, chain.clocks[i].items(), strict=True):
                if stage == len(speeds) - 1 and (i, j) in impulses:
                    self.jumps.append((row, list(chain.owner).index(j), speeds[stage], impulses[i, j]))

    def paying(self, weight):
        matrix = np.zeros((self.size, self.size), type(weight(1.0)))
        for source, target, speed, amount in self.jumps:
            matrix[source, target] += speed * weight(amount)
        return matrix

    @property
    def first(self):
        return np.diag(self.rates) + self.paying(lambda amount: amount)

    @property
    def second(self):
        return self.paying(lambda amount: amount**2)

    def mean_and_variance(self, time):
        generator, zero = self.chain.generator, np.zeros((self.size, self.size))
        blocks = [[generator, self.first, self.second / 2], [zero, generator, self.first], [zero, zero, generator]]
        _, mean, half = expm(np.block(blocks) * time)[0].reshape(3, -1).sum(axis=1)
        return mean, 2 * half - mean**2


@st.composite
def marked(draw, ring, rates=WHOLE, amounts=WHOLE):
    chain = draw(phase_type_models(ring))
    paid = {(i, j): draw(amounts) for i, race in chain.clocks.items() for j in race if draw(st.booleans())}
    return Marked(chain, {i: draw(rates) for i in chain.clocks}, paid)


def close(found, wanted):
    return float(found) == pytest.approx(wanted, rel=1e-8, abs=1e-9)


@settings(max_examples=6)
@given(marked(ring=False))
def test_means_and_variances_are_those_of_the_chain(case):
    reward, flow = case.reward, case.first.sum(axis=1)
    assert close(reward.rate(), case.chain.limit @ flow)
    assert close(reward.discounted(0.3), np.linalg.solve(0.3 * np.eye(case.size) - case.chain.generator, flow)[0])
    mean, variance = case.mean_and_variance(1.7)
    assert close(reward.expected_total(1.7), mean)
    assert close(reward.variance_of_total(1.7), variance)


@settings(max_examples=6)
@given(marked(ring=True))
def test_the_variance_rate_is_that_of_the_chain_and_the_slope_of_the_curve(case):
    limit, flow = case.chain.limit, case.first.sum(axis=1)
    bias = np.linalg.solve(limit - case.chain.generator, flow - limit @ flow)
    wanted = limit @ case.second.sum(axis=1) + 2 * limit @ case.first @ bias
    assert close(case.reward.variance_rate(), wanted)
    assert close(case.reward.variance_of_total(1e12) / 1e12, wanted)


@settings(max_examples=6)
@given(marked(ring=True))
def test_the_total_until_failure_has_the_chains_moments_and_transform(case):
    up, total = case.chain.is_up, case.reward.until(case.chain.down)
    stay = np.linalg.inv(-case.chain.block(up, up))
    means = stay @ case.first[up].sum(axis=1)
    assert close(total.mean(), means[0])
    assert close(total.moment(2), (stay @ (case.second[up].sum(axis=1) + 2 * case.first[np.ix_(up, up)] @ means))[0])
    tilted = case.chain.generator - 0.4j * np.diag(case.rates) + case.paying(lambda amount: np.expm1(-0.4j * amount))
    wanted = np.linalg.solve(-tilted[np.ix_(up, up)], tilted[np.ix_(up, ~up)].sum(axis=1))[0]
    assert complex(total.lst().subs(sm.s, 0.4j)) == pytest.approx(wanted, rel=1e-9)


@settings(max_examples=6)
@given(marked(ring=False, rates=st.just(0), amounts=st.integers(-1, 2)))
def test_a_sum_of_fixed_impulses_has_the_chains_masses(case):
    angles = 2 * np.pi * np.arange(128) / 128
    tilted = (case.chain.generator + case.paying(lambda amount, w=w: np.expm1(1j * w * amount)) for w in angles)
    masses = np.fft.fftshift(np.fft.fft([expm(matrix * 0.8)[0].sum() for matrix in tilted]).real) / 128
    assert case.reward.at(0.8).cdf([-1, 0, 2.5]) == pytest.approx(np.cumsum(masses)[[63, 64, 66]], abs=1e-10)


def occupation_cdf(chain, time, level):
    """Given n steps of the uniformised chain, k of its n + 1 stays in the set make a beta-distributed share."""
    speed = abs(chain.generator).max() + 1
    step, counts, found = np.eye(len(chain.phases)) + chain.generator / speed, np.zeros((len(chain.phases), 92)), 0
    counts[0, 0] = 1
    for n in range(90):
        counts[chain.is_up] = np.roll(counts[chain.is_up], 1, axis=1)
        found += poisson.pmf(n, speed * time) * counts.sum(axis=0) @ binom.sf(np.arange(92) - 1, n, level / time)
        counts = step.T @ counts
    return found


@settings(max_examples=6)
@given(phase_type_models(ring=False), st.sampled_from([0.02, 0.5, 1.3, 1.99]))
def test_an_occupation_time_and_the_time_to_reach_it_have_the_chains_law(chain, level):
    occupation, wanted = sm.occupation(chain.model, chain.model.up), occupation_cdf(chain, 2, level)
    assert close(occupation.at(2).cdf(level), wanted)
    assert close(occupation.time_to_reach(level).survival(2), wanted)
