"""Columns that give the most that a generator can produce, such as the wind's or the sun's."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pglearn_datasets.generation.time_series.cells.headings import GENERATORS, Heading, plain_heading, split_words
from pglearn_datasets.generation.time_series.cells.table import Table, listed, shown
from pglearn_datasets.generation.time_series.cells.units import Unit, split_units
from pglearn_datasets.generation.time_series.columns.labels import with_labels
from pglearn_datasets.generation.time_series.columns.named import matches, value_columns
from pglearn_datasets.generation.time_series.columns.regions import GENERATOR, Quantity, Region, numbering
from pglearn_datasets.generation.time_series.reading import Reading
from pglearn_datasets.grid import Case

_AVAILABLE = {"available", "availability", "avail", "pmax", "pgmax", "max", "maximum"}
_SOURCES = {"wind", "solar", "sun", "pv", "rtpv", "csp", "hydro"}
_FILLER = {"bus", "p", "power", "output", "capacity", "factor", "cf", "profile", "forecast", "value", "in", "at", "of"}
_KNOWN = GENERATORS | _AVAILABLE | _SOURCES | _FILLER


def find_availability(case: Case, table: Table, columns: Sequence[int], reading: Reading) -> list[Quantity]:
    """Those that `--zones` sends to generators, and those named like `gen 3 available` or `bus 7 wind pmax`.

    In a table of nothing but generators, `gen 3`, `bus 7 wind` and RTS-GMLC's `122_WIND_1` will do.
    """
    zones = _mapped(table, columns, reading)
    regions = {at: reading.targets[name].numbers for at, name in zones.items()}
    places = {at: place for at in columns if at not in regions and (place := _place(table.names[at]))}
    said = {at: place for at, place in places.items() if _AVAILABLE.intersection(split_words(table.names[at]))}
    if len(said) < len(places):
        others = (at for at in columns if at not in places and at not in regions)
        if any(value_columns(table, [at]) for at in others):
            places = said
    regions |= {at: (number,) for at, (level, number) in places.items() if level == GENERATOR}
    headings = {at: _heading(table, at) for at in {*regions, *places}}
    at_buses = {at: number for at, (level, number) in places.items() if level == "bus"}
    regions |= _at_buses(case, table, at_buses, headings, {number for found in regions.values() for number in found})
    first: dict[tuple[int, ...], int] = {}
    for at, numbers in regions.items():
        if (other := first.setdefault(numbers, at)) != at:
            both = f"{shown(table.names[other])} and {shown(table.names[at])}"
            raise table.error(None, f"{both} are both for gen {numbers[0]}. Keep one.")
        if not 1 <= min(numbers) <= max(numbers) <= case.G or case.is_terminal[np.array(numbers) - 1].any():
            problem = f"{case.case} has generators 1 to {np.sum(~case.is_terminal)}, counting those in service"
            raise table.error(None, f"{shown(table.names[at])} is for generator {max(numbers)}, but {problem}.")
    return [
        Quantity(at, Region(GENERATOR, regions[at], False), headings[at], zones.get(at, "")) for at in sorted(regions)
    ]


def _mapped(table: Table, columns: Sequence[int], reading: Reading) -> dict[int, str]:
    zones: dict[int, str] = {}
    for name, target in reading.targets.items():
        found = matches(table, value_columns(table, columns), name) if target.level == GENERATOR else []
        if len(found) > 1 or (found and found[0] in zones):
            names = listed([shown(table.names[at]) for at in found])
            raise table.error(None, f"{shown(name)} of --zones needs one column of its own, but fits {names}.")
        zones |= dict.fromkeys(found, name)
    return zones


def _place(name: str) -> tuple[str, int] | None:
    if not re.search(f"(?i)gen|unit|max|avail|{'|'.join(_SOURCES)}", name) or len(name) > 200:
        return None
    units, rest = split_units(name)
    parts = split_words(rest)
    numbers, words = [int(part) for part in parts if part.isdecimal()], {part for part in parts if not part.isdecimal()}
    if not numbers or not words <= _KNOWN or any(unit.reactive for unit in units):
        return None
    if "#" in name:  # PowerWorld's `Gen 7 #1 Max MW`, at bus 7
        return ("bus", numbers[0]) if words & GENERATORS and words & _AVAILABLE else None
    if words & GENERATORS and "bus" not in words:
        return (GENERATOR, numbers[0]) if len(numbers) == 1 else None
    by_bus = len(numbers) == 1 if "bus" in words else len(numbers) == 2 and parts[0].isdecimal()
    return ("bus", numbers[0]) if by_bus and words & (GENERATORS | _SOURCES) else None


def _heading(table: Table, column: int) -> Heading:
    heading = with_labels(table, column, plain_heading(table.names[column]))
    if heading.words & {"factor", "cf"}:
        return replace(heading, units=(*heading.units, Unit("a capacity factor", relative=True, source="the header")))
    return heading


def _at_buses(
    case: Case, table: Table, buses: dict[int, int], headings: dict[int, Heading], taken: set[int]
) -> dict[int, tuple[int, ...]]:
    """A bus's only generator; else its only one without a running cost that is large enough for the column."""
    if not buses:
        return {}
    regions: dict[int, tuple[int, ...]] = {}
    bus_of = numbering(case, "bus", table.path)[case.gen_bus]
    costless = (case.c1 == 0) & (case.quadratic_cost == 0)
    costless[case.kink_gen[case.kink_slope != 0]] = False
    peaks = dict(zip(buses, np.fmax.reduce(table.numbers(list(buses)).values, initial=0), strict=True))
    for at in sorted(buses, key=lambda at: -peaks[at]):
        name, there = shown(table.names[at]), np.flatnonzero((bus_of == buses[at]) & ~case.is_terminal).tolist()
        if not there:
            problem = f"{case.case} has no generator in service at bus {buses[at]}"
            raise table.error(None, f"{name} is a generator's, but {problem}. Set its status to 1 in the case.")
        fits = [unit for unit in there if unit + 1 not in taken]
        if len(there) > 1:
            in_mw = all(unit.name.lower() == "mw" for unit in headings[at].units)
            least = 0.999 * peaks[at] / case.base_mva if in_mw else 0
            fits = [unit for unit in fits if costless[unit] and case.pgmax[unit] > least]
        if len(fits) != 1:
            units = listed([f"{unit + 1} ({case.pgmax[unit] * case.base_mva:g} MW)" for unit in fits or there], 8)
            raise table.error(
                None,
                f"{name} may be for any or none of the generators {units} at bus {buses[at]}. Say which, as in "
                f"--zones {shown(f'{table.names[at]}=gen {(fits or there)[0] + 1}')}.",
            )
        regions[at] = (fits[0] + 1,)
        taken.add(fits[0] + 1)
    return regions
