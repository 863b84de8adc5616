"""CSV files as people save them: any separator, decimal commas, title rows."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.time_series.regions import read_heading
from pglearn_datasets.generation.time_series.stamps import looks_like_date, time_role
from pglearn_datasets.generation.time_series.table import Table
from pglearn_datasets.text import read_text

SIZE_LIMIT = 2**32
_HEADER_WITHIN = 100  # lines
_NUMBER = re.compile(r"[-+−]?[\d.,][\d.,' \u00a0\u202f’]*(e[-+]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?(?:[kmg]?(?:w|var)h?|p\.?u\.?|-)?[)\]]?", re.IGNORECASE)
_NOISE = str.maketrans({"−": "-", **dict.fromkeys("' \u00a0\u202f’")})


class CsvTable(Table):
    """Lines are split again for each question, since a year of 10,000 columns as strings would take gigabytes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = read_text(path, SIZE_LIMIT).split("\n")
        found = [(header, mark) for mark in ",;\t|" if (header := self._find_header(mark))]
        if not found:
            raise PGLearnError(
                f"{path}: has no header followed by data in its first {_HEADER_WITHIN} lines. It needs a line such as "
                "'timestamp,area 1,area 2', with commas, semicolons or tabs, and then a row for each time."
            )
        (self._header, self.names), self._separator = max(found, key=lambda pair: sum(map(bool, pair[0][1])))
        self.title = " ".join(self._lines[: self._header - 1])
        self._numbers: list[int] = []
        for number, cells in self._split(self._separator, self._header):
            if any(cell.strip() for cell in cells[len(self.names) :]):
                raise PGLearnError(f"{path}, line {number}: has more cells than the header's {len(self.names)}.")
            self._numbers.append(number)

    def _split(self, separator: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
        """The cells of each line that is neither empty nor, below the header, a comment."""
        reader = csv.reader(itertools.islice(self._lines, skip, None), delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                if any(map(str.strip, cells)) and not (skip and cells[0].startswith("#")):
                    yield skip + reader.line_num, cells
        except csv.Error as error:
            raise PGLearnError(f"{self.path}, line {skip + reader.line_num}: {error}. Check its quotes.") from None

    def _find_header(self, separator: str) -> tuple[int, list[str]] | None:
        """The last line before the first that holds data, joined with a row of units if there is one."""
        header = None
        if not any(separator in line for line in self._lines[:_HEADER_WITHIN]):
            return None
        for number, cells in itertools.islice(self._split(separator), _HEADER_WITHIN):
            cells = [cell.strip() for cell in cells]
            numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
            timed = numeric[0] or any(map(looks_like_date, cells[:6]))
            if header and timed and any(numeric[1:]) and not any(map(time_role, cells)):
                return header
            if header and len(cells) > 1 and all(map(_UNIT.fullmatch, cells[1:])) and any(cells[1:]):
                units = itertools.zip_longest(header[1], cells, fillvalue="")
                header = number, [f"{name} {unit}".strip() if read_heading(name) else name for name, unit in units]
            elif not (header and cells[0].startswith("#")) or any(map(time_role, cells)):
                header = number, cells
        return None

    def _rows(self, columns: Sequence[int]) -> Iterator[list[str]]:
        for _, cells in self._split(self._separator, self._header):
            cells += [""] * (len(self.names) - len(cells))
            yield [cells[column] for column in columns]

    def place(self, row: int) -> str:
        return f"line {self._numbers[row]}"

    def text(self, column: int) -> list[str]:
        return [cell.strip() for (cell,) in self._rows([column])]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        decimal = self._decimal_mark(columns)
        values = np.empty((len(self._numbers), len(columns)))
        for row, cells in enumerate(self._rows(columns)):
            try:
                values[row] = cells if decimal == "." else [_number(cell, decimal) for cell in cells]
            except ValueError:
                values[row] = [_number(cell, decimal) for cell in cells]
        return values

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        """The first number that shows it settles the mark for the whole file. 1,234 does not show it."""
        usual, doubtful = "," if self._separator == ";" else ".", None
        for row, cells in enumerate(self._rows(columns)):
            for cell in (cell.translate(_NOISE) for cell in cells):
                marks = re.findall("[.,]", cell) if _NUMBER.fullmatch(cell) else []
                if len(marks) > 1:
                    return marks[-1] if marks[0] != marks[-1] else "." if marks[0] == "," else ","
                if marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                    return marks[0]
                if marks and marks[0] != usual:
                    doubtful = doubtful or (row, cell)
        if doubtful:
            problem = f"{doubtful[1]!r} may have a decimal mark or a thousands separator."
            raise self.error(doubtful[0], f"{problem} Save the file with commas between cells and decimal points.")
        return usual


def _number(cell: str, decimal: str) -> float:
    whole, _, fraction = cell.strip().translate(_NOISE).partition(decimal)
    if re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", whole):
        whole = re.sub("[.,]", "", whole)
    try:
        return float(f"{whole}.{fraction}" if fraction else whole.replace(".", "?"))
    except ValueError:
        return np.nan
