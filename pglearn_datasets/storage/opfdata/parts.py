"""The whole grid from examples that each lack some of it, and which parts each one lacks.

A part has no name in OPFData, so it is known by its buses and features. Two that are equal in those are the same to
every model, and only their order tells which of them is out.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np


class Parts:
    """Those of one kind. Each distinct row has a number; `whole` lists the numbers of the grid's parts in order."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}
        self.rows: list[np.ndarray] = []
        self.whole: list[int] = []
        self.longest: list[int] = []

    def numbered(self, rows: np.ndarray) -> list[int]:
        """In float32, since another program's conversion to per unit may round otherwise."""
        found = []
        for row, rounded in zip(rows, coarse(rows), strict=True):
            found.append(self._numbers.setdefault(rounded.tobytes(), len(self.rows)))
            if found[-1] == len(self.rows):
                self.rows.append(row.copy())
        return found

    def add(self, listed: list[int]) -> None:
        """The order is that of the longest list. An example that lacks nothing settles it."""
        if len(listed) > len(self.longest):
            self.longest = listed
        if listed != self.whole:
            self.whole = _merged(listed, self.whole) if len(listed) >= len(self.whole) else _merged(self.whole, listed)

    def fit_into(self, listed: list[int]) -> bool:
        """Whether another grid's parts include all of these, in their order."""
        rest = iter(listed)
        return not Counter(self.whole) - Counter(listed) and all(number in rest for number in self.longest)


@np.errstate(over="ignore")
def coarse(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32) + np.float32(0)  # which makes −0 into 0


def _merged(first: list[int], second: list[int]) -> list[int]:
    """`first`, and what only `second` has, each after the part that it follows there."""
    added, last = defaultdict(list), -1
    for number, place in zip(second, Finder(first).places(second), strict=True):
        if place < 0:
            added[last].append(number)
        else:
            last = place
    if not added:
        return first
    return added[-1] + [number for place, own in enumerate(first) for number in (own, *added.get(place, ()))]


class Finder:
    def __init__(self, whole: Sequence[int]) -> None:
        self._places = defaultdict(list)
        for place, number in enumerate(whole):
            self._places[number].append(place)

    def places(self, listed: Sequence[int]) -> list[int]:
        """Where each is in the whole, or −1: the next free place of its number, or else an earlier one."""
        found, taken, last = [], set(), -1
        for number in listed:
            free = [place for place in self._places.get(number, ()) if place not in taken]
            place = free[0] if len(free) == 1 else min(free, key=lambda at: (at < last, at), default=-1)
            found.append(place)
            taken.add(place)
            last = last if place < 0 else place
        return found
