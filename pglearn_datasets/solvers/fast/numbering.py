"""The kernels' own order of buses and branches: that of the elimination, so that each pass runs through memory once."""

import numpy as np

from pglearn_datasets.solvers.fast.kernels.arrays import SOC, Network, Point, Sample
from pglearn_datasets.solvers.fast.pattern import Pattern


def renumbered(net: Network, pattern: Pattern, sizes: Sample) -> tuple[Network, Pattern, tuple[Sample, Point]]:
    """Both in that order, and the place in the case's order of each item of a sample and of a point."""
    buses, rank = pattern.order, np.argsort(pattern.order)
    branches = np.argsort(rank[net.ends].min(axis=1), kind="stable")
    g = _blocks(buses, net.balances)
    injections = np.argsort(np.argsort(g)[net.injection_row], kind="stable")
    x = _end_to_end(_blocks(buses, net.variables), _blocks(branches, 2 * (net.kind == SOC)), injections)
    bounds = np.argsort(np.argsort(x)[net.bound_variable], kind="stable")
    h = _end_to_end(_blocks(branches, net.rows), bounds)

    net = net._replace(
        ends=_index(rank[net.ends[branches]]),
        fixed=_index(np.argsort(x)[net.fixed]),
        injection_row=_index(np.argsort(g)[net.injection_row[injections]]),
        link_injection=_index(np.argsort(injections)[net.link_injection]),
        link_row=_index(np.argsort(g)[net.link_row]),
        bound_variable=_index(np.argsort(x)[net.bound_variable[bounds]]),
        bound_sign=net.bound_sign[bounds],
        cone_row=_index(np.argsort(h)[net.cone_row[branches]]) if net.kind == SOC else net.cone_row,
    )
    slots = np.concatenate([rank, np.arange(len(buses), len(pattern.row))])
    edges = np.append(branches, np.arange(len(branches), len(pattern.branch_slot)))
    pattern = pattern._replace(
        order=_index(rank[buses]),
        row=_index(np.concatenate([rank[buses], rank[pattern.row[len(buses) :]]])),
        targets=_index(slots[pattern.targets]),
        branch_slot=pattern.branch_slot[edges],
        branch_down=pattern.branch_down[edges],
    )
    parts = Sample(buses, buses, injections, injections, branches, branches, branches, bounds, x, x, branches)
    fields = (_blocks(order, size // max(len(order), 1)) for order, size in zip(parts, sizes, strict=True))
    return net, pattern, (Sample(*map(_index, fields)), Point(*map(_index, (x, g, h, h))))


def _blocks(order: np.ndarray, size: int) -> np.ndarray:
    """The order of the items, where each part has a block of `size`."""
    return (order[:, None].astype(int) * size + np.arange(size)).ravel()


def _end_to_end(*orders: np.ndarray) -> np.ndarray:
    return np.concatenate([order + sum(map(len, orders[:k])) for k, order in enumerate(orders)])


def _index(array: np.ndarray) -> np.ndarray:
    return array.astype(np.uint32, order="C")
