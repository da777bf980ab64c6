"""Random models with hypoexponential clocks, each with its expanded Markov chain as a NumPy generator."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from hypothesis import strategies as st

import smpsym as sm


@dataclass
class Expanded:
    """`clocks[i][j]` lists the rates of the stages of the clock from i to j. The last state or two are down."""

    clocks: dict
    down: list

    def __post_init__(self):
        self.phases = [
            (i, stages)
            for i, race in self.clocks.items()
            for stages in product(*(range(len(r)) for r in race.values()))
        ]
        self.generator = np.zeros((len(self.phases),) * 2)
        for row, (i, stages) in enumerate(self.phases):
            for k, (j, rates) in enumerate(self.clocks[i].items()):
                onward = (i, (*stages[:k], stages[k] + 1, *stages[k + 1 :]))
                target = onward if stages[k] + 1 < len(rates) else (j, (0,) * len(self.clocks[j]))
                self.generator[row, self.phases.index(target)] += rates[stages[k]]
                self.generator[row, row] -= rates[stages[k]]
        self.owner = np.array([i for i, _ in self.phases])
        self.is_up = ~np.isin(self.owner, self.down)

    @property
    def model(self):
        def law(rates):
            if len(set(rates)) == 1:
                return sm.Erlang(len(rates), rate=rates[0])
            return sm.PhaseType([1] + [0] * (len(rates) - 1), (np.diag(rates[:-1], 1) - np.diag(rates)).astype(int))

        clocks = {i: {j: law(rates) for j, rates in race.items()} for i, race in self.clocks.items()}
        return sm.Model.from_clocks(clocks, down=self.down, restart=True)

    @property
    def limit(self):
        """The law over phases at a very late time, by squaring the uniformised chain."""
        step = np.eye(len(self.phases)) + self.generator / (1 + abs(self.generator).max())
        for _ in range(50):
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        return step[0]

    def by_state(self, weights):
        return np.bincount(self.owner, weights, len(self.clocks))

    def block(self, sources, targets):
        return self.generator[np.ix_(sources, targets)]


@st.composite
def phase_type_models(draw, ring):
    """With `ring` every state leads to the next, so that the model is irreducible."""
    size = draw(st.integers(3, 5))
    clocks = {}
    for i in range(size):
        targets = draw(st.sets(st.integers(0, size - 1), max_size=1 if ring else 2))
        targets |= {(i + 1) % size} if ring else set()
        clocks[i] = {j: draw(st.lists(st.integers(1, 5), min_size=1, max_size=2)) for j in sorted(targets)}
    return Expanded(clocks, list(range(size - draw(st.integers(1, 2)), size)))
