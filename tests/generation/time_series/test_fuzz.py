"""Damaged tables give a result or a PGLearnError. PGLEARN_FUZZ multiplies the number of examples."""

import gzip
import io
import lzma
import os
import random
import re
import warnings
import zipfile
from datetime import datetime

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from workbooks import workbook

from pglearn_datasets import PGLearnError
from pglearn_datasets.generation.time_series.reader import continue_series
from pglearn_datasets.generation.time_series.reading import Reading

SCALE = int(os.environ.get("PGLEARN_FUZZ", "1"))
HOURS = ",".join(map(str, range(1, 25)))
PEAK = {"scale": "peak"}
CHICAGO = PEAK | {"time_zone": "America/Chicago"}
TABLES = [
    "timestamp,bus 2,bus 3 Mvar\n2020-01-12 00:00,80,4\n2020-01-12 01:00,81.5,5\n2020-01-12 02:00,79,6\n",
    "Last in kWh\nDatum;Uhrzeit;7;8\n;;kWh;kWh\n12.01.20;00:15;1.080,5;950\n12.01.20;00:30;1.100;900\nSumme;;1;2\n",
    "PWOPFTimePoint,,,,\nDate,Time,Num Load,Bus 2 #1 MW,Gen 1 #1 MW\n1/2/2020,1:00 AM,1,80,3\n1/2/2020,2:00 AM,1,8,3\n",
    "Year,Month,Day,Period,2,3\n2020,2,28,23,80,40\n2020,2,28,24,81,41\n2020,3,1,1,82,42\n",
    'Delivery Date,Hour Ending,Interval,"bus 2",unit\n07/15/2023,24,1,"1,080.5",kW\n07/15/2023,24,2,"990",kW\n',
    "# note\ntime (min)\tarea 7 (pu of 100 MVA)\n0\t0.8\n15\t0.801\n# gap\n30\t0.9\nSource: ISO\n",
    "date|time|zone 9\n43842|0|80 MW\n43842|0.5|81 MW\n43843|0|82 MW\n",
    "timestamp,2\n2020011222,80\n2020011223,81\n2020011224,82\n",
    "year,day,hour,minute,bus 2\n2020,60,23,30,80\n2020,61,0,0,81\n",
    ",Load,Wind\nhours since 2020-01-01,bus 2,bus 2\n1,80,1\n2,81,1\n",
    f"bus,date,{HOURS}\n2,2020-01-12,{HOURS}\n2,2020-01-13,{HOURS}\n",
]
# With the flags that read them.
OPERATORS = [
    ("Datetime,SYSTEM_MW\n2021-11-07 00:00,240\n2021-11-07 01:00,225\n2021-11-07 01:00,210\n", CHICAGO),
    ("Hour Ending,A,B,All\n03/14/2021 01:00,1,2,3\n03/14/2021 02:00,2,2,4\n03/14/2021 04:00,5,2,7\n", CHICAGO),
    ("Date,Period,ND,Wind\n2021-11-07,49,80,1\n2021-11-07,50,81,1\n2021-11-08,1,82,1\n", CHICAGO | {"column": "ND"}),
    ("MTU,Actual,Forecast\n14.03.21 00:00 - 00:15,4,5\n14.03.21 00:15 - 00:30,4,6\n", PEAK | {"column": "Actual"}),
    (
        "Time,Time Zone,Name,Load\n06/15/2021 00:00,EDT,A,9\n06/15/2021 00:00,EDT,B,2\n"
        "06/15/2021 01:00,EDT,A,8\n06/15/2021 01:00,EDT,B,3\n",
        {"zones": "A=7,B=8", "scale": "peaks"},
    ),
    ("hour,bus,MW,Mvar,unit\n1,2,80,3,MW\n1,3,40,2,MW\n2,2,81,3,MW\n2,3,41,2,MW\n", {}),
    ("hour,multiplier,gen 1 available (%)\n1,0.8,50\n2,0.9,0\n3,1,100\n", {}),
    ("hour,Load,Wind\n1,80,500\n2,81,900\n3,82,\n", PEAK | {"zones": "Wind=gen 1"}),
    ("hour,1_WIND_1\n1,80\n2,81\n", {}),
    (f"zone,date,{HOURS}\nA,2021-03-13,{HOURS}\nA,2021-03-14,{HOURS[:-2]}\n", CHICAGO),
]
PIECES = [
    *",;\t|\n\r\"'#.:-+/ ()[]%$\0\ufeff\u00a0−²٣年",
    *("", "0", "00", "1", "13", "24", "25", "31", "60", "99", "2400", "9999", "-9999"),
    *("1e9", "1e18", "1e308", "1e-320"),
    *("nan", "inf", "#N/A", "1.080", "1,080", "9" * 25, "9" * 5000, "0000-00-00", "9999-12-31 24:00", "29.02.21"),
    *("kW", "MWh", "Mvar", "pu", "MVA", "W", "Q1", "bus", "bus 2", "area", "Total", "unit", "price", "#1", "h1", "Jan"),
    *("date", "time", "hour", "period", "day", "month", "year", "step", "second", "(s)", "since", "(DD/MM/YY)"),
    *("PM", "Z", "+01:00", "-23:59", "EDT", "00:00", "2020-01-12", "20200112", "1578787200"),
    *(" - ", "DST", "X", "CET", "Name", "zone", "gen 1", "gen 9", "pmax", "wind", "Load", "factor", "n/e"),
]
NAMES = ["a", "a", "a", "load_kW", "mvar", "2020_Q1", "price", "KW12", "a_MWh"]


def damaged(text, rng):
    for _ in range(rng.choice((1, 1, 2, 3, 6))):
        kind = rng.randrange(7)
        parts = re.findall((r"\w+|\W", r"[^,;\t|\n]+|.|\n", r".*\n|.+")[kind % 3], text) or [""]
        at = rng.randrange(len(parts))
        if kind < 2:
            parts[at] = rng.choice(PIECES)
        elif kind == 2:
            parts[at] = rng.choice(["", 2 * parts[at], *rng.choice(TABLES).splitlines(keepends=True)])
        elif kind == 3:
            parts.insert(at, rng.choice(PIECES))
        elif kind == 4:
            piece = rng.choice(PIECES)
            parts = [piece if part == parts[at] else part for part in parts]
        else:
            parts = rng.sample(parts, len(parts)) if kind == 5 else text[: rng.randrange(len(text) + 1)]
        text = "".join(parts)
    return text


def is_read(grid, path, rng, example, **flags):
    """Half of the time as for a dataset that exists, which reads on past a doubt."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            series = continue_series(grid, path, None, Reading(**flags), rng.choice((None, "a digest")))
            inputs = series(range(1, len(series) + 1))
            assert len(series.describe()["data"]) == 16
        assert all(np.isfinite(inputs[name]).all() for name in inputs)
        assert (np.diff(inputs["timestamp"]).astype(int) > 0).all()
    except PGLearnError as error:
        assert str(path) in str(error), example
        assert len(str(error)) < 1000, example
        return False
    except Exception as error:
        error.add_note(repr(example))
        raise
    return True


def test_damaged_csv(grid, tmp_path):
    read = []
    for seed in range(900 * SCALE):
        rng = random.Random(seed)
        path, text = tmp_path / f"{rng.choice(NAMES)}.csv", damaged(rng.choice(TABLES), rng)
        path.write_bytes(text.encode(rng.choice(("utf-8", "utf-8", "utf-16", "cp1252")), "replace"))
        read.append(is_read(grid, path, rng, text))
    assert 0.05 < np.mean(read) < 0.6


def test_damaged_files_of_operators(grid, tmp_path):
    read = []
    for seed in range(400 * SCALE):
        rng = random.Random(seed)
        text, flags = rng.choice(OPERATORS)
        flags = rng.choice([flags, flags, flags, rng.choice(OPERATORS)[1], {"scale": rng.choice(("case", "none"))}])
        text = damaged(rng.choice([text, text, text, rng.choice(TABLES)]), rng)
        (tmp_path / "a.csv").write_text(text, "utf-8")
        read.append(is_read(grid, tmp_path / "a.csv", rng, (text, flags), **flags))
    assert 0.05 < np.mean(read) < 0.6


def test_damaged_workbooks_and_archives(grid, tmp_path):
    book = workbook(Sheet=[["time", "bus 2"], [datetime(2020, 1, 12), 80], [datetime(2020, 1, 13), 81.5]])
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    read = []
    for seed in range(100 * SCALE):
        rng = random.Random(seed)
        members = dict(rng.choice([parts, parts, {"a.csv": TABLES[0]}]))
        name = rng.choice([name for name in members if name.startswith(("xl/w", "xl/sh", "a."))])
        members[name] = damaged(members[name], rng)
        with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for member in members.items():
                archive.writestr(*member)
        content = bytearray(rng.choice([bytes, bytes, gzip.compress, lzma.compress])(file.getvalue()))
        if rng.random() < 0.3:
            content[rng.randrange(len(content))] = rng.randrange(256)
        (tmp_path / "a.xlsx").write_bytes(content)
        read.append(is_read(grid, tmp_path / "a.xlsx", rng, members[name]))
    assert 0.05 < np.mean(read) < 0.8


def test_odd_parquet_and_hdf5(grid, tmp_path):
    times = np.array(["2020-01-12T00", "2020-01-12T01"], "datetime64[s]")
    arrays = [[1, 2], [2, 3], [0.5, np.nan], [np.inf, -1], [True, False], [2**63 - 1, 0], [b"\xff", b"kW"], [7], []]
    arrays += [["2020-01-12", "2020-01-13"], ["1.080", "950"], [[1, 2], [3, 4]], np.array([80, 81], "f2")]
    odd = {
        "parquet": [times, times[0] - times, np.array(["NaT", "99999-01-01"], "datetime64[ms]"), [None] * 2],
        "h5": [np.ones(2, [("hour", "i4"), ("bus 3", "f8", 2)]), np.ones((2, 2, 2)), [1j, 2j], 5, h5py.Empty("f")],
    }
    names = ["timestamp", "hour", "time", "day", "bus", "pd", "qd", "bus 2", "bus 3 kW", "unit", "baseMVA", "a/bus 2"]
    read = []
    for seed in range(100 * SCALE):
        rng = random.Random(seed)
        ending = rng.choice(list(odd))
        columns = {"hour": [1, 2], "bus 2": [80, 81]}
        columns |= {rng.choice(names): rng.choice(arrays + odd[ending]) for _ in range(rng.randint(1, 3))}
        path = tmp_path / f"a.{ending}"
        if ending == "h5":
            with h5py.File(path, "w") as file:
                file.update(columns)
                file[rng.choice(list(columns))].attrs["units"] = rng.choice([*arrays, *odd["h5"], "kW"])
        else:
            pq.write_table(pa.table({name: values for name, values in columns.items() if len(values) == 2}), path)
        if rng.random() < 0.1:
            path.write_bytes(path.read_bytes()[: rng.randrange(path.stat().st_size)])
        read.append(is_read(grid, path, rng, columns))
    assert 0.05 < np.mean(read) < 0.8
