"""The sheet of a workbook that has the time series."""

import contextlib
from pathlib import Path
from typing import IO

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.time_series.cells.table import Table, listed, shown
from pglearn_datasets.generation.time_series.files.csv_lines import find_layout
from pglearn_datasets.generation.time_series.files.csv_table import CsvTable
from pglearn_datasets.sheets.workbooks import read_sheets


def read_workbook(path: Path, file: IO[bytes], wanted: str | None) -> Table:
    """The `wanted` sheet, or else the only one that has a table. Its name counts as a title."""
    sheets = read_sheets(path, file, wanted)
    tables = [name for name, lines in sheets.items() if _has_table(path, lines)]
    if len(tables) > 1:
        raise PGLearnError(
            f"{path}: has tables in the sheets {listed([shown(name) for name in tables], 10)}. Give each that is meant "
            f"like a file in a folder: {str(path / tables[0][:60])!r}."
        )
    name = tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]), default="")
    table = CsvTable(path if wanted is None else path / wanted, sheets.get(name, []))
    table.notes.titles.append(name if wanted is None else path.stem)
    table.notes.left_out += [f"the sheet {shown(other)}" for other, lines in sheets.items() if other != name and lines]
    return table


def _has_table(path: Path, lines: list[str]) -> bool:
    with contextlib.suppress(PGLearnError):
        return find_layout(path, lines).score[0] > 1
    return False
