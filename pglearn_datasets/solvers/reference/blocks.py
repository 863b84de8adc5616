"""Named blocks of one long vector, and costs over them."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from pglearn_datasets.formulations import Formulation, Key
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.grid import Case


class Blocks:
    """`blocks["pg"]` holds the positions of pg in the vector, in the shape of its key."""

    def __init__(self, keys: Mapping[str, Key], case: Case) -> None:
        self._positions = {}
        self.size = 0
        for name, key in keys.items():
            count = int(np.prod(key.shape(case)))
            self._positions[name] = np.arange(self.size, self.size + count).reshape(key.shape(case))
            self.size += count

    def __getitem__(self, name: str) -> np.ndarray:
        return self._positions[name]

    def extended(self, name: str, shape: tuple[int, ...]) -> "Blocks":
        """With one more block at the end."""
        longer, count = copy(self), int(np.prod(shape))
        longer._positions = self._positions | {name: np.arange(self.size, self.size + count).reshape(shape)}
        longer.size += count
        return longer

    def join(self, parts: Arrays, default: float = 0.0) -> np.ndarray:
        vector = np.full(self.size, default)
        for name, values in parts.items():
            vector[self[name]] = values
        return vector

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        return {name: vector[positions] for name, positions in self._positions.items()}

    def limits(self, bounds: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        lower = self.join({name: pair[0] for name, pair in bounds.items()}, -np.inf)
        return lower, self.join({name: pair[1] for name, pair in bounds.items()}, np.inf)


@dataclass(frozen=True)
class Cost:
    """Σ quadratic·x² + linear·x, by variable. `start` is where a local solver begins."""

    linear: Arrays
    quadratic: Arrays
    start: Arrays = field(default_factory=dict)

    @classmethod
    def of(cls, formulation: Formulation, case: Case, inputs: Arrays) -> "Cost":
        """The formulation's own objective, read off its gradient at 0 and at 1."""
        at_zero, at_one = (
            formulation.objective_gradient(
                case, inputs, {name: np.full(key.shape(case), value) for name, key in formulation.primal.items()}
            )
            for value in (0.0, 1.0)
        )
        return cls(at_zero, {name: (at_one[name] - at_zero[name]) / 2 for name in at_zero})
