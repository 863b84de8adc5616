"""From a user's files to one `Series`."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.generation.time_series.cells.dates import DAY, HOUR
from pglearn_datasets.generation.time_series.cells.table import ArrayTable, Column, Notes, listed, shown
from pglearn_datasets.generation.time_series.change_table import read_changes
from pglearn_datasets.generation.time_series.columns.recording import Recording, read_recording
from pglearn_datasets.generation.time_series.columns.regions import GENERATOR, Region
from pglearn_datasets.generation.time_series.files.formats import open_tables
from pglearn_datasets.generation.time_series.reading import Reading
from pglearn_datasets.generation.time_series.series import Series
from pglearn_datasets.generation.time_series.shares import availability, demand_shares
from pglearn_datasets.generation.time_series.times.spacing import duration, in_order, usual_step, written
from pglearn_datasets.grid import Case
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage import Source
from pglearn_datasets.storage.cases import GivenCase, load_case

logger = logging.getLogger(__name__)

_UNITS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": HOUR, "hr": HOUR, "hour": HOUR}
_UNITS |= {"d": DAY, "day": DAY}
_FAR = 30  # times the case's demand, or its inverse: halfway to another unit


def read_series(case: GivenCase, files: Source | Sequence[Source], step: str | None = None) -> Series:
    """Read recorded demand as `generate(..., time_series=files)` does, without solving anything.

    It takes tables that give MW for numbered buses, areas or zones, and MATPOWER's change tables. For files that need
    `scale`, `column`, `zones` or `time_zone`, use `generate`. What was understood goes to the logger.

    Args:
        case: The grid: anything that `load_case` takes.
        files: One file or several.
        step: Interpolate to this step, such as `"5min"`. The default is that of the files.

    Returns:
        A series, whose `len` is its number of steps. Called with a `range` of steps, which count from 1, it returns
            `pd` and `qd` as (steps, loads) in per unit, and `timestamp`. Where the files give generators' availability,
            it also returns their limits.

    Raises:
        PGLearnError: If a file has a gap, or can be read in two ways.

    Example:
        ```python
        import pandas

        from pglearn_datasets.generation.time_series import read_series

        table = {"time": ["2025-01-01 00:00", "2025-01-01 01:00"], "area 1": [200, 240]}
        pandas.DataFrame(table).to_csv("demand.csv", index=False)
        series = read_series("14_ieee", "demand.csv", step="30min")
        print(series(range(1, len(series) + 1))["pd"].sum(axis=1))
        ```
    """
    return continue_series(load_case(case), files, step, Reading(), None)


def continue_series(
    case: Case, files: Source | Sequence[Source], step: str | None, reading: Reading, digest: object
) -> Series:
    """`read_series`, for a dataset that may exist. A reading that gives the dataset's `digest` is not in doubt."""
    several = isinstance(files, Sequence | Set | Iterator | np.ndarray) and not isinstance(files, str | bytes)
    given: Any = files if several else [files]
    paths = [local_path(file, "time series") for file in given]
    if not paths:
        raise PGLearnError("A time series needs at least one file.")
    seconds = None if step is None else _seconds(step)
    if any(path.suffix.lower() == ".m" for path in paths):
        if len(paths) > 1:
            raise PGLearnError("A MATPOWER change table is a whole time series. Give it alone.")
        if reading != Reading():
            raise PGLearnError("A MATPOWER change table takes no --scale, --column, --zones or --time-zone.")
        stamps, demand = read_changes(case, paths[0])
        shares = sparse.eye_array(2 * case.L, format="csr")
        series = Series(stamps, demand, shares, np.zeros(2 * case.L), seconds or HOUR)
    else:
        doubts: list[str] = []
        try:
            series, all_demand = _from_tables(case, paths, seconds, reading, doubts if digest else None)
        except PGLearnError:
            if not doubts:
                raise
            raise PGLearnError(doubts[0]) from None
        # Release 0.1 left out the generators in a file of demand.
        plain = replace(series, availability=None)
        if series.availability and all_demand and reading == Reading() and plain.describe()["data"] == digest:
            series = plain
            doubts.append(f"{paths[0]}: its generators' columns are left out, and a new dataset would use them.")
        if doubts and series.describe()["data"] != digest:
            raise PGLearnError(doubts[0])
        if doubts:
            warn(f"Keeping the reading that the dataset was made with. Check it: {doubts[0]}")
    _report(case, series)
    return series


def _seconds(step: str) -> int:
    match = re.fullmatch(r"\s*(\d{1,6}(?:\.\d+)?)\s*([a-z]+?)s?\s*", str(step).lower())
    seconds = float(match[1]) * _UNITS.get(match[2], 0) if match and not match[0].strip().endswith("ms") else 0.0
    if seconds < 1 or not seconds.is_integer():
        raise PGLearnError(f"A step is a whole number of seconds with a unit, such as 5min, 30s or 1h; got {step!r}.")
    return int(seconds)


def _from_tables(
    case: Case, paths: Sequence[Path], seconds: int | None, reading: Reading, doubts: list[str] | None
) -> tuple[Series, bool]:
    """The series, and whether each of its files gives demand."""
    recordings = []
    for table in itertools.chain.from_iterable(map(open_tables, paths)):
        table.notes.doubts = doubts
        recordings.append(read_recording(case, table, reading))
        del table  # may be gigabytes
    _require_agreement(recordings, reading, doubts)
    _tell(recordings)
    all_demand = all(recording.regions[0].level != GENERATOR for recording in recordings)
    recordings = _joined(recordings)
    stamps = reduce(np.intersect1d, (recording.stamps for recording in recordings))
    if len(stamps) < 2 or len({usual_step(recording.stamps) for recording in recordings}) > 1:
        periods = listed([f"{recording.path} has {_period(recording.stamps)}" for recording in recordings])
        raise PGLearnError(f"The files have different columns, and do not share their times: {periods}.")
    for recording in recordings:
        if extra := len(recording.stamps) - len(stamps):
            warn(f"{recording.path}: left out {extra} rows whose times are not in every file.")
    values = np.hstack([recording.values[np.isin(recording.stamps, stamps)] for recording in recordings])
    columns = [(recording.path, region) for recording in recordings for region in recording.regions]
    supply, limits = np.array([region.level == GENERATOR for _, region in columns]), None
    if supply.any():
        limits = availability(case, list(itertools.compress(columns, supply)), values[:, supply], reading)
        columns, values = list(itertools.compress(columns, ~supply)), values[:, ~supply]
    if not columns:
        warn(f"{paths[0]}: has only generators, so every load keeps the case's demand.")
    demand = demand_shares(case, columns, values, reading)
    return Series(stamps, *demand, seconds or usual_step(stamps), limits), all_demand


def _require_agreement(recordings: Sequence[Recording], reading: Reading, doubts: list[str] | None) -> None:
    for name in sorted(set(reading.targets).difference(*(recording.zones for recording in recordings))):
        others = listed([text for recording in recordings[:1] for text in recording.left_out], 8)
        hint = f" Left over are {others}." if others else ""
        raise PGLearnError(f"{recordings[0].path}: has no zone {shown(name)}, which --zones names.{hint}")
    if len({bool(recording.unsure) for recording in recordings}) > 1:
        raise PGLearnError(next(recording.unsure for recording in recordings if recording.unsure))
    unstated = next((recording for recording in recordings if recording.unstated is not None), None)
    if unstated and (other := next((recording for recording in recordings if recording.converted), None)):
        doubt = (
            f"{unstated.path}: {shown(str(unstated.unstated))} has no unit, so it may be in MW, or in "
            f"{other.converted and other.converted.name} like other columns. Give each column its unit."
        )
        if doubts is None:
            raise PGLearnError(doubt)
        doubts.append(doubt)


def _tell(recordings: Sequence[Recording]) -> None:
    """The daily files of a year are read alike, and get one message."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for recording in recordings:
        groups.setdefault((recording.understood, *recording.left_out), []).append(str(recording.path))
    for (understood, *left_out), paths in groups.items():
        logger.info("%s: read %s.", listed(paths, 2), understood)
        if left_out:
            hint = ""
            if any(re.search(r"(?i)gen|wind|solar|pv", text) for text in left_out):
                hint = " A generator's availability is named like 'gen 3 available'."
            warn(f"{listed(paths, 2)}: left out {listed(left_out, 8)}: not read as demand.{hint}")


def _period(stamps: np.ndarray) -> str:
    first, last, step = written(stamps[0]), written(stamps[-1]), duration(usual_step(stamps))
    return f"{len(stamps):,} times from {first} to {last}, every {step}"


def _report(case: Case, series: Series) -> None:
    totals = series.values @ series.shares[:, : case.L].sum(axis=1) + series.constant[: case.L].sum()
    peak, own = totals.max() * case.base_mva, case.pd.sum() * case.base_mva
    demand = f"{peak:,.6g} MW at {written(series.stamps[totals.argmax()])}; {case.case} itself has {own:,.6g} MW"
    logger.info("The series has %s. Its peak is %s.", _period(series.stamps), demand)
    if own > 0 and not own / _FAR < peak < own * _FAR:
        warn(f"The series peaks at {peak:,.6g} MW, far from the {own:,.6g} MW of {case.case}. Check its unit and sign.")


def _joined(recordings: list[Recording]) -> list[Recording]:
    """Files with the same columns continue each other in time, unless they are an unmarked pair for the same times."""
    first, last = recordings[0], recordings[-1]
    paired = len(recordings) == 2 and first.path != last.path and set(first.regions) == set(last.regions)
    if paired and not last.marked and first.stamps[0] == last.stamps[0]:
        warn(f"Reading {first.path} as MW and {last.path} as Mvar. Put 'Mvar' in the second file's name to say so.")
        return [first, replace(last, regions=tuple(replace(region, reactive=True) for region in last.regions))]
    groups: dict[frozenset[Region], list[Recording]] = {}
    for recording in sorted(recordings, key=lambda recording: recording.stamps[0]):
        groups.setdefault(frozenset(recording.regions), []).append(recording)
    return [group[0] if len(group) == 1 else _in_sequence(group) for group in groups.values()]


def _in_sequence(recordings: Sequence[Recording]) -> Recording:
    stamps = np.concatenate([recording.stamps for recording in recordings])
    paths = [str(recording.path) for recording in recordings]
    name = Path(" + ".join(paths if len(paths) < 4 else [paths[0], "...", paths[-1]]))
    order = in_order(ArrayTable(name, [Column("time", stamps)], Notes()), stamps, np.arange(len(stamps)), clocks=False)
    parts = []
    for recording in recordings:
        column_of = {region: column for column, region in enumerate(recording.regions)}
        parts.append(recording.values[:, [column_of[region] for region in recordings[0].regions]])
    return replace(recordings[0], stamps=stamps[order], values=np.vstack(parts)[order])
