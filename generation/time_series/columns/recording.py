"""From one table to what it records, in MW and Mvar."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pglearn_datasets.generation.time_series.cells.table import Table, listed, shown
from pglearn_datasets.generation.time_series.cells.units import Unit
from pglearn_datasets.generation.time_series.columns.amounts import find_units, read_values
from pglearn_datasets.generation.time_series.columns.choice import find_quantities
from pglearn_datasets.generation.time_series.columns.labels import file_side
from pglearn_datasets.generation.time_series.columns.regions import GENERATOR, SYSTEM, Quantity, Region, require_regions
from pglearn_datasets.generation.time_series.reading import Reading
from pglearn_datasets.generation.time_series.times.spacing import irregular, usual_step
from pglearn_datasets.generation.time_series.times.timeline import Timeline, read_timeline
from pglearn_datasets.grid import Case
from pglearn_datasets.sheets.numerals import is_missing


@dataclass(frozen=True)
class Recording:
    """Totals in MW or Mvar, a column for each region."""

    path: Path
    stamps: np.ndarray
    values: np.ndarray
    regions: tuple[Region, ...]
    marked: bool  # whether it cannot be the Mvar of another file without saying so
    unstated: str | None  # the name of a column that has no unit
    converted: Unit | None  # a unit that is not MW or Mvar
    unsure: str | None  # why its values may all be a thousand times as large, which scaling them alone undoes
    zones: frozenset[str]  # the names of `--zones` that it has
    understood: str
    left_out: Sequence[str]


def read_recording(case: Case, table: Table, reading: Reading) -> Recording:
    timeline = read_timeline(table, reading.zone)
    table = timeline.table
    quantities = find_quantities(case, timeline, reading)
    require_regions(case, table, quantities)
    numbers = table.numbers([quantity.column for quantity in quantities])
    by_name = not any(quantity.heading.number or quantity.region.level == GENERATOR for quantity in quantities)
    kept = _filled(timeline, quantities, numbers.values) if by_name else slice(None)
    rows, stamps = timeline.rows[kept], timeline.stamps[kept]
    step = usual_step(stamps)
    units = find_units(table, quantities, timeline.timed, step, reading)
    values, unsure = read_values(case, table, quantities, units, numbers, rows, step, reading)

    parts: dict[Region, list[int]] = {}
    for at, quantity in enumerate(quantities):
        parts.setdefault(quantity.region, []).append(at)
    totals = np.empty((len(rows), len(parts)))
    for at, these in enumerate(parts.values()):
        totals[:, at] = values[:, these].sum(axis=1)[rows]
    sided = file_side(table) is not None or any(quantity.heading.reactive is not None for quantity in quantities)
    return Recording(
        table.path,
        stamps,
        totals,
        tuple(parts),
        marked=sided or not all(quantity.heading.number for quantity in quantities),
        unstated=next((table.names[q.column] for q, unit in zip(quantities, units, strict=True) if not unit), None),
        converted=next((unit for unit in units if unit and unit.factor(step) != 1 and not unit.relative), None),
        unsure=unsure,
        zones=frozenset(quantity.zone for quantity in quantities),
        understood=f"{_understood(case, table, quantities, units)}; {timeline.understood}",
        left_out=table.notes.left_out,
    )


def _filled(timeline: Timeline, quantities: Sequence[Quantity], values: np.ndarray) -> np.ndarray | slice:
    """Operators list times that have no value yet, or a value in every other row. Any other empty row is an error."""
    table, empty = timeline.table, np.isnan(values[timeline.rows]).all(axis=1)
    for quantity in quantities if empty.any() else ():
        cells = table.text(quantity.column)
        empty &= [is_missing(cells[row]) for row in timeline.rows]
    kept = np.flatnonzero(~empty)
    between = len(kept) and np.ptp(kept) >= len(kept)
    if not empty.any() or len(kept) < (4 if between else 2) or len(irregular(timeline.stamps[kept])):
        # The rows at the ends are still no fault, so that the message names one that is.
        return slice(kept[0], kept[-1] + 1) if between else slice(None)
    first = table.place(timeline.rows[empty.argmax()])
    table.notes.left_out.append(f"{empty.sum():,} row{'s' * int(empty.sum() > 1)} without a value, from {first}")
    return kept


def _understood(case: Case, table: Table, quantities: Sequence[Quantity], units: Sequence[Unit | None]) -> str:
    groups: dict[str, list[str]] = {}
    for quantity, unit in zip(quantities, units, strict=True):
        region, name = quantity.region, shown(table.names[quantity.column])
        side, default = ("reactive", "Mvar") if region.reactive else ("active", "MW")
        stated = f"{unit.name}{' per step' * unit.energy} ({unit.source})" if unit else f"{default} (no unit is given)"
        if region.level == GENERATOR:
            capacity = case.pgmax[np.array(region.numbers) - 1].sum() * case.base_mva
            what, name = "availability", f"{name} ({region}, of {capacity:g} MW)"
        elif region.level == SYSTEM:
            what = f"the system's {side} demand"
        else:
            what, name = f"{side} demand by {region.level}", f"{name} ({region})" if region.name else name
        groups.setdefault(f"{what}, {'as' if unit and unit.relative else 'in'} {stated}", []).append(name)
    return "; ".join(
        f"{'the sum of ' * (what.startswith('the system') and len(names) > 1)}{listed(names, 3)} as {what}"
        for what, names in groups.items()
    )
