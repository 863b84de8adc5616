"""One series gives one demand, however it is written."""

import csv
import io
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from helpers import read_all
from hypothesis import given, settings
from hypothesis import strategies as st

from pglearn_datasets import PGLearnError, PGLearnWarning, generate
from pglearn_datasets.generation.origin import find_origin
from pglearn_datasets.generation.time_series import select_series
from pglearn_datasets.grid.reader import Choices


def formatted(*patterns):
    return lambda time: [time.strftime(pattern) for pattern in patterns]


def hour_ending(time):
    day = (time - timedelta(seconds=1)).date()
    return [f"{day}", f"{time:%H:%M}".replace("00:00", "24:00")]


CLEAR_TIMES = [
    (["timestamp"], formatted("%Y-%m-%d %H:%M")),
    ([""], formatted("%Y-%m-%dT%H:%M:%SZ")),
    (["time"], lambda time: [f"{time + timedelta(hours=2):%Y-%m-%dT%H:%M}+02:00"]),
    (["Zeit"], formatted("%d.%m.%Y %H:%M")),
    (["Date (MM/DD/YY)", "Time"], formatted("%m/%d/%y", "%I:%M:%S %p")),
    (["Interval Start"], formatted("%d-%b-%y %H:%M")),
    (["datetime"], formatted("%Y%m%d%H%M")),
    (["date", "time"], formatted("%Y%m%d", "%H%M")),
    (["Year", "Month", "Day", "Hour", "Minute"], formatted("%Y", "%m", "%d", "%H", "%M")),
    (["Delivery Date", "Hour Ending"], hour_ending),
    (["timestamp"], lambda time: [f"{(time - datetime(1970, 1, 1)).total_seconds():.0f}"]),
    (["date"], lambda time: [f"{(time - datetime(1899, 12, 30)) / timedelta(days=1):.6f}"]),
]
OPEN_TIMES = [
    (["date"], formatted(f"{date} %H:%M")) for date in ("%d/%m/%Y", "%m/%d/%Y", "%y-%m-%d", "%d/%m/%y", "%m/%d/%y")
]
PER_MW = {"W": 10**6, "kW": 1000, "MW": 1, "GW": Decimal("0.001"), "pu of 100 MVA": Decimal("0.01")}
PER_MW |= {"kWh": 1000, "MWh": 1}
PLACES = ["header", "row", "title", "footer", "column", "name"]


@st.composite
def files(draw, clear):
    """A file's name and bytes, and its times and MW. A `clear` one shows its decimal mark and its order of dates."""

    def one_of(options):
        return draw(st.sampled_from(list(options)))

    minutes, count = one_of((15, 30, 60, 360)), draw(st.integers(2, 30))
    start = datetime(2001, 1, 1) + timedelta(days=draw(st.integers(0, 10000)), hours=draw(st.integers(0, 23)))
    times = [start + timedelta(minutes=minutes * step) for step in range(count)]
    scale = one_of((1, 1, 10, 1000))
    mw = [Decimal(draw(st.integers(20 * scale, 1500 * scale))) / scale for _ in times]
    unit, separator = one_of(PER_MW), one_of(",;\t|")
    decimal, group = one_of([(".", ""), (",", ""), (".", ","), (",", "."), (".", "'"), (",", " ")])
    place = one_of(place for place in PLACES if place != "name" or unit not in ("W", "pu of 100 MVA"))
    values = [(value * PER_MW[unit] * (Decimal(minutes) / 60 if "h" in unit else 1)).normalize() for value in mw]
    cells = [f"{value:,f}" for value in values]
    if clear:
        cells[-1] = f"{values[-1]:,.9f}"
    cells = [cell.translate({ord("."): decimal, ord(","): group}) for cell in cells]
    if not clear and separator == "," and group == ".":
        cells[0] = f"{values[0]:,.9f}".translate({ord("."): decimal, ord(","): group})  # else it is plain CSV

    names, write = one_of(CLEAR_TIMES + ([] if clear else 3 * OPEN_TIMES))
    column = one_of(("bus 2", "Bus_2 load", "area 7", "Area 7 demand")) + f" [{unit}]" * (place == "header")
    rows = [[*write(time), cell, *[unit] * (place == "column")] for time, cell in zip(times, cells, strict=True)]
    lines = [
        *[[f"Demand in {unit}"], []] * (place == "title"),
        [*names, column, *["Unit"] * (place == "column")],
        *[[""] * len(names) + [unit]] * (place == "row"),
        *rows[:: one_of((1, -1))],
        *[["Total", *[""] * (len(names) - 1), "12345"]] * draw(st.booleans()),
        *[[f"Unit: {unit}"]] * (place == "footer"),
    ]
    text = io.StringIO()
    quoting, end = one_of((csv.QUOTE_MINIMAL, csv.QUOTE_ALL)), one_of(("\n", "\r\n"))
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=end).writerows(lines)
    content = text.getvalue().encode(one_of(("utf-8", "utf-8-sig", "utf-16")))
    name = f"load_2020_Q1{f'_{unit}' * (place == 'name')}.csv"
    return name, content, [f"{time:%Y-%m-%d %H:%M}" for time in times], list(map(float, mw))


@settings(max_examples=100)
@given(files(clear=True))
def test_every_clear_spelling_gives_the_same_demand(demand, file):
    name, content, times, mw = file
    found = demand(content, name)
    assert (found.times, found.mw) == (times, pytest.approx(mw, rel=1e-12))


@settings(max_examples=100)
@given(files(clear=False))
def test_any_other_gives_it_too_or_is_refused_with_both_readings(demand, file):
    name, content, times, mw = file
    try:
        found = demand(content, name)
    except PGLearnError as error:
        assert "may have a decimal mark or a thousands separator" in str(error) or "apart) or " in str(error)
    else:
        assert (found.times, found.mw) == (times, pytest.approx(mw, rel=1e-12))


# Release 0.1.0 stored these digests for these files.
RELEASED = {
    "Date,Hour,bus 2,bus 2 Mvar\n07/15/2023,23,80.1,7\n07/15/2023,24,81,8\n07/16/2023,1,82,9": "5a6c9913a72c0d0f",
    "Year,Month,Day,Period,7,8\n2020,1,1,1,80.5,40\n2020,1,1,2,81,41": "bd0e7d55d6fe0f81",
    "hour,bus 2,bus 2 (pu)\n1,80,1\n2,81,1\n#3,82,1": "a24859545b3b92ed",
    "Date,Time,Bus 2 #1 MW,Bus 2 #2 MW\n1/1/2020,1:00 AM,0.1,80\n1/2/2020,1:00 AM,0.2,81": "838872cd59af66c0",
}
NOW_IN_DOUBT = {
    "date,bus 2\n01/01/2020,80\n01/02/2020,81\n01/03/2020,82": "e596293d06d6fec1",
    "date,bus 2\n15/07/23 01:00,80\n15/07/23 02:00,81": "8b639078e6e9baa6",
    "hour\tbus 2\n1\t8.125\n2\t8.250": "ea1edbd8c9dfc6d9",
    "time,bus 2,bus 3 share\n0,80,1\n6,81,1": "184a26c79bbdfd03",
}


@pytest.mark.parametrize(("text", "digest"), RELEASED.items())
def test_a_file_keeps_its_digest(demand, text, digest):
    assert demand(text).digest == digest


@pytest.mark.parametrize(("text", "digest"), NOW_IN_DOUBT.items())
def test_a_dataset_settles_a_doubt_about_its_own_file(grid_file, tmp_path, text, digest):
    def select(stored):
        return select_series(find_origin(grid_file, Choices()), {}, tmp_path / "a.csv", None, stored)

    (tmp_path / "a.csv").write_text(text)
    with pytest.warns(PGLearnWarning, match="Keeping the reading that the dataset was made with"):
        assert select(digest).describe()["data"] == digest
    for stored in (None, "of another file"):
        with pytest.raises(PGLearnError, match=" may "):
            select(stored)


def test_a_run_continues_from_a_file_that_is_now_in_doubt(grid_file, tmp_path):
    options = {"time_series": tmp_path / "a.csv", "formulations": "DCOPF", "workers": 1, "progress": False}
    for samples, days in ((2, "2020-01-0{}"), (3, "01/0{}/2020")):
        (tmp_path / "a.csv").write_text("date,bus 2\n" + "".join(f"{days.format(n)},8{n}\n" for n in (1, 2, 3)))
        out = generate(grid_file, samples, tmp_path / "out", **options)
    assert read_all(out)["input/timestamp"][-1] == np.datetime64("2020-01-03")
