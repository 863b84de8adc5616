from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pglearn_datasets.grid import bridges


def graph(buses, pairs):
    ends = np.array(pairs, dtype=int).reshape(-1, 2)
    return SimpleNamespace(N=buses, E=len(ends), bus_fr=ends[:, 0], bus_to=ends[:, 1])


def islands(grid):
    matrix = sparse.coo_array((np.ones(grid.E), (grid.bus_fr, grid.bus_to)), shape=(grid.N, grid.N))
    return connected_components(matrix, directed=False)[0]


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=11))
def test_a_bridge_is_a_branch_whose_loss_adds_an_island(pairs):
    whole = graph(7, pairs)
    expected = [islands(graph(7, pairs[:k] + pairs[k + 1 :])) > islands(whole) for k in range(len(pairs))]
    assert bridges(whole).tolist() == expected


def test_long_feeder_with_one_opposed_twin():
    found = bridges(graph(20_000, [(bus, bus + 1) for bus in range(19_999)] + [(6, 5)]))
    assert np.flatnonzero(~found).tolist() == [5, 19_999]


def test_14_ieee_has_one_bridge(read):
    case, _ = read("14_ieee")
    found = bridges(case)
    assert (case.bus_fr[found].tolist(), case.bus_to[found].tolist()) == ([6], [7])
