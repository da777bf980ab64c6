"""The linear programme of the long-run problem, for any number of closed classes.

This is the multichain linear programme of Denardo and Fox, in its dual form over the frequencies of states and
actions. SciPy's HiGHS solves it. Rewards and times are scaled to about 1 first, since the solver's tolerances are
absolute.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from smpsym.errors import ModelError
from smpsym.numerics.arrays import Floats
from smpsym.numerics.graphs import strong_components
from smpsym.processes.decisions.action import Visit
from smpsym.processes.decisions.policy_iteration import heading_for


class Vertex(NamedTuple):
    """A solution: its policy, the visits per unit time under each action, and the gain from a uniform start."""

    policy: list[int]
    frequencies: Floats
    gain: float


def best_vertex(menus: Sequence[Sequence[Visit]]) -> Vertex:
    """Maximise the sum of reward * x, over x and y from 0 up, with one of each for every action.

    In every state the x that leave equal those that enter, and time * x plus the y that leave less
    those that enter is 1. So x counts visits in the long run, and y those on the way there. If every
    state can reach every other, y is not needed, and the sum of those conditions stands for them.
    """
    count, visits = len(menus), [visit for menu in menus for visit in menu]
    owners = np.repeat(np.arange(count), list(map(len, menus)))
    rewards, times = np.array([visit[:2] for visit in visits]).T
    unit, flow = float(np.median(times[times > 0])), _flow(owners, visits)
    costs = -rewards / (np.abs(rewards).max() or 1)
    if len(strong_components(range(count), lambda i: (j for visit in menus[i] for j in visit.jumps))) == 1:
        solution = _minimum(costs, sparse.vstack([flow, times[None] / unit]), np.append(np.zeros(count), count))
    else:
        spent = sparse.coo_array((times / unit, (owners, range(len(visits)))), shape=flow.shape)
        matrix = sparse.bmat([[flow, None], [spent, flow]])
        solution = _minimum(np.append(costs, 0 * costs), matrix, np.repeat([0.0, 1.0], count))
    chosen: dict[int, int] = {}
    for part in solution.reshape(-1, len(visits)):
        by_state = np.split(part, np.flatnonzero(np.diff(owners)) + 1)
        chosen = {i: int(x.argmax()) for i, x in enumerate(by_state) if x.max() > 0} | chosen
    policy, frequencies = heading_for(menus, chosen), solution[: len(visits)] / (unit * count)
    return Vertex([policy.get(i, 0) for i in range(count)], frequencies, float(rewards @ frequencies))


def _flow(owners: Iterable[int], visits: Sequence[Visit]) -> Any:
    """Return what each action takes out of each state, less what it brings in."""
    pairs = enumerate(zip(owners, visits, strict=True))
    moves = [(k, i, j, p) for k, (i, visit) in pairs for j, p in visit.jumps.items()]
    actions, sources, targets, chances = map(np.array, zip(*moves, strict=True))
    chances = np.where(sources == targets, 0, chances)
    return sparse.csr_array((np.append(chances, -chances), (np.append(sources, targets), np.tile(actions, 2))))


def _minimum(costs: Floats, matrix: Any, totals: Floats) -> Floats:
    # The interior method ends on a vertex too, and is the quicker where a basis fills in.
    for method in ("highs-ipm", "highs-ds"):
        found = linprog(costs, A_eq=matrix, b_eq=totals, method=method)
        if found.success:
            return np.asarray(found.x)
    raise ModelError(f"The linear programme was not solved: {found.message} Use method='iteration'.")
