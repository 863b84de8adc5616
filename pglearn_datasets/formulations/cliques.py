"""The entries of W = V·Vᴴ that the SDP models work with, and the cliques that cover them.

A matrix that is given on a chordal graph has a positive semidefinite completion exactly if the block of each maximal
clique is positive semidefinite. So the grid's graph gets further edges, the *fill*, until it is chordal.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.formulations.elimination import least_fill


@dataclass(frozen=True, eq=False)
class Pattern:
    """The *entries* lie above the diagonal: first one for each pair of buses with a branch, then the fill."""

    buses: int
    bus_fr: np.ndarray
    bus_to: np.ndarray

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.unique(self._code(self.bus_fr, self.bus_to), return_index=True, return_inverse=True)

    @property
    def lead(self) -> np.ndarray:
        """The first branch of each pair."""
        return self._pairs[1]

    @property
    def pair(self) -> np.ndarray:
        """The pair of each branch."""
        return self._pairs[2]

    @cached_property
    def sign(self) -> np.ndarray:
        """A branch's entry is wr + j·sign·wi."""
        return np.where(self.bus_fr < self.bus_to, 1.0, -1.0)

    @cached_property
    def share(self) -> np.ndarray:
        """1 over the number of branches in each branch's pair."""
        return 1 / np.bincount(self.pair)[self.pair]

    @cached_property
    def twins(self) -> list[np.ndarray]:
        """Permutations of the branches, which together take each to every other of its pair."""
        order, counts = np.argsort(self.pair, kind="stable"), np.bincount(self.pair)
        start, place = (np.cumsum(counts) - counts)[self.pair], np.argsort(order)
        return [order[start + (place - start + step) % counts[self.pair]] for step in range(1, counts.max(initial=1))]

    @cached_property
    def cliques(self) -> list[np.ndarray]:
        """An array for each size, with the sorted buses of a clique in each row."""
        found = sorted(_maximal_cliques(self.buses, self.bus_fr, self.bus_to), key=len)
        return [np.array(list(group)) for _, group in itertools.groupby(found, key=len)]

    @cached_property
    def _codes(self) -> np.ndarray:
        within = [self._code(group[:, :, None], group[:, None, :]).ravel() for group in self.cliques]
        fill = np.setdiff1d(np.concatenate(within), self._pairs[0])
        return np.concatenate([self._pairs[0], fill[fill % (self.buses + 1) != 0]])

    @cached_property
    def ends(self) -> np.ndarray:
        """The row and the column of each entry."""
        return np.array(np.divmod(self._codes, self.buses))

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """For `cliques`: where each element of a block lies in the vector (diagonal, entries, their conjugates)."""
        order, found = np.argsort(self._codes), []
        for group in self.cliques:
            row, column = np.broadcast_arrays(group[:, :, None], group[:, None, :])
            block, off = row.copy(), row != column
            entry = order[np.searchsorted(self._codes, self._code(row, column)[off], sorter=order)]
            block[off] = self.buses + entry + len(order) * (row > column)[off]
            found.append(block)
        return found

    def _code(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum(one, other) * self.buses + np.maximum(one, other))


def pattern_of(case: Grid) -> Pattern:
    """It depends only on the ends of the branches, in service or not, so it serves every sample."""
    ends = (buses if isinstance(buses, np.ndarray) else buses.cpu().numpy() for buses in (case.bus_fr, case.bus_to))
    return _pattern(case.vmin.shape[-1], *(buses.astype(np.int64).tobytes() for buses in ends))


@lru_cache(maxsize=4)
def _pattern(buses: int, *ends: bytes) -> Pattern:
    bus_fr, bus_to = (np.frombuffer(each, np.int64) for each in ends)
    if (loops := np.flatnonzero(bus_fr == bus_to)).size:
        raise PGLearnError(f"Branch {loops[0] + 1} has one bus at both ends, so the grid has no SDP model.")
    return Pattern(buses, bus_fr, bus_to)


def _maximal_cliques(buses: int, bus_fr: np.ndarray, bus_to: np.ndarray) -> list[list[int]]:
    """A bus and the neighbours that it has when it is eliminated are a clique, unless an earlier one holds them."""
    cliques = []
    holding: list[list[set[int]]] = [[] for _ in range(buses)]
    for bus, near in least_fill(buses, bus_fr, bus_to, recount=True).items():
        clique = near | {bus}
        if not any(clique <= earlier for earlier in holding[bus]):
            cliques.append(sorted(clique))
        for other in near:
            holding[other].append(clique)
    return cliques
