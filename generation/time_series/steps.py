"""PGLearn.jl's own time series: an HDF5 file with the inputs of every step, in per unit."""

import contextlib
import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations import EconomicDispatch
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.ptdf import is_cut
from pglearn_datasets.generation.time_series.cells.table import MOST_ROWS
from pglearn_datasets.grid import Case
from pglearn_datasets.storage.conventions.hdf5_files import hdf5_arrays, open_hdf5

_INPUTS = {name: name for name in ("pd", "qd", "rmin", "rmax", "gen_status")} | {
    "MRR": "reserve_requirement",
    "br_status": "branch_status",
}
_BLOCK_VALUES = 2**20
_MOST_VALUES = 2**34  # Midwest24k's year at five minutes, with every array, has half of that


class Steps:
    """Seed 1 is the first row. An input without an array keeps the case's value. Rows are read as they are needed."""

    def __init__(self, case: Case, path: Path, with_dispatch: bool) -> None:
        self._case, self._path, self._with_dispatch = case, path, with_dispatch
        with self._open() as found:
            arrays = {name: array for name, array in found.items() if name in _INPUTS}
            if not arrays:
                raise PGLearnError(
                    f"{path}: has none of the arrays {', '.join(_INPUTS)}. See --time-series for tables."
                )
            if others := [name for name in found if name not in arrays]:
                warn(f"{path}: ignored {', '.join(map(repr, others[:5]))}. The arrays are {', '.join(_INPUTS)}.")
            self._count = (next(iter(arrays.values())).shape or (0,))[0]
            for name, array in arrays.items():
                shape = (self._count, *EconomicDispatch.inputs[_INPUTS[name]].shape(case))
                if array.shape != shape or not self._count or array.dtype.kind not in "biuf":
                    raise PGLearnError(
                        f"{path}: {name!r} is {array.dtype} of shape {array.shape}, but {case.case} needs numbers of "
                        f"shape {shape}, with a row for each step. Julia writes that from a column for each step."
                    )
            if self._count > MOST_ROWS or sum(math.prod(array.shape) for array in arrays.values()) > _MOST_VALUES:
                raise PGLearnError(
                    f"{path}: is too long. The limits are {MOST_ROWS:,} steps and {_MOST_VALUES:,} values."
                )
        self.inputs = [_INPUTS[name] for name in arrays]

    def __len__(self) -> int:
        return self._count

    def __call__(self, seeds: range) -> Batch:
        return {name: array != 0 if name.endswith("_status") else array for name, array in self._read(seeds).items()}

    def describe(self) -> dict[str, Any]:
        """The `[sampler.load]` table, once every value is checked. The digest tells other data apart."""
        digests = {name: hashlib.sha256(name.encode()) for name in sorted(self.inputs)}
        step = max(1, _BLOCK_VALUES // max(self._case.L, self._case.G, self._case.E))
        for start in range(1, self._count + 1, step):
            for name, values in self._read(range(start, min(start + step, self._count + 1))).items():
                digests[name].update(values.tobytes())
                flat = values.reshape(len(values), -1)
                allowed = np.isin(flat, (0, 1)) if name.endswith("_status") else np.isfinite(flat)
                self._refuse(start, ~allowed.all(1), f"{name} must be {'0 or 1' if 'status' in name else 'finite'}")
                if name == "branch_status" and self._with_dispatch:
                    unfit = np.array([not on.all() and is_cut(self._case, on) for on in flat])
                    self._refuse(start, unfit, "for economic dispatch, the branches out may not split the grid")
        digest = hashlib.sha256(b"".join(part.digest() for part in digests.values()))
        return {"noise_type": "TimeSeries", "steps": self._count, "data": digest.hexdigest()[:16]}

    def _refuse(self, start: int, rows: Any, problem: str) -> None:
        if rows.any():
            raise PGLearnError(f"{self._path}, step {start + rows.argmax()}: {problem}.")

    def _read(self, seeds: range) -> Batch:
        with self._open() as arrays:
            rows = slice(seeds.start - 1, seeds.stop - 1)
            try:
                return {key: arrays[name][rows].astype(float) for name, key in _INPUTS.items() if key in self.inputs}
            except (OSError, KeyError) as error:
                raise PGLearnError(f"{self._path}: is damaged, or has changed ({error}).") from None

    @contextlib.contextmanager
    def _open(self) -> Iterator[dict[str, h5py.Dataset]]:
        with open_hdf5([self._path], str(self._path)) as file:
            yield hdf5_arrays(file, str(self._path))
