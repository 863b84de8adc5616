"""Costs that are given apart from the grid, and which generator each belongs to."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.grid.changes import Changes, listed
from pglearn_datasets.grid.formats.cost_table import Costs, CostTable, read_cost_table
from pglearn_datasets.grid.formats.imported import CostRow, Imported, cost_matrix, mirrored, polynomial
from pglearn_datasets.grid.matpower import Table, Tables
from pglearn_datasets.grid.matpower.columns import COST

UNIFORM = "uniform"
_NUMBERED = re.compile(r"(?:#|g|gen|generator|unit)?[ _-]?(\d{1,15})(?:[.,]0+)?")


def is_uniform(costs: object) -> bool:
    return isinstance(costs, str) and costs.strip().lower() == UNIFORM


def with_costs(grid: Imported, costs: Costs, changes: Changes) -> Tables:
    tables, count = grid.tables, len(grid.tables.gen)
    if is_uniform(costs):
        changes.add("gave every generator a cost of 1 per MWh, which minimises losses")
        gencost = Table(tables.path, "gencost", np.tile(polynomial(0, 1.0, 0), (count, 1)), np.arange(count))
        return replace(tables, gencost=gencost, dclinecost=None)

    table = read_cost_table(costs, changes)
    rows: list[CostRow | None] = [None] * count
    labels = [f"the cost of generator {number + 1} in {tables.path}" for number in range(count)]
    for line, cost, generators in zip(table.lines, table.costs, _owners(table, grid, changes), strict=True):
        for generator in generators:
            if rows[generator] is not None:
                raise PGLearnError(f"{table.path}, line {line}: is a second row for {_called(grid, generator)}.")
            rows[generator], labels[generator] = mirrored(cost) if generator in grid.consumers else cost, f"line {line}"

    absent = [number for number, status in enumerate(tables.gen["GEN_STATUS"]) if status > 0 and rows[number] is None]
    if absent and (tables.gencost is None or len(tables.gencost) not in (count, 2 * count)):
        raise PGLearnError(f"{table.path}: has no row for {listed([_called(grid, number) for number in absent])}.")
    if tables.gencost is not None:
        changes.record("kept the grid's own cost for {} generator{s} that the table of costs lacks", len(absent))
        reactive = np.nan_to_num(tables.gencost.values[count:, COST["COST"] - 1 :]).any(axis=1)
        changes.record("dropped {} reactive cost{s}, which a table of costs cannot give", reactive, is_loss=True)
        for number in absent:
            rows[number] = tables.gencost.values[number]
    values = cost_matrix(rows)
    assert values is not None
    return replace(tables, gencost=Table(table.path, "gencost", values, np.arange(count), labels=labels))


def _called(grid: Imported, generator: int) -> str:
    name = repr(grid.gen_names[generator][0]) if grid.gen_names else generator + 1
    return f"generator {name} (at bus {_buses(grid)[generator]:.0f})"


def _buses(grid: Imported) -> Sequence[float]:
    return grid.gen_buses or grid.tables.gen["GEN_BUS"].tolist()


def _owners(table: CostTable, grid: Imported, changes: Changes) -> list[list[int]]:
    """The generators of each row: by their names or numbers, or else by their buses, or else by their order."""
    keys = table.keys
    buses = [_bus(table, line, cell) for line, cell in zip(table.lines, keys.get("bus", ()), strict=False)]
    # Beside a bus, an id tells the units there apart, as in PSS/E.
    labels = keys.get("generator") or (None if buses else keys.get("id"))
    if labels and "kind" in keys:  # as in pandapower's poly_cost
        labels = [f"{kind} {label.removesuffix('.0')}" for kind, label in zip(keys["kind"], labels, strict=True)]
    found = _by_label(table, labels, grid, bool(buses)) if labels else None
    if found is not None:
        own = _buses(grid)
        for line, generator, bus in zip(table.lines, found, buses, strict=False):
            if own[generator] != bus:
                raise PGLearnError(f"{table.path}, line {line}: has bus {bus} for {_called(grid, generator)}.")
        return [[generator] for generator in found]
    if buses:
        return _by_bus(table, buses, grid)
    if labels:
        changes.add("took the costs in the order of their rows, since the grid's generators have no names")
    everyone = list(range(len(grid.tables.gen)))
    if (owners := _in_order(len(table.lines), everyone, grid)) is None:
        raise PGLearnError(
            f"{table.path}: has {len(table.lines)} rows for {len(everyone)} generators. Give each a row, in the grid's "
            "order, or say in a column 'generator' or 'bus' whose row it is."
        )
    return owners


def _bus(table: CostTable, line: int, cell: str) -> int:
    if not (number := _NUMBERED.fullmatch(cell.lower().removeprefix("bus"))):
        raise PGLearnError(f"{table.path}, line {line}: {cell!r:.60} is not the number of a bus.")
    return int(number[1])


def _spelling(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold()).strip().removesuffix(".0")


def _by_label(table: CostTable, labels: Sequence[str], grid: Imported, has_buses: bool) -> list[int] | None:
    """None if the labels are names that the grid does not have, and something else can tell the generators."""
    named = defaultdict(set)
    for generator, names in enumerate(grid.gen_names):
        for name in filter(None, names):
            named[_spelling(name)].add(generator)
    matches = [named.get(_spelling(label), set()) for label in labels]
    if all(len(match) == 1 for match in matches):
        return [min(match) for match in matches]

    count, numerals = len(grid.tables.gen), [_NUMBERED.fullmatch(label.lower()) for label in labels]
    numbers = [int(numeral[1]) for numeral in numerals if numeral]
    first = 0 if 0 in numbers else 1
    are_plain = all(label.lstrip("#")[:1].isdecimal() for label in labels)
    is_complete = len(labels) == count and sorted(numbers) == list(range(first, first + count))
    # G30 may be named after its bus, and where generators have names, 3 or `gen 3` may be one of those.
    if (is_complete and (are_plain or not named)) or (are_plain and not named and len(numbers) == len(labels)):
        for line, number in zip(table.lines, numbers, strict=True):
            if number - first >= count:
                raise PGLearnError(
                    f"{table.path}, line {line}: names generator {number}, but the grid has {count}. If that is the "
                    "number of its bus, call the column 'bus'."
                )
        return [number - first for number in numbers]
    if has_buses or not (named or numbers):
        return None
    line, label, match = next(row for row in zip(table.lines, labels, matches, strict=True) if len(row[2]) != 1)
    if match:
        raise PGLearnError(f"{table.path}, line {line}: {len(match)} generators are called {label!r:.60}.")
    if not named:
        raise PGLearnError(
            f"{table.path}, line {line}: {label!r:.60} is unclear. Number the generators from 1 to {count}."
        )
    known = [name for names in grid.gen_names for name in names if name]
    raise PGLearnError(f"{table.path}, line {line}: {unknown('generator', label[:60], known)}")


def _by_bus(table: CostTable, buses: Sequence[int], grid: Imported) -> list[list[int]]:
    """A bus has one row for all its generators, or one for each, in order."""
    generators, rows = defaultdict(list), defaultdict(list)
    for generator, bus in enumerate(_buses(grid)):
        generators[bus].append(generator)
    for row, bus in enumerate(buses):
        rows[bus].append(row)
    owners: dict[int, list[int]] = {}
    for bus, there in rows.items():
        found = [generators[bus]] if len(there) == 1 else _in_order(len(there), generators[bus], grid)
        if not found or not found[0]:
            counts = f"{len(there)} here, and {len(generators[bus])} in the grid"
            raise PGLearnError(f"{table.path}, line {table.lines[there[0]]}: the generators at bus {bus} are {counts}.")
        owners |= zip(there, found, strict=True)
    return [owners[row] for row in range(len(buses))]


def _in_order(rows: int, generators: Sequence[int], grid: Imported) -> list[list[int]] | None:
    """A row for each of these generators, or for each of them that is in service."""
    if rows != len(generators):
        status = grid.tables.gen["GEN_STATUS"]
        generators = [generator for generator in generators if status[generator] > 0]
    return [[generator] for generator in generators] if rows == len(generators) else None
