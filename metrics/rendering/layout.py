"""Where to draw each bus, from the connections alone, since grid files have no coordinates.

Pivot MDS (Brandes and Pich) gives the outline. Then branches pull like springs while buses repel like charges.
Points and forces are complex numbers.
"""

import numpy as np
from scipy import fft, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from pglearn_datasets.grid import Case

_PIVOTS = 50
_STEPS, _TIDYING_STEPS = 250, 20
_DC_LINE, _BETWEEN_ISLANDS = 2.0, 3.0  # in the lengths of a usual branch
_SPRING = 3.0
_GRAVITY = 0.9, 1.5  # across and down: keeps the grid compact, and wider than it is high
_NEIGHBOURS = 8  # the buses near enough to be looked at one by one
_ROOM, _CLEARANCE = 0.75, 0.42  # that a bus gets in the end, from other buses and from branches


def positions(case: Case) -> np.ndarray:
    """(N, 2), with a usual branch about 1 long. Every call gives the same."""
    if case.N == 1:
        return np.zeros((1, 2))
    links = _links(case)
    jitter = np.random.RandomState(0).normal(0, 0.1, (case.N, 2)) @ [1, 1j]  # parts buses with the same neighbours
    points = _settled(_outline(links) + jitter, links)
    points /= np.median(np.abs(points[links.row] - points[links.col]))
    for _ in range(_TIDYING_STEPS):
        points += _off_buses(points) + _off_links(points, links)
    return _as_rows(points)


def _links(case: Case) -> sparse.coo_matrix:
    """The lengths in a connected graph. Busy buses get longer ones, and links that are not drawn tie up islands."""

    def linked(start: np.ndarray, end: np.ndarray) -> sparse.csr_matrix:
        pairs = sparse.csr_matrix(((start != end) * 1.0, (start, end)), (case.N, case.N))
        return ((pairs + pairs.T) > 0).astype(float)

    links = linked(case.bus_fr, case.bus_to).tocoo()
    degree = np.bincount(links.row)
    links.data = (degree[links.row] * degree[links.col]) ** 0.25
    links.data /= np.median(links.data) if links.nnz else 1
    links = links.maximum(_DC_LINE * linked(case.gen_bus[case.dcline_from], case.gen_bus[case.dcline_to]))
    island = csgraph.connected_components(links)[1]
    depth = csgraph.dijkstra(links, indices=np.unique(island, return_index=True)[1], min_only=True)
    outermost_first = np.argsort(-depth, kind="stable")
    shores = outermost_first[np.unique(island[outermost_first], return_index=True)[1]]
    mainland = np.full(len(shores), shores[np.bincount(island).argmax()])
    return (links + _BETWEEN_ISLANDS * linked(mainland, shores)).tocoo()


def _outline(links: sparse.coo_matrix) -> np.ndarray:
    """The two main directions in the distances to some buses, each of which is the farthest from those before."""
    graph, columns, nearest = links.tocsr(), [], np.full(links.shape[0], np.inf)
    for _ in range(min(_PIVOTS, len(nearest))):
        columns.append(csgraph.dijkstra(graph, indices=nearest.argmax()))
        nearest = np.minimum(nearest, columns[-1])
    centred = np.column_stack(columns) ** 2
    centred -= centred.mean(0)
    centred -= centred.mean(1, keepdims=True)
    points = centred @ np.linalg.eigh(centred.T @ centred)[1][:, [-1, -2]]
    points *= np.where(points[0] > 0, -1, 1)  # an eigenvector's sign differs between machines
    return np.asarray(points @ [1, 1j] * 2 * np.sqrt(len(points)) / np.ptp(points[:, 0]))


def _settled(points: np.ndarray, links: sparse.coo_matrix) -> np.ndarray:
    """Buses move with the forces on them, by steps that shrink to nothing."""
    side, velocity = np.sqrt(len(points)), np.zeros_like(points)
    springs = csgraph.laplacian(links.power(-1)).tocsr()
    mesh, mass = _Mesh(fft.next_fast_len(int(min(4 * side, 128)))), 4 + springs.diagonal()
    for step in range(_STEPS):
        if step % 5 == 0:
            buses, others = _neighbours(points)
        repulsion, blur = mesh.repulsion(points)
        away = points[buses] - points[others]
        squares = away.real**2 + away.imag**2
        repulsion += _summed(buses, away * ((squares + 0.01) ** -1.5 - (squares + blur**2) ** -1.5), len(points))
        outwards = (points - points.mean()) / side
        gravity = _GRAVITY[0] * outwards.real + 1j * _GRAVITY[1] * outwards.imag
        velocity = 0.9 * velocity + 0.15 * (repulsion - _SPRING * (springs @ points) - gravity) / mass
        velocity *= np.minimum(1, (1 - step / _STEPS) / (np.abs(velocity) + 1e-9))
        points = points + velocity
    return points


class _Mesh:
    """The repulsion between all buses at once: that between the cells of a square, by a convolution."""

    def __init__(self, cells: int) -> None:
        self._cells, offsets = cells, fft.fftfreq(2 * cells) * 2 * cells
        away = offsets[:, None] + 1j * offsets
        self._field = fft.fft2(away / (np.abs(away) ** 2 + 1) ** 1.5)

    def repulsion(self, points: np.ndarray) -> tuple[np.ndarray, float]:
        """The force on each bus, and the size of a cell, by which it is blurred."""
        size = max(np.ptp(points.real), np.ptp(points.imag)) / (self._cells - 1)
        cells = tuple(np.rint((side - side.min()) / size).astype(int) for side in (points.real, points.imag))
        charge = np.zeros(self._field.shape)
        np.add.at(charge, cells, 1.0)
        return fft.ifft2(fft.fft2(charge) * self._field)[cells] / size**2, size


def _off_buses(points: np.ndarray) -> np.ndarray:
    """A step that parts buses which crowd each other."""
    buses, others = _neighbours(points)
    away = points[buses] - points[others]
    return _summed(buses, 0.3 * away * (_ROOM / (np.abs(away) + 1e-9) - 1).clip(min=0), len(points))


def _off_links(points: np.ndarray, links: sparse.coo_matrix) -> np.ndarray:
    """A step that parts a branch and a bus which it passes, and would seem to end at."""
    start, end = links.row[links.row < links.col], links.col[links.row < links.col]
    link, buses = _nearest(points, (points[start] + points[end]) / 2)
    start, end = start[link], end[link]
    along = points[end] - points[start] + 1e-9
    place = (points[buses] - points[start]) / along  # the link runs from 0 to 1
    lacking = (_CLEARANCE / np.abs(along) - np.abs(place.imag)).clip(min=0) * (np.abs(place.real - 0.5) < 0.45)
    step = 0.25j * along * np.copysign(lacking, place.imag)
    return _summed(np.r_[buses, start, end], np.r_[step, -step / 2, -step / 2], len(points))


def _neighbours(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    buses, others = _nearest(points, points)
    return buses[buses != others], others[buses != others]


def _nearest(points: np.ndarray, spots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of each spot and the few buses nearest to it."""
    count = min(_NEIGHBOURS, len(points))
    return np.arange(len(spots)).repeat(count), KDTree(_as_rows(points)).query(_as_rows(spots), count)[1].ravel()


def _summed(buses: np.ndarray, forces: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(buses, forces.real, count) + 1j * np.bincount(buses, forces.imag, count)


def _as_rows(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])
