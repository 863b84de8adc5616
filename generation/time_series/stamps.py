"""The time of each row of a table, in seconds since 1970."""

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.time_series.table import Table

HOUR, DAY = 3600, 86400
_ROLES = {
    **dict.fromkeys(("timestamp", "datetime", "date", "utc", "indexlevel0", "snapshot"), "date"),
    **dict.fromkeys(("time", "timeofday"), "time"),
    **dict.fromkeys(("hour", "hourending", "he"), "hour"),
    **{name: name for name in ("year", "month", "day", "minute", "period")},
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(?:[a-z]{3,9},? +(?=.*[a-z]{3}|\d+[-/.]))?(\d{1,4}|[a-z]{3,9})([-/. ]+)(\d\d?|[a-z]{3,9})[-/., ]+(\d{1,4})"
)
_CLOCK = re.compile(
    r"(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)? *(?:([ap])\.?m\.?)? *(?:z|utc|([-+])(\d\d):?(\d\d)?)?"
)
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = 25569  # 1970-01-01 as a spreadsheet's day number


def time_role(name: str) -> str | None:
    """What a column of this name says about the time, if anything."""
    return _ROLES.get(re.sub(r"\(.*\)|\[.*\]|[\W_]|(?<=.)utc$", "", name.lower()))


def looks_like_date(cell: str) -> bool:
    return bool(_DATE.match(cell.lower()))


def read_stamps(table: Table, month_first: bool) -> np.ndarray:
    """With `month_first`, the format is known to write 1/2/2020 for 2 January."""
    roles: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if role := time_role(name):
            roles.setdefault(role, column)
    if "date" not in roles and {"year", "month", "day"} <= roles.keys():
        days = zip(*(_numbers(table, roles[role]) for role in ("year", "month", "day")), strict=True)
        cells = [f"{year:04g}-{month:g}-{day:g}" for year, month, day in days]
    else:
        main = next((role for role in ("date", "time", "hour", "period") if role in roles), None)
        cells = table.text(roles.pop(main) if main else 0)
        if not main and not looks_like_date(cells[0]):
            raise PGLearnError(f"{table.path}: has no time column. Name it timestamp, or hour if it counts hours.")
    # A full timestamp may stand beside an hour column that repeats part of it.
    complete = len({cell.partition(":")[0][-2:] for cell in cells if ":" in cell}) > 1
    of_day = 0 if complete else _time_of_day(table, roles)
    if re.fullmatch(r"\d+([.,]\d+)?", cells[0]):
        stamps = _counted(_each(table, cells, _decimal, "a number for the time")) + of_day
    else:
        stamps = _dates(table, cells, month_first, of_day)
    return np.rint(stamps).astype(np.int64)


def _time_of_day(table: Table, roles: dict[str, int]) -> np.ndarray | int:
    if "time" in roles:
        return _each(table, table.text(roles["time"]), lambda cell: _clock(cell.lower()), "a time of day")
    if "hour" in roles:
        minutes = _numbers(table, roles["minute"]) if "minute" in roles else 0
        return HOUR * _numbers(table, roles["hour"]) + 60 * minutes
    if "period" in roles:
        periods = _numbers(table, roles["period"])
        per_day = next((count for count in (24, 48, 96, 144, 288) if periods.max() <= count), 1440)
        return (periods - (periods.min() > 0)) * DAY / per_day
    return 0


def _numbers(table: Table, column: int) -> np.ndarray:
    return _each(table, table.text(column), _decimal, f"a number in the column {table.names[column]!r}")


def _decimal(cell: str) -> float:
    return float(cell.replace(",", "."))


def in_order(table: Table, stamps: np.ndarray) -> np.ndarray:
    """The rows from first to last, once it is sure that they are evenly spaced."""
    if len(stamps) < 2:
        raise PGLearnError(f"{table.path}: a time series needs at least two rows.")
    order = np.argsort(stamps, kind="stable")
    at = _first_irregular(stamps[order])
    if at is not None:
        earlier, later = order[at], order[at + 1]
        before, now = (np.datetime64(int(stamps[row]), "s") for row in (earlier, later))
        if before == now:
            problem = f"{now} repeats {table.place(earlier)}. Remove one of them"
        else:
            problem = f"{now} follows {before}, but the usual step is {usual_step(stamps[order])} s. Fill the gap"
        raise table.error(later, f"{problem}; if the clocks changed there, give UTC or the offset.")
    return order


def usual_step(stamps: np.ndarray) -> int:
    steps, counts = np.unique(np.diff(stamps), return_counts=True)
    return int(steps[np.argmax(counts * (steps > 0))])


def _first_irregular(stamps: np.ndarray) -> int | None:
    """A year may leave out all of 29 February, as Texas7k does."""
    steps, usual = np.diff(stamps), usual_step(stamps)
    for at in np.flatnonzero((steps != usual) | (steps == 0)):
        skipped = {str(np.datetime64(int(stamps[at]) + usual + late, "s"))[5:10] for late in (0, DAY - usual)}
        if steps[at] != usual + DAY or "02-29" not in skipped:
            return int(at)
    return None


def _counted(values: np.ndarray) -> np.ndarray:
    """By their size: Unix nanoseconds down to seconds, YYYYMMDD, a spreadsheet's days, or hours from 0 or 1."""
    first = values.min()
    if first >= 1e8:
        return values / 1000.0 ** np.floor(np.log10(first / 1e8) / 3)
    if first >= 1e7:
        with contextlib.suppress(ValueError):
            days = [date.fromisoformat(f"{value:.0f}").toordinal() - _EPOCH for value in values]
            return DAY * np.array(days)
    return (values - _SPREADSHEET_EPOCH) * DAY if first >= 20000 else (values - (first >= 1)) * HOUR


def _dates(table: Table, cells: Sequence[str], month_first: bool, of_day: np.ndarray | int) -> np.ndarray:
    """Read 01/02/2020 both ways. One must be impossible, or leave gaps where the other leaves none."""
    readings, failures = [], []
    for order in (True,) if month_first else (True, False):
        stamps = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                stamps[row] = _stamp(cell.lower(), order)
            except ValueError:
                failures.append(row)
                break
        else:
            readings.append(stamps + of_day)
    if not readings:
        raise table.error(max(failures), f"{cells[max(failures)]!r} is not a date. Write it as 2020-01-31 13:00.")
    differs = readings[0] != readings[-1]
    if differs.any():
        readings = [stamps for stamps in readings if _first_irregular(np.sort(stamps)) is None]
        if len(readings) != 1:
            row = int(differs.argmax())
            raise table.error(row, f"{cells[row]!r} may be day/month or month/day. Write dates as 2020-01-31.")
    return readings[0]


def _stamp(cell: str, month_first: bool) -> float:
    match = _DATE.match(cell)
    if not match:
        raise ValueError(cell)
    first, mark, second, third = match.groups()
    if first.isdigit() and len(first) > 2:
        year, month, day = first, second, third
    elif first.isalpha() or (month_first and second.isdigit() and "." not in mark):
        year, month, day = third, first, second
    else:
        year, month, day = third, second, first
    century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000
    days = date(century + int(year), _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day))
    clock = cell[match.end() :].lstrip("t, ")
    return (days.toordinal() - _EPOCH) * DAY + (_clock(clock) if clock else 0)


def _clock(text: str) -> float:
    """Seconds since midnight, in UTC if the text has an offset."""
    match = _CLOCK.fullmatch(text)
    if not match:
        raise ValueError(text)
    hour, minute, second = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    if hour > (12 if match[4] else 24) or minute > 59 or second > 60:
        raise ValueError(text)
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    offset = int(f"{match[5]}1") * (int(match[6]) * HOUR + int(match[7] or 0) * 60) if match[5] else 0
    return hour * HOUR + minute * 60 + second - offset


def _each(table: Table, cells: Sequence[str], parse: Callable[[str], float], expected: str) -> np.ndarray:
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        with contextlib.suppress(ValueError):
            values[row] = parse(cell)
        if not abs(values[row]) < 1e19:
            raise table.error(row, f"expected {expected}, but found {cell!r}.")
    return values
