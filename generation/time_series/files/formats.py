"""From a path to its `Table`s: which format a file has, and how much of it is read."""

import bz2
import gzip
import io
import lzma
import os
import stat
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.generation.time_series.cells.table import MOST_ROWS, Table
from pglearn_datasets.generation.time_series.files.binary_tables import read_hdf5, read_parquet
from pglearn_datasets.generation.time_series.files.csv_table import CsvTable
from pglearn_datasets.generation.time_series.files.workbooks import read_workbook
from pglearn_datasets.sheets.workbooks import CONTAINERS, is_workbook
from pglearn_datasets.text import decode_text


class Limits(NamedTuple):
    size: int
    lines: int
    name: str


# A pipe or an archive shows its size only by being read, so its limits are those that it reaches in seconds.
FILE_LIMITS = Limits(2**32, MOST_ROWS, "a CSV file")
PIPE_LIMITS = Limits(2**29, 600_000, "a pipe. If it has an end, save it to a file")  # more than a year of minutes
PACKED_LIMITS = Limits(2**29, MOST_ROWS, "what a compressed file holds. Unpack it first")
LONGEST_LINE = 2**23
_BLOCK = 2**18

_BY_START = {b"PAR1": read_parquet, b"\x89HDF": read_hdf5}
_BY_ENDING = {".parquet": read_parquet, ".pq": read_parquet, ".h5": read_hdf5, ".hdf5": read_hdf5, ".hdf": read_hdf5}
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_UNREAD = {
    (*_BY_START, *_STREAMS, *CONTAINERS): "cannot be read from a pipe or an archive. Give the file itself.",
    (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "is compressed, and not as .gz, .bz2, .xz or .zip. Unpack it first.",
    (b"ARROW1", b"\x93NUMPY", b"MATLAB ", b"%PDF-", b"\x80\x04\x95", b"\x80\x05\x95"): (
        "is not CSV, a workbook, Parquet or HDF5."
    ),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)


def open_tables(path: Path) -> Iterator[Table]:
    """One table, or one for each file of a zip archive. `book.xlsx/name` is one sheet, and so for an archive."""
    try:
        path, part = (path.parent, path.name) if path.parent.is_file() else (path, None)
        file = path.open("rb")
    except FileNotFoundError:
        raise PGLearnError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise PGLearnError(f"{path}: cannot be read ({error.strerror}). Give the path of a readable file.") from None
    with file:
        try:
            yield from _tables(path, file, part)
        except PGLearnError:
            raise
        except _DAMAGE as error:
            raise PGLearnError(f"{path}: is damaged ({error!s:.200}). Copy or download it again.") from None


def _tables(path: Path, file: IO[bytes], part: str | None) -> Iterator[Table]:
    status, start = os.fstat(file.fileno()), file.read(8)
    if not stat.S_ISREG(status.st_mode):
        yield _csv(path, file, start, PIPE_LIMITS)
    elif start.startswith(CONTAINERS):
        yield from [read_workbook(path, file, part)] if is_workbook(file) else _members(path, file, part)
    elif part is not None:
        raise PGLearnError(f"{path / part}: there is no such file. Check the path.")
    elif unpack := next((unpack for mark, unpack in _STREAMS.items() if start.startswith(mark)), None):
        file.seek(0)
        with unpack(file) as packed:
            yield _unpacked(path, packed)
    elif reader := _BY_START.get(start[:4]) or _BY_ENDING.get(path.suffix.lower()):
        yield reader(path)
    else:
        yield _csv(path, file, start, FILE_LIMITS, status.st_size)


def _members(path: Path, file: IO[bytes], part: str | None) -> Iterator[Table]:
    """Hidden files, such as those that macOS adds, are no tables."""
    with zipfile.ZipFile(file) as archive:
        members = [info for info in archive.infolist() if not info.is_dir() and Path(info.filename).name[:1] != "."]
        names = [Path(info.filename).name for info in members]
        if part is not None and part not in names:
            raise unknown(f"file in {path}:", part, names)
        members = [info for info, name in zip(members, names, strict=True) if part in (None, name)]
        if not members:
            raise PGLearnError(f"{path}: is an empty archive.")
        _require_bytes(path, sum(info.file_size for info in members), PACKED_LIMITS)
        for info in members:
            with archive.open(info) as packed:
                yield _unpacked(path / Path(info.filename).name, packed)


def _unpacked(path: Path, file: IO[bytes]) -> Table:
    start = file.read(8)
    if start.startswith(CONTAINERS):
        content = start + file.read(PACKED_LIMITS.size)
        _require_bytes(path, len(content), PACKED_LIMITS)
        if is_workbook(book := io.BytesIO(content)):
            return read_workbook(path, book, None)
    return _csv(path, file, start, PACKED_LIMITS)


def _csv(path: Path, file: IO[bytes], start: bytes, limits: Limits, size: int = 0) -> Table:
    for starts, problem in _UNREAD.items():
        if start.startswith(starts):
            raise PGLearnError(f"{path}: {problem}")
    _require_bytes(path, size, limits)
    return CsvTable(path, decode_text(_content(path, file, start, limits), path).split("\n"))


def _content(path: Path, file: IO[bytes], start: bytes, limits: Limits) -> bytes:
    """Block by block, so that what is endless or no text is refused early."""
    blocks, total, feeds, returns, unbroken = [start], len(start), 0, 0, 0
    while block := file.read(_BLOCK):
        if bytes(8) in block[:4096]:
            raise PGLearnError(f"{path}: is not a text file. Give CSV, a workbook, Parquet or HDF5.")
        blocks.append(block)
        total, before = total + len(block), feeds + returns
        codes = np.frombuffer(block, np.uint8)
        feeds, returns = feeds + int(np.count_nonzero(codes == 10)), returns + int(np.count_nonzero(codes == 13))
        unbroken = unbroken + len(block) if feeds + returns == before else 0
        if unbroken > LONGEST_LINE:
            raise PGLearnError(f"{path}: has a line of more than {LONGEST_LINE >> 20} MiB, the limit for a line.")
        if max(feeds, returns) > limits.lines:
            raise PGLearnError(f"{path}: has more than {limits.lines:,} lines, the limit for {limits.name}.")
        _require_bytes(path, total, limits)
    return b"".join(blocks)


def _require_bytes(path: Path, size: int, limits: Limits) -> None:
    if size > limits.size:
        raise PGLearnError(f"{path}: is larger than {limits.size / 2**30:g} GiB, the limit for {limits.name}.")
