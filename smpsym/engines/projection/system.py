"""A network's linear equations, and their solution by Gauss-Seidel sweeps inside GMRES.

A stay obeys (z - ageing) x = inflow after a Laplace transform, and an instant x = inflow. With the steps that go
forwards these make one triangular matrix, so a sweep is one substitution. Only the flows along the steps that go
backwards are iterated on. Each situation's flow is scaled to about 1 first, which gives rare ones their
relative accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from smpsym.engines.estimates.estimator import Tally
from smpsym.engines.projection.blocks import Blocks, shape_of
from smpsym.engines.projection.copies import Entries
from smpsym.engines.projection.krylov import Gmres, block_scales
from smpsym.engines.projection.network import Network
from smpsym.engines.projection.situations import Situation, Step
from smpsym.numerics.arrays import Complexes, Floats, Indices

# GMRES stops at the first of these residuals, some thousands of roundings. It is run again, with better scales, while
# the true residual is above the second. One above the third has not converged, and makes the answer unknown.
_AIM, _ACCEPTED, _FAILED = 1e-12, 1e-10, 1e-5
_ROUNDS = 4
# For counting work, as profiled: the calls around a sweep take as long as so many entries in it, and making its matrix
# as long as so many sweeps.
_ENTRIES_TO_A_CALL, _SWEEPS_TO_ASSEMBLE = 30_000, 25


class NotConverged(ArithmeticError):
    """An iteration did not reach an answer, so the value at these orders is unknown."""


class AgeSystem:
    """The unknowns of all situations of a network, one after another."""

    def __init__(self, network: Network, blocks: Blocks) -> None:
        self.network, self.blocks = network, blocks
        self._shapes = [shape_of(situation) for situation in network.members]
        self.sizes = np.array([blocks.size(shape) for shape in self._shapes], np.intp)
        self._firsts = np.cumsum([0, *self.sizes]).tolist()
        self.size = self._firsts[-1]
        self.is_stay = np.repeat(np.array([member.kind == "stay" for member in network.members], bool), self.sizes)

    def span(self, k: int) -> slice:
        return slice(self._firsts[k], self._firsts[k + 1])

    def vector(self, parts: Mapping[Situation, Complexes | float]) -> Complexes:
        """Return the unknowns of some situations as one vector. Those that are not in the network are left out."""
        found = np.zeros(self.size, complex)
        for situation in (situation for situation in parts if situation in self.network.numbers):
            found[self.span(self.network.numbers[situation])] = parts[situation]
        return found

    def stays_of(self, vector: Complexes) -> dict[Situation, Complexes]:
        members = enumerate(self.network.members)
        return {situation: vector[self.span(k)] for k, situation in members if situation.kind == "stay"}

    @cached_property
    def mass(self) -> Complexes:
        """The row that gives the probability of the stays, and the flow through the instants."""
        return np.concatenate([np.empty(0, complex), *(self.blocks.flow(shape, None) for shape in self._shapes)])

    def presence(self, rates: Mapping[int, float]) -> Complexes:
        """Return the row that gives the sum of each state's rate times its probability."""
        state = self.network.situations.state
        by_situation = [rates.get(state(situation), 0.0) for situation in self.network.members]
        return self.mass * self.is_stay * np.repeat(by_situation, self.sizes)

    def flow(self, counted: Callable[[Step, int | None], float]) -> Complexes:
        """Return the row that gives the rate of the steps, each times a number that depends on it and its target."""
        row = np.zeros(self.size, complex)
        for k, steps in enumerate(self.network.steps):
            for step, target in steps:
                if amount := counted(step, target):
                    row[self.span(k)] += amount * step.weight * self.blocks.flow(self._shapes[k], step.ringing)
        return row

    def impulses(self, tally: Tally) -> Complexes:
        return self.flow(lambda step, _: tally.paid(*step.move) if step.move else 0.0)

    def growth(self, tally: Tally) -> Complexes:
        """Return the row that gives the rate at which a tally grows."""
        return self.presence(tally.rates) + self.impulses(tally)

    @cached_property
    def leaving(self) -> Complexes:
        return self.flow(lambda _, target: target is None)

    @cached_property
    def _matrices(self) -> tuple[csc_array, csc_array, Indices]:
        """The triangular matrix at z = 0, the backward steps by the rows that they lead to, and those rows."""
        network, firsts = self.network, self._firsts
        forward, backward, entered = [], [], np.zeros(len(self.sizes), bool)
        diagonal = np.ones(self.size, complex)
        for k, here in enumerate(network.members):
            if here.kind == "stay" and not network.rests(here):
                running = tuple(network.situations.is_running(here.node, age.members[0]) for age, _ in here.ages)
                forward += [(term, k, k, -1.0) for term in self.blocks.ageing(self._shapes[k], running)]
                diagonal[self.span(k)] = sum(step.weight for step, _ in network.steps[k] if step.ringing is None)
            for step, j in network.steps[k]:
                if j is not None and j > k:
                    forward.append((self.blocks.between(here, step), j, k, -step.weight))
                elif j is not None:
                    backward.append((self.blocks.between(here, step), j, k, step.weight))
                    entered[j] = True
        rows = np.flatnonzero(np.repeat(entered, self.sizes))
        lower = _assembled(forward, firsts) + diags_array(diagonal, format="csc")
        return lower, _assembled(backward, firsts).tocsr()[rows], rows

    @cached_property
    def _flow_sizes(self) -> Indices:
        return self.sizes[np.isin(self._firsts[:-1], self._matrices[2])]

    def _sweeper(self, lower: csc_array) -> Callable[[Complexes, Complexes | float], Complexes]:
        """Return the function that gives all unknowns from the backward flows and a source."""
        try:
            factors = splu(lower, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options={"Equil": False})
        except RuntimeError:  # a zero on the diagonal
            raise NotConverged from None

        cost = lower.nnz + _ENTRIES_TO_A_CALL
        self.blocks.spend(_SWEEPS_TO_ASSEMBLE * cost)

        def sweep(flows: Complexes, source: Complexes | float) -> Complexes:
            self.blocks.spend(cost)
            given = np.zeros(self.size, complex)
            given[self._matrices[2]] = flows
            return factors.solve(given + source)

        return sweep

    def _shifted(self, z: float) -> csc_array:
        return self._matrices[0] + diags_array(z * self.is_stay, format="csc") if z else self._matrices[0]

    def resolvent(self, z: float) -> Callable[[Complexes], Complexes]:
        """Return the function from a source to the transform at z. Later calls build on the work of earlier ones."""
        sweep, (_, backward, rows) = self._sweeper(self._shifted(z)), self._matrices
        nothing = np.zeros(len(rows), complex)
        if not len(rows):
            return lambda source: sweep(nothing, source)
        scales, solver = np.ones(len(rows)), None

        def onward(flows: Complexes) -> Complexes:
            return backward @ sweep(flows, 0.0)

        def solve(source: Complexes) -> Complexes:
            nonlocal scales, solver
            first = backward @ sweep(nothing, source)
            if solver is None:
                scales = block_scales(self._flow_sizes, first, _visited(onward, first))
                solver = Gmres(lambda y: y - onward(y * scales) / scales, len(rows), self.blocks.spend)
            size = float(np.linalg.norm(first / scales))
            flows, residual = solver.solve(first / scales, _AIM * size)
            if not residual <= _ACCEPTED * size:
                raise NotConverged
            return sweep(flows * scales, source)

        return solve

    @property
    def _probe(self) -> Complexes:
        """A source in the first situation, with new clocks."""
        return self.vector({self.network.members[0]: self.blocks.started(self._shapes[0])})

    def occupation(self, source: Complexes, z: float = 0.0) -> Complexes:
        """Return the integral of exp(-z*t) times the unknowns, from a source with a positive mass.

        Where paths seldom leave, that system is nearly singular. So what leaves is sent back to the source, and the
        balance of that closed system is divided by the rate of leaving.
        """
        mass, losing = self.mass @ source, self.leaving + z * self.mass * self.is_stay
        balance = self._balance(source / mass, losing, z)
        return balance * (mass / (losing @ balance))

    def stationary(self) -> Complexes:
        """Return the long run of a network that is one closed class."""
        balance = self._balance(self._probe, np.zeros(self.size, complex), 0.0)
        return balance / ((self.mass * self.is_stay) @ balance)

    def _balance(self, source: Complexes, losing: Complexes, z: float) -> Complexes:
        """Return unknowns that stay as they are if what is lost comes back as the source, which is the last flow."""
        sweep, (_, backward, rows) = self._sweeper(self._shifted(z)), self._matrices

        def onward(flows: Complexes) -> Complexes:
            swept = sweep(flows[:-1], flows[-1] * source)
            return np.append(backward @ swept, losing @ swept)

        first = onward(np.append(np.zeros(len(rows)), 1))
        guess = _visited(onward, first)
        flows = _balanced(
            onward, guess, np.append(self._flow_sizes, 1), np.append(self.mass[rows], 1), self.blocks.spend
        )
        # A last sweep gives the source its own relative accuracy.
        flows = onward(flows)
        return sweep(flows[:-1], flows[-1] * source)


def _visited(onward: Callable[[Complexes], Complexes], flows: Complexes) -> Complexes:
    """Return the mean of the flows of the first few sweeps, which shows how large each will be."""
    for _ in range(3):
        flows = (flows + onward(flows)) / 2
    return flows


def _balanced(
    onward: Callable[[Complexes], Complexes],
    flows: Complexes,
    sizes: Indices,
    conserved: Complexes,
    spend: Callable[[float], None],
) -> Complexes:
    """Solve y = onward(y) from a guess, where `onward` keeps `conserved @ y`."""
    residual = math.inf
    for round_ in range(_ROUNDS + 1):
        again = onward(flows)
        scales = block_scales(sizes, flows, again)
        missing = (again - flows) / scales
        residual, before = float(np.linalg.norm(missing)), residual
        if not residual > _ACCEPTED or round_ == _ROUNDS or _FAILED > residual > before / 10:
            break

        def lessened(y: Complexes, scales: Floats = scales, flows: Complexes = flows) -> Complexes:
            y = y * scales
            # Wielandt's deflation takes the conserved direction out of the null space.
            return (y - onward(y) + flows * ((conserved @ y) / (conserved @ flows))) / scales

        flows = flows + scales * Gmres(lessened, len(flows), spend).solve(missing, _AIM)[0]
    if not residual < _FAILED:
        raise NotConverged
    return flows


def _assembled(parts: Iterable[tuple[Entries, int, int, float]], firsts: list[int]) -> csc_array:
    """Return the sum of blocks, each with the numbers of the situations that it leads to and from, and a factor."""
    placed = [Entries.identity(0)]
    placed += [
        Entries(rows + firsts[j], columns + firsts[k], values * by) for (rows, columns, values), j, k, by in parts
    ]
    rows, columns, values = map(np.concatenate, zip(*placed, strict=True))
    return csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=(firsts[-1], firsts[-1]))
