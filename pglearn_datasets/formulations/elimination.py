"""An order in which to eliminate a grid's buses, so that few links have to be added."""

import heapq

import numpy as np


def least_fill(buses: int, bus_fr: np.ndarray, bus_to: np.ndarray, recount: bool = False) -> dict[int, set[int]]:
    """Each bus, in order, with the neighbours that it has left. Eliminating it makes those neighbours of each other.

    The next bus is the one that adds the fewest links, as counted when its own neighbours last changed. With
    `recount`, it is also counted when two of them were linked, which takes longer.
    """
    neighbours: list[set[int]] = [set() for _ in range(buses)]
    for first, second in zip(bus_fr.tolist(), bus_to.tolist(), strict=True):
        neighbours[first].add(second)
        neighbours[second].add(first)

    def cost(bus: int) -> tuple[int, int, int]:
        around = neighbours[bus]
        return (
            len(around) * (len(around) - 1) - sum(len(around & neighbours[other]) for other in around),
            len(around),
            bus,
        )

    latest = [cost(bus) for bus in range(buses)]
    heap, columns = sorted(latest), dict[int, set[int]]()
    while heap:
        fill, _, bus = entry = heapq.heappop(heap)
        if bus in columns or entry != latest[bus]:
            continue
        columns[bus] = neighbours[bus]
        for other in columns[bus]:
            neighbours[other] |= columns[bus]
            neighbours[other] -= {bus, other}
        further = [neighbours[other] for other in columns[bus]] if recount and fill else []
        for other in columns[bus].union(*further):
            latest[other] = cost(other)
            heapq.heappush(heap, latest[other])
    return columns
