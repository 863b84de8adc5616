"""Columns that give the time, or the time of day, as a number."""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from pglearn_datasets.generation.time_series.cells import dates
from pglearn_datasets.generation.time_series.cells.dates import DAY, HOUR
from pglearn_datasets.generation.time_series.cells.table import Table, shown
from pglearn_datasets.generation.time_series.cells.time_names import TimeName
from pglearn_datasets.generation.time_series.times.spacing import irregular, usual_step

T = TypeVar("T")

_SPREADSHEET_EPOCH = 25569  # 1970-01-01 as a spreadsheet's day number
_LENGTHS = {"hour": HOUR, "minute": 60, "second": 1, "day": DAY}
_PER_DAY = (24, 48, 96, 144, 288, 1440)
_SHORT_DIGITS = r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])[0-5]\d"  # YYMMDDhhmm


def parse_each(table: Table, cells: Sequence[str], parse: Callable[[str], T], what: str) -> list[T]:
    """`parse` raises ValueError, and is called once for each distinct cell."""
    parsed = {}
    for cell in dict.fromkeys(cells):
        try:
            parsed[cell] = parse(cell)
        except ValueError:
            raise table.error(cells.index(cell), f"{shown(cell)} {dates.why_unreadable(cell, what)}") from None
    return [parsed[cell] for cell in cells]


def is_count(cell: str) -> bool:
    with contextlib.suppress(ValueError):
        return _count(cell) >= 0
    return False


def counts(table: Table, column: int) -> np.ndarray:
    what = f"a number, which the column {shown(table.names[column])} needs"
    return np.array(parse_each(table, table.text(column), _count, what))


def _count(cell: str) -> float:
    if not 0 <= (value := float(cell.replace(",", "."))) < 1e19:
        raise ValueError(cell)
    return value


def counted_times(table: Table, column: int, name: TimeName) -> np.ndarray:
    """In the unit that the name gives. Without one, by their size: Unix time, a spreadsheet's days, or hours."""
    values, header = counts(table, column), shown(table.names[column])
    first, step = values.min(), np.diff(np.unique(values)).min(initial=np.inf)
    length = name.seconds or _LENGTHS.get(name.role)
    if name.since and length:
        if not (start := dates.split_date(name.since)):
            raise table.error(None, f"{header} counts from {shown(name.since)}. Write that as 2020-01-31 13:00.")
        with contextlib.suppress(ValueError):
            time, offset = dates.read_clock(start[1] or "0")
            return dates.day_start(start[0], "ymd") + time - offset + values * length
        raise table.error(None, f"{header} counts from {shown(name.since)}, which is no date.")
    if first >= 1e8:
        if step < np.inf and step % 60 and all(re.fullmatch(_SHORT_DIGITS, f"{value:.0f}") for value in values):
            table.doubt(0, f"{first:.0f} may be Unix time or YYMMDDhhmm. Write times as 2020-01-31 13:00.")
        return values / 1000.0 ** np.floor(np.log10(first / 1e8) / 3)
    if 20000 <= first < 80000 and (length in (None, DAY) or (name.role == "hour" and step < 0.25)):
        return _on_minutes((values - _SPREADSHEET_EPOCH) * DAY)
    if first >= 80000 and not length:
        raise table.error(
            0,
            f"{shown(table.first_row[column])} may be a month, a date without its century, or a count. Write dates as "
            "2020-01-31 or 20200131, or say what is counted, as in 'time (s)'.",
        )
    # Unless something speaks for another unit, a count by ones is of hours.
    other = re.search(r"(?i)\b(min(utes?)?|sec(onds?)?)\b", " ".join(table.notes.titles)) or "date" in header.lower()
    unlike_hours = name.role != "period" and (name.role == "step" or 1 < step < np.inf or first > 24)
    if not length and (other or unlike_hours):
        table.doubt(
            None,
            f"{header} counts {first:g}, {first + step:g}, ..., which may be hours, minutes or other steps. "
            "Say which, as in 'time (h)', 'time (s)' or 'step (15 min)'.",
        )
    length = length or HOUR
    # Hours, days and periods are numbered from 0 or 1, while minutes and seconds have passed.
    return _on_minutes((values - (first >= 1 and length > 60)) * length)


def time_of_day(table: Table, names: Mapping[int, TimeName], roles: Mapping[str, int]) -> tuple[np.ndarray, list[int]]:
    """The seconds since midnight that the columns beside a date give, and which columns those are."""
    main = next((role for role in ("time", "hour", "period", "step", "minute", "second") if role in roles), None)
    if main is None:
        return np.zeros(1), []
    used = [roles[main]]
    seconds = _since_midnight(table, roles[main], names[roles[main]])
    if main not in ("time", "hour") or (seconds % HOUR).any():
        return seconds, used
    for role in ("minute", "second"):
        if role in roles and (main == "hour" or np.ptp(seconds[:2]) == 0):
            seconds = seconds + _LENGTHS[role] * counts(table, roles[role])
            used.append(roles[role])
    if len(used) == 1 and "period" in roles and 2 * (np.diff(seconds) == 0).sum() >= len(seconds):
        column, periods = roles["period"], counts(table, roles["period"])
        if periods.max() > 12:
            return _since_midnight(table, column, names[column]), [column]
        ending = names[used[0]].ending or seconds.max() == DAY
        if not ending and seconds.min() > 0:
            table.doubt(None, "its hours may count from 0 or from 1. If from 1, name the column 'hour ending'.")
        periods -= periods.min() > 0
        seconds = seconds - ending * HOUR + periods * (names[column].seconds or HOUR / (periods.max() + 1))
        used.append(column)
    return seconds, used


def read_clocks(table: Table, cells: Sequence[str], clocks: Sequence[str]) -> np.ndarray:
    """A row of (time of day, offset) for each of `clocks`, which are `cells` or their ends."""
    clock_of = dict(zip(cells, clocks, strict=True))
    what = "a time of day, such as 13:00" if cells is clocks else "a date and time"
    known: dict[str, tuple[float, int]] = {"": (0, 0)} if cells is not clocks else {}

    def read(cell: str) -> tuple[float, int]:
        clock = clock_of[cell]
        return known.get(clock) or known.setdefault(clock, dates.read_clock(clock))

    parsed = parse_each(table, cells, read, what)
    found = np.array(parsed)
    # Some files name the zone only beside a change of the clocks.
    partly = len({dates.names_zone(clock) for clock in known if clock}) > 1
    if partly or dates.are_intervals(list(dict.fromkeys(parsed[:1000]))):
        found[:, 1] = 0
    return found


def _since_midnight(table: Table, column: int, name: TimeName) -> np.ndarray:
    cells = table.text(column)
    if name.role == "hour" and not all(map(is_count, dict.fromkeys(cells))):  # 02X, or 00 - 01
        return np.subtract(*read_clocks(table, cells, cells).T)
    dotted = name.role == "time" and all(re.fullmatch(r"\d\d?\.[0-5]\d", cell) for cell in cells)  # 13.30
    if not is_count(cells[0]) or (dotted and not name.seconds and not any(cell.endswith(".50") for cell in cells[:3])):
        return np.subtract(*read_clocks(table, cells, cells).T)
    values = counts(table, column)
    if name.role in ("period", "step"):
        return (values - (values.min() > 0)) * (name.seconds or _period_length(table, column, name, values))
    if name.role in ("minute", "second") or name.seconds not in (None, HOUR):
        return values * (name.seconds or _LENGTHS[name.role])
    if name.role == "time" and not name.seconds and values.max() <= 1 and (values % 1).any():
        if not (values * 4 % 1).any():
            table.doubt(None, f"{shown(table.names[column])} may be in hours or in days. Write times as 13:00.")
        return _on_minutes(values * DAY)
    whole = not (values % 1).any() and np.diff(np.unique(values)).min(initial=5) >= 5
    if whole and (values.max() > 24 or any(re.fullmatch(r"0\d{3}", cell) for cell in cells[:2])):
        hours, rest = np.divmod(values, 10000 if values.max() > 2400 else 100)  # hhmmss or hhmm
        minutes, seconds = np.divmod(rest, 100 if values.max() > 2400 else 1)
        if hours.max() <= 24 and max(minutes.max(), seconds.max()) < 60 and (name.role == "time" or hours.any()):
            return hours * HOUR + minutes * 60 + seconds
    if name.role == "time" and not name.seconds and values.max() > 25:
        raise table.error(
            int(values.argmax()),
            f"{values.max():g} under {shown(table.names[column])} may count minutes, seconds or periods. "
            "Say which, as in 'time (min)' or 'period (15 min)'.",
        )
    return _on_minutes(values * HOUR)


def _period_length(table: Table, column: int, name: TimeName, periods: np.ndarray) -> float:
    """The largest period sets it. On the day on which the clocks go back, that is an hour's worth more."""
    most, several_days = periods.max() + (periods.min() == 0), len(np.unique(periods)) < len(periods)
    per_day = next((n for n in _PER_DAY if periods.max() <= n or (several_days and most == n * 25 / 24)), 1440)
    if not name.exact and not several_days and most != per_day:
        table.doubt(
            None,
            f"{shown(table.names[column])} counts to {periods.max():g}, which may be hours or shorter periods. "
            "Say which, as in 'period (30 min)'.",
        )
    return DAY / per_day


def _on_minutes(seconds: np.ndarray) -> np.ndarray:
    """Days and hours that were rounded to a few decimals miss their minute by some seconds."""
    rounded, exact = 60 * np.rint(seconds / 60), np.unique(np.rint(seconds))
    rough = usual_step(exact) >= 55 and np.abs(seconds - rounded).max() <= 15 and np.abs(seconds).max() < 1e12
    return rounded if rough and (len(irregular(exact)) or usual_step(exact) % 60) else seconds
