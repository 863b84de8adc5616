"""A table of a user's, whatever its format, before its columns have a meaning."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.sheets.numerals import Numbers, read_numbers

MOST_VALUES = 2**29  # a year of hours for 60,000 columns
MOST_ROWS = 2**24
MOST_COLUMNS = 2**17


@dataclass
class Notes:
    """What a file says besides its table, and what reading it left out or doubted."""

    titles: list[str] = field(default_factory=list)  # about the whole table: titles, footers, attributes
    remarks: list[str] = field(default_factory=list)  # comments between the rows
    left_out: list[str] = field(default_factory=list)
    units: dict[int, tuple[list[str], str]] = field(
        default_factory=dict
    )  # by column: from a column of units, and which
    doubts: list[str] | None = None  # a list collects what would otherwise be refused


class Table(ABC):
    path: Path
    names: list[str]
    labels: list[list[str]]  # what else describes each column: a row of units, a group, an attribute
    first_row: list[str]
    notes: Notes

    @abstractmethod
    def place(self, row: int) -> str:
        """Where a user finds this row."""

    @abstractmethod
    def text(self, column: int, rows: int | None = None) -> list[str]:
        """The cells of a column, or of its first rows."""

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> Numbers: ...

    def picked(self, column: int, rows: Sequence[int]) -> list[str]:
        cells = self.text(column, max(rows, default=0) + 1)
        return [cells[row] for row in rows]

    def aliases(self, column: int) -> list[str]:
        """A column's name in the file, and if it has only some rows of that column, the cells that mark them."""
        return [self.names[column]]

    def first_filled(self, columns: Sequence[int]) -> dict[int, int]:
        """For each of these columns that is not empty, its first row with a value."""
        rows = {at: next((row for row, cell in enumerate(self.text(at)) if cell), None) for at in columns}
        return {at: row for at, row in rows.items() if row is not None}

    def error(self, row: int | None, message: str) -> PGLearnError:
        return PGLearnError(f"{self.path}{'' if row is None else f', {self.place(row)}'}: {message}")

    def cell_error(self, row: int, column: int, problem: str) -> Exception:
        return self.error(row, f"{shown(self.text(column)[row])} under {shown(self.names[column])} {problem}")

    def doubt(self, row: int | None, message: str) -> None:
        """Refuse what has two readings. If doubts are collected, the caller goes on with the one of release 0.1."""
        if self.notes.doubts is None:
            raise self.error(row, message)
        self.notes.doubts.append(str(self.error(row, message)))


@dataclass
class Column:
    name: str
    values: np.ndarray
    labels: list[str] = field(default_factory=list)


class ArrayTable(Table):
    def __init__(self, path: Path, columns: Sequence[Column], notes: Notes) -> None:
        self.path, self.notes, self._columns = path, notes, [column.values for column in columns]
        self.names, self.labels = [column.name.strip() for column in columns], [column.labels for column in columns]
        if not columns or not len(columns[0].values):
            raise self.error(None, "holds no rows. It needs a time, and the demand of each bus, area or zone.")
        self.first_row = [self.text(column, 1)[0] for column in range(len(columns))]

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def text(self, column: int, rows: int | None = None) -> list[str]:
        return _texts(self._columns[column][:rows])

    def picked(self, column: int, rows: Sequence[int]) -> list[str]:
        return _texts(self._columns[column][list(rows)])

    def numbers(self, columns: Sequence[int]) -> Numbers:
        values = np.empty((len(self._columns[0]), len(columns)))
        arrays = [self._columns[column] for column in columns]
        written = [at for at, array in enumerate(arrays) if array.dtype.kind not in "iuf" or array.ndim > 1]
        for at in set(range(len(columns))).difference(written):
            values[:, at] = arrays[at]
        if not written:
            return Numbers(values)
        cells = [self.text(columns[at]) for at in written]
        parsed = read_numbers(lambda: zip(*cells, strict=True), (len(values), len(written)), separator=None)
        values[:, written] = parsed.values
        return Numbers(values, parsed.unsure)


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M" and values.ndim == 1:
        return np.datetime_as_string(values, "ms").tolist()
    return [as_text(value) for value in values.tolist()]


def as_text(value: object) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)).strip()


def require_size(path: Path, rows: int, columns: int, values: int = 0) -> None:
    counts = {"rows": (rows, MOST_ROWS), "columns": (columns, MOST_COLUMNS)}
    for what, (count, limit) in (counts | {"values": (values or rows * columns, MOST_VALUES)}).items():
        if count > limit:
            raise PGLearnError(f"{path}: holds more than {limit:,} {what}, the limit for a time series.")


def shown(text: str) -> str:
    """A user's text, for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(items: Sequence[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
