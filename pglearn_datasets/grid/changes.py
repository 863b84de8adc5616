"""The record of what was dropped or filled in on the way from a file to a `Case`."""

from collections.abc import Sequence

import numpy as np

_LISTED = 5


class Changes(list[str]):
    """`losses` are those of the entries after which the optimum may differ from that of the grid as it is written."""

    def __init__(self) -> None:
        super().__init__()
        self.losses: list[str] = []

    def record(self, message: str, which: np.ndarray | int, is_loss: bool = False) -> None:
        """Record `message`, as in `dropped {} bus{es}`, for a number or a mask of parts, unless there are none."""
        if np.any(which):
            self.add(counted(message, which), is_loss)

    def add(self, entry: str, is_loss: bool = False) -> None:
        self.append(entry)
        if is_loss:
            self.losses.append(entry)


def counted(message: str, which: np.ndarray | int) -> str:
    number = int(np.sum(which))
    return message.format(number, s="s" * (number != 1), es="es" * (number != 1))


def listed(words: Sequence[str], most: int = _LISTED) -> str:
    """`a, b and c`, or the first few and how many more there are."""
    shown = [*words[:most], f"{len(words) - most} more"] if len(words) > most else words
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else shown[0]
