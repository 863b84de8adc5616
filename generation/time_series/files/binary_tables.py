"""Parquet and HDF5 files as tables. Their attributes stand in for titles and rows of units."""

import contextlib
import json
import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.time_series.cells.headings import read_heading
from pglearn_datasets.generation.time_series.cells.table import (
    ArrayTable,
    Column,
    Notes,
    Table,
    as_text,
    require_size,
    shown,
)
from pglearn_datasets.generation.time_series.cells.time_names import read_time_name
from pglearn_datasets.storage.conventions.hdf5_files import hdf5_arrays, open_hdf5

_LEVELS = ("bus", "area", "zone")
_DEPTH = 4
_DESCRIPTIVE = ("unit", "title", "description", "comment", "note", "long_name", "quantity", "base")


def read_parquet(path: Path) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def column(field: Any, values: Any) -> Column:
        labels = _described(field.metadata or {})
        if pa.types.is_timestamp(field.type) and field.type.tz:
            labels.append("UTC")
        if pa.types.is_decimal(field.type):
            values = values.cast(pa.string()).cast(pa.float64())
        if pa.types.is_duration(field.type):
            return Column(field.name, values.to_numpy() / np.timedelta64(1, "s"), ["s"])
        return Column(field.name, values.to_numpy(), labels)

    try:
        with pq.ParquetFile(path) as file:
            sizes = file.metadata
            require_size(path, sizes.num_rows, sizes.num_columns)
            nested = [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]
            table = file.read([name for name in file.schema_arrow.names if name not in nested] if nested else None)
        attributes = dict(table.schema.metadata or {})
        with contextlib.suppress(ValueError, TypeError, RecursionError):
            attributes |= json.loads(attributes.get(b"PANDAS_ATTRS", "{}"))
        columns = [column(field, values) for field, values in zip(table.schema, table.columns, strict=True)]
    except PGLearnError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise PGLearnError(f"{path}: is not a readable Parquet file ({error}).") from None
    for name in filter(lambda name: read_heading(name) or name in ("pd", "qd"), nested):
        raise PGLearnError(f"{path}: {shown(name)} holds lists. Give each bus, area or zone a column of numbers.")
    return ArrayTable(path, columns, Notes(_described(attributes), left_out=[shown(name) for name in nested]))


def read_hdf5(path: Path) -> Table:
    """An array per column, one array of records, or matrices `pd` and `qd` beside an array `bus`, `area` or `zone`."""
    with open_hdf5([path], str(path)) as file:
        try:
            found = {name: array for name, array in hdf5_arrays(file, str(path), _DEPTH).items() if array.size}
            sizes = [(math.prod(array.shape), array.dtype.itemsize) for array in found.values()]
            rows = max((array.shape[0] for array in found.values() if array.ndim), default=0)
            require_size(path, rows, len(found), sum(count * max(1, size // 8) for count, size in sizes))
            titles = _described(file.attrs)
            titles += _described({name: array[()] for name, array in found.items() if array.size == 1})
            arrays = {name: Column(name.split("/")[-1], a[()], _labels(file, name)) for name, a in found.items()}
        except PGLearnError:
            raise
        except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise PGLearnError(f"{path}: is damaged ({error}). Copy or download it again.") from None
    if any(column.name == "block0_values" for column in arrays.values()):
        raise PGLearnError(f"{path}: is in pandas' own layout, which cannot be read. Save the frame with to_parquet.")
    columns = _as_columns(path, [column for column in arrays.values() if np.ndim(column.values)])
    require_size(path, 1, len(columns))
    lengths = [len(column.values) for column in columns if read_time_name(column.name)]
    length = Counter(lengths or [len(column.values) for column in columns] or [0]).most_common(1)[0][0]
    others = [column for column in columns if len(column.values) != length]
    for column in filter(lambda column: read_heading(column.name), others):
        raise PGLearnError(f"{path}: {shown(column.name)} has {len(column.values)} values, for {length} times.")
    notes = Notes(titles, left_out=[shown(column.name) for column in others])
    return ArrayTable(path, [column for column in columns if len(column.values) == length], notes)


def _as_columns(path: Path, arrays: list[Column]) -> list[Column]:
    ids = next((array for name in _LEVELS for array in arrays if array.name == name and array.values.ndim == 1), None)
    if not any(array.values.ndim > 1 for array in arrays):
        ids = None
    elif not ids and any(array.name == "pd" for array in arrays) and not any(read_time_name(a.name) for a in arrays):
        raise PGLearnError(f"{path}: has 'pd' and no times, as PGLearn.jl's files do. Give it as sampler.h5_path.")
    for array in arrays:
        if ids and array.name == ids.name and not np.array_equal(array.values, ids.values):
            raise PGLearnError(f"{path}: has several arrays {ids.name!r} that differ. Keep those of the demand.")
    columns = []
    for array in (array for array in arrays if not ids or array.name != ids.name):
        values, fields = array.values, array.values.dtype.names
        if values.ndim == 1:
            columns += [Column(name, values[name], array.labels) for name in fields] if fields else [array]
        elif ids and values.ndim == 2 and len(ids.values) in values.shape:
            parts = values.T if values.shape[1] == len(ids.values) else values
            numbers = map(as_text, ids.values.tolist())
            names = (f"{ids.name} {number} {array.name}" for number in numbers)
            columns += [Column(name, part, array.labels) for name, part in zip(names, parts, strict=True)]
        else:
            raise PGLearnError(
                f"{path}: {shown(array.name)} needs an array 'bus', 'area' or 'zone' that numbers its columns."
            )
    return columns


def _labels(file: h5py.File, name: str) -> list[str]:
    """The names of an array's groups, as in `generation/bus 7`, and the attributes of each and of the array."""
    parts = name.split("/")
    nodes = [file["/".join(parts[: depth + 1])] for depth in range(len(parts))]
    return [*parts[:-1], *(text for node in nodes for text in _described(node.attrs))]


def _described(attributes: Mapping[Any, Any]) -> list[str]:
    """The texts of those attributes that may give a unit."""
    texts = []
    for key in attributes:
        if any(word in as_text(key).lower() for word in _DESCRIPTIVE):
            value = attributes[key]
            values = value.values() if isinstance(value, dict) else np.ravel(np.asarray(value, object))[:100]
            text = ", ".join(dict.fromkeys(map(as_text, values)))
            texts.append(f"base MVA: {text}" if "mva" in as_text(key).lower() else text)
    return texts
