"""The graph searches, against the Floyd-Warshall recurrence on a dense matrix."""

import numpy as np
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from smpsym.numerics.graphs import closure, closure_mask, shortest_distances, strong_components

SIZE = 7
nodes = st.integers(0, SIZE - 1)
graphs = st.dictionaries(st.tuples(nodes, nodes), st.integers(0, 9), max_size=16)
quick = settings(max_examples=60, derandomize=True, deadline=None)


def all_distances(lengths):
    distances = np.full((SIZE, SIZE), np.inf)
    for pair, length in lengths.items():
        distances[pair] = length
    np.fill_diagonal(distances, 0)
    for k in range(SIZE):
        distances = np.minimum(distances, distances[:, [k]] + distances[[k]])
    return distances


def reached_from(seeds, lengths):
    return set(np.flatnonzero(np.isfinite(all_distances(lengths)[sorted(seeds)]).any(axis=0)))


def successors_in(lengths):
    return lambda node: [j for i, j in lengths if i == node]


@quick
@given(graphs, st.sets(nodes), st.sets(nodes))
def test_both_closures_find_the_nodes_at_a_finite_distance(lengths, seeds, stops):
    assert closure(seeds, successors_in(lengths)) == reached_from(seeds, lengths)
    matrix = np.zeros((SIZE, SIZE))
    for pair in lengths:
        matrix[pair] = 1
    marked = closure_mask(csr_array(matrix), np.isin(range(SIZE), list(seeds)), np.isin(range(SIZE), list(stops)))
    avoiding = {(i, j): length for (i, j), length in lengths.items() if j not in stops}
    assert set(np.flatnonzero(marked)) == reached_from(seeds, avoiding)


@quick
@given(graphs, st.sets(nodes))
def test_strong_components_are_mutually_reachable_and_follow_those_they_lead_to(lengths, seeds):
    leads = np.isfinite(all_distances(lengths))
    components = strong_components(seeds, successors_in(lengths))
    expected = {tuple(np.flatnonzero(leads[i] & leads[:, i])) for i in reached_from(seeds, lengths)}
    assert sorted(map(tuple, components)) == sorted(expected)
    assert not any(leads[first[0], later[0]] for k, first in enumerate(components) for later in components[k + 1 :])


def test_a_long_cycle_does_not_meet_the_recursion_limit():
    assert strong_components([0], lambda i: [(i + 1) % 5000]) == [list(range(5000))]


@quick
@given(graphs, st.sets(nodes, min_size=1), st.sampled_from([float, sp.Integer]))
def test_shortest_distances_come_nearest_first(lengths, seeds, number):
    def arcs(node):
        return [(j, number(length)) for (i, j), length in lengths.items() if i == node]

    found = list(shortest_distances(seeds, arcs, number(0)))
    expected = all_distances(lengths)[sorted(seeds)].min(axis=0)
    assert dict(found) == {i: int(distance) for i, distance in enumerate(expected) if distance < np.inf}
    assert [distance for _, distance in found] == [int(distance) for distance in sorted(expected[expected < np.inf])]


def test_a_search_that_stops_at_a_goal_does_not_ask_for_its_arcs():
    arcs = {0: [(1, 2.0), (-1, 7.0)], 1: [(-1, 3.0)]}
    assert next(distance for node, distance in shortest_distances([0], arcs.__getitem__, 0.0) if node == -1) == 5
