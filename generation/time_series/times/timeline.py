"""From a table of any shape to one with a row for each time, in order and evenly spaced."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from pglearn_datasets.generation.time_series.cells.dates import DAY
from pglearn_datasets.generation.time_series.cells.table import Table, listed, shown
from pglearn_datasets.generation.time_series.times.day_rows import with_a_row_for_each_time
from pglearn_datasets.generation.time_series.times.local_time import direction, offsets, skipped, to_utc
from pglearn_datasets.generation.time_series.times.long_rows import WideTable, find_series
from pglearn_datasets.generation.time_series.times.spacing import in_order, is_even, usual_step, written
from pglearn_datasets.generation.time_series.times.stamps import Times, read_times
from pglearn_datasets.generation.time_series.times.time_columns import time_names


@dataclass(frozen=True)
class Timeline:
    table: Table
    rows: np.ndarray  # of the table, from first to last
    stamps: np.ndarray  # of those rows
    timed: frozenset[int]  # the columns that hold a time, whether it was used or not
    understood: str


def read_timeline(table: Table, zone: ZoneInfo | None) -> Timeline:
    """With a `zone`, times that state no offset are on its clocks, and become UTC."""
    table, times = with_a_row_for_each_time(table, zone) or (table, read_times(table, zone))
    timed = frozenset({*time_names(table), *times.columns})
    keys, series = find_series(table, times.stamps, timed)
    rows = np.arange(len(series))
    if zone and not times.absolute and usual_step(np.unique(times.stamps)) < DAY:
        rows, times = _in_utc(table, times, series, zone, timed)
    elif zone:
        times = replace(times, remarks=(*times.remarks, f"which need no --time-zone {zone.key}"))
    understood, stamps = times.understood(table, timed), times.stamps[rows]
    if keys:
        understood += f"; a series for each {listed([shown(table.names[at]) for at in keys], 12)}"
        table = WideTable(table, rows, stamps, series[rows], keys, timed)
        rows, stamps, timed = np.arange(len(table.stamps)), table.stamps, frozenset()
    order = in_order(table, stamps, rows, clocks=not (zone or times.absolute))
    return Timeline(table, rows[order], stamps[order], timed, understood)


def _in_utc(
    table: Table, times: Times, series: np.ndarray, zone: ZoneInfo, timed: frozenset[int]
) -> tuple[np.ndarray, Times]:
    """Operators label the hours around a change of the clocks in three ways. Only the right one is evenly spaced."""
    wall, step = times.stamps, usual_step(np.unique(times.stamps))
    # Some files keep the hour that the clocks skip, without values.
    empty = np.flatnonzero(skipped(zone, wall) | skipped(zone, wall - step))
    if len(empty):
        values = table.numbers([at for at in range(len(table.names)) if at not in timed]).values
        empty = empty[np.isnan(values[empty]).all(axis=1)]
    rows = np.setdiff1d(np.arange(len(wall)), empty)
    table.notes.left_out += [f"{table.place(row)}, whose time the clocks skipped" for row in empty.tolist()]

    readings = []
    for shift in (step, 0) if times.ending else (0, step):  # each time starts its step, or ends it
        readings.append((to_utc(zone, wall - shift, series) + shift, skipped(zone, wall - shift)))
    if times.days is not None:  # 23 or 25 hours, counted from midnight
        readings.append((wall - offsets(zone, times.days), np.zeros(len(wall), bool)))
    for stamps, absent in readings:
        pairs = np.unique(np.column_stack([series, stamps])[rows], axis=0)
        if len(pairs) == len(rows) and not absent[rows].any() and is_even(stamps[rows]):
            break
    else:
        stamps, absent = readings[0]
        _refuse_other_clocks(table, wall[rows], series[rows], rows[absent[rows]], zone)
    repeated = np.flatnonzero(offsets(zone, wall) > offsets(zone, wall, 1))
    if len(repeated) and not direction(wall, series):
        raise table.error(repeated[0], "the clocks showed this time twice, and the rows have no order. Sort them.")
    return rows, replace(times, stamps=stamps, remarks=(*times.remarks, f"turned from {zone.key} into UTC"))


def _refuse_other_clocks(
    table: Table, wall: np.ndarray, series: np.ndarray, absent: np.ndarray, zone: ZoneInfo
) -> None:
    """Any other gap or repeat gets its usual message."""
    once = len(np.unique(np.column_stack([series, wall]), axis=0)) == len(wall)
    if once and len(times := np.unique(wall)) > 1 and is_even(times):
        change = times[np.argmax(np.diff(offsets(zone, times)) != 0)]
        raise table.error(
            None,
            f"its times go on evenly past {written(change)}, where the clocks of {zone.key} change. Leave out "
            "--time-zone to keep them as they are written, or name a zone without changes, such as Etc/GMT+5.",
        )
    for row in absent[:1]:
        raise table.error(row, f"the clocks of {zone.key} skipped this time. Check --time-zone.")
