"""Any declaration as clocks in a table, and where its paths can go."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import sympy as sp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.declarations.declaration import Declaration
from smpsym.engines.paths.clock_table import NONE, ClockTable
from smpsym.engines.paths.declared import KernelEntry
from smpsym.engines.paths.endless import possible_moves
from smpsym.engines.paths.tables import drawable
from smpsym.engines.simulation.hazards import Hazards
from smpsym.kernels.clock_graph import ClockGraph
from smpsym.kernels.regenerative.ages import may_never_ring
from smpsym.kernels.states import States
from smpsym.kernels.transitions import Transition
from smpsym.laws.families import Exponential, Fixed
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats, Indices, Mask
from smpsym.numerics.graphs import closure_mask

# So many draws show a law's scale and spread well enough to guide a run.
_SAMPLE = 400
# Units that start together and whose lives have the coefficient of variation c fall out of step at the rate
# 2 pi**2 c**2 per life. Below c = 1/2 an age is therefore remembered for more than one life. The cap is for laws that
# are all but fixed, whose phases the other times of a model mix.
_USUAL_SPREAD, _LONGEST_MEMORY = 0.5, 25
# The power by which a tail falls is read between so many times its law's scale and the square of that, unless the
# cumulative hazard has passed the second number by then.
_FAR, _LIGHT_TAIL = 1e10, 300


class _Races:
    """The clocks of a declaration's states, and of hidden states that stand for a state whose target is decided."""

    def __init__(self, declaration: Declaration, start: Mapping[int, float]) -> None:
        count = len(declaration.states)
        self.has_clocks = declaration.transitions(0) is not None
        self.races = list(declaration.graph.races) if self.has_clocks else [[] for _ in range(count)]
        self.labels, self.choices = list(range(count)), set[int]()
        for i in () if self.has_clocks else range(count):
            self.races[i] = self._race(declaration, i)
        self.start = next(iter(start))
        if len(start) > 1:
            self.start = self._hidden(NONE, [])
            self.races[self.start] = self._choice(self.start, {i: sp.Float(chance) for i, chance in start.items()})

    def _hidden(self, state: int, race: list[Transition]) -> int:
        self.races.append(race)
        self.labels.append(state)
        return len(self.labels) - 1

    def _choice(self, i: int, chances: Mapping[int, sp.Expr]) -> list[Transition]:
        self.choices.add(i)
        return [Transition(Fixed(0), {j: chance for j, chance in chances.items() if float_of(chance) > 0})]

    def _race(self, declaration: Declaration, i: int) -> list[Transition]:
        laws: Mapping[int, Law]
        never: sp.Expr = sp.S.Zero
        if (jumps := declaration.declared_jumps(i)) is not None and jumps.in_time is None:
            chances = {j: chance for j, chance in jumps.probabilities.items() if float_of(chance) > 0}
            if isinstance(jumps.holding, Law):
                return [Transition(jumps.holding, chances)] if chances else []
            laws = jumps.holding
        elif isinstance(row := declaration.kernel.rows[i], MarkovRow):
            return [Transition(Exponential(rate), {j: sp.S.One}) for j, rate in row.rates.items()]
        else:
            chances = {j: chance for j, chance in declaration.kernel.jumps(i).items() if float_of(chance) > 0}
            laws, never = {j: KernelEntry(declaration.kernel, i, j) for j in chances}, row.never_leaves
        if not chances:
            return []
        hidden = {self._hidden(i, [Transition(laws[j], {j: sp.S.One})]): chance for j, chance in chances.items()}
        return self._choice(i, hidden | {self._hidden(i, []): never})


class SimulatedProcess:
    """The nodes of a table, among them the one `start`.

    `labels` has each node's state. A node in `is_choice` only picks what comes next, so its move is no jump.
    """

    def __init__(self, declaration: Declaration, start: Mapping[int, float]) -> None:
        read = _Races(declaration, {i: chance for i, chance in start.items() if chance > 0})
        self.state_count, self.start = len(declaration.states), read.start
        hidden = [object() for _ in read.labels[self.state_count :]]
        is_declared = read.has_clocks and not hidden
        graph = declaration.graph if is_declared else ClockGraph(States([*declaration.states, *hidden]), read.races)
        self.table = table = ClockTable(graph)
        self.labels = np.array(read.labels)[table.states]
        self.is_choice = np.isin(table.states, list(read.choices))
        self.size = len(self.labels)
        possible = possible_moves(graph, [self.start], ())
        pairs = [k * self.size + move.arrival.node for k, moves in possible.items() for move in moves]
        # For the moves of single clocks, which come first in the table.
        self.is_possible = np.isin(table.moves.sources * self.size + table.moves.targets, pairs)
        self._arcs = table.moves.sources[self.is_possible], table.moves.targets[self.is_possible]

    @cached_property
    def hazards(self) -> Hazards:
        """The cumulative hazards of the laws."""
        return Hazards(self.table.laws)

    @cached_property
    def may_rest(self) -> Mask:
        """The nodes in which a stay may never end, the absorbing ones among them."""
        is_defective = np.array([*map(may_never_ring, self.table.laws), True])
        return np.asarray((is_defective[self.table.law_of] | ~self.table.running).all(axis=1))

    @cached_property
    def _samples(self) -> list[Floats]:
        generator = np.random.default_rng(0)
        drawn = (drawable(law)._draw(generator, _SAMPLE) for law in self.table.laws)
        return [times[times < np.inf] if times.min() < np.inf else times for times in drawn]

    @cached_property
    def scales(self) -> Floats:
        """For each node and column, about the mean time of its clock if that rings; infinite if it is not running."""
        table = self.table
        scales = np.array([1, *(times.mean() for times in self._samples[1:]), np.inf])[table.law_of]
        scales[:, 0] /= np.where(table.rates > 0, table.rates, 1)
        return np.where(table.running, scales, np.inf)

    @cached_property
    def memories(self) -> Floats:
        """For each node and column, how many times its age the process takes to forget that age."""
        with np.errstate(all="ignore"):
            spreads = np.array([times.std() / times.mean() for times in self._samples])
            factors = np.where(spreads > 1e-9, np.clip((_USUAL_SPREAD / spreads) ** 2, 1, _LONGEST_MEMORY), 1)
        return np.append(factors, 0)[self.table.law_of]

    @cached_property
    def is_unaided(self) -> Mask:
        """The nodes with a random clock that can be drawn only as it is, for want of a table of its hazard."""
        is_random = np.array([*(not isinstance(law, Fixed) for law in self.table.laws), False])
        return np.asarray(((is_random & ~self.hazards.is_known)[self.table.law_of] & self.table.running).any(axis=1))

    def lacks_moment(self, order: int) -> Mask:
        """Mark the nodes whose stays have such heavy tails, or may be so endless, that this moment is infinite."""
        table = self.table
        powers = np.full(len(table.laws) + 1, np.inf)
        known = np.flatnonzero(self.hazards.is_known)
        scales = np.array([np.median(self._samples[k]) for k in known])
        near, far = (self.hazards.at(known, scales * factor) for factor in (_FAR, _FAR**2))
        powers[known] = np.where(far < _LIGHT_TAIL, (far - near) / np.log(_FAR), np.inf)
        return self.may_rest | (np.where(table.running, powers[table.law_of], 0).sum(axis=1) <= 1.001 * order)

    @cached_property
    def may_jump_at_once(self) -> bool:
        """Whether some stay may take no time."""
        table = self.table
        laws = np.unique(table.law_of[table.has_masses & ~self.is_choice[:, None]])
        return any(table.laws[k]._survival.at(sp.S.Zero) != 1 for k in laws)

    def nodes_in(self, states: frozenset[int]) -> Mask:
        """Mark the nodes of some states."""
        return np.isin(self.labels, list(states))

    def _graph(self, stops: Mask | None) -> csr_array:
        """Return the possible moves. Tied clocks may jump over a stop, so then it does not bar the way."""
        sources, targets = self._arcs
        if stops is not None and not self.table.may_tie:
            sources, targets = sources[~stops[sources]], targets[~stops[sources]]
        return csr_array((np.ones(len(sources)), (sources, targets)), shape=(self.size, self.size))

    def reached(self, stops: Mask | None = None) -> Mask:
        """Mark the nodes that a path may enter."""
        return closure_mask(self._graph(stops), np.arange(self.size) == self.start)

    def leading_to(self, goals: Mask, stops: Mask) -> Mask:
        """Mark the goals, and the nodes from which a path may come to one."""
        return closure_mask(self._graph(stops).T.tocsr(), goals)

    def closed_classes(self) -> list[Indices]:
        """Return the sets of nodes that a path may enter and among which it then jumps for ever."""
        _, classes = connected_components(self._graph(None), connection="strong")
        sources, targets = (classes[ends] for ends in self._arcs)
        is_open = np.isin(classes, sources[sources != targets]) | np.isin(classes, classes[self.may_rest])
        closed = np.flatnonzero(self.reached() & ~is_open)
        return [closed[classes[closed] == k] for k in np.unique(classes[closed])]
