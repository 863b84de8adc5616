"""The records of a CSV file."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pglearn_datasets.errors import PGLearnError

GLANCE = 32  # cells that show what a line is
HEADER_WITHIN = 100  # lines
SEPARATORS = ",;\t|"


@dataclass(slots=True)
class Record:
    """Its cells stay in one text, since a year of 10,000 columns as strings would take gigabytes."""

    line: int
    text: str
    separator: str

    def split(self, most: int = -1) -> list[str]:
        return self.text.split(self.separator, most)

    def cells(self, most: int | None = None) -> list[str]:
        return [cell.strip() for cell in self.split(most or -1)[:most]]

    def prose(self) -> str:
        return "; ".join(filter(None, self.cells()))


def read_records(
    path: Path, lines: Sequence[str], separator: str, is_row: Callable[[list[str]], bool]
) -> Iterator[Record]:
    """Those that are not empty. A quoted cell may go on over several lines, but may not swallow rows."""
    filled, numbered = re.compile(rf"[^\s{re.escape(separator)}\0]"), enumerate(lines, 1)
    for number, line in numbered:
        record = Record(number, line, separator)
        if '"' in line:
            following = (f" {text}" for _, text in numbered)
            reader = csv.reader(itertools.chain([line], following), delimiter=separator, skipinitialspace=True)
            try:
                record = Record(number, "\0".join(next(reader)), "\0")
            except csv.Error as error:
                raise PGLearnError(f"{path}, line {number}: {error}. Check its quotes.") from None
            swallowed = lines[number : number + reader.line_num - 1]
            if any(is_row(Record(0, text, separator).cells(GLANCE)) for text in swallowed):
                raise PGLearnError(f"{path}, line {number}: opens a quote that takes in the rows below. Close it.")
        if filled.search(record.text):
            yield record
