"""Files in the shapes that operators publish, with made-up values. Each spans both changes of the clocks, in turn."""

import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest
from workbooks import workbook

HOUR = timedelta(hours=1)
EASTERN, CENTRAL = ZoneInfo("America/New_York"), ZoneInfo("America/Chicago")
BERLIN, LONDON = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/London")
AMERICA, EUROPE = [(2021, 3, 13), (2021, 11, 6)], [(2021, 3, 27), (2021, 10, 30)]


def steps(day, zone, minutes=60):
    """Three days from a midnight: each step's start on the zone's clocks, and the MW of two zones."""
    start, end = ((datetime(*day, tzinfo=zone) + timedelta(days)).astimezone(UTC) for days in (0, 3))
    count = (end - start) // timedelta(minutes=minutes)
    times = [(start + timedelta(minutes=minutes * step)).astimezone(zone) for step in range(count)]
    return [(time, 20000 + 37 * (step % 29), 9000 + 101 * (step % 7)) for step, time in enumerate(times)]


def numbered(rows):
    """Each row with its number within its day, from 1."""
    return [(n, *row) for _, day in groupby(rows, lambda row: row[0].date()) for n, row in enumerate(day, 1)]


def utc(time, minutes=0):
    return time.astimezone(UTC) + timedelta(minutes=minutes)


def text(*lines):
    return "\r\n".join([*lines, ""])


def archive(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file.getvalue()


def ercot_year(rows):
    table = [[f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold}", a + 0.125, b - 0.125, a + b] for t, a, b in rows]
    book = workbook(Sheet1=[["Hour Ending", "COAST", "FWEST", "ERCOT"], *table])
    return "Native_Load_2021.zip", archive({"Native_Load_2021.xlsx": book})


def ercot_days(rows):
    lines = (f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{a},{b},{a + b},{'NY'[t.fold]}" for t, a, b in rows)
    return "a.csv", text("OperDay,HourEnding,NORTH,NORTH_C,TOTAL,DSTFlag", *lines)


def pjm(rows):
    def written(time):
        return f"{time.month}/{time.day}/{time:%Y %I:%M:%S %p}"

    lines = (
        f"{written(utc(t))},{written(t)},{area},{mw},{t.hour > 2}"
        for t, a, b in rows
        for area, mw in (
            ("RFC,WEST,AEP,AEPAPT", a - 500),
            ("RFC,WEST,AEP,AEPKPT", 500),
            ("SERC,SOUTH,DOM,DOM", b),
            ("RTO,RTO,RTO,RTO", a + b),
        )
    )
    header = "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified"
    return "hrl_load_metered.csv", text(header, *lines)


def nyiso(rows):
    members = {}
    for day, hours in groupby(rows, lambda row: row[0].date()):
        lines = (
            f'"{t:%m/%d/%Y %H:%M:%S}","{t:%Z}",{zone},{mw}'
            for t, a, b in hours
            for zone, mw in (('"N.Y.C.",61761', a), ('"HUD VL",61758', b))
        )
        members[f"{day:%Y%m%d}palIntegrated.csv"] = text(
            '"Time Stamp","Time Zone","Name","PTID","Integrated Load"', *lines
        )
    return "palIntegrated_csv.zip", archive(members)


def caiso(rows):
    lines = (
        f"{utc(t):%FT%T}-00:00,{utc(t, 60):%FT%T}-00:00,0,{t:%F},{n},0,ACTUAL,{area},"
        f"Total Actual Hourly Integrated Load,SYS_FCST_ACT_MW,3.8,{mw},ACTUAL,{len(area)}"
        for n, t, a, b in sorted(numbered(rows), key=lambda row: row[2])
        for area, mw in (("CA ISO-TAC", a + b), ("PGE-TAC", a), ("SCE-TAC", b), ("AZPS", 4000 + n))
    )
    header = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,MARKET_RUN_ID,"
    return "a.csv", text(f"{header}TAC_AREA_NAME,LABEL,XML_DATA_ITEM,POS,MW,EXECUTION_TYPE,GROUP", *lines)


def miso(rows):
    table = [
        [t.date(), n, zone, mw + 50 * n, mw]
        for n, t, a, b in numbered(rows)
        for zone, mw in (("LRZ1", a), ("LRZ2_7", b), ("MISO", a + b))
    ]
    header = ["MarketDay", "HourEnding", "LoadResource Zone", "MTLF (MWh)", "ActualLoad (MWh)"]
    top = [["Historical Daily Forecast and Actual Load"], ["Published Date:", "01/01/2022"], [], header]
    return "dfal_HIST.xlsx", workbook(Sheet1=[*top, *table, [], ["All times are EST."]], Notes=[["Subject to change"]])


def iso_ne(rows):
    lines = [f'"D","{t:%m/%d/%Y}","{t.hour + 1:02}{"X" * t.fold}",{a + b}' for t, a, b in rows]
    top = ['"C","Real-Time Hourly System Load Report"', '"C","Report generated: 12/01/2021 13:07:54 EST"']
    top += ['"H","Date","Hour Ending","Total Load"', '"H","Date","HE","MWh"']
    return "a.csv", text(*top, *lines, f'"T","{len(lines)} lines"')


def eia_930(rows):
    lines = (
        f"{name},{t:%m/%d/%Y},{n},{utc(t, 60).astimezone(CENTRAL):%m/%d/%Y %I:%M:%S %p},"
        f'{utc(t, 60):%m/%d/%Y %I:%M:%S %p},"{mw + n:,}","{mw:,}","{mw - 9:,}",,"{mw:,}",{region}'
        for name, region in (("ERCO", "TEX"), ("SWPP", "CENT"))
        for n, t, a, b in numbered(rows)
        for mw in [a + b if name == "ERCO" else a]
    )
    header = "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,"
    header += "Demand Forecast (MW),Demand (MW),Net Generation (MW),Demand (MW) (Imputed),Demand (MW) (Adjusted),Region"
    return "EIA930_BALANCE.csv", text(header, *lines)


def entso_e(rows):
    def line(start, *values):
        cells = [f"{start:%d.%m.%Y %H:%M} - {start + HOUR / 4:%d.%m.%Y %H:%M}", *values]
        return ",".join(f'"{cell}"' for cell in cells)

    lines = []
    for t, a, b in rows:
        if (t.month, t.day, t.hour, t.minute) == (3, 28, 3, 0):
            lines += [line(datetime(2021, 3, 28, 2, minute), "", "") for minute in (0, 15, 30, 45)]
        lines.append(line(t.replace(tzinfo=None), a, a + b))
    header = '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|NO1","Actual Total Load [MW] - BZN|NO1"'
    return "Total Load - Day Ahead _ Actual.csv", text(header, *lines, line(t + HOUR / 4, a, "-"))


def entso_e_by_area(rows):
    def written(time):
        near_change = (time - HOUR).utcoffset() != (time + HOUR).utcoffset()
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * near_change

    lines = (
        f'"{written(t)} - {written(utc(t, 15).astimezone(BERLIN))}","BZN|DE-LU","{a + b}","{a}"' for t, a, b in rows
    )
    return "a.csv", text(
        '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"', *lines
    )


def neso(rows):
    lines = (f"{t:%d-%b-%Y},{n},{a + b},{a + b + 900},{a},{n},6500,{-n}".upper() for n, t, a, b in numbered(rows))
    header = "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND,EMBEDDED_WIND_GENERATION,"
    return "demanddata_2021.csv", text(f"{header}EMBEDDED_WIND_CAPACITY,IFA_FLOW", *lines)


def rte(rows):
    lines = (
        f"France\tDonnées définitives\t{t + late:%F}\t{t + late:%H:%M}\t{mw}\t{a}\t{b}\t{mw and 900}\t"
        for t, a, b in rows
        for late, mw in ((0 * HOUR, a + b), (HOUR / 4, ""))
    )
    header = "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J-1\tPrévision J\tNucléaire"
    return "eCO2mix_RTE.xls", text(header, *lines, "RTE ne pourra être tenu responsable").encode("latin-1")


def aemo(rows):
    lines = (f"NSW1,{t + HOUR / 2:%Y/%m/%d %H:%M:%S},{a + b},{b / 100},TRADE" for t, a, b in rows)
    return "PRICE_AND_DEMAND_202103_NSW1.csv", text("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *lines)


def opsd(rows):
    rows = [(rows[0][0] - HOUR, "", ""), *rows]
    lines = (f"{utc(t):%FT%TZ},{t:%FT%T%z},{a},{a + b},{a},{b}" for t, a, b in rows)
    header = "utc_timestamp,cet_cest_timestamp,AT_load_actual_entsoe_transparency,DE_load_actual_entsoe_transparency,"
    content = text(f"{header}DE_load_forecast_entsoe_transparency,DE_wind_generation_actual", *lines)
    return "time_series_60min_singleindex.csv.gz", gzip.compress(content.encode())


def by_day(rows):
    days = [list(hours) for _, hours in groupby(rows, lambda row: row[0].date())]
    lines = (",".join([f"{day[0][0]:%F}", name, *(str(row[at]) for row in day)]) for day in days for at, name in ZONES)
    return "a.csv", text(",".join(["date", "zone", *(f"HE{hour:02}" for hour in range(1, 26))]), *lines)


ZONES = [(1, "Hills"), (2, "Coast")]
# The writer, its days, their clocks, its step in minutes, how many steps late its stamps are, and the flags.
SHAPES = [
    (ercot_year, AMERICA, CENTRAL, 60, 1, {"time_zone": "America/Chicago"}),
    (ercot_days, AMERICA, CENTRAL, 60, 1, {"time_zone": "America/Chicago"}),
    (pjm, AMERICA, EASTERN, 60, 0, {}),
    (nyiso, AMERICA, EASTERN, 60, 0, {}),
    (caiso, AMERICA, ZoneInfo("America/Los_Angeles"), 60, 0, {"zones": "CA ISO-TAC"}),
    (miso, AMERICA[:1], UTC, 60, 1, {"column": "Actual"}),
    (iso_ne, AMERICA, EASTERN, 60, 1, {"time_zone": "America/New_York"}),
    (eia_930, AMERICA, CENTRAL, 60, 1, {"zones": "ERCO", "column": "Demand (MW)"}),
    (entso_e, EUROPE, BERLIN, 15, 0, {"column": "Actual", "time_zone": "Europe/Berlin"}),
    (entso_e_by_area, EUROPE, BERLIN, 15, 0, {"column": "Actual", "time_zone": "Europe/Berlin"}),
    (neso, EUROPE, LONDON, 30, 0, {"column": "ND", "time_zone": "Europe/London"}),
    (rte, EUROPE[:1], UTC, 30, 0, {"column": "Consommation"}),
    (aemo, EUROPE[:1], UTC, 30, 1, {}),
    (opsd, EUROPE, BERLIN, 60, 0, {"column": "DE_load_actual"}),
    (by_day, AMERICA, EASTERN, 60, 1, {"time_zone": "America/New_York"}),
]


@pytest.mark.parametrize(
    ("write", "days", "zone", "minutes", "late", "flags"), SHAPES, ids=[s[0].__name__ for s in SHAPES]
)
def test_an_operators_file_gives_its_profile(demand, write, days, zone, minutes, late, flags):
    for day in days:
        rows = steps(day, zone, minutes)
        name, content = write(rows)
        found, peak = demand(content, name, scale="peak", **flags), max(a + b for _, a, b in rows)
        assert found.total == pytest.approx([120 * (a + b) / peak for _, a, b in rows], rel=1e-12)
        assert found.times == [f"{utc(time, late * minutes):%Y-%m-%d %H:%M}" for time, *_ in rows]


@pytest.mark.parametrize(
    ("write", "zones"),
    [
        (ercot_days, "NORTH=7,north_c=8"),
        (pjm, "AEP=7,DOM=8"),
        (nyiso, "N.Y.C.=bus 2,HUD=bus 3"),
        (by_day, "Hills=7,Coast=8"),
    ],
)
def test_its_zones_go_to_areas(demand, write, zones):
    rows = steps(AMERICA[1], EASTERN)
    name, content = write(rows)
    found = demand(content, name, zones=zones, time_zone="America/New_York")
    assert (found.mw, found.other) == (pytest.approx([r[1] for r in rows]), pytest.approx([r[2] for r in rows]))
