"""A linear or conic model as sparse matrices, in the form that HiGHS and Clarabel both take."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pglearn_datasets.formulations import Formulation, Key
from pglearn_datasets.formulations.arrays import Array, Arrays
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.reference.blocks import Blocks

Term = tuple[Array, Array, Array]  # rows within the block, positions of the variables, coefficients
# Brings the dual of the cone ((u + v)/2, (u − v)/2, p, q) back to that of the rotated cone.
TURN = np.eye(4)
TURN[:2, :2] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


@dataclass(frozen=True)
class _Block:
    name: str
    rows: slice
    to_dual: np.ndarray | None


class ConicProgram:
    """lower ≤ A·x ≤ upper on the linear rows; A·x − lower in a second-order cone on the others, which come last."""

    def __init__(
        self,
        formulation: Formulation,
        case: Case,
        inputs: Arrays,
        variables: Mapping[str, Key] | None = None,
        rows: Mapping[str, Key] | None = None,
    ) -> None:
        """`variables` and `rows` name what only this statement of the model needs."""
        self.formulation, self.case = formulation, case
        self.x = Blocks({**formulation.primal, **(variables or {})}, case)
        self._keys = {**formulation.rows, **(rows or {})}
        self.x_lower, self.x_upper = self.x.limits(formulation.bounds(case, inputs))
        self.cone_sizes: list[int] = []
        self.linear_rows = 0
        self._rows = 0
        self._blocks: list[_Block] = []
        self._terms: list[list[np.ndarray]] = []
        self._limits: list[np.ndarray] = []

    def add(self, name: str, terms: Iterable[Term], lower: Array, upper: Array) -> None:
        """Add the rows of a constraint. Rows added twice under one name share a signed dual."""
        count = int(np.prod(self._keys[name].shape(self.case)))
        self._append(name, count, terms, lower, upper, None)
        self.linear_rows = self._rows

    def add_cones(self, name: str, terms: Iterable[Term], constant: np.ndarray, to_dual: np.ndarray) -> None:
        """Add a cone for each row of `constant`. `to_dual` turns a cone's dual into the stored one."""
        count, width = constant.shape
        self._append(name, constant.size, terms, -constant.ravel(), np.inf, to_dual)
        self.cone_sizes += [width] * count

    def _append(
        self, name: str, count: int, terms: Iterable[Term], lower: Array, upper: Array, to_dual: np.ndarray | None
    ) -> None:
        for rows, columns, values in terms:
            self._terms.append([part.ravel() for part in np.broadcast_arrays(rows + self._rows, columns, values)])
        self._limits.append(np.array([np.broadcast_to(lower, count), np.broadcast_to(upper, count)], float))
        self._blocks.append(_Block(name, slice(self._rows, self._rows + count), to_dual))
        self._rows += count

    def matrices(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """A, lower and upper."""
        rows, columns, values = (np.concatenate(parts) for parts in zip(*self._terms, strict=True))
        matrix = sparse.csr_array((values.astype(float), (rows, columns)), shape=(self._rows, self.x.size))
        matrix.eliminate_zeros()
        lower, upper = np.concatenate(self._limits, axis=1)
        return matrix, lower, upper

    def positions(self) -> dict[str, np.ndarray]:
        """The rows of each constraint, in the shape of its key, after an axis for the times that it was added."""
        found: dict[str, list[np.ndarray]] = {}
        for block in self._blocks:
            rows = np.arange(block.rows.start, block.rows.stop)
            found.setdefault(block.name, []).append(rows.reshape(self._keys[block.name].shape(self.case)))
        return {name: np.array(rows) for name, rows in found.items()}

    def duals(self, of_rows: np.ndarray, of_bounds: np.ndarray) -> dict[str, np.ndarray]:
        """The dual arrays, from vectors that are ≥ 0 at a lower limit."""
        duals = {name: of_bounds[self.x[name]] for name in self.formulation.bounded}
        for block in self._blocks:
            values = of_rows[block.rows].reshape(self._keys[block.name].shape(self.case))
            duals[block.name] = duals.get(block.name, 0.0) + (
                values if block.to_dual is None else values @ block.to_dual
            )
        duals = self.completed(duals)
        return {name: duals[name] for name in self.formulation.dual}

    def further_cones(self) -> list[Any]:
        """Clarabel's cones for any rows that follow those of `cone_sizes`."""
        return []

    def completed(self, duals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Add the duals of any of the formulation's rows that are stated in another way."""
        return duals

    def primal(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[self.x[name]] for name in self.formulation.primal}
