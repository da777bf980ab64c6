"""Random models of Erlang clocks with copies, pauses and restarts, and the Markov chains of their stages.

The chains are built here from the rules of `Clock` and `Restart`, with no help from the package.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp
from hypothesis import strategies as st

import smpsym as sm

NAMES = "ab"


class Staged(NamedTuple):
    """`kinds` has each name's rate, copies and `resume`; each has two stages. A race is a dict from a name, or None for
    a clock with the rate 2, to two equally likely outcomes: a target and the names that it restarts.
    """

    kinds: dict
    races: list

    def model(self):
        def declared(name, outcomes):
            ends = [sm.Restart(j, *names) if names else j for j, names in outcomes]
            branches = {end: sp.Rational(ends.count(end), 2) for end in ends}
            if name is None:
                return sm.Exponential(2), branches
            rate, copies, resume = self.kinds[name]
            return sm.Clock(name, sm.Erlang(2, rate=rate), copies=copies, resume=resume), branches

        return sm.Model.from_clocks({i: [declared(*c) for c in race.items()] for i, race in enumerate(self.races)})

    def chain(self):
        """Return the generator on (state, how many copies of each name are in their second stage), and the states."""
        rows, rates = [(0, (0,) * len(NAMES))], {}
        for row, (i, late) in enumerate(rows):  # the list grows while it is read
            for rate, target in self._steps(i, dict(zip(NAMES, late, strict=True))):
                if target not in rows:
                    rows.append(target)
                rates[row, rows.index(target)] = rates.get((row, rows.index(target)), 0) + rate
        generator = np.zeros((len(rows), len(rows)))
        generator[tuple(np.transpose(list(rates)))] = list(rates.values())
        return generator - np.diag(generator.sum(axis=1)), np.array([i for i, _ in rows])

    def _steps(self, i, late):
        for name, outcomes in self.races[i].items():
            rate, copies, _ = self.kinds.get(name, (2, 1, False))
            if name and late[name] < copies:
                yield rate * (copies - late[name]), (i, tuple(late[n] + (n == name) for n in NAMES))
            for j, restarted in outcomes if late.get(name, 1) else ():
                kept = [n not in restarted and (n in self.races[j] or self.kinds[n][2]) for n in NAMES]
                after = tuple((late[n] - (n == name)) * keeps for n, keeps in zip(NAMES, kept, strict=True))
                yield rate * late.get(name, 1) / 2, (j, after)


@st.composite
def staged_models(draw):
    """Every state can reach every other."""
    size = draw(st.integers(2, 4))
    kinds = {name: (draw(st.sampled_from([2, 5])), 3 - draw(st.integers(0, 2)), draw(st.booleans())) for name in NAMES}
    outcome = st.tuples(st.integers(0, size - 1), st.sampled_from(["", "", "", "a", "b", "ab"]))
    races = []
    for i in range(size):
        names = draw(st.sampled_from(["ab", "a", "b", ""])) if i else NAMES
        race = {name: (draw(outcome), draw(outcome)) for name in names}
        races.append(race | {None: (((i + 1) % size, ""), draw(outcome))})
    return Staged(kinds, races)
