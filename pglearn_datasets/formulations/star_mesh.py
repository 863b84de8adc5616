"""The plan for a grid's DC power flow, which serves any impedances and outages.

Buses are eliminated one by one, all but the reference bus. A bus whose links have the susceptances w gives way to a
link of wᵢ·wⱼ/Σw between each two of its neighbours, and neighbour i takes the share wᵢ/Σw of its injection. This is
LDLᵀ without a stored diagonal, so an island shows as a Σw of exactly 0, which no rounding hides.
"""

from functools import lru_cache
from itertools import combinations, count
from typing import NamedTuple

import numpy as np

from pglearn_datasets.grid import Case
from pglearn_datasets.grid.parts import placed

LEAST_PIVOT = 1e-8  # Σw over Σ|w|. Below it, negative reactances have cancelled the others.


class Plan(NamedTuple):
    """Step k eliminates bus `order[k]`, whose links are `start[k]` to `start[k + 1]`. The reference bus is last."""

    order: np.ndarray
    start: np.ndarray
    neighbour: np.ndarray  # the bus at each link's other end
    targets: np.ndarray  # the link that each pair of each step's links adds to, in the order of `combinations`
    branch_link: np.ndarray  # one past the last link for a branch from a bus to itself
    rounds: np.ndarray  # the first step of each round, and N − 1. No two buses of a round are linked.


@lru_cache(maxsize=32)  # training on several grids takes turns among two plans for each
def plan_of(case: Case) -> Plan:
    links: list[dict[int, int]] = [{} for _ in range(case.N)]  # by bus and neighbour, numbered as they arise
    numbers = count()

    def link(first: int, second: int) -> int:
        if second not in links[first]:
            links[first][second] = links[second][first] = next(numbers)
        return links[first][second]

    # All reference buses have one angle, so the first stands for the others.
    node = placed(np.arange(case.N), case.other_refs, case.ref_bus)
    ends = zip(node[case.bus_fr].tolist(), node[case.bus_to].tolist(), strict=True)
    of_branches = [link(first, second) if first != second else -1 for first, second in ends]
    left, order, targets, rounds = set(range(case.N)) - set(case.ref_buses.tolist()), [], [], [0]
    while left:
        for bus in _next_round(links, left):
            for other in links[bus]:
                del links[other][bus]
            targets += [link(*pair) for pair in combinations(links[bus], 2)]
            left.remove(bus)
            order.append(bus)
        rounds.append(len(order))
    used = [number for bus in order for number in links[bus].values()]
    place = np.append(np.argsort(used), len(used))
    start = np.cumsum([0, *(len(links[bus]) for bus in order)])
    neighbour = [other for bus in order for other in links[bus]]
    parts = [*order, case.ref_bus], start, neighbour, place[targets], place[of_branches], rounds
    return Plan._make(np.array(part, np.uint32) for part in parts)


def _next_round(links: list[dict[int, int]], left: set[int]) -> list[int]:
    """Buses with few links, which cause few new ones, and none between them."""
    ranked = sorted((len(links[bus]), bus) for bus in left)
    most, chosen, beside = 1.5 * ranked[0][0] + 2, [], set[int]()
    for degree, bus in ranked:
        if degree <= most and bus not in beside:
            chosen.append(bus)
            beside.update(links[bus])
    return chosen
