"""Reading the rows of a table, in whatever files and order they lie, as arrays by scenario."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.storage.foreign.spool import Spool
from pglearn_datasets.storage.gridfm.columns import SCENARIO

_ROWS = 2**13
PART_LIMIT = 2**21  # rows of one scenario


def table_files(path: Path) -> list[Path]:
    found = sorted(file for file in path.rglob("[!._]*.parquet") if file.is_file()) if path.is_dir() else [path]
    if not found or not path.exists():
        raise PGLearnError(f"{path}: is missing or empty. gridfm-datakit's bus, gen and branch tables are all needed.")
    return found


class Scenarios:
    """Some columns of a table. `index` numbers the rows of a scenario; without it, each has one row."""

    def __init__(
        self, path: Path, index: str | None, needed: Sequence[str], optional: Sequence[str], spool: Spool
    ) -> None:
        self.path, self._index, self._spool, files = path, index, spool, table_files(path)
        with _reading(files[0]):
            self.stored = pq.read_schema(files[0]).names
        self.names = [*filter(None, [index]), *needed, *(name for name in optional if name in self.stored)]
        for file in files:
            for rows in self._batches(file):
                rows = rows[rows[:, 0].argsort(kind="stable")]
                for run in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1):
                    spool.add(int(run[0, 0]), run[:, 1:])
        self.numbers = np.unique(spool.keys)
        if not len(self.numbers):
            raise PGLearnError(f"{path}: has no rows.")
        self.size = len(self._rows(self.numbers[0])) if index else 1

    def _batches(self, file: Path) -> Iterator[np.ndarray]:
        names, previous, repeats = [SCENARIO, *self.names], None, 0
        with _reading(file), pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False) as table:
            if missing := [name for name in names if name not in table.schema_arrow.names]:
                raise PGLearnError(f"{file}: lacks the column(s) {', '.join(missing)} of gridfm-datakit's table.")
            for batch in table.iter_batches(_ROWS, columns=names, use_threads=False):
                rows = np.column_stack([_numbers(batch, name, file) for name in names])
                if not ((rows[:, 0] >= 0) & (rows[:, 0] < 2**53) & (rows[:, 0] == rows[:, 0].round())).all():
                    raise PGLearnError(f"{file}: '{SCENARIO}' must hold whole numbers from 0 on.")
                if len(rows):
                    repeats, previous = repeats * (rows[-1, 0] == previous) + len(rows), rows[-1, 0]
                    if repeats > PART_LIMIT:
                        raise PGLearnError(f"{file}: a scenario has more than {PART_LIMIT:,} rows, the limit.")
                    yield rows

    def _rows(self, scenario: int) -> np.ndarray:
        return self._spool.get(scenario).reshape(-1, len(self.names))

    def read(self, scenarios: np.ndarray) -> Batch:
        """Each column with the shape (scenarios, rows), in the order of the index."""
        values = np.empty((len(self.names), len(scenarios), self.size))
        for at, scenario in enumerate(scenarios):
            rows = self._rows(scenario)
            if len(rows) != self.size:
                raise PGLearnError(
                    f"{self.path}: scenario {scenario} has {len(rows)} rows, where {self.size} are expected. "
                    "A file is missing or there twice, or the scenarios are of several grids."
                )
            values[:, at] = rows[rows[:, 0].argsort()].T
        if self._index and (odd := (values[0] != np.arange(self.size)).any(1)).any():
            raise PGLearnError(
                f"{self.path}: '{self._index}' of scenario {scenarios[odd.argmax()]} must hold each number from 0 to "
                f"{self.size - 1} once. Is a file there twice?"
            )
        return dict(zip(self.names, values, strict=True))


def _numbers(batch: pa.RecordBatch, name: str, file: Path) -> np.ndarray:
    column = batch.column(name)
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if not (pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        raise PGLearnError(f"{file}: '{name}' is of type {kind}, but must hold numbers.")
    return np.asarray(column.to_numpy(zero_copy_only=False), float)


@contextlib.contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
        raise PGLearnError(
            f"{file}: is truncated, damaged or not Parquet ({str(error).strip()[:200]}). Copy or download it again."
        ) from None
