"""The unit of each column, and its values in MW or Mvar."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from pglearn_datasets.generation.time_series.cells.headings import DEMAND, NOT_DEMAND, words_of
from pglearn_datasets.generation.time_series.cells.table import Table, shown
from pglearn_datasets.generation.time_series.cells.units import Unit, base_power, split_units
from pglearn_datasets.generation.time_series.columns.regions import GENERATOR, Quantity, members
from pglearn_datasets.generation.time_series.reading import Reading
from pglearn_datasets.grid import Case
from pglearn_datasets.sheets.numerals import Numbers

_LARGEST = 1e15
_MISSING = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)
_SMALL_UNIT = 5  # MW. For a larger generator, values up to 1 are more likely shares of its capacity


def find_units(
    table: Table, quantities: Sequence[Quantity], timed: Collection[int], step: int, reading: Reading
) -> list[Unit | None]:
    shared, base = _shared_units(table, timed), base_power("\n".join(table.notes.titles))
    _require_side(table, quantities, shared)
    units = []
    for quantity in quantities:
        own, is_demand = quantity.heading.units, quantity.region.level != GENERATOR
        mentioned = [unit.on(base) for unit in (*own, *shared)]
        if reading.scale not in (None, "none") or not is_demand or any(unit.relative for unit in own):
            mentioned = [unit.as_share() for unit in mentioned]
        unit = _unit(table, quantity, mentioned, step)
        if reading.scale == "case" and is_demand:
            unit = unit or Unit("multipliers", relative=True, source="--scale case")
            if not unit.relative:
                name = shown(table.names[quantity.column])
                raise table.error(None, f"{name} is in {unit}, and --scale case is for multipliers. Try --scale peak.")
        units.append(unit)
    relative = [q for q, unit in zip(quantities, units, strict=True) if unit and unit.relative]
    shares = [quantity.region for quantity in relative if quantity.region.level != GENERATOR]
    if len(shares) > 1 and reading.scale == "peak" and len({region.reactive for region in shares}) < len(shares):
        raise table.error(
            None,
            "its columns may be relative to one base power, or each to its own demand. For the first, name the base, "
            "as in 'pu of 100 MVA'. For the second, give --scale peaks or --scale case.",
        )
    if len({replace(region, name="") for region in shares}) < len(shares):
        raise table.error(None, "has several multipliers for one place, which do not add up. Choose one with --column.")
    return units


def _shared_units(table: Table, timed: Collection[int]) -> list[Unit]:
    """Those of the title and the file's name. One in a comment between rows, or of something else, is not certain."""
    found = split_units(table.path.stem, "the file's name", prose=True)[0]
    corner = [text for column in sorted(timed) for text in (table.names[column], *table.labels[column])]
    sources = {"the title": table.notes.titles, "the header": corner, "a comment": table.notes.remarks}
    for source, texts in sources.items():
        for clause in dict.fromkeys(re.split(r"[\n;,]| and ", "\n".join(texts))):
            units, rest = split_units(clause, source, prose=True)
            aside = source == "a comment" or (words_of(rest) & NOT_DEMAND and not words_of(rest) & DEMAND)
            found += [replace(unit, certain=False) if aside else unit for unit in units]
    return list(dict.fromkeys(found))


def _require_side(table: Table, demands: Sequence[Quantity], shared: Sequence[Unit]) -> None:
    """A file that is said to hold Mvar must have some, and so for MW."""
    sides = {demand.region.reactive for demand in demands}
    said = [unit for unit in shared if unit.certain and unit.reactive is not None]
    if said and not any(unit.reactive in sides for unit in said):
        name, kind = shown(table.names[demands[0].column]), "reactive" if True in sides else "active"
        table.doubt(None, f"{name} is {kind} demand, but the unit is {said[0]}. Correct one of the two.")


def _unit(table: Table, demand: Quantity, mentioned: Sequence[Unit], step: int) -> Unit | None:
    """All that is said of a column's unit must agree. Reactive demand in a file of kW is in kvar."""
    name, reactive = shown(table.names[demand.column]), demand.region.reactive
    said = [unit for unit in mentioned if unit.certain]
    own = [unit for unit in mentioned[: len(demand.heading.units)] if unit.certain]
    if own and own[0].relative:  # a title's MW are those of the other columns
        said = own
    said = own + [unit for unit in said[len(own) :] if unit.reactive in (None, reactive)] or said
    if not said:
        for unit in [unit for unit in mentioned if unit.problem or unit.factor(step) != 1][:1]:
            table.doubt(
                None,
                f"{name} may be in MW, or in {unit}. Put the unit in the name of each column, as in 'bus 7 (MW)', or "
                "write a title such as 'Demand in MW'.",
            )
        return None
    first = min(said, key=lambda unit: bool(unit.problem))
    if first.problem:
        table.doubt(None, f"{name} is in {first}, which {first.problem}")
        return None
    for unit in said:
        if unit in own and unit.reactive == (not reactive):
            kind = "reactive" if reactive else "active"
            table.doubt(None, f"{name} is said to be {kind} demand, and to be in {unit}. Correct one of the two.")
        elif unit.problem or unit.relative != first.relative or not math.isclose(unit.factor(step), first.factor(step)):
            table.doubt(None, f"{name} may be in {first} or in {unit}. Correct or remove one of the two.")
    return first


def read_values(
    case: Case,
    table: Table,
    quantities: Sequence[Quantity],
    units: Sequence[Unit | None],
    numbers: Numbers,
    rows: np.ndarray,
    step: int,
    reading: Reading,
) -> tuple[np.ndarray, str | None]:
    """The values of every row, which are checked in `rows`; and the doubt about their size that scaling removes."""
    values, unsure = numbers.values, numbers.unsure
    values[np.setdiff1d(np.arange(len(values)), rows)] = 0
    _require_numbers(table, [quantity.column for quantity in quantities], values)
    own, factors = _own(case, table, quantities), np.ones(len(units))
    for at, (quantity, unit) in enumerate(zip(quantities, units, strict=True)):
        name, limited = shown(table.names[quantity.column]), quantity.region.level == GENERATOR
        if unit:
            factors[at] = unit.factor(step) * (own[at] if unit.relative else 1)
        if not np.isfinite(factors[at]):
            raise table.error(None, f"{name} is a share of a capacity that {case.case} does not limit. Give MW.")
        if limited and not unit and own[at] > _SMALL_UNIT and 0 < values[:, at].max() <= 1:
            remedy = "Put (MW) or (pu) in its name"
            raise table.error(None, f"{name} may be in MW, or a share of its {own[at]:g} MW. {remedy}.")
    values *= factors
    if not unsure:
        return values, None
    if reading.to_peak and unsure.alike and all(quantity.region.level != GENERATOR for quantity in quantities):
        return values, None if unsure.likely else str(table.error(unsure.row, str(unsure)))
    # The decimal reading stands if it suits the grid, since the other is then hundreds of times the grid's demand.
    usual = sum(dict(zip((quantity.region for quantity in quantities), np.abs(own), strict=True)).values())
    if not (unsure.likely and 4 * np.abs(values).sum(axis=1).max() >= usual > 0):
        table.doubt(unsure.row, str(unsure))
    return values, None


def _require_numbers(table: Table, columns: Sequence[int], values: np.ndarray) -> None:
    for row, at in np.argwhere(~((values < _LARGEST) & (values > -_LARGEST)))[:1]:
        if np.isfinite(values[row, at]):
            raise table.cell_error(row, columns[at], "is too large. Correct it.")
        if re.search(r"^\W?\d", table.text(columns[at])[row]):
            remedy = "Write all in one way, with a plain sign and no other text."
            raise table.cell_error(row, columns[at], f"is not a number like the others. {remedy}")
        raise table.cell_error(row, columns[at], "is not a number. Fill it in.")
    for at in np.flatnonzero(np.isin(values.min(axis=0), _MISSING)).tolist():
        if not ((values[:, at] < -100) & (values[:, at] > values[:, at].min())).any():
            row = int(values[:, at].argmin())
            cell = f"{shown(table.text(columns[at])[row])} under {shown(table.names[columns[at]])}"
            table.doubt(row, f"{cell} may mark a missing value. Fill it in, or if it is real, add 0.001.")


def _own(case: Case, table: Table, quantities: Sequence[Quantity]) -> np.ndarray:
    """For each column, the case's own demand or capacity in MW or Mvar."""
    regions = [quantity.region for quantity in quantities]
    loads, own = members(case, [region for region in regions if region.level != GENERATOR], table.path), []
    for region in regions:
        if region.level == GENERATOR:
            own.append(case.pgmax[np.array(region.numbers) - 1].sum())
        else:
            own.append((case.qd if region.reactive else case.pd)[next(loads)].sum())
    return np.array(own) * case.base_mva
