"""A table of every instance's scores, as CSV or Parquet. It waits on disk until the scoring is complete."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import Batch, concatenate
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage.writing.atomic import replacing, writing

_WRITERS = {".csv": csv.CSVWriter, ".parquet": parquet.ParquetWriter}
_FIRST = ("seed", "row", "total_demand", "optimal_cost")  # by which a table is known again
_GROUP_ROWS = 2**14


class InstanceTable:
    """Rows are in the order in which they are added, and a position counts among those."""

    def __init__(self, path: Path, spool: IO[bytes]) -> None:
        self._path, self._spool = path, spool
        self._waiting: list[Batch] = []
        self._groups = 0
        self._some: dict[tuple[str, ...], list[Batch]] = {}

    def add(self, scores: Batch) -> None:
        """The next rows."""
        self._waiting.append({name: scores[name] for name in (*_FIRST, *scores)})
        if sum(len(part["seed"]) for part in self._waiting) >= _GROUP_ROWS:
            self._flush()

    def add_some(self, positions: np.ndarray, columns: Batch) -> None:
        """Further columns for the rows at these positions, which ascend from call to call. Other rows stay empty."""
        self._some.setdefault(tuple(columns), []).append(columns | {"position": positions})

    def write(self) -> None:
        self._flush()
        with replacing(self._path) as partial, partial.open("wb") as file, contextlib.ExitStack() as stack:
            writer = None
            for group in self._joined():
                writer = writer or stack.enter_context(_WRITERS[self._path.suffix.lower()](file, group.schema))
                writer.write_table(group)

    def _flush(self) -> None:
        if self._waiting:
            group = pa.table({name: _native(values) for name, values in concatenate(self._waiting).items()})
            with writing(self._path), pa.ipc.new_stream(self._spool, group.schema) as stream:
                stream.write_table(group)
            self._waiting, self._groups = [], self._groups + 1

    def _joined(self) -> Iterator[pa.Table]:
        self._spool.seek(0)
        start, subsets = 0, {names: concatenate(parts) for names, parts in self._some.items()}
        for _ in range(self._groups):
            group = pa.ipc.open_stream(self._spool).read_all()
            positions = np.arange(start, start := start + len(group))
            for names, some in subsets.items():
                at = some["position"].searchsorted(positions).clip(max=len(some["position"]) - 1)
                for name in names:
                    values = pa.array(_native(some[name][at]), mask=some["position"][at] != positions)
                    group = group.append_column(name, values)
            yield group


@contextlib.contextmanager
def instance_table(target: str | os.PathLike[str], page: str | os.PathLike[str] | None) -> Iterator[InstanceTable]:
    """The table is written if the block finishes. A target that would replace anything but such a table is refused."""
    path, advice = local_path(target, "table for --per-instance"), "Give --per-instance another name."
    if path.is_dir():
        raise PGLearnError(f"{target}: is a folder. Give --per-instance the name of a file, such as scores.csv.")
    if path.suffix.lower() not in _WRITERS:
        raise PGLearnError(f"{target}: ends in neither .csv nor .parquet, which choose the format. {advice}")
    if blocking := next((place for place in path.parents if place.is_file()), None):
        raise PGLearnError(f"{target}: cannot be written, since {blocking} is a file. {advice}")
    if page is not None and os.path.realpath(local_path(page, "page for --html")) == os.path.realpath(path):
        raise PGLearnError(f"{target}: is also the page for --html. {advice}")
    if path.exists() and not _is_table(path):
        raise PGLearnError(f"{target}: is not a table that --per-instance wrote, and is not overwritten. {advice}")
    with contextlib.ExitStack() as stack:
        with writing(path):  # on the target's disk, since the usual folder for temporary files may be in memory
            folder = next(place for place in path.absolute().parents if place.is_dir())
            spool = stack.enter_context(tempfile.TemporaryFile(dir=folder, buffering=0))
        yield (table := InstanceTable(path, spool))
        table.write()


def _is_table(path: Path) -> bool:
    """An empty file counts, as `mktemp` makes one."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            if not (start := file.read(100)) or path.suffix.lower() == ".csv":
                return not start or start.startswith("".join(f'"{name}",' for name in _FIRST).encode())
            return tuple(parquet.read_schema(file).names[: len(_FIRST)]) == _FIRST
    except (OSError, pa.ArrowException):
        return False


def _native(values: np.ndarray) -> np.ndarray:
    """Arrow takes no other byte order, and CSV no float16."""
    return values.astype(float if values.dtype.kind == "f" else values.dtype.newbyteorder("="))
