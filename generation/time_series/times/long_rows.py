"""Tables with a row for each time and zone, seen with a column for each zone."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from pglearn_datasets.generation.time_series.cells.headings import (
    LEVELS,
    NOT_DEMAND,
    is_key,
    key_level,
    read_heading,
    says_reactive,
    words_of,
)
from pglearn_datasets.generation.time_series.cells.table import Table, require_size, shown
from pglearn_datasets.generation.time_series.cells.units import is_unit
from pglearn_datasets.generation.time_series.times.spacing import written
from pglearn_datasets.sheets.numerals import Numbers, is_number, is_text

_MOST_COLUMNS = 256  # of a table that may be long
_FLAG = re.compile("dst|repeat", re.IGNORECASE)  # marks the hour that the clocks show twice
_OWNERS = {*LEVELS, "name", "region", "location", "gen", "generator"}


def find_series(table: Table, stamps: np.ndarray, timed: Collection[int]) -> tuple[list[int], np.ndarray]:
    """The columns that say whose each row is, and for each row the number of its series. A wide table has none."""
    others = [at for at, name in enumerate(table.names) if name and at not in timed and not _FLAG.search(name)]
    wide: tuple[list[int], np.ndarray] = [], np.zeros(len(stamps), np.int64)
    times, time_of = np.unique(stamps, return_inverse=True)
    named = [at for at in others if is_key(table.names[at])]
    repeats = 2 * len(stamps) >= 3 * len(times)
    if len(others) > _MOST_COLUMNS or not (repeats or named):
        return wide
    if not repeats and any(read_heading(table.names[at]) for at in others):
        return wide
    cells = {at: table.text(at) for at in others if at in named or is_text(table.text(at, 1000))}
    codes = {at: np.unique(column, return_inverse=True)[1] for at, column in cells.items()}

    def distinct(series: np.ndarray) -> int:
        return len(np.unique(series * len(times) + time_of))

    # The fewest series that leave each time once in each. A column such as a quality flag adds too little to count.
    series = wide[1]
    while True:
        finer = [np.unique(series * len(stamps) + code, return_inverse=True)[1] for code in codes.values()]
        finer = [found for found in finer if distinct(found) >= 1.02 * distinct(series) and _fills(found, len(times))]
        if not finer:
            break
        series = max(finer, key=lambda found: (distinct(found), -found.max()))
    if not series.any() and repeats:
        return wide
    if not series.any():  # the rows of several zones are never one series, even if their times fit
        series = next((codes[at] for at in named if words_of(table.names[at]) & _OWNERS), series)
    firsts = np.unique(series, return_index=True)[1]
    keys = [at for at, code in codes.items() if (code == code[firsts][series]).all()]
    return (keys, series) if keys else wide


def _fills(series: np.ndarray, times: int) -> bool:
    """Whether these series are mostly complete, as those of a column of row labels are not."""
    return bool(len(series) > 0.6 * (series.max() + 1) * times)


class WideTable(Table):
    """A column for each series and column of values, named like `HILLS Load` or `bus 7 MW`."""

    def __init__(
        self,
        long: Table,
        rows: np.ndarray,
        stamps: np.ndarray,
        series: np.ndarray,
        keys: list[int],
        timed: Collection[int],
    ) -> None:
        self.path, self.notes, self._long = long.path, long.notes, long
        self.stamps, time_of = np.unique(stamps, return_inverse=True)
        _, firsts, series = np.unique(series, return_index=True, return_inverse=True)
        others = [at for at in range(len(long.names)) if at not in timed and at not in keys]
        values = [at for at in others if not is_key(long.names[at]) and not is_text(long.text(at, 1000))]
        for at in (at for at in others if at not in values):
            if any(map(is_unit, dict.fromkeys(long.text(at)))):
                raise long.error(None, f"the unit under {shown(long.names[at])} changes within a series. Give it one.")
            self.notes.left_out.append(shown(long.names[at]))
        values = [at for at in values if long.names[at] or long.first_filled([at])]
        require_size(self.path, len(self.stamps), len(firsts) * len(values))

        self._rows = np.full((len(firsts), len(self.stamps)), -1)
        once = np.unique(series * len(self.stamps) + time_of, return_index=True)[1]
        self._rows[series[once], time_of[once]] = rows[once]
        cells = {at: long.picked(at, rows[firsts].tolist()) for at in keys}
        owners = [{at: cells[at][number] for at in keys} for number in range(len(firsts))]
        titles = _titles(long, owners)
        for at in np.flatnonzero((earlier := self._rows[series, time_of]) != rows)[:1]:
            whose = shown(titles[series[at]])
            problem = f"{written(stamps[at])} repeats {long.place(earlier[at])} for {whose}. Remove one of them"
            raise long.error(rows[at], f"{problem}; if the clocks went back there, give --time-zone.")

        self._sources = [(int(number), at) for number in np.argsort(firsts) for at in values]
        self.names = [f"{titles[number]} {long.names[at]}".strip() for number, at in self._sources]
        self.labels = [[*long.labels[at], *filter(is_unit, owners[number].values())] for number, at in self._sources]
        self._aliases = [[long.names[at], *owners[number].values()] for number, at in self._sources]
        starts = {at: long.picked(at, rows[firsts].tolist()) for at in values}
        self.first_row = [starts[at][number] for number, at in self._sources]

    def aliases(self, column: int) -> list[str]:
        return self._aliases[column]

    def place(self, row: int) -> str:
        rows = self._rows[:, row]
        return self._long.place(rows[rows >= 0].min())

    def cell_error(self, row: int, column: int, problem: str) -> Exception:
        number, at = self._sources[column]
        if self._rows[number, row] < 0:
            return self.error(
                None, f"{shown(self.names[column])} has no row for {written(self.stamps[row])}. Fill the gap."
            )
        return self._long.cell_error(self._rows[number, row], at, problem)

    def text(self, column: int, rows: int | None = None) -> list[str]:
        number, at = self._sources[column]
        own = self._rows[number, :rows]
        cells = self._long.picked(at, own.clip(min=0).tolist())
        return [cell if row >= 0 else "" for cell, row in zip(cells, own.tolist(), strict=True)]

    def numbers(self, columns: Sequence[int]) -> Numbers:
        numbers, sources = np.array([self._sources[column] for column in columns]).T
        read, source_of = np.unique(sources, return_inverse=True)
        found, rows = self._long.numbers(read.tolist()), self._rows[numbers].T
        unsure = found.unsure and found.unsure.at(int(np.argmax((self._rows == found.unsure.row).any(axis=0))))
        return Numbers(np.where(rows >= 0, found.values[rows, source_of], np.nan), unsure)


def _titles(table: Table, owners: Sequence[dict[int, str]]) -> list[str]:
    """For each series, `bus 7` if a key numbers it, and the words that tell it from the others."""
    levels = {at: level for at in owners[0] if (level := key_level(table.names[at]))}
    numbered = [[f"{levels[at]} {cells[at]}" for at in levels if is_number(cells[at])] for cells in owners]
    if any("bus" in part for part in numbered[0]):  # its area and zone follow from that
        numbered = [[part for part in parts if "bus" in part] for parts in numbered]
    suffice = all(numbered) and len(set(map(tuple, numbered))) == len(owners)
    telling = [at for at in owners[0] if is_key(table.names[at]) or len({cells[at] for cells in owners}) > 1]
    titles = []
    for parts, cells in zip(numbered, owners, strict=True):
        words = [cells[at] for at in telling if not is_number(cells[at]) and not is_unit(cells[at])]
        words = [word for word in words if not suffice or words_of(word) & NOT_DEMAND or says_reactive(word)]
        codes = [f"{table.names[at]} {cells[at]}" for at in telling if is_number(cells[at])]
        titles.append(" ".join(dict.fromkeys([*parts, *words] or codes)))
    return titles
