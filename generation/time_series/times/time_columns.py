"""Which columns of a table hold the time."""

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from pglearn_datasets.generation.time_series.cells import dates
from pglearn_datasets.generation.time_series.cells.table import Table
from pglearn_datasets.generation.time_series.cells.time_names import TimeName, read_time_name
from pglearn_datasets.generation.time_series.times.counts import (
    counts,
    is_count,
    parse_each,
)

GLANCE = 20  # rows that show what a column holds
_MOST_TIME_COLUMNS = 32


def time_names(table: Table) -> dict[int, TimeName]:
    """The columns whose names say that they hold a time, or a part of one. The most trusted come first."""
    named = ((at, read_time_name(name, table.labels[at])) for at, name in enumerate(table.names))
    names = list(itertools.islice(((at, name) for at, name in named if name), _MOST_TIME_COLUMNS))
    return dict(sorted(names, key=lambda pair: (not pair[1].exact, not (pair[1].exact or pair[1].utc))))


def holds_dates(table: Table, column: int) -> bool:
    """Most cells must, since Unix time now and then has the digits of a date."""
    cells = [cell.removesuffix(".0") for cell in table.text(column, GLANCE)]
    found = [cell for cell in cells if dates.split_date(cell)]
    return 2 * len(found) > len(cells) or not all(map(is_count, found))


def main_cells(
    table: Table, names: Mapping[int, TimeName], roles: dict[str, int], dated: Sequence[int]
) -> tuple[list[int], list[str] | None]:
    """The columns that give the date or the whole time, and a text for each row. None if one column counts it."""

    def column(at: int) -> tuple[list[int], list[str] | None]:
        cells = table.text(at)
        if holds_dates(table, at):
            return [at], [cell.removesuffix(".0") if ":" not in cell else cell for cell in cells]
        return [at], None if any(map(is_count, cells[:GLANCE])) else cells

    counter = next((roles[r] for r in ("time", "hour", "period", "step", "minute", "second") if r in roles), None)
    if {"year", "month"} <= roles.keys() and "date" in roles and re.fullmatch(r"\d\d?", table.first_row[roles["date"]]):
        roles["day"] = roles.pop("date")
    if "date" in roles and names[roles["date"]].exact and (counter is not None or len(dated) < 2):
        return column(roles["date"])
    if dated and (counter is None or not {"year", "month", "day"} <= roles.keys() or roles["day"] in dated):
        # Of a date and a full timestamp, the second.
        return column(max(dated, key=lambda at: counter is None and len(set(table.text(at, 2)))))
    if {"year", "month", "day"} <= roles.keys():
        return _from_parts(table, roles)
    if "date" in roles:
        return column(roles["date"])
    unnamed = [at for at, cell in enumerate(table.first_row[:32]) if not is_count(cell) and dates.split_date(cell)]
    repeats = counter is not None and len(set(cells := table.text(counter))) < len(cells)
    if (0 not in names and holds_dates(table, 0)) or (unnamed and (counter is None or repeats)):
        return column(0 if holds_dates(table, 0) else unnamed[0])
    if "day" in roles and (counter is None or repeats or _counts_within_days(table, roles, counter)):
        return _from_parts(table, roles) if roles.keys() & {"year", "month"} else column(roles["day"])
    if counter is not None:
        return ([], ["1970-01-01"] * len(cells)) if repeats and {"hour", "minute"} <= roles.keys() else column(counter)
    if roles.keys() & {"month", "year"}:
        raise table.error(None, f"has a row for each month or year. {dates.MONTHLY}")
    if names:
        return column(next(iter(names)))
    raise table.error(None, "has no time column. Name it timestamp, or hour if it counts hours.")


def _counts_within_days(table: Table, roles: Mapping[str, int], counter: int) -> bool:
    """An hour that never repeats may be that of the year, and then needs no day."""
    if any(is_count(cell) and float(cell.replace(",", ".")) > 24 for cell in table.text(counter)):
        return False
    return "year" in roles or len(set(table.text(roles["day"]))) > 1


def _from_parts(table: Table, roles: Mapping[str, int]) -> tuple[list[int], list[str]]:
    """Without a year, that is 1970. Without a month, the day is that of the year."""
    days = counts(table, roles["day"])
    years = counts(table, roles["year"]) if "year" in roles else np.full(len(days), 1970)
    years = years + np.select([years < 69, years < 100], [2000, 1900])
    if "month" in roles:
        cells = [cell.removesuffix(".0") for cell in table.text(roles["month"])]
        months = parse_each(table, cells, dates.month_number, "a month")
        cells = [f"{year:04g}-{month}-{day:g}" for year, month, day in zip(years, months, days, strict=True)]
    else:
        starts = (np.minimum(years, 1e5) - 1970).astype(np.int64).astype("datetime64[Y]")
        cells = np.datetime_as_string(starts + (np.minimum(days, 1e7) - 1).astype("timedelta64[D]")).tolist()
    return [roles[role] for role in ("year", "month", "day") if role in roles], cells
