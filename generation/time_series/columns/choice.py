"""What each column of a table is: a demand, an availability, the unit of one, or something named as left out."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from pglearn_datasets.generation.time_series.cells.headings import (
    DEMAND,
    GENERATION,
    NOT_DEMAND,
    PRICES,
    Heading,
    is_key,
    words_of,
)
from pglearn_datasets.generation.time_series.cells.table import Table, shown
from pglearn_datasets.generation.time_series.cells.units import is_unit, split_units
from pglearn_datasets.generation.time_series.columns import generators, named, numbered
from pglearn_datasets.generation.time_series.columns.labels import marks_other, with_labels
from pglearn_datasets.generation.time_series.columns.regions import Quantity
from pglearn_datasets.generation.time_series.reading import Reading
from pglearn_datasets.generation.time_series.times.timeline import Timeline
from pglearn_datasets.grid import Case
from pglearn_datasets.sheets.numerals import is_number

_UNIT_NAMES = {"unit", "units", "uom", "einheit", "unité", "unidad"}
_SUMMARY = re.compile(r"(num|total m(w|var)) load", re.IGNORECASE)  # PowerWorld writes these in every file


def find_quantities(case: Case, timeline: Timeline, reading: Reading) -> list[Quantity]:
    """Every column that holds no time is accounted for here."""
    table = timeline.table
    free = [at for at in range(len(table.names)) if at not in timeline.timed]
    headings = numbered.find_headings(table, free)
    units = [at for at in free if at not in headings and _gives_units(table, at)]
    for at in units:
        # Several columns of units each belong to the column on their left.
        stated = list(dict.fromkeys(filter(None, table.text(at))))[:100]
        for column in free if len(units) == 1 else [at - 1] * (at > 0):
            table.notes.units[column] = stated, f"the column {shown(table.names[at])}"
    free = [at for at in free if at not in units]

    supply = generators.find_availability(case, table, free, reading)
    rest = sorted(set(free).difference(quantity.column for quantity in supply))
    demands = _demands(case, timeline, rest, {at: headings[at] for at in rest if at in headings}, reading, not supply)
    used = {quantity.column for quantity in (*demands, *supply)}
    unused = [(at, table.names[at]) for at in free if at not in used]
    table.notes.left_out += [shown(name) for _, name in unused if name and not _SUMMARY.fullmatch(name)]
    _leave_unnamed(table, [at for at, name in unused if not name], used)
    return [*demands, *supply]


def _demands(
    case: Case, timeline: Timeline, columns: list[int], headings: dict[int, Heading], reading: Reading, needed: bool
) -> list[Quantity]:
    """The zones that `--zones` names; else the columns that number a place; else one total.

    They are not `needed` in a table that has generators.
    """
    table = timeline.table
    if zones := named.find_zones(case, timeline, columns, reading):
        return zones
    wanted = [name for name, target in reading.targets.items() if target.level != "gen"]
    by_number = headings and not (reading.scale and not numbered.names_a_place(case, table, headings))
    if not by_number and wanted and not needed:
        return []
    if not by_number and wanted:
        raise named.not_found(table, columns, f"no zone {shown(wanted[0])}")
    if reading.column and by_number:
        chosen = named.matches(table, columns, reading.column, every=True)
        if not chosen:
            raise named.not_found(table, columns, f"no column like {shown(reading.column)}")
        headings = {at: replace(headings[at], words=frozenset()) for at in chosen if at in headings}
    if by_number and headings:
        headings = {at: with_labels(table, at, heading) for at, heading in headings.items()}
        if needed and not reading.column:
            _require_demand(table, headings, columns)
        return numbered.read_demands(case, table, headings)
    demands = named.find_total(timeline, columns, reading, needed)
    if demands and needed and not reading.column:
        _require_demand(table, {demand.column: demand.heading for demand in demands}, columns)
    return demands


def _gives_units(table: Table, column: int) -> bool:
    name, cell = table.names[column], table.first_row[column]
    if words_of(name) & _UNIT_NAMES and not words_of(name) & NOT_DEMAND:
        cells = [cell for cell in dict.fromkeys(table.text(column)) if cell]
        if not (found := any(map(is_unit, cells))) or not all(map(is_unit, cells)):
            odd = next((cell for cell in cells if not is_unit(cell)), "")
            if odd and "price" not in split_units(odd)[1] and not is_number(odd):
                table.doubt(None, f"{shown(odd)} under {shown(name)} is no unit of power. Correct or remove it.")
        return found
    return (
        len(cell) > 1 and is_unit(cell) and cell.lower() != "va" and not (is_key(name) or words_of(name) & NOT_DEMAND)
    )


def _require_demand(table: Table, headings: dict[int, Heading], columns: Sequence[int]) -> None:
    """Columns named `bus 7` or `North` look the same in a file of prices or of wind."""
    others = [at for at in columns if at not in headings]
    explained = any(marks_other(text) for at in others for text in (table.names[at], *table.labels[at]))
    if explained or any(heading.part or heading.words & DEMAND for heading in headings.values()):
        return
    cells = " ; ".join(table.first_row[at][:200] for at in others[:100])
    texts = {"name": table.path.stem, "title": " ; ".join(table.notes.titles), "first row": cells}
    said = {source: split_units(text, prose=True) for source, text in texts.items()}
    words = {source: words_of(rest) for source, (_, rest) in said.items()}
    # Prices are also given for load zones, but not in MW.
    has_unit = any(units for units, _ in said.values()) or any(heading.units for heading in headings.values())
    doubtful = set() if has_unit else {*PRICES, "temperature", "voltage"}
    if any(found & DEMAND for found in words.values()):
        doubtful &= PRICES
    else:
        doubtful |= GENERATION
    for source, found in words.items():
        for word in sorted(found & doubtful)[:1]:
            table.doubt(
                None,
                f"its {source} says {word!r}, so its columns may be that, or demand. If they are demand, write a title "
                "such as 'Load in MW' above them, or name the file so.",
            )


def _leave_unnamed(table: Table, columns: Sequence[int], demands: Collection[int]) -> None:
    for column, row in sorted(table.first_filled(columns).items()):
        before, cell = (table.text(at, row + 1)[row] for at in (max(0, column - 1), column))
        if column - 1 in demands and cell.isdecimal() and before.lstrip("-").isdecimal():
            table.doubt(
                row,
                f"{shown(cell)} is in a column without a name, and may be the end of a number with a comma in it. "
                "Put such numbers in quotes, or name the column.",
            )
        table.notes.left_out.append(f"the unnamed column {column + 1}")
