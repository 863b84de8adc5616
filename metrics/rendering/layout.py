"""Where to draw each bus. Grid files have no coordinates, so distances on the page follow those along the branches.

Pivot MDS (Brandes and Pich) gives the outline, and the sparse stress model (Ortmann, Klimenta and Brandes) the detail.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pglearn_datasets.grid import Case

_PAIRS = 1_000_000  # of a bus and a pivot. Up to its root, every bus is a pivot
_FEWEST_PIVOTS = 30
_STEPS = 120
_MOMENTUM = 0.8
_DC_LINE, _BETWEEN_ISLANDS = 2.0, 3.0  # in the lengths of a usual branch
_NEIGHBOURS = 6  # that a bus keeps clear of
_ROOM = 0.75


def positions(case: Case) -> np.ndarray:
    """(N, 2), with the longer side across and a usual branch about 1 long. The same grid always gets the same."""
    if case.N == 1:
        return np.zeros((1, 2))
    lengths = _lengths(case)
    pivots, distances = _pivots(lengths)
    points = _outline(distances)
    points += np.random.RandomState(0).normal(0, 0.1, points.shape)  # parts buses that have the same neighbours
    points = _spread(_relaxed(points, lengths, pivots, distances), lengths)
    points -= points.mean(0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    return points * np.where(points[0] > 0, -1, 1)


def _lengths(case: Case) -> sparse.csr_array:
    """A connected graph. Branches are longer between busy buses, and links that are not drawn hold islands apart."""

    def linked(start: np.ndarray, end: np.ndarray) -> sparse.csr_array:
        links = sparse.csr_array(((start != end) * 1.0, (start, end)), (case.N, case.N))
        return ((links + links.T) > 0).astype(float)

    links = linked(case.bus_fr, case.bus_to).tocoo()
    degree = links.sum(1)
    links.data = (degree[links.row] * degree[links.col]) ** 0.25
    links.data /= np.median(links.data) if links.nnz else 1
    lengths = links.tocsr().maximum(_DC_LINE * linked(case.gen_bus[case.dcline_from], case.gen_bus[case.dcline_to]))
    island = csgraph.connected_components(lengths)[1]
    hops = csgraph.dijkstra(lengths, indices=np.unique(island, return_index=True)[1], min_only=True)
    outermost_first = np.argsort(-hops, kind="stable")
    shores = outermost_first[np.unique(island[outermost_first], return_index=True)[1]]
    mainland = np.full(len(shores), shores[np.bincount(island).argmax()])
    graph = lengths + _BETWEEN_ISLANDS * linked(mainland, shores)
    return sparse.csr_array((graph.data, graph.indices.astype(np.int32), graph.indptr.astype(np.int32)), graph.shape)


def _pivots(lengths: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Buses spread over the grid, each the farthest from those before, and the (N, pivots) distances to them."""
    buses = lengths.shape[0]
    if buses**2 <= _PAIRS:
        return np.arange(buses), csgraph.dijkstra(lengths)
    pivots, columns, nearest = [], [], np.full(buses, np.inf)
    for _ in range(max(_PAIRS // buses, _FEWEST_PIVOTS)):
        pivots.append(nearest.argmax())
        columns.append(csgraph.dijkstra(lengths, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    return np.array(pivots), np.column_stack(columns)


def _outline(distances: np.ndarray) -> np.ndarray:
    centred = distances**2 - np.mean(distances**2, axis=0)
    centred -= centred.mean(1, keepdims=True)
    points = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -2:]
    points *= np.where(points[0] > 0, -1, 1)  # an eigenvector's sign differs between machines
    return np.asarray(points * distances.max() / np.ptp(points, axis=0).max())


def _relaxed(points: np.ndarray, lengths: sparse.csr_array, pivots: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Each bus moves to the weighted mean of where its neighbours and the pivots want it. A pivot stands for many."""
    region = np.bincount(distances.argmin(1), minlength=len(pivots))
    far = np.where(distances > 0, distances, np.inf)
    weights = np.minimum(region, far**2) / far**2
    pull, links = weights * distances, lengths.tocoo()
    springs = lengths.power(-2)
    total, before = (weights.sum(1) + springs.sum(1))[:, None], points
    for _ in range(_STEPS):
        points, before = points + _MOMENTUM * (points - before), points
        push = pull / (cdist(points, points[pivots]) + 1e-9)
        wanted = (weights - push) @ points[pivots] + push.sum(1)[:, None] * points + springs @ points
        wanted += _pushes(points, links.row, links.col, 1 / links.data)
        points = (points + 2 * wanted / total) / 3
    return points


def _spread(points: np.ndarray, lengths: sparse.csr_array) -> np.ndarray:
    """Buses that crowd each other move apart."""
    buses, count = len(points), min(_NEIGHBOURS, len(points) - 1)
    for _ in range(30):
        gaps, others = KDTree(points).query(points, range(2, count + 2))
        points = points + _pushes(
            points, np.arange(buses).repeat(count), others.ravel(), 0.3 * (_ROOM - gaps).clip(0).ravel()
        )
    return points


def _pushes(points: np.ndarray, buses: np.ndarray, others: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """The sum for each bus of steps of this length, away from the others."""
    away = points[buses] - points[others]
    steps = away.T * strength / (np.hypot(*away.T) + 1e-9)
    return np.column_stack([np.bincount(buses, step, len(points)) for step in steps])
