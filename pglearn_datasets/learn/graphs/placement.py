"""Which graph, and which part of the grid, each row of a batch stands for.

A transform may have added, dropped, merged or reordered rows, and may have moved an attribute without its ids. So what
the batch says is checked against the dataset. Added rows are left out, and anything else that does not fit is refused.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor
from torch_geometric.utils import to_edge_index

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.graphs.layout import Block, Read

_PARTS = {"bus": "buses", "gen": "generators", "branch": "branches"}


class Places(NamedTuple):
    """Of a store's `size` rows, those in `rows` count. Each is the `part` of a `graph`."""

    size: int
    rows: np.ndarray
    graph: np.ndarray
    part: np.ndarray


class Placement:
    def __init__(self, case: Case, batch: Any, read: Read, statuses: dict[str, str]) -> None:
        """`read` gives the batch's samples as they are stored, and `statuses` names the columns that have outages."""
        self._case, self._batch, self._read, self._statuses = case, batch, read, statuses
        self.count = len(batch.row)

    def of(self, block: Block) -> Places:
        store = self._store(block.store, block)
        places = self._of_buses(store) if block.axis == "bus" else self._by_id(block, store)
        if not self._labels_confirm(block, store, places) and block.axis == "bus":
            self._check_neighbours()
        return places

    def _store(self, key: Any, block: Block) -> Any:
        stores = _stores(self._batch)
        if key not in stores:
            raise _refusal(str(block.axis), "changed the kind of graph, or removed their store")
        return stores[key]

    def _of_buses(self, store: Any) -> Places:
        graph, bus = np.divmod(np.arange(self.count * self._case.N), self._case.N)
        return Places(store.num_nodes, self._first_nodes[graph] + bus, graph, bus)

    @cached_property
    def _first_nodes(self) -> np.ndarray:
        """Where each graph begins. Its buses come first, and any added nodes after them."""
        buses = buses_of(self._batch)
        nodes = getattr(buses, "num_nodes", 0) or 0
        ends = _array(buses.ptr) if nodes and "ptr" in buses else np.array([0, nodes])
        if len(ends) != self.count + 1 or ends[-1] > nodes or np.diff(ends).min() < self._case.N:
            raise _refusal("bus", "removed some of them")
        return ends[:-1]

    def _located(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The graph of each node, and its place in that graph."""
        graph = np.searchsorted(self._first_nodes, nodes, side="right") - 1
        return graph, nodes - self._first_nodes[graph]

    def _by_id(self, block: Block, store: Any) -> Places:
        case, axis = self._case, str(block.axis)
        ids = self._index(store, str(block.id), axis)
        known = (ids >= 0) & (ids < case.size(axis))
        part = np.where(known, ids, 0)
        if block.is_nodes:
            graph = _array(store.batch) if "batch" in store else np.zeros_like(part)
            buses, ends = [], []
        elif axis == "gen":
            graph, bus = self._located(self._index(store, "gen_index", axis))
            buses, ends = [bus], [case.gen_bus]
        else:
            edges = self._index(store, "edge_index", axis)
            if edges.shape[1] > len(ids):  # self-loops are added without ids
                edges = edges[:, edges[0] != edges[1]]
            graph, start = self._located(edges[0])
            buses, ends = [start, edges[1] - self._first_nodes[graph]], [case.bus_fr, case.bus_to]
        if len(graph) != len(ids):
            raise _refusal(axis, f"added, merged or dropped some, and left their {block.id} as it was")
        for found, expected in zip(buses, ends, strict=True):
            known &= found == expected[part]  # which also leaves out each branch's reverse edge
        rows = np.flatnonzero(known)
        places = Places(len(ids), rows, graph[rows], part[rows])
        self._check_each_once(block, places)
        return places

    def _index(self, store: Any, name: str, axis: str) -> np.ndarray:
        if name not in store or store[name].is_floating_point():
            raise _refusal(axis, f"removed or replaced their {name}")
        return _array(store[name])

    def _check_each_once(self, block: Block, places: Places) -> None:
        axis = str(block.axis)
        size = self._case.size(axis)
        wanted = np.zeros((self.count, size), bool)
        wanted[:, block.parts] = True
        if axis in self._statuses:
            wanted &= self._read(self._statuses[axis]) != 0
        found = np.bincount(places.graph * size + places.part, minlength=wanted.size)
        if not np.array_equal(found, wanted.ravel()):
            raise _refusal(axis, f"merged, dropped or repeated some, or moved them without their {block.id}")

    def _labels_confirm(self, block: Block, store: Any, places: Places) -> bool:
        """Whether the labels are the stored ones, in any units. Moved ones are refused: outputs follow their rows."""
        if block.label not in store:
            return False
        axis, columns = str(block.axis), block.attributes[str(block.label)].values()
        if len(store[block.label]) != places.size:
            raise _refusal(axis, f"added or dropped some, and left their {block.label} as it was")
        stored = np.stack([column(self._read)[places.graph, places.part] for column in columns if callable(column)], -1)
        given = _array(store[block.label])[places.rows]
        if given.shape != stored.shape or not given.size or given.dtype.kind != "f":
            return False
        stored = stored.astype(given.dtype, copy=False)
        if np.array_equal(given, stored) or np.allclose(_standard(given), _standard(stored), rtol=0, atol=1e-3):
            return bool(np.ptp(stored, axis=0).any())
        changed = given[(given != stored) & (given != 0)]  # zeros may be a mask
        if len(changed) and np.isin(changed, stored).all():
            raise _refusal(axis, f"reordered them, or their {block.label}")
        return False

    def _check_neighbours(self) -> None:
        """Buses have no ids. Without their labels, the sign of a new order is an edge where the grid has no branch."""
        case = self._case
        fr = np.append(case.bus_fr, case.gen_bus[case.dcline_from])
        to = np.append(case.bus_to, case.gen_bus[case.dcline_to])
        pairs = np.concatenate([fr * case.N + to, to * case.N + fr])
        for key, store in _stores(self._batch).items():
            if key is not None and key[::2] != ("bus", "bus"):
                continue
            if "edge_index" in store or "adj_t" in store:
                edges = store.edge_index if "edge_index" in store else to_edge_index(store.adj_t)[0]
                _, (start, end) = self._located(_array(edges))
                real = (start != end) & (start < case.N) & (end < case.N)
                if not np.isin((start * case.N + end)[real], pairs).all():
                    raise _refusal("bus", "changed their labels, and either their order or their edges")


def _stores(batch: Any) -> dict[Any, Any]:
    """By a block's key. Indexing a heterogeneous graph would add the store that it lacks."""
    return dict([*batch.node_items(), *batch.edge_items()]) if hasattr(batch, "node_items") else {None: batch}


def buses_of(batch: Any) -> Any:
    stores = _stores(batch)
    return stores.get("bus", stores.get(None))


def _array(values: Tensor) -> np.ndarray:
    values = values.detach().cpu()
    return (values.float() if values.is_floating_point() and values.element_size() < 4 else values).numpy()


def _standard(values: np.ndarray) -> np.ndarray:
    """Each column with mean 0 and spread 1. What varies by no more than a solver's tolerance stays next to 0."""
    values = values.astype(np.float64)
    return (values - values.mean(0)) / np.maximum(values.std(0), 1e-3)


def _refusal(axis: str, change: str) -> PGLearnError:
    derive = ", or leave the flows out and derive them with Physics.complete" if axis == "branch" else ""
    return PGLearnError(
        f"The {_PARTS[axis]} of this batch cannot be matched with the grid's: a transform has {change}. "
        f"Give the batch from before the transform, with an output for each of its rows{derive}."
    )
