"""Where the header and the rows of a table of costs are."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.changes import Changes, listed
from pglearn_datasets.grid.formats.cost_headings import POWERS, Heading, read_heading
from pglearn_datasets.sheets.numerals import is_number
from pglearn_datasets.sheets.records import HEADER_WITHIN, SEPARATORS, Record, read_records

_MOST_COLUMNS = 256
AMOUNTS = (*POWERS, "cost", "letter", "power", "value")
_SUMMARY = re.compile(r"(?:grand |sub)?totals?\b.*|sum|average|mean|summe|gesamt", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    names: list[str]
    headings: dict[int, Heading]
    separator: str
    lines: Sequence[str]
    first: int  # the line of the first row

    def of(self, *roles: str) -> dict[int, Heading]:
        return {at: heading for at, heading in self.headings.items() if heading.role in roles}


def _records(path: Path, lines: Sequence[str], separator: str) -> Iterator[Record]:
    def is_row(cells: Sequence[str]) -> bool:
        return any(map(is_number, cells)) and "".join(cells).count('"') % 2 == 0  # or else it closes a quote

    return read_records(path, lines, separator, is_row)


def find_layout(path: Path, lines: Sequence[str]) -> Layout | None:
    """The line with the most headings that are known, among those that stand above a cost."""
    found: list[Layout] = []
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

    def merit(layout: Layout) -> tuple[int, bool, bool]:
        is_split = len(layout.names) > 1  # in a lone column, a comma is a decimal mark
        return len(layout.headings), layout.lines is lines, is_split or layout.separator == ";"

    return max(found, key=merit, default=None)


def _layout_at(records: Sequence[Record], separator: str, lines: Sequence[str], by_blanks: bool) -> Layout | None:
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
    layout = Layout(names, headings, separator, lines, below[0].line)
    cells = below[0].cells(len(names))
    # A first row whose costs are missing or mistyped gets its own message.
    numbers = [is_number(_amount(cell)) for at, cell in enumerate(cells) if at in headings]
    return layout if layout.of(*AMOUNTS) and any(numbers) else None


def _is_units(cells: Sequence[str]) -> bool:
    has_unit = any(re.search(r"/|\bper\b|^\W*(?:mw|eur|usd|[$€£])\W*$|^-+$", cell, re.IGNORECASE) for cell in cells)
    return has_unit and not any(is_number(_amount(cell)) for cell in cells)


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(("#", "%", "//", "```")) and not re.fullmatch(r"#\d+", cells[0])


def _amount(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip("$€£¥ ")


def read_rows(path: Path, layout: Layout, changes: Changes) -> Iterator[tuple[int, list[str]]]:
    """By line. Comments, totals, repeats of the header and lines of prose are no rows."""
    width, amounts, left_out = len(layout.names), layout.of(*AMOUNTS), []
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
