"""Tables with a row for each day and a column for each hour, turned into a row for each time."""

import contextlib
import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from pglearn_datasets.generation.time_series.cells.dates import DAY, HOUR, read_clock
from pglearn_datasets.generation.time_series.cells.headings import is_key, read_heading
from pglearn_datasets.generation.time_series.cells.table import ArrayTable, Column, Table, shown
from pglearn_datasets.generation.time_series.cells.units import split_units
from pglearn_datasets.generation.time_series.times.stamps import Times, read_times
from pglearn_datasets.sheets.numerals import is_missing, is_number

_SLOT = re.compile(r"(h|he|hr|hour|hour ending|stunde)? ?(\d{1,3})(h)?")
_PER_DAY = (24, 25, 48, 50, 96, 100, 288)


def with_a_row_for_each_time(table: Table, zone: ZoneInfo | None) -> tuple[Table, Times] | None:
    """None for a table of another shape."""
    slots, bare = _slots(table)
    if not slots or any(heading.level for name in table.names if (heading := read_heading(name))):
        return None
    days = read_times(table, None)
    if (days.stamps % DAY != days.stamps[0] % DAY).any():
        return None
    if bare and not any(is_key(name) for at, name in enumerate(table.names) if at not in days.columns):
        first, last = (shown(table.names[at]) for at in (min(slots), max(slots)))
        table.doubt(
            None,
            f"has a row for each day, so the columns {first} to {last} may be its times of day, or buses, areas or "
            "zones. If they are buses, name them like 'bus 1'. If they are times, name them like 'h1', or add a column "
            "'bus', 'area' or 'zone' that says whose demand each row is.",
        )
        return None
    return _stacked(table, slots, days, zone)


def _slots(table: Table) -> tuple[dict[int, float], bool]:
    """The time of day of each column that names one, and whether bare numbers do it."""
    clocks, numbers, bare = {}, {}, True
    for at, name in enumerate(table.names):
        text = split_units(name[:40])[1].strip(" ()[]")
        if match := _SLOT.fullmatch(text):
            numbers[at], bare = int(match[2]), bare and not (match[1] or match[3])
        elif re.match(r"\d\d?:\d\d", text):
            with contextlib.suppress(ValueError):
                clocks[at] = read_clock(text)[0]
    if len(clocks) > 1:
        return clocks | ({max(clocks): DAY} if clocks[max(clocks)] == 0 else {}), False
    start, count = min(numbers.values(), default=0), len(numbers)
    whole_day = count in _PER_DAY and start < 2 and sorted(numbers.values()) == list(range(start, start + count))
    if not whole_day and (bare or count < 2):
        return {}, False
    if count <= 25:  # as beside a date: hour 1 is 01:00, and period 1 is 00:00
        return {at: number * HOUR for at, number in numbers.items()}, bare
    return {at: (number - start) * DAY / (count - count % 24) for at, number in numbers.items()}, bare


def _stacked(table: Table, slots: dict[int, float], days: Times, zone: ZoneInfo | None) -> tuple[Table, Times]:
    numbers, clocks = table.numbers(list(slots)), np.rint(list(slots.values())).astype(np.int64)
    if numbers.unsure:
        table.doubt(numbers.unsure.row, str(numbers.unsure))
    # A day has 23 or 25 hours where the clocks change, so its last ones may be empty.
    empty = np.array([list(map(is_missing, table.text(at))) for at in slots]).T
    unused = empty & (clocks >= DAY - HOUR if zone else (clocks >= DAY) & empty.all(axis=0))
    for row, at in np.argwhere(~np.isfinite(numbers.values) & ~unused)[:1]:
        if not (zone and empty[row, at]):
            hint = ", or if the clocks changed on that day, give --time-zone" if empty[row, at] else ""
            raise table.cell_error(row, list(slots)[at], f"is not a number. Fill it in{hint}.")
    rows, hours = np.nonzero(np.isfinite(numbers.values))

    said = {unit.name for at in slots for unit in split_units(table.names[at])[0]}
    others = [at for at, name in enumerate(table.names) if name and at not in (*slots, *days.columns)]
    keys = [at for at in others if is_key(table.names[at]) or not is_number(table.first_row[at] or "0")]
    table.notes.left_out += [shown(table.names[at]) for at in others if at not in keys]
    stamps = days.stamps[rows] + clocks[hours]
    columns = [
        Column(table.names[days.columns[0]], stamps.astype("datetime64[s]")),
        Column("value", numbers.values[rows, hours], sorted(said.union(*(table.labels[at] for at in slots)))),
        *(Column(table.names[at], np.array(table.text(at), object)[rows]) for at in keys),
    ]
    times = replace(days, stamps=stamps, columns=[0], ending=bool(clocks.min()), days=days.stamps[rows])
    return _Stacked(table, columns, rows), replace(times, remarks=(*days.remarks, "and the names of the columns"))


class _Stacked(ArrayTable):
    def __init__(self, table: Table, columns: list[Column], rows: np.ndarray) -> None:
        self._table, self._rows = table, rows
        super().__init__(table.path, columns, table.notes)

    def place(self, row: int) -> str:
        return self._table.place(self._rows[row])
