"""Which record of a CSV file is the header of its time series."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.time_series.cells.dates import looks_like_time
from pglearn_datasets.generation.time_series.cells.headings import read_heading
from pglearn_datasets.generation.time_series.cells.time_names import read_time_name
from pglearn_datasets.generation.time_series.cells.units import is_unit
from pglearn_datasets.sheets.numerals import is_number
from pglearn_datasets.sheets.records import GLANCE, HEADER_WITHIN, SEPARATORS, read_records

_CONVINCING = 3


@dataclass(frozen=True)
class Layout:
    separator: str
    header: int  # among the records
    data: int  # the first that has a time
    score: tuple[float, int]


def find_layout(path: Path, lines: Sequence[str]) -> Layout:
    """The separator and the line that look most like a header with data below it."""
    top = list(itertools.islice(filter(str.strip, lines), HEADER_WITHIN))
    layouts: list[Layout] = []
    failures, starts = [], []
    for separator in (mark for mark in SEPARATORS if any(mark in line for line in top)):
        rows: list[list[str]] = []
        try:
            for record in itertools.islice(read_records(path, lines, separator, has_time), HEADER_WITHIN):
                rows.append(record.cells(GLANCE))
        except PGLearnError as error:
            failures.append(error)
        layouts += _layouts(rows, separator)
        starts += rows[:3]
    across = any(len(row) > 2 and all(map(_is_dated, row[1:])) and not _is_dated(row[0]) for row in starts[:1])
    if across and not any(layout.score[0] >= _CONVINCING for layout in layouts):
        raise PGLearnError(f"{path}: has a column for each time. Transpose it, so that each time has a row.")
    if layouts:
        return max(layouts, key=lambda layout: layout.score)
    if failures:
        raise failures[0]
    if not top:
        raise PGLearnError(f"{path}: is empty.")
    if top[0].lstrip().startswith(("{", "[", "<")):
        raise PGLearnError(f"{path}: is JSON, XML or a web page, and no table. Give CSV, Parquet or HDF5.")
    if top[0].startswith("version https://git-lfs"):
        raise PGLearnError(f"{path}: is a Git LFS pointer. Run git lfs pull.")
    example = "It needs a line such as 'timestamp,area 1,area 2'"
    if not starts:
        raise PGLearnError(f"{path}: has no header with commas, semicolons, tabs or bars between its names. {example}.")
    if any(map(has_time, starts)):
        raise PGLearnError(f"{path}: has no header above its rows. {example}.")
    raise PGLearnError(
        f"{path}: has no header followed by rows with a time in its first {HEADER_WITHIN} lines. {example}, and then "
        "rows such as '2020-01-31 13:00,985.0,1102.7'."
    )


def _layouts(rows: Sequence[list[str]], separator: str) -> Iterator[Layout]:
    """For each run of lines without a time, its best header. A title may have a date, but not a table under it."""
    timed = [has_time(cells) for cells in rows]
    if len(rows) > 1 and not any(map(looks_like_time, rows[0])) and any(map(_is_dated, rows[1])):
        timed[0] = False  # 0,1,2
    start, found = 0, False
    for at in range(len(rows)):
        if not timed[at]:
            continue
        scores = {above: score for above in range(at - 1, start - 1, -1) if (score := _score(rows[above], rows[at]))}
        start = at + 1
        if scores:
            header, found = max(scores, key=scores.__getitem__), True
            yield Layout(separator, header, at, (scores[header], sum(map(bool, rows[header]))))
            if scores[header] >= _CONVINCING and timed[at + 1 : at + 2] == [True]:
                return
    # Times that cannot be read get their own message, with their line.
    for at in range(0 if found else len(rows) - 1):
        if not timed[at] and _score(rows[at], rows[at + 1]) >= _CONVINCING and any(map(is_number, rows[at + 1])):
            yield Layout(separator, at, at + 1, (0, 0))
            return


def _score(names: Sequence[str], row: Sequence[str]) -> float:
    """0 if these cannot be the names of that row's columns."""
    if not any(names[1:]):
        return 0
    levels = [heading.level for heading in map(read_heading, names) if heading and heading.clear]
    covers = all(name or not cell for name, cell in itertools.islice(itertools.zip_longest(names, row), 1, None))
    timed = not names[0] or any(map(read_time_name, names))
    aside = names[0].startswith("#") or all(is_unit(name) for name in names[1:] if re.search(r"\w", name))
    return 0.75 + timed + 2 * covers + bool(levels) + any(levels) - 0.5 * aside


def _is_dated(cell: str) -> bool:
    return looks_like_time(cell) and not is_number(cell)


def has_time(cells: Sequence[str]) -> bool:
    """Whether a line begins like a row of data. `Date,00:00,01:00` is the header of a row for each day."""
    if len(cells) < 2 or read_time_name(cells[0]) or (cells[0].startswith("#") and not any(map(_is_dated, cells[1:]))):
        return False
    if any(map(_is_dated, cells)):
        clocks = sum(bool(re.fullmatch(r"\d\d?:\d\d(:00)?", cell)) for cell in cells)
        return any(map(is_number, cells)) or not (cells[0].startswith("#") or clocks > 2)
    names = filter(None, (read_time_name(cell) for cell in cells if cell.lower() not in ("utc", "day")))
    counted = is_number(cells[0]) or looks_like_time(cells[1])
    return counted and not any(name.exact for name in names)
