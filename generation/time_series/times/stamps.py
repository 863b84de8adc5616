"""The time of each row of a table, in seconds since 1970."""

import contextlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.time_series.cells import dates
from pglearn_datasets.generation.time_series.cells.dates import DAY, ORDERS
from pglearn_datasets.generation.time_series.cells.headings import read_heading, split_words
from pglearn_datasets.generation.time_series.cells.table import Table, listed, shown
from pglearn_datasets.generation.time_series.cells.time_names import TimeName
from pglearn_datasets.generation.time_series.times.counts import (
    counted_times,
    is_count,
    parse_each,
    read_clocks,
    time_of_day,
)
from pglearn_datasets.generation.time_series.times.date_order import settle_order
from pglearn_datasets.generation.time_series.times.spacing import (
    is_even,
)
from pglearn_datasets.generation.time_series.times.time_columns import GLANCE, holds_dates, main_cells, time_names

LATEST = 253402300800  # the year 10000


@dataclass(frozen=True)
class Times:
    stamps: np.ndarray
    columns: list[int]
    remarks: tuple[str, ...] = ()  # how they were read
    absolute: bool = False  # whether they are in UTC, and not on some clock
    ending: bool = False
    days: np.ndarray | None = None  # each row's midnight, if its hour or period is a number that may count from there

    def understood(self, table: Table, timed: Collection[int]) -> str:
        used = [shown(table.names[at]) if table.names[at] else f"column {at + 1}" for at in self.columns]
        spare = [shown(table.names[at]) for at in sorted(timed) if at not in self.columns]
        remarks = f" ({', '.join(self.remarks)})" if self.remarks else ""
        return f"times from {' and '.join(used)}{remarks}" + (f", not from {listed(spare)}" if spare else "")


def read_times(table: Table, zone: ZoneInfo | None) -> Times:
    """Only a stated offset is applied here. The `zone` may show the order of day and month."""
    names = time_names(table)
    dated = [column for column in names if holds_dates(table, column)]
    roles: dict[str, int] = {}
    for column, name in names.items():
        if name.role == "month" or re.search(r"\d", "".join(table.text(column, GLANCE))):
            roles.setdefault("date" if column in dated and name.role != "day" else name.role, column)
    used, cells = main_cells(table, names, roles, dated)
    name = names.get(used[0], TimeName("date")) if used else TimeName("date")
    beside = {role: column for role, column in roles.items() if column not in (*used, *dated)}

    if cells is None:
        readings = {"": counted_times(table, used[0], name)}
        clocks = np.rint(readings[""]) % DAY
    elif not any(map(dates.split_date, cells[:GLANCE])) and re.match(r"\d\d?:", cells[0]):
        clocks, offsets = read_clocks(table, cells, cells).T
        readings = {"": clocks - offsets}
    else:
        readings, clocks = _read_dates(table, cells, name)
    # A full timestamp may stand beside an hour column that repeats a part of it.
    counted = None
    if np.ptp(clocks) == 0:
        seconds, columns = time_of_day(table, names, beside)
        if columns and (np.ptp(seconds) or not clocks[0]):
            readings, used = {order: stamps + seconds for order, stamps in readings.items()}, used + columns
            counted = seconds if is_count(table.first_row[used[-1]]) else None
    for row in np.flatnonzero(np.abs(next(iter(readings.values()))) >= LATEST)[:1]:
        raise table.error(row, "its time is past the year 9999. Write times as 2020-01-31 13:00.")
    whole = {order: _with_late_midnights(np.rint(stamps).astype(np.int64)) for order, stamps in readings.items()}
    marked, offsets = _zone_column(table, zone)
    stated = any(_is_absolute(table, at, names.get(at)) for at in used)
    if marked is not None and not stated:
        whole, used = {order: stamps - offsets for order, stamps in whole.items()}, [*used, marked]
    order = settle_order(table, cells or [], whole, zone)
    ending = any(names[at].ending for at in used if at in names)
    remarks = [ORDERS[order]] if cells and len(set(used) - {marked}) < 3 and order not in ("", "ymd") else []
    remarks += ["each the end of its step"] * ending
    remarks += ["the start of each interval"] * any(dates.is_interval(_clock(table.first_row[at])) for at in used)
    times = Times(whole[order], used, tuple(remarks), stated or marked is not None, ending)
    if counted is not None:
        times = replace(times, days=np.rint(readings[order] - counted).astype(np.int64))
    return replace(times, remarks=(*remarks, "in UTC")) if times.absolute else times


def _is_absolute(table: Table, column: int, name: TimeName | None) -> bool:
    if (name and name.utc) or "UTC" in table.labels[column]:
        return True
    if is_count(first := table.first_row[column]) and not holds_dates(table, column):
        return float(first.replace(",", ".")) >= 1e8  # Unix time
    if not dates.states_offset(_clock(first)):
        return False
    clocks = dict.fromkeys(map(_clock, table.text(column, None if dates.names_zone(_clock(first)) else 1000)))
    with contextlib.suppress(ValueError):
        parsed = list(dict.fromkeys(map(dates.read_clock, clocks)))
        return all(map(dates.states_offset, clocks)) and not dates.are_intervals(parsed)
    return False


def _clock(cell: str) -> str:
    return found[1] if (found := dates.split_date(cell)) else cell


def _zone_column(table: Table, zone: ZoneInfo | None) -> tuple[int | None, np.ndarray]:
    """A column of names such as EDT, and their offsets. Release 0.1 left it out beside numbered columns."""
    for at, name in enumerate(table.names):
        if "".join(split_words(name)) in ("timezone", "tz") and (zone or not any(map(read_heading, table.names))):
            cells = [f"0:00 {cell}" for cell in table.text(at)]
            if all(map(dates.states_offset, set(cells))):
                clocks = parse_each(table, cells, dates.read_clock, "a time zone")
                return at, np.array([offset for _, offset in clocks])
    return None, np.zeros(0)


def _read_dates(table: Table, cells: Sequence[str], name: TimeName) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The stamps for each order of day, month and year that is possible, and each row's own time of day."""

    def split(cell: str) -> tuple[dates.Parts, str]:
        if found := dates.split_date(cell):
            return found
        raise ValueError(cell)

    days, rests = zip(*parse_each(table, cells, split, "a date"), strict=True)
    clocks, offsets = read_clocks(table, cells, rests).T
    distinct, readings, failures = dict.fromkeys(days), {}, []
    year_first = all(parts[0].isdecimal() and len(parts[0]) > 2 for parts in distinct)
    for order in ["ymd"] if year_first else [name.order] if name.order else ORDERS:
        starts = {}
        for parts in distinct:
            try:
                starts[parts] = dates.day_start(parts, order)
            except ValueError:
                failures.append(days.index(parts))
                break
        else:
            readings[order] = np.array([starts[parts] for parts in days]) + clocks - offsets
    if not readings:
        raise _no_date(table, cells, max(failures), name.order)
    return readings, clocks


def _no_date(table: Table, cells: Sequence[str], row: int, order: str | None) -> PGLearnError:
    how = f" as {ORDERS[order]}, which the header states" if order else ""
    return table.error(row, f"{shown(cells[row])} is not a date{how}. Write it as 2020-01-31 13:00.")


def _with_late_midnights(stamps: np.ndarray) -> np.ndarray:
    """Some files end a day with 23:00 and then 00:00 of the same date."""
    late = stamps + DAY * (stamps % DAY == 0)
    steps = np.diff(stamps)
    return late if (steps < 0).any() and (steps > 0).any() and (np.diff(late) > 0).all() and is_even(late) else stamps
