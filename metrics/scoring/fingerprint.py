"""A hash of what a score depends on, which is the same in every layout and precision of a dataset."""

import dataclasses
import hashlib
from collections.abc import Sequence

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.case import ARRAYS


class Fingerprint:
    """Covers the grid, the model, each instance's seed and inputs, and the labels' first variable, the dispatch."""

    def __init__(self, formulation: Formulation, case: Case, name: str, inputs: Sequence[str]) -> None:
        options: dict[str, object] = dataclasses.asdict(formulation) if dataclasses.is_dataclass(formulation) else {}
        options = {key: float(value) if isinstance(value, int) else value for key, value in options.items()}
        self._model = hashlib.sha256(repr((formulation.kind, options, int(case.ref_bus))).encode())
        self._model.update(grid_bytes(case))
        columns = [f"input/{key}" for key in ("seed", *inputs)]
        columns.append(f"{name}/primal/{next(iter(formulation.primal))}")
        # One hash per column, so that the size of the batches does not matter.
        self._columns = {column: hashlib.sha256() for column in columns}

    def add(self, batch: Batch) -> None:
        for column, digest in self._columns.items():
            values = batch[column]
            digest.update(values.astype("<i8").data if column == "input/seed" else canonical(values))

    def __str__(self) -> str:
        parts = (self._model, *self._columns.values())
        return hashlib.sha256(b"".join(part.digest() for part in parts)).hexdigest()[:32]


def grid_bytes(case: Case) -> bytes:
    arrays = (case.quadratic_cost if key == "c2" else getattr(case, key) for keys in ARRAYS.values() for key in keys)
    model = b"" if case.dc_model == "powermodels" else case.dc_model.encode()
    return model + b"".join(canonical(values + 0.0) for values in arrays)  # −0.0 becomes 0.0


def canonical(values: np.ndarray) -> memoryview:
    """Statuses as bits, and numbers as float32."""
    return np.ascontiguousarray(
        np.packbits(values, axis=-1) if values.dtype == bool else np.asarray(values, "<f4")
    ).data
