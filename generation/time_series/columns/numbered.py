"""Columns that number a bus, an area or a zone of the grid."""

from collections.abc import Sequence

from pglearn_datasets.generation.time_series.cells.headings import LEVELS, NOT_DEMAND, Heading, read_heading
from pglearn_datasets.generation.time_series.cells.table import Table, shown
from pglearn_datasets.generation.time_series.columns.labels import marks_other, sides
from pglearn_datasets.generation.time_series.columns.regions import Quantity, Region, guess_level, numbering
from pglearn_datasets.grid import Case
from pglearn_datasets.sheets.numerals import is_number


def find_headings(table: Table, columns: Sequence[int]) -> dict[int, Heading]:
    """Those of the columns that are, or may be, the demand of a place."""
    headings = {}
    for column in columns:
        heading = read_heading(table.names[column])
        if heading and not heading.words & NOT_DEMAND and not any(map(marks_other, table.labels[column])):
            if column == 0 and not heading.level and not is_number(table.first_row[0]):
                continue  # labels of the rows, under a name such as 0
            headings[column] = heading
    return headings


def names_a_place(case: Case, table: Table, headings: dict[int, Heading]) -> bool:
    """`Load 2021` does not."""
    if any(heading.level and heading.clear for heading in headings.values()):
        return True
    bare = {heading.number for heading in headings.values() if not heading.level}
    return any(bare.intersection(numbering(case, level, table.path).tolist()) for level in set(LEVELS.values()) if bare)


def read_demands(case: Case, table: Table, headings: dict[int, Heading]) -> list[Quantity]:
    bare = [heading.number for heading in headings.values() if not heading.level]
    level, reactive = guess_level(case, bare, table.path) if bare else "", sides(table, headings)
    demands = [Quantity(at, Region(h.level or level, (h.number,), reactive[at]), h) for at, h in headings.items()]
    if not (chosen := _chosen(table, demands)):
        raise table.error(None, "has no demand column named like 'bus 7', 'area 1' or 'zone 2'.")
    return chosen


def _chosen(table: Table, demands: Sequence[Quantity]) -> list[Quantity]:
    """One column for each demand, but for the loads of a bus, which add up."""
    by_region: dict[Region, list[Quantity]] = {}
    for demand in demands:
        by_region.setdefault(demand.region, []).append(demand)
    chosen = []
    for region, rivals in by_region.items():
        best = max(map(_rank, rivals))
        first, *rest = kept = [demand for demand in rivals if _rank(demand) == best]
        name = shown(table.names[first.column])
        if not first.heading.clear:
            table.doubt(
                None,
                f"{name} may be the demand of {region}, or something else. Name it "
                f"'{region}' with its unit if it is, or choose it with --column. Remove it if it is not.",
            )
            chosen += kept if first.heading.part else []
            continue
        if rest and not all(demand.heading.part for demand in kept):
            other = shown(table.names[rest[0].column])
            raise table.error(None, f"the column {other} repeats another, {name}. Remove one, or use --column.")
        if len({table.names[demand.column] for demand in kept}) < len(kept):
            table.doubt(None, f"{region} has a column twice. Remove one, or number it apart.")
        chosen += kept
    return sorted(chosen, key=lambda demand: demand.column)


def _rank(demand: Quantity) -> tuple[bool, ...]:
    heading = demand.heading
    return heading.clear, not any(unit.problem for unit in heading.units), heading.plain or heading.part
