"""Numbers on disk by key, so that a source is parsed once, in any order, and in little memory."""

from array import array
from functools import cached_property
from typing import IO

import numpy as np


class Spool:
    """Add everything first, then read. Only the place of each piece is kept in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._keys, self._ends = file, array("q"), array("q", [0])

    def add(self, key: int, values: np.ndarray) -> None:
        self._keys.append(key)
        self._ends.append(self._ends[-1] + self._file.write(np.asarray(values, np.float64).tobytes()))

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self._keys, kind="stable")

    @cached_property
    def keys(self) -> np.ndarray:
        """The key of each piece, ascending."""
        return np.asarray(self._keys)[self._order]

    def get(self, key: int) -> np.ndarray:
        """All pieces of this key, end to end."""
        pieces = []
        for piece in self._order[self.keys.searchsorted(key) : self.keys.searchsorted(key, "right")]:
            self._file.seek(self._ends[piece])
            pieces.append(self._file.read(self._ends[piece + 1] - self._ends[piece]))
        return np.frombuffer(b"".join(pieces))
