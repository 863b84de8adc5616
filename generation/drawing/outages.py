"""Taking parts out of service, so that each island stays connected."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.generation.drawing.random_stream import choices
from pglearn_datasets.generation.drawing.side_streams import side_bits, side_uniforms
from pglearn_datasets.grid import Case, bridges

BRANCH_SHARE = 0.5
MOST_OUTAGES = 32  # half the bits of `cycle_labels`


@dataclass(frozen=True)
class Outages:
    """`table` is a checked `[sampler.status]` table. Each part is a branch with its `branch_share`, or a generator.

    The terminal of a DC line is neither.
    """

    case: Case
    table: Mapping[str, Any]

    def switch_off(self, inputs: Batch, seeds: range, draws: np.ndarray, used: int) -> None:
        """The first part is the seed's N-1 outage, whatever follows. Of the stream's `draws`, some are `used`."""
        share, most = self.table.get("branch_share", BRANCH_SHARE), self.table.get("outages", 1)
        self._first(inputs, seeds, draws, used, share)
        if most > 1:
            odds = np.cumsum(self.table.get("odds", [1] * most))
            more = np.searchsorted(odds / odds[-1], side_uniforms(seeds, "outage count", 1)[:, 0], side="right")
            self._others(inputs, more, side_uniforms(seeds, "outage", 2 * (most - 1)), share)

    def _first(self, inputs: Batch, seeds: range, draws: np.ndarray, used: int, share: float) -> None:
        """PGLearn.jl tosses the coin with the next of the `draws`, and then draws an integer.

        The legacy rule, which a stored config has if it names none, takes the last two `draws`.
        """
        legacy = "rule" not in self.table
        branch = (draws[:, -2 if legacy else used] < share) & (len(self._removable) > 0)
        counts = np.where(branch, len(self._removable), len(self._units))
        pick = (draws[:, -1] * counts).astype(int) if legacy else choices(seeds, used + 1, counts)
        inputs["branch_status"][branch, self._removable[pick[branch]]] = False
        inputs["gen_status"][~branch, self._units[pick[~branch]]] = False

    def _others(self, inputs: Batch, more: np.ndarray, draws: np.ndarray, share: float) -> None:
        """So many `more` for each sample, one at a time among those that can still go."""
        gens, branches = inputs["gen_status"], inputs["branch_status"]
        labels = np.tile(self._labels, (len(more), 1))
        for step in range(more.max(initial=0)):
            rows = np.flatnonzero(more > step)
            labels[rows] = _without(labels[rows], ~branches[rows])
            coin, place = draws[rows, 2 * step], draws[rows, 2 * step + 1]
            removable, running = labels[rows] != 0, gens[rows] & ~self.case.is_terminal
            is_branch = removable.any(1) & ((coin < share) | ~running.any(1))
            branches[rows[is_branch], _picked(removable[is_branch], place[is_branch])] = False
            gens[rows[~is_branch], _picked(running[~is_branch], place[~is_branch])] = False

    @cached_property
    def _units(self) -> np.ndarray:
        return np.flatnonzero(~self.case.is_terminal)

    @cached_property
    def _removable(self) -> np.ndarray:
        return np.flatnonzero(~bridges(self.case))

    @cached_property
    def _labels(self) -> np.ndarray:
        return cycle_labels(self.case)


def cycle_labels(case: Case) -> np.ndarray:
    """64 bits for each branch, whose XOR is 0 over any set that cuts an island, and otherwise only by a 2⁻⁶⁴ chance.

    A branch outside a spanning tree has random bits, and one in it the XOR of those whose cycles run through it.
    So a bridge has 0.
    """
    # One search covers every island if their reference buses are joined. No cycle runs through those joints.
    ends = np.append(case.bus_fr, case.ref_buses[:-1]), np.append(case.bus_to, case.ref_buses[1:])
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(case.N, case.N))
    order, parents = breadth_first_order(graph, case.ref_bus, directed=False)
    below = order[~np.isin(order, case.ref_buses)]
    upward = np.zeros(case.N, int)
    for near, far in ((case.bus_fr, case.bus_to), (case.bus_to, case.bus_fr)):
        leads_up = np.flatnonzero(parents[near] == far)
        upward[near[leads_up]] = leads_up
    labels, leaving = side_bits([0], "cycles", case.E)[0], np.zeros(case.N, np.uint64)
    labels[upward[below]] = 0
    for buses in (case.bus_fr, case.bus_to):
        np.bitwise_xor.at(leaving, buses, labels)
    for bus in below[::-1].tolist():
        labels[upward[bus]] = leaving[bus]
        leaving[parents[bus]] ^= leaving[bus]
    return labels


def _without(labels: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The labels of each sample's grid less the branches that are `out`: Gaussian elimination over the bits."""
    while (lost := np.where(out, labels, 0).max(1, keepdims=True)).any():
        lowest_bit = lost & -lost
        labels = np.where(labels & lowest_bit, labels ^ lost, labels)
    return labels


def _picked(allowed: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """In each row, one of the allowed columns, uniformly."""
    return (allowed.cumsum(1, dtype=np.int32) > (draws * allowed.sum(1))[:, None]).argmax(1)
