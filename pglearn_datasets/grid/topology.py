"""Connectivity of a grid."""

import numpy as np

from pglearn_datasets.grid.case import Case
from pglearn_datasets.grid.parts import islands


def largest_island(alive: np.ndarray, bus_fr: np.ndarray, bus_to: np.ndarray) -> np.ndarray:
    """Which buses form the island with the most `alive` buses. Of equal islands, the one with the first bus wins."""
    island = islands(len(alive), bus_fr, bus_to)
    size = np.bincount(island, weights=alive)[island]
    return alive & (island == island[size.argmax()])


def bridges(case: Case) -> np.ndarray:
    """Find the branches whose loss would split the grid. A branch with a parallel twin is never one.

    Args:
        case: A `Case`, as from `load_case`.

    Returns:
        A bool array of shape (E,).

    Example:
        ```python
        from pglearn_datasets import load_case
        from pglearn_datasets.grid import bridges

        case = load_case("14_ieee")
        found = bridges(case)
        print(case.bus_fr[found], case.bus_to[found])
        ```
    """
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(case.N)]
    for branch, (fr, to) in enumerate(zip(case.bus_fr.tolist(), case.bus_to.tolist(), strict=True)):
        neighbours[fr].append((to, branch))
        neighbours[to].append((fr, branch))

    # Depth-first search with a stack of its own: a long feeder would exceed Python's recursion limit.
    # `low` is the least depth that a bus's subtree reaches without the branch that led into it.
    is_bridge = np.zeros(case.E, dtype=bool)
    depth, low = [-1] * case.N, [0] * case.N
    for root in range(case.N):
        if depth[root] >= 0:
            continue
        depth[root] = 0
        stack = [(root, -1, iter(neighbours[root]))]
        while stack:
            bus, entered_by, remaining = stack[-1]
            for other, branch in remaining:
                if depth[other] < 0:
                    depth[other] = low[other] = len(stack)
                    stack.append((other, branch, iter(neighbours[other])))
                    break
                if branch != entered_by:
                    low[bus] = min(low[bus], depth[other])
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    low[parent] = min(low[parent], low[bus])
                    is_bridge[entered_by] = low[bus] > depth[parent]
    return is_bridge
