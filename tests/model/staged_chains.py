"""Random models whose clocks are Erlang laws, and the exact Markov chain of their stages, built without the package."""

import math
import random
from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import expm

import smpsym as sm


class Timer(NamedTuple):
    """A clock of a state. `outcomes` are a target, its probability and the names that the jump restarts."""

    stages: int
    rate: float
    outcomes: tuple
    name: str | None = None
    copies: int = 1
    resume: bool = False


def declared(races, down, law_of=lambda timer: sm.Gamma(timer.stages, rate=timer.rate)):
    def pair(timer):
        law = law_of(timer)
        clock = sm.Clock(timer.name, law, copies=timer.copies, resume=timer.resume) if timer.name else law
        return clock, {sm.Restart(j, *names) if names else j: p for j, p, names in timer.outcomes}

    return sm.Model.from_clocks({i: list(map(pair, race)) for i, race in races.items()}, down=down, restart=True)


class Chain:
    """A node is a state and the stages that each clock's copies have done. A plain clock goes by its position."""

    def __init__(self, races, down, start=0):
        self._races = races
        self._resuming = {timer.name for race in races.values() for timer in race if timer.resume}
        self.nodes, moves = [self._entered(start, {})], []
        for node in self.nodes:
            for target, rate, is_jump in self._moves(node):
                if target not in self.nodes:
                    self.nodes.append(target)
                moves.append((self.nodes.index(node), self.nodes.index(target), rate, is_jump))
        self.rates, self.jumps = np.zeros((2, len(self.nodes), len(self.nodes)))
        for i, j, rate, is_jump in moves:
            self.rates[i, j] += rate
            self.jumps[i, j] += rate * is_jump
        self.generator = self.rates - np.diag(self.rates.sum(axis=1))
        self.states = np.array([state for state, _ in self.nodes])
        self.up = ~np.isin(self.states, down)

    def _entered(self, state, ages):
        ages = {name: done for name, done in ages.items() if done and isinstance(name, str)}
        found = {name: done for name, done in ages.items() if name in self._resuming}
        for position, timer in enumerate(self._races[state]):
            done = ages.get(timer.name, ())
            found[timer.name or position] = tuple(sorted(done + (0,) * (timer.copies - len(done))))
        return state, frozenset(found.items())

    def _moves(self, node):
        state, ages = node[0], dict(node[1])
        for position, timer in enumerate(self._races[state]):
            key = timer.name or position
            for k, done in enumerate(ages[key]):
                others = ages[key][:k] + ages[key][k + 1 :]
                if done + 1 < timer.stages:
                    yield (
                        (state, frozenset((ages | {key: tuple(sorted((*others, done + 1)))}).items())),
                        timer.rate,
                        False,
                    )
                    continue
                for j, p, names in timer.outcomes:
                    kept = {name: value for name, value in (ages | {key: others}).items() if name not in names}
                    yield self._entered(j, kept), timer.rate * p, True

    def long_run(self):
        """The long-run share of each node, from the first."""
        step = np.eye(len(self.nodes)) + self.generator / (2 * self.rates.sum(axis=1).max())
        for _ in range(50):
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        return step[0]

    def frequency(self, source, target):
        return (self.long_run() @ (self.jumps * np.outer(self.states == source, self.states == target))).sum()

    def passage_moments(self):
        """The mean and the second moment of the time to failure; None if it may be infinite."""
        if self.reliability(1e5) > 1e-9:
            return None
        reached = expm(self.generator[np.ix_(self.up, self.up)])[0] > 1e-30
        inside = np.flatnonzero(self.up)[reached]
        means = np.linalg.solve(-self.generator[np.ix_(inside, inside)], np.ones(len(inside)))
        return means[0], 2 * np.linalg.solve(-self.generator[np.ix_(inside, inside)], means)[0]

    def reliability(self, time):
        return expm(self.generator[np.ix_(self.up, self.up)] * time)[0].sum()

    def availability(self, time):
        return expm(self.generator * time)[0][self.up].sum()


def assert_agreement(races, down):
    """Hold the measures of a model that has a kernel against its chain."""
    model, chain = declared(races, down), Chain(races, down)
    assert model._declaration.obstacle is None
    shares, near = chain.long_run(), {"rel": 1e-9, "abs": 1e-12}
    expected = {state: shares[chain.states == state].sum() for state in races}
    assert {state: float(share) for state, share in model.steady_state().items()} == pytest.approx(expected, **near)
    moves = [(a, b) for a in races for b in model._declaration.targets(a)]
    reward = sm.Reward(model, impulses={move: k + 1 for k, move in enumerate(moves)})
    paid = sum((k + 1) * chain.frequency(*move) for k, move in enumerate(moves))
    assert float(reward.rate()) == pytest.approx(paid, **near)
    life = model.time_to_failure()
    moments = chain.passage_moments() or (math.inf, math.inf)
    assert (float(life.mean()), float(life.moment(2))) == pytest.approx(moments, **near)
    curves = [model.reliability(2.5), model.availability(2.5)]
    assert curves == pytest.approx([chain.reliability(2.5), chain.availability(2.5)], abs=1e-9)


def _rate(rng):
    return rng.choice([0.5, 1.0, 1.5, 2.0, 3.0])


def _outcomes(rng, choices):
    picked = rng.sample(choices, min(len(choices), rng.choice([1, 1, 2])))
    return tuple((j, p, names) for (j, names), p in zip(picked, [1] if len(picked) == 1 else [0.25, 0.75], strict=True))


def layered(seed):
    """Outer clocks start together in state 0. Other states list some of them, and none anew before a restart."""
    rng = random.Random(seed)
    counts = rng.choice([{"a": 1}, {"a": 1}, {"a": 1, "b": 1}, {"a": 1, "b": 1}, {"a": 2}])
    laws = {name: (rng.choice([2, 4]), _rate(rng)) for name in counts}
    listed = [counts, *({name: rng.randint(0, n) for name, n in counts.items()} for _ in range(rng.randint(2, 3)))]
    listed[1] = counts if len(counts) == 1 and counts["a"] == 1 else listed[1]

    def targets(left):
        going_on = [(j, ()) for j, own in enumerate(listed) if all(own[name] in (0, left[name]) for name in left)]
        return [*going_on, *going_on[1:], (0, tuple(counts))]

    def outcomes(left):
        return _outcomes(rng, list(dict.fromkeys(rng.sample(choices := targets(left), len(choices)))))

    races = {}
    for i, own in enumerate(listed):
        outer = [Timer(*laws[name], outcomes(own | {name: n - 1}), name, n) for name, n in own.items() if n]
        inner = [Timer(rng.choice([1, 1, 2, 4]), _rate(rng), outcomes(own)) for _ in range(rng.randint(not outer, 2))]
        races[i] = outer + inner
    return races, [rng.randrange(1, len(listed))]


def paused(seed):
    """The clock "job" runs in some states and is paused in others, through which "urgent" may run or pause too."""
    rng = random.Random(seed)
    running, away = range(1, first := rng.randint(2, 4)), range(first, first + rng.randint(1, 3))
    job, urgent = ((rng.choice([2, 4]), _rate(rng)) for _ in range(2))
    kind = rng.choice(["plain", "carried", "resumed"])
    leaving = [
        *((j, ("urgent",) * (kind != "plain")) for j in running),
        (0, ("job", "urgent")[: 1 + (kind != "plain")]),
    ]
    races = {0: [Timer(1, _rate(rng), _outcomes(rng, [(j, ()) for j in running]))]}
    for i in running:
        moves = [(j, ()) for j in (*running, *away)] + [(0, ("job",))]
        races[i] = [
            Timer(*job, _outcomes(rng, [(j, ()) for j in (0, *running)]), "job", resume=True),
            Timer(1, _rate(rng), _outcomes(rng, [(j, ()) for j in away])),
            Timer(1, _rate(rng), _outcomes(rng, moves)),
        ]
    for i in away:
        is_plain = kind == "plain" or (i > first and rng.random() < 0.4)
        law, name = ((rng.choice([1, 2, 4]), _rate(rng)), None) if is_plain else (urgent, "urgent")
        races[i] = [
            Timer(*law, _outcomes(rng, leaving), name, resume=kind == "resumed" and not is_plain),
            Timer(1, _rate(rng), _outcomes(rng, [(j, ()) for j in away] + leaving[:1])),
        ]
    return races, [rng.choice([*running[1:], *away])]
