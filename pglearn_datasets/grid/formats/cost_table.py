"""A table of generator costs: where its header and rows are, and the cost that each row gives."""

import io
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.changes import Changes, listed
from pglearn_datasets.grid.formats.cost_headings import POWERS, Heading, read_heading
from pglearn_datasets.grid.formats.imported import CostRow, piecewise, polynomial
from pglearn_datasets.paths import local_path
from pglearn_datasets.sheets.numerals import is_missing, is_number, read_numbers
from pglearn_datasets.sheets.records import HEADER_WITHIN, SEPARATORS, Record, read_records
from pglearn_datasets.sheets.workbooks import CONTAINERS, as_lines, read_sheets
from pglearn_datasets.text import decode_text, read_bytes

Costs = str | os.PathLike[str] | Mapping[str, Any]
"""`uniform`, the path of a table, or its columns by their headings, as in a data frame."""

FILE_BYTES = 2**24
_MOST_COLUMNS = 256
_AMOUNTS = (*POWERS, "cost", "letter", "power", "value")
_KEYS = ("generator", "id", "bus", "kind")
_EXAMPLE = "It needs a header such as 'generator,c2,c1,c0' or 'bus,price', and then a row for each generator."
_SUMMARY = re.compile(r"(?:grand |sub)?totals?\b.*|sum|average|mean|summe|gesamt", re.IGNORECASE)


@dataclass(frozen=True)
class CostTable:
    """`keys` has the cells of the columns that say whose row it is, under their roles."""

    path: Path
    lines: list[int]
    costs: list[CostRow]
    keys: dict[str, list[str]]


@dataclass(frozen=True)
class _Layout:
    names: list[str]
    headings: dict[int, Heading]
    separator: str
    lines: Sequence[str]
    first: int  # the line of the first row

    def of(self, *roles: str) -> dict[int, Heading]:
        return {at: heading for at, heading in self.headings.items() if heading.role in roles}


def read_cost_table(given: Costs, changes: Changes) -> CostTable:
    path, sheets = _sheets(given)
    layouts = {name: layout for name, lines in sheets.items() if (layout := _find_layout(path, lines))}
    if len(layouts) > 1:
        first = str(path / next(iter(layouts)))
        raise PGLearnError(f"{path}: has costs in several sheets. Name one like a file in a folder: {first!r:.200}.")
    if not layouts:
        raise PGLearnError(f"{path}: is no table of costs. {_EXAMPLE}")
    (layout,) = layouts.values()
    _check_headings(path, layout)
    rows = dict(_rows(path, layout, changes))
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


def _records(path: Path, lines: Sequence[str], separator: str) -> Iterator[Record]:
    def is_row(cells: Sequence[str]) -> bool:
        return any(map(is_number, cells)) and "".join(cells).count('"') % 2 == 0  # or else it closes a quote

    return read_records(path, lines, separator, is_row)


def _find_layout(path: Path, lines: Sequence[str]) -> _Layout | None:
    """The line with the most headings that are known, among those that stand above a cost."""
    found: list[_Layout] = []
    failures = []
    aligned = [re.sub(r"[ \t]+(?![ \t]*[(\[])", "\t", line.strip().lstrip("#% ")) for line in lines]
    for separator, source in (*((mark, lines) for mark in SEPARATORS), ("\t", aligned)):
        top: list[Record] = []
        try:
            top.extend(itertools.islice(_records(path, source, separator), HEADER_WITHIN))
        except PGLearnError as error:
            failures.append(error)
        found += filter(None, (_layout_at(top[at:], separator, source, source is aligned) for at in range(len(top))))
    if failures and not found:
        raise failures[0]

    def merit(layout: _Layout) -> tuple[int, bool, bool]:
        is_split = len(layout.names) > 1  # in a lone column, a comma is a decimal mark
        return len(layout.headings), layout.lines is lines, is_split or layout.separator == ";"

    return max(found, key=merit, default=None)


def _layout_at(records: Sequence[Record], separator: str, lines: Sequence[str], by_blanks: bool) -> _Layout | None:
    header, *below = records
    names = [name.lstrip("#% ") for name in header.cells(_MOST_COLUMNS)]
    if any(map(is_number, names)) or (len(names) == 1 and re.search(r"[,;\t|]", names[0])):
        return None
    below = [record for record in below[:20] if not _is_comment(record.cells(1))]
    if below and _is_units(units := below[0].cells(len(names))):
        names = [f"{name} ({unit})" if unit else name for name, unit in itertools.zip_longest(names, units)]
        below = below[1:]
    has_points = any(heading.role == "power" for heading in filter(None, map(read_heading, names)))
    headings = {at: heading for at, name in enumerate(names) if (heading := read_heading(name, has_points))}
    # Blanks also part the words of a heading, and show no empty cell.
    if not below or not headings or (by_blanks and len(below[0].split()) != len(names)):
        return None
    layout = _Layout(names, headings, separator, lines, below[0].line)
    cells = below[0].cells(len(names))
    # A first row whose costs are missing or mistyped gets its own message.
    numbers = [is_number(_amount(cell)) for at, cell in enumerate(cells) if at in headings]
    return layout if layout.of(*_AMOUNTS) and any(numbers) else None


def _is_units(cells: Sequence[str]) -> bool:
    has_unit = any(re.search(r"/|\bper\b|^\W*(?:mw|eur|usd|[$€£])\W*$|^-+$", cell, re.IGNORECASE) for cell in cells)
    return has_unit and not any(is_number(_amount(cell)) for cell in cells)


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(("#", "%", "//", "```")) and not re.fullmatch(r"#\d+", cells[0])


def _amount(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip("$€£¥ ")


def _check_headings(path: Path, layout: _Layout) -> None:
    seen: dict[tuple[str, int], str] = {}
    for at, heading in layout.of(*_AMOUNTS).items():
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


def _rows(path: Path, layout: _Layout, changes: Changes) -> Iterator[tuple[int, list[str]]]:
    """By line. Comments, totals, repeats of the header and lines of prose are no rows."""
    width, amounts, left_out = len(layout.names), layout.of(*_AMOUNTS), []
    for record in _records(path, layout.lines, layout.separator):
        cells = record.cells()
        if record.line < layout.first or _is_comment(cells):
            continue
        is_prose = not any(cells[1:]) and " " in cells[0] and not is_number(_amount(cells[0]))
        is_header = all(cell and name.startswith(cell) for cell, name in zip(cells, layout.names, strict=False) if name)
        if is_prose or is_header or _SUMMARY.fullmatch(next(filter(None, cells), "")):
            left_out.append(f"line {record.line}")
            continue
        if any(cells[width:]):
            remedy = " A number with a comma in it needs quotes." * (layout.separator == ",")
            raise PGLearnError(f"{path}, line {record.line}: has more cells than the header's {width}.{remedy}")
        cells += [""] * (width - len(cells))
        yield record.line, [_amount(cell) if at in amounts else cell for at, cell in enumerate(cells[:width])]
    if left_out:
        changes.add(f"left out {listed(left_out)} of the table of costs")


def _costs(path: Path, layout: _Layout, rows: dict[int, list[str]], changes: Changes) -> list[CostRow]:
    columns, lines = layout.of(*_AMOUNTS), list(rows)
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


def _row_problem(layout: _Layout, row: Sequence[str], given: Mapping[tuple[str, int], float]) -> str | None:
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
