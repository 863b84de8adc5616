"""The sparsity that all samples of a grid share: an elimination order for its buses, and the fill that it causes."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pglearn_datasets.formulations.elimination import least_fill
from pglearn_datasets.grid import Case


class Pattern(NamedTuple):
    """A symmetric matrix with one block per bus (slots 0 to N − 1) and one per pair of buses that are or become linked.

    Step k eliminates bus `order[k]`. Its column is the slots `start[k]` to `start[k + 1]`, whose rows are the buses
    `row[slot]`, all eliminated later. `targets` lists the slot that each pair of entries of each column updates, from
    the column's last entry up.
    """

    order: np.ndarray
    start: np.ndarray
    row: np.ndarray
    targets: np.ndarray
    branch_slot: np.ndarray  # of each branch, and then of each DC line
    branch_down: np.ndarray  # whether the branch's slot has the from bus as its row


@lru_cache(maxsize=2)
def analyse(case: Case) -> Pattern:
    bus_fr = np.append(case.bus_fr, case.gen_bus[case.dcline_from])
    bus_to = np.append(case.bus_to, case.gen_bus[case.dcline_to])
    order, columns = _depth_first(least_fill(case.N, bus_fr, bus_to))
    rank = np.argsort(order)
    sizes = np.array([len(column) for column in columns])
    start = case.N + np.concatenate([[0], np.cumsum(sizes)])
    step = np.repeat(np.arange(case.N), sizes)
    keys = np.sort(step * case.N + rank[np.array([bus for column in columns for bus in column], int)])
    row = np.concatenate([np.arange(case.N), order[keys % case.N]])

    def slot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        low, high = np.minimum(rank[first], rank[second]), np.maximum(rank[first], rank[second])
        return np.where(first == second, first, case.N + np.searchsorted(keys, low * case.N + high))

    # Each entry pairs with itself and those before it in its column.
    entries = start[step] + start[step + 1] - 1 - np.arange(case.N, len(row))
    partners = entries - start[step] + 1
    within = np.arange(partners.sum()) - np.repeat(np.cumsum(partners) - partners, partners)
    targets = slot(row[np.repeat(entries, partners)], row[np.repeat(entries, partners) - within])
    indices = (array.astype(np.uint32) for array in (order, start, row, targets, slot(bus_fr, bus_to)))
    return Pattern._make([*indices, rank[bus_fr] > rank[bus_to]])


def _depth_first(columns: dict[int, set[int]]) -> tuple[np.ndarray, list[set[int]]]:
    """An order with the same fill that finishes one region before the next, whose blocks so stay in the cache."""
    rank = {bus: step for step, bus in enumerate(columns)}
    children: dict[int | None, list[int]] = defaultdict(list)
    for bus, column in columns.items():
        children[min(column, key=rank.__getitem__, default=None)].append(bus)
    waiting, backwards = children[None], []
    while waiting:
        backwards.append(waiting.pop())
        waiting += children[backwards[-1]]
    return np.array(backwards[::-1]), [columns[bus] for bus in reversed(backwards)]
