"""A table of generator costs, and the cost that each of its rows gives."""

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.changes import Changes, listed
from pglearn_datasets.grid.formats.cost_headings import POWERS
from pglearn_datasets.grid.formats.cost_layout import AMOUNTS, Layout, find_layout, read_rows
from pglearn_datasets.grid.formats.imported import CostRow, piecewise, polynomial
from pglearn_datasets.paths import local_path
from pglearn_datasets.sheets.numerals import is_missing, read_numbers
from pglearn_datasets.sheets.workbooks import CONTAINERS, as_lines, read_sheets
from pglearn_datasets.text import decode_text, read_bytes

Costs = str | os.PathLike[str] | Mapping[str, Any]
"""`uniform`, the path of a table, or its columns by their headings, as in a data frame."""

FILE_BYTES = 2**24
_KEYS = ("generator", "id", "bus", "kind")
_EXAMPLE = "It needs a header such as 'generator,c2,c1,c0' or 'bus,price', and then a row for each generator."


@dataclass(frozen=True)
class CostTable:
    """`keys` has the cells of the columns that say whose row it is, under their roles."""

    path: Path
    lines: list[int]
    costs: list[CostRow]
    keys: dict[str, list[str]]


def read_cost_table(given: Costs, changes: Changes) -> CostTable:
    path, sheets = _sheets(given)
    layouts = {name: layout for name, lines in sheets.items() if (layout := find_layout(path, lines))}
    if len(layouts) > 1:
        first = str(path / next(iter(layouts)))
        raise PGLearnError(f"{path}: has costs in several sheets. Name one like a file in a folder: {first!r:.200}.")
    if not layouts:
        raise PGLearnError(f"{path}: is no table of costs. {_EXAMPLE}")
    (layout,) = layouts.values()
    _check_headings(path, layout)
    rows = dict(read_rows(path, layout, changes))
    unread = [at for at in range(len(layout.names)) if at not in layout.headings and layout.names[at]]
    if unread:
        changes.add(f"ignored {listed([f'{layout.names[at]!r:.40}' for at in unread], 10)} in the table of costs")

    keys = {heading.role: [row[at] for row in rows.values()] for at, heading in reversed(layout.of(*_KEYS).items())}
    return CostTable(path, list(rows), _costs(path, layout, rows, changes), keys)


def _sheets(given: Costs) -> tuple[Path, dict[str, list[str]]]:
    if hasattr(given, "items"):
        columns = {str(name): np.ravel(np.asarray(values, object)).tolist() for name, values in given.items()}
        if len(set(map(len, columns.values()))) > 1:
            raise PGLearnError("The columns of the costs differ in length. Give each a value for every generator.")
        index = getattr(given, "index", None)
        if index is not None and (index.name or index.dtype == object):  # a data frame's, unless it only counts
            columns = {str(index.name or "name"): list(index)} | columns
        return Path("the costs"), {"": as_lines([columns, *zip(*columns.values(), strict=True)])}
    path = local_path(given, "table of costs")
    file, sheet = (path.parent, path.name) if os.path.isfile(path.parent) else (path, None)  # noqa: PTH113
    if not file.suffix and not os.path.lexists(file):
        raise PGLearnError(f"{given}: there is no such file. Give the path of a table of costs, or 'uniform'.")
    data = read_bytes(file, FILE_BYTES)
    if data.startswith(CONTAINERS):
        return path, read_sheets(file, io.BytesIO(data), sheet)
    return path, {"": decode_text(data, path).split("\n")}


def _check_headings(path: Path, layout: Layout) -> None:
    seen: dict[tuple[str, int], str] = {}
    for at, heading in layout.of(*AMOUNTS).items():
        name = f"{layout.names[at]!r:.60}"
        if heading.problem:
            raise PGLearnError(
                f"{path}: the column {name} {heading.problem}. Give c2 in $/MW²h, c1 in $/MWh and c0 in $/h, or points "
                "p1, f1, p2, f2 in MW and $/h, in any one currency."
            )
        if (other := seen.setdefault((heading.role, heading.number), name)) is not name:
            raise PGLearnError(f"{path}: the columns {other} and {name} give the same term. Keep one, or their sum.")
    powers, values = ({heading.number for heading in layout.of(role).values()} for role in ("power", "value"))
    if powers != values:
        raise PGLearnError(f"{path}: each point needs a power and a cost per hour, in columns such as p1, f1, p2, f2.")


def _costs(path: Path, layout: Layout, rows: dict[int, list[str]], changes: Changes) -> list[CostRow]:
    columns, lines = layout.of(*AMOUNTS), list(rows)
    cells = [[row[at] for at in columns] for row in rows.values()]
    numbers = read_numbers(lambda: cells, (len(rows), len(columns)), layout.separator)
    if numbers.unsure:
        raise PGLearnError(f"{path}, line {lines[numbers.unsure.row]}: {numbers.unsure}")
    costs, empty = [], 0
    for (line, row), values in zip(rows.items(), numbers.values, strict=True):
        given = {}
        for (at, heading), value in zip(columns.items(), values, strict=True):
            if np.isfinite(value):
                given[heading.role, heading.number] = value * heading.factor
            elif not is_missing(row[at]):
                raise PGLearnError(f"{path}, line {line}: {row[at]!r:.60} under {layout.names[at]!r:.60} is no number.")
        if problem := _row_problem(layout, row, given):
            raise PGLearnError(f"{path}, line {line}: {problem}")
        if points := sorted(number for role, number in given if role == "power"):
            costs.append(piecewise([(given["power", number], given["value", number]) for number in points]))
        else:
            costs.append(polynomial(*(given.get((term, 0), 0.0) for term in POWERS)))
            empty += len(layout.of(*POWERS)) - len(given)
    changes.record("took {} empty cell{s} of the table of costs as 0", empty)
    return costs


def _row_problem(layout: Layout, row: Sequence[str], given: Mapping[tuple[str, int], float]) -> str | None:
    powers, values = ({number for role, number in given if role == part} for part in ("power", "value"))
    if not given or (not powers and layout.of("c1") and ("c1", 0) not in given):
        return "has no cost per MWh. Write 0 for a generator that is free."
    if powers != values or len(powers) == 1:
        return "needs at least two points, each with a power and a cost."
    if powers and any(given.get((term, 0)) for term in POWERS):
        return "has both points and coefficients. Give one or the other."
    # In a copy of MATPOWER's gencost, these two say what the other cells are, whatever stands above them.
    stated = {heading.role: row[at].removesuffix(".0") for at, heading in layout.of("model", "count").items()}
    model, count = ("1", len(powers)) if powers else ("2", len(layout.of(*POWERS)))
    if stated.get("model") in {"1", "2"} - {model} or stated.get("count", "") not in ("", str(count)):
        return "has a model or an n that does not fit the headings. Put each number under its own heading."
    return None
