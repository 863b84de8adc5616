"""The record of what was dropped or filled in on the way from a file to a `Case`."""

import numpy as np


class Changes(list[str]):
    def record(self, message: str, which: np.ndarray | int) -> None:
        """Record `message`, as in `dropped {} bus{es}`, for a number or a mask of parts, unless there are none."""
        number = int(np.sum(which))
        if number:
            self.append(message.format(number, s="s" * (number > 1), es="es" * (number > 1)))
