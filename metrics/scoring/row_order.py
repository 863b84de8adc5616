"""Noticing predictions that are good, but stand in the wrong rows."""

import numpy as np

from pglearn_datasets.errors import warn
from pglearn_datasets.metrics.scoring.paired_rows import Pairs
from pglearn_datasets.storage.predictions.entries import Predictions

_TELLING = ("pg", "va", "wi")  # their sums follow the total demand, which even a simple model gets right
_FEWEST, _MOST = 8, 2**17  # rows: fewer can match by chance, and more tell nothing new
_LEFT = 0.08  # of the error after sorting. Noise with the labels' mean and spread leaves 0.15, or 0.1 by chance


class RowOrder:
    """Compares each instance's sum of one variable with that of its label: as they are paired, and both sorted.

    Sorting takes nearly all the error from a good model whose rows are shuffled. It takes none from a constant one, and
    little from a noisy or biased one, whose sums are not distributed like the labels'.
    """

    def __init__(self, predictions: Predictions) -> None:
        self._predictions, self._rows = predictions, 0
        self._name = next((name for name in (*_TELLING, *predictions.primal) if name in predictions.primal), "")
        self._sums: list[np.ndarray] = []

    def add(self, pairs: Pairs) -> None:
        if self._rows < _MOST and self._name in pairs.optimum:
            sides = (side[self._name].reshape(len(pairs), -1) for side in (pairs.x, pairs.optimum))
            self._sums.append(np.array([side.sum(1, dtype=float) for side in sides]))
            self._rows += len(pairs)

    def warn_if_shuffled(self) -> None:
        if self._rows < _FEWEST or not looks_shuffled(*np.concatenate(self._sums, axis=1)):
            return
        remedy = "Predict without shuffling, or save each row's input/seed as `seed`."
        if self._predictions.seed is not None:
            remedy = "Take the seeds from the same batches as the rows."
        warn(
            f"{self._predictions.label}: its rows look shuffled against the split: '{self._name}' fits the labels far "
            f"better in another order. If so, these scores are too poor. {remedy}"
        )


def looks_shuffled(predicted: np.ndarray, labels: np.ndarray) -> bool:
    error, ordered = (np.sqrt(np.mean(d**2)) for d in (predicted - labels, np.sort(predicted) - np.sort(labels)))
    varying = labels.std() > 1e-5 * np.abs(labels).max()  # by more than rounding
    return bool(varying and error > labels.std() / 2 and ordered < _LEFT * error)
