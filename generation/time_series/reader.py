"""From a user's files to one `Series`."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np
from scipy import sparse

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.generation.time_series.change_table import read_changes
from pglearn_datasets.generation.time_series.csv_table import CsvTable
from pglearn_datasets.generation.time_series.regions import guess_level, numbering, read_heading, says_reactive, spread
from pglearn_datasets.generation.time_series.series import Series
from pglearn_datasets.generation.time_series.stamps import HOUR, in_order, read_stamps, time_role, usual_step
from pglearn_datasets.generation.time_series.table import ArrayTable, Table, read_hdf5, read_parquet
from pglearn_datasets.grid import Case
from pglearn_datasets.storage import Source

logger = logging.getLogger(__name__)

_READERS = {".parquet": read_parquet, ".pq": read_parquet, ".h5": read_hdf5, ".hdf5": read_hdf5, ".hdf": read_hdf5}
_UNITS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": HOUR, "hr": HOUR, "hour": HOUR}


@dataclass(frozen=True)
class _Region:
    level: str
    number: int
    reactive: bool


@dataclass(frozen=True)
class _Recording:
    """Totals in MW or Mvar, a column for each region."""

    path: Path
    stamps: np.ndarray
    values: np.ndarray
    regions: tuple[_Region, ...]
    marked: bool  # whether anything says that it is MW or Mvar


def read_series(case: Case, files: Source | Sequence[Source], step: str | None) -> Series:
    paths = [Path(file).expanduser() for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    seconds = None if step is None else _seconds(step)
    if any(path.suffix.lower() == ".m" for path in paths):
        if len(paths) > 1:
            raise PGLearnError("A MATPOWER change table is a whole time series. Give it alone.")
        stamps, demand = read_changes(case, paths[0])
        return Series(stamps, demand, sparse.eye_array(2 * case.L, format="csr"), np.zeros(2 * case.L), seconds or HOUR)
    recordings = _joined([_recording(case, _READERS.get(path.suffix.lower(), CsvTable)(path)) for path in paths])
    stamps = reduce(np.intersect1d, (recording.stamps for recording in recordings))
    if len(stamps) < 2 or len({usual_step(recording.stamps) for recording in recordings}) > 1:
        raise PGLearnError(f"{' and '.join(map(str, paths))}: do not share their times. Give one period at one step.")
    for recording in recordings:
        if extra := len(recording.stamps) - len(stamps):
            warn(f"{recording.path}: left out {extra} rows whose times are not in every file.")
    values = np.hstack([recording.values[np.isin(recording.stamps, stamps)] for recording in recordings])
    return Series(stamps, values, *_shares(case, recordings, values), seconds or usual_step(stamps))


def _seconds(step: str) -> int:
    match = re.fullmatch(r"\s*(\d{1,6}(?:\.\d+)?)\s*([a-z]+?)s?\s*", str(step).lower())
    seconds = float(match[1]) * _UNITS.get(match[2], 0) if match and not match[0].strip().endswith("ms") else 0.0
    if seconds < 1 or not seconds.is_integer():
        raise PGLearnError(f"A step is a whole number of seconds with a unit, such as 5min, 30s or 1h; got {step!r}.")
    return int(seconds)


def _recording(case: Case, table: Table) -> _Recording:
    headings = {column: heading for column, name in enumerate(table.names) if (heading := read_heading(name))}
    if not headings:
        raise PGLearnError(f"{table.path}: has no demand column in MW, named like 'bus 7', 'area 1' or 'zone 2'.")
    powerworld = any(heading.unit for heading in headings.values())
    others = [name for column, name in enumerate(table.names) if column and name and column not in headings]
    if not powerworld and (ignored := [name for name in others if not time_role(name)]):
        warn(f"{table.path}: ignored the columns {', '.join(map(repr, ignored[:5]))}, which name no bus, area or zone.")
    if bare := [heading.number for heading in headings.values() if not heading.level]:
        level = guess_level(case, bare, table.path)
        logger.info("%s: reading numbered columns as the demand of each %s.", table.path, level)
        headings = {column: replace(heading, level=heading.level or level) for column, heading in headings.items()}
    said = [says_reactive(text) for text in (table.path.stem, table.title)]
    of_file = next((reactive for reactive in said if reactive is not None), None)
    if any(heading.reactive for heading in headings.values()):
        of_file = False

    stamps = read_stamps(table, month_first=powerworld)
    order = in_order(table, stamps)
    values = table.numbers(list(headings))
    for row, at in np.argwhere(~np.isfinite(values))[:1]:
        column = list(headings)[at]
        raise table.error(
            row, f"{table.text(column)[row]!r} under {table.names[column]!r} is not a number. Fill it in."
        )

    columns: dict[_Region, list[int]] = {}
    known = {
        level: set(numbering(case, level, table.path).tolist()) for level in {str(h.level) for h in headings.values()}
    }
    for at, (column, heading) in enumerate(headings.items()):
        region = _Region(
            str(heading.level), heading.number, bool(of_file if heading.reactive is None else heading.reactive)
        )
        if not heading.unit and region.number not in known[region.level]:
            raise PGLearnError(f"{table.path}: {case.case} has no {region.level} {region.number}. Check the column.")
        if not heading.unit and region in columns:
            raise PGLearnError(f"{table.path}: the column {table.names[column]!r} repeats another. Remove one of them.")
        columns.setdefault(region, []).append(at)
    totals = np.stack([values[:, parts].sum(axis=1)[order] for parts in columns.values()], axis=1)
    marked = of_file is not None or any(heading.reactive is not None for heading in headings.values())
    return _Recording(table.path, stamps[order], totals, tuple(columns), marked)


def _joined(recordings: list[_Recording]) -> list[_Recording]:
    """Files with the same columns continue each other in time, unless they are an unmarked pair for the same times."""
    first, last = recordings[0], recordings[-1]
    paired = len(recordings) == 2 and first.path != last.path and set(first.regions) == set(last.regions)
    if paired and not last.marked and first.stamps[0] == last.stamps[0]:
        warn(f"Reading {first.path} as MW and {last.path} as Mvar. Put 'Mvar' in the second file's name to say so.")
        return [first, replace(last, regions=tuple(replace(region, reactive=True) for region in last.regions))]
    joined: dict[tuple[_Region, ...], _Recording] = {}
    for recording in sorted(recordings, key=lambda recording: recording.stamps[0]):
        if earlier := joined.get(recording.regions):
            stamps = np.concatenate([earlier.stamps, recording.stamps])
            order = in_order(ArrayTable(Path(f"{earlier.path} + {recording.path}"), {"time": stamps}), stamps)
            recording = replace(
                earlier, stamps=stamps[order], values=np.vstack([earlier.values, recording.values])[order]
            )
        joined[recording.regions] = recording
    return list(joined.values())


def _shares(case: Case, recordings: list[_Recording], values: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Where no column gives a load's qd, it keeps its power factor. Where none gives its pd, it keeps the case's."""
    columns = [(recording.path, region) for recording in recordings for region in recording.regions]
    reference = np.array([case.pd, case.qd])
    source, share = np.full((2, case.L), -1), np.zeros((2, case.L))
    parts = {
        level: numbering(case, level, path)[case.load_bus] for level, path in {r.level: p for p, r in columns}.items()
    }
    for column, (path, region) in enumerate(columns):
        side, loads = int(region.reactive), np.flatnonzero(parts[region.level] == region.number)
        if (source[side, loads] >= 0).any():
            raise PGLearnError(f"{path}: {region.level} {region.number} overlaps another column. Give each load once.")
        source[side, loads], share[side, loads] = column, spread(reference[side, loads]) / case.base_mva
    path = columns[0][0]
    if (source[0] < 0).all():
        raise PGLearnError(f"{path}: gives the active demand of no load of {case.case}. Check the grid, and add MW.")
    if len(unused := np.setdiff1d(np.arange(len(columns)), source)) and values[:, unused].any():
        most = np.abs(values[:, unused]).sum(axis=1).max()
        warn(f"{path}: dropped {len(unused)} columns, up to {most:.4g} MW or Mvar, where {case.case} has no load.")
    if idle := int((source[0] < 0).sum()):
        warn(f"{path}: has no column for {idle} of {case.L} loads, which keep the case's demand.")
    follows = (source[1] < 0) & (source[0] >= 0) & (case.pd != 0)
    source[1, follows], share[1, follows] = source[0, follows], share[0, follows] * case.qd[follows] / case.pd[follows]
    given = np.flatnonzero(source >= 0)
    shares = sparse.csr_array((share.flat[given], (source.flat[given], given)), shape=(len(columns), 2 * case.L))
    return shares, np.where(source < 0, reference, 0).ravel()
