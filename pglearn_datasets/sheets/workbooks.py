"""The sheets of a workbook, as the CSV files that they would be saved as. A line is a sheet's row."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import IO

from pglearn_datasets.errors import PGLearnError, unknown

CONTAINERS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, as .xlsx and .ods are too, and .xls
MOST_CELLS, MOST_BYTES = 2**25, 2**30
_CORNER = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')


def is_workbook(file: IO[bytes]) -> bool:
    """Whether a file that begins as a zip archive or as .xls is a workbook."""
    file.seek(0)
    if file.read(2) != b"PK":
        return True
    with zipfile.ZipFile(file) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def read_sheets(path: Path, file: IO[bytes], wanted: str | None) -> dict[str, list[str]]:
    """The lines of each sheet, or only of the `wanted` one."""
    from python_calamine import CalamineError, CalamineWorkbook

    _require_small(path, file)
    file.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(file)
        if wanted is not None and wanted not in book.sheet_names:
            raise unknown(f"sheet of {path}:", wanted, book.sheet_names)
        names = book.sheet_names if wanted is None else [wanted]
        return {name: as_lines(book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in names}
    except BaseException as error:
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":  # Rust's has no import
            raise
        raise PGLearnError(f"{path}: is not a readable workbook ({error!s:.200}). Save the sheet as CSV.") from None


def as_lines(rows: Iterable[Iterable[object]]) -> list[str]:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in rows)
    return text.getvalue().split("\n")[:-1]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal shows that the point of 1.081 separates no thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):  # 24:00 is one
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return re.sub(r"[\r\n\0]+", " ", str(cell))


def _require_small(path: Path, file: IO[bytes]) -> None:
    """A sheet is held whole, with the empty cells up to its last one."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        if sum(info.file_size for info in archive.infolist()) > MOST_BYTES:
            raise PGLearnError(f"{path}: unpacks to more than {MOST_BYTES >> 30} GiB, the limit. Save it as CSV.")
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as sheet:
                corner = _CORNER.search(sheet.read(4096))
            width = sum((code - 64) * 26**place for place, code in enumerate(corner[1][::-1])) if corner else 0
            if corner and width * int(corner[2]) > MOST_CELLS:
                raise PGLearnError(
                    f"{path}: has a sheet that reaches to {(corner[1] + corner[2]).decode()}, and the limit is "
                    f"{MOST_CELLS:,} cells. Delete the rows and columns beyond the table, or save it as CSV."
                )
