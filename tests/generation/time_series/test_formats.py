"""Pipes, limits and paths."""

import bz2
import contextlib
import gzip
import itertools
import lzma
import os
import threading
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import pytest
from workbooks import workbook

from pglearn_datasets import PGLearnError, PGLearnWarning
from pglearn_datasets.generation.time_series import read_series
from pglearn_datasets.generation.time_series.files import formats

HEADER, ROWS = b"timestamp,bus 2\n", b"2020-01-12 00:00,80\n2020-01-12 01:00,81\n"

posix = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")


@contextlib.contextmanager
def pipe(path, blocks):
    def write():
        with contextlib.suppress(BrokenPipeError), path.open("wb", buffering=0) as file:
            file.writelines(blocks)

    os.mkfifo(path)
    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    yield path
    writer.join()


@posix
def test_a_small_csv_through_a_pipe(demand, tmp_path):
    with pipe(tmp_path / "pipe", [HEADER[:3], HEADER[3:], ROWS]) as path:
        assert demand(path).mw == pytest.approx([80, 81])


@posix
@pytest.mark.parametrize(
    ("start", "block", "message"),
    [
        (b"", bytes(4096), "is not a text file"),
        (HEADER, b"80," * 4096, "a line of more than 8 MiB"),
        (HEADER, ROWS * 1000, "more than 600,000 lines, the limit for a pipe"),
        (HEADER, ROWS.replace(b"\n", b"\r") * 1000, "more than 600,000 lines"),
        (HEADER, b"2020-01-12" + b",80" * 10000 + b"\n", "larger than .* GiB, the limit for a pipe"),
        (b"PAR1", bytes(4096), "cannot be read from a pipe"),
    ],
    ids=["zeros", "one line", "rows", "rows of a Mac", "wide rows", "parquet"],
)
def test_an_endless_pipe_is_refused(demand, tmp_path, monkeypatch, start, block, message):
    monkeypatch.setattr(formats, "PIPE_LIMITS", formats.PIPE_LIMITS._replace(size=2**25))
    blocks = itertools.chain([start], itertools.repeat(block))
    with pipe(tmp_path / "pipe", blocks) as path, pytest.raises(PGLearnError, match=message):
        demand(path)


def test_a_file_past_the_limit_is_not_read(demand, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "FILE_LIMITS", formats.FILE_LIMITS._replace(size=len(HEADER + ROWS), lines=3))
    assert demand(HEADER + ROWS).mw == pytest.approx([80, 81])
    with pytest.raises(PGLearnError, match=r"is larger than .* the limit for a CSV file"):
        demand(HEADER + ROWS + b"\n")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ("", "empty text"),
        ([], "at least one file"),
        ({"bus 2": [80]}, "not as a dict"),
        ("~nobody-here/a.csv", "no user"),
        ("missing.csv", "no such file"),
        (Path(__file__).parent, "cannot be read"),
    ],
)
def test_what_is_no_file(grid, files, message):
    with pytest.raises(PGLearnError, match=message):
        read_series(grid, files, None)


def saved(path, **sheets):
    path.write_bytes(workbook(**sheets))
    return path


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file_reads_the_same_up_to_its_limit(demand, monkeypatch, module):
    assert demand(module.compress(HEADER + ROWS), "load_kW.csv.gz").mw == pytest.approx([0.08, 0.081])
    monkeypatch.setattr(formats, "PACKED_LIMITS", formats.PACKED_LIMITS._replace(size=50))
    with pytest.raises(PGLearnError, match="Unpack it first"):
        demand(module.compress(HEADER + ROWS))


def test_a_workbooks_own_dates_and_numbers_are_never_in_doubt(demand, tmp_path):
    day = datetime(2020, 1, 2)
    stamped = [[], [None, "time", "bus 2"], [None, day, 950], [None, day + timedelta(minutes=59.99995), 1.081]]
    apart = [["Date", "Time", "bus 2"], [day.date(), time(23), 1], [day.date(), timedelta(hours=24), "#N/A"]]
    path = saved(tmp_path / "a.xlsx", Notes=[["Load in", 2020]], kW=stamped)
    with pytest.warns(PGLearnWarning, match="left out the sheet 'Notes'"):
        found = demand(path)
    assert (found.mw, found.times) == (pytest.approx([0.95, 0.001081]), ["2020-01-02 00:00", "2020-01-02 01:00"])
    saved(path, First=stamped, Second=apart)
    for given, message in ((path, "sheets 'First', 'Second'.*a.xlsx.First"), (path / "Secnd", "mean 'Second'")):
        with pytest.raises(PGLearnError, match=message):
            demand(given)
    with pytest.raises(PGLearnError, match=r"Second, line 3: '' under 'bus 2'"):
        demand(path / "Second")
    apart[-1][-1] = 2
    assert demand(saved(path, First=stamped, Second=apart) / "Second").times[-1] == "2020-01-03 00:00"


def test_a_stray_cell_far_from_the_table_is_refused_before_the_sheet_is_read(demand, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD9999"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(PGLearnError, match="reaches to XFD9999"):
        demand(tmp_path / "a.xlsx")
