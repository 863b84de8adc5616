"""CSV files as people save them. Each line is a title, a part of the header, a row, or named as left out."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.time_series.cells.dates import looks_like_time
from pglearn_datasets.generation.time_series.cells.table import Notes, Table, require_size, shown
from pglearn_datasets.generation.time_series.cells.time_names import read_time_name
from pglearn_datasets.generation.time_series.cells.units import is_unit
from pglearn_datasets.generation.time_series.files.csv_lines import find_layout, has_time
from pglearn_datasets.sheets.numerals import Numbers, is_number, read_numbers
from pglearn_datasets.sheets.records import GLANCE, Record, read_records

_SUMMARY = re.compile(
    r"\b(?:(?:sub)?totals?|sum|average|avg|mean|median|max(?:imum)?|min(?:imum)?|peak|count|summe|gesamt|mittelwert)\b",
    re.IGNORECASE,
)
_SPREADSHEET_ERROR = re.compile(r"#{3,}|#(?:N/A|NV|[A-Z/0]+[!?])")


class CsvTable(Table):
    def __init__(self, path: Path, lines: Sequence[str]) -> None:
        self.path, self.notes = path, Notes()
        layout = find_layout(path, lines)
        self._separator = layout.separator
        records = read_records(path, lines, layout.separator, has_time)
        *top, first = itertools.islice(records, layout.data + 1)
        self.names = top[layout.header].cells()
        require_size(path, 1, len(self.names))
        self.names[0] = self.names[0].lstrip("#% ")
        self.labels = [[] for _ in self.names]
        self._read_titles(top[: layout.header])
        early = [record for record in top[layout.header + 1 :] if not self._read_labels(record)]
        self._rows = list(self._data(itertools.chain(early, [first], records), first, {row.text for row in top}))
        if not self._rows:
            raise self.error(None, "has no rows below its header.")
        require_size(path, len(self._rows), len(self.names))
        self.first_row = (self._rows[0].cells() + [""] * len(self.names))[: len(self.names)]
        self._suffixes = {at: unit for at, cell in enumerate(self.first_row) if (unit := _unit_after_number(cell))}
        for column, unit in self._suffixes.items():
            self.labels[column].append(unit)

    def _read_titles(self, records: Sequence[Record]) -> None:
        """The line right above the header may hold units, or groups such as `,Load,,Generation,`."""
        for record in records:
            first, *others = cells = record.cells()
            units = len(others) > 1 and all(map(is_unit, filter(None, others))) and all(others[-2:])
            if record is records[-1] and len(cells) == len(self.names) and (units or not first):
                group = ""
                for labels, cell in zip(self.labels[1:], others, strict=True):
                    group = cell or group
                    labels += [group] if group else []
                self.notes.titles += [first] if first else []
                continue
            self.notes.titles.append(record.prose())
            if (looks_like_time(first) or is_number(first)) and any(map(is_number, others)):
                self._leave_out(record)

    def _read_labels(self, record: Record) -> bool:
        """Whether a line below the header describes the columns, as a row of units does."""
        cells = record.cells()
        if cells[0].startswith("#") or any(is_number(cell) or looks_like_time(cell) for cell in cells):
            return False
        if not any(cells[1:]):
            self.notes.titles.append(cells[0])
        for labels, cell in zip(self.labels, cells, strict=False):
            labels += [cell] if cell else []
        return True

    def _data(self, records: Iterable[Record], first: Record, header: set[str]) -> Iterator[Record]:
        """The rows. Comments, totals, repeats of the header and a footer are left out, and nothing else is."""
        model = first.cells(GLANCE)
        timed = [
            at
            for at, (name, cell) in enumerate(zip(self.names, model, strict=False))
            if (read_time_name(name) and re.search(r"\d", cell)) or (looks_like_time(cell) and not is_number(cell))
        ]
        timed = [at for at in timed if not _SUMMARY.search(model[at])] or [0]
        has_labels = not (is_number(model[0]) or looks_like_time(model[0]))
        comments: list[str] = []
        footer, begun = None, False
        for record in records:
            head = record.split(timed[-1] + 1)
            time = " ".join(head[at] for at in timed if at < len(head)).strip()
            if head[0].lstrip().startswith("#") and not _is_row(record.cells(GLANCE), has_labels):
                comments.append(record.prose())
            elif _is_summary(record, time) or (begun and record.text in header and not time[:1].isdecimal()):
                pass
            elif not any(is_number(cell) or looks_like_time(cell) for cell in _glance(record, head, timed)):
                footer = footer or record
                comments.append(record.prose())
            else:
                if footer:
                    raise PGLearnError(
                        f"{self.path}, line {footer.line}: {shown(footer.prose())} is among the rows, but has no time "
                        "and no demand. If it is a remark, begin it with #. If a second table begins, give it a file."
                    )
                self._require_width(record)
                (self.notes.remarks if begun else self.notes.titles).extend(comments)
                comments, begun = [], True
                yield record
                continue
            self._leave_out(record)
        self.notes.titles += comments

    def _require_width(self, record: Record) -> None:
        width = len(self.names)
        if record.text.count(record.separator) >= width and any(record.cells()[width:]):
            commas = " A number with a comma in it needs quotes." if self._separator == "," else ""
            raise PGLearnError(f"{self.path}, line {record.line}: has more cells than the header's {width}.{commas}")

    def _leave_out(self, record: Record) -> None:
        self.notes.left_out.append(f"line {record.line} ({shown(record.prose())})")

    def place(self, row: int) -> str:
        return f"line {self._rows[row].line}"

    def text(self, column: int, rows: int | None = None) -> list[str]:
        return self.picked(column, range(len(self._rows))[:rows])

    def picked(self, column: int, rows: Sequence[int]) -> list[str]:
        return ["".join(self._rows[row].split(column + 1)[column : column + 1]).strip() for row in rows]

    def first_filled(self, columns: Sequence[int]) -> dict[int, int]:
        """In one pass, since a spreadsheet may have thousands of empty columns."""
        found: dict[int, int] = {}
        empty = set(columns)
        for row, record in enumerate(self._rows):
            if not empty:
                break
            cells = record.text.rstrip(record.separator).split(record.separator)
            found |= {at: row for at in empty.intersection(range(len(cells))) if cells[at].strip()}
            empty.difference_update(found)
        return found

    def numbers(self, columns: Sequence[int]) -> Numbers:
        def rows() -> Iterator[list[str]]:
            for row in self._rows:
                cells = row.split()
                cells += [""] * (len(self.names) - len(cells))
                for column, unit in self._suffixes.items():
                    cell = cells[column].strip()
                    cells[column] = cell.removesuffix(unit) if cell.endswith(unit) else ""
                yield [cells[column] for column in columns]

        return read_numbers(rows, (len(self._rows), len(columns)), self._separator)


def _glance(record: Record, head: Sequence[str], timed: Sequence[int]) -> Iterator[str]:
    """The cells that would make a line a row: its time, which nearly always settles it, and then its numbers."""
    yield from (head[at].strip() for at in timed if at < len(head))
    yield from (cell for cell in record.cells() if is_number(cell))


def _is_summary(record: Record, time: str) -> bool:
    """Whether a word such as Total stands in place of the time, or beside an empty one."""
    return bool(_SUMMARY.search(time or record.prose())) and any(map(is_number, record.cells(GLANCE)[1:]))


def _is_row(cells: Sequence[str], has_labels: bool) -> bool:
    """Whether # begins a cell and no comment: a spreadsheet's #N/A or ####, or a label such as #7."""
    if not any(map(is_number, cells[1:])):
        return False
    return bool(_SPREADSHEET_ERROR.fullmatch(cells[0])) or (has_labels and any(map(looks_like_time, cells[1:])))


def _unit_after_number(cell: str) -> str | None:
    match = re.fullmatch(r"(.{0,30}\d)\s?([a-zA-Z]{1,5})", cell)
    return match[2] if match and is_number(match[1]) and is_unit(match[2]) else None
