"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

Rows = Callable[[], Iterable[Sequence[str]]]

_GAPS = "' \u00a0\u2009\u202f’"
_NUMBER = re.compile(rf"[-+−–]?[.,]?\d[\d.,{_GAPS}]*(e[-+]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:([.,{_GAPS}])\d{{2,3}}(?=\1))*[.,{_GAPS}]\d{{3}}")
_MANY = 200


@dataclass(frozen=True)
class Unsure:
    """A cell such as 1.080, in a file that nowhere shows its decimal mark. It was read as a decimal."""

    row: int
    cell: str
    likely: bool  # whether the file's separator and its other values speak for that
    alike: bool  # whether every number has the mark, so that the readings differ by one factor

    def at(self, row: int) -> "Unsure":
        return replace(self, row=row)

    def __str__(self) -> str:
        decimal, whole = float(re.sub("[−–]", "-", self.cell.replace(",", "."))), re.sub("[.,]", "", self.cell)
        return (
            f"{self.cell!r} may have a decimal mark or a thousands separator, and so be {decimal:g} or "
            f"{whole}. To say which, write this one value as {self.cell}0 or as "
            f"{self.cell}{'.' if ',' in self.cell else ','}0, or save the file without thousands separators."
        )


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray  # (rows, columns); NaN where a cell is no number
    unsure: Unsure | None = None


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in ("", "-", "n/a", "n/e", "na", "nan", "nd", "null", "none", "#n/a")


def is_text(cells: Sequence[str]) -> bool:
    """Whether most of the cells that are filled hold no number, not even one with a unit."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(is_number(re.sub(r"(?<=\d) ?[kMG](W|var)h?$", "", cell)) for cell in filled) < len(filled)


def read_numbers(rows: Rows, shape: tuple[int, int], separator: str | None) -> Numbers:
    """The first number that shows the decimal mark settles it for all. 1,234 does not show it."""
    shown, open_cells = _decimal_mark(rows)
    usual = "," if separator == ";" else "."
    decimal = shown or next(iter(open_cells), usual)
    values = np.empty(shape)
    for row, cells in enumerate(rows()):
        try:
            values[row] = cells if decimal == "." else [_number(cell, decimal) for cell in cells]
        except ValueError:
            values[row] = [_number(cell, decimal) for cell in cells]
    if shown or not open_cells:
        return Numbers(values)
    marked = np.array([[decimal in cell for cell in cells] for cells in rows()])
    # A writer that gives 950 no decimals would give fewer than three to one of so many others.
    mixed = (marked.sum(axis=0) >= _MANY) & (~marked & (np.abs(values) > 0)).any(axis=0)
    if separator == "," and set(open_cells) == {","} and mixed.any():
        return Numbers(np.where(marked, np.rint(1000 * values), values))
    likely = set(open_cells) == {usual} and not _jumps(values, marked)
    alike = len(open_cells) == 1 and bool((marked | np.isnan(values) | (values == 0)).all())
    # Commas between cells and decimal points are the standard, so only a jump puts them in doubt.
    return Numbers(values, None if likely and separator == "," else Unsure(*open_cells[decimal], likely, alike))


def _decimal_mark(rows: Rows) -> tuple[str | None, dict[str, tuple[int, str]]]:
    """The mark if a cell shows it, and for each mark the first row and cell that leave it open."""
    open_cells: dict[str, tuple[int, str]] = {}
    for row, cells in enumerate(rows()):
        for cell in map(str.strip, cells) if re.search("[.,]", "".join(cells)) else ():
            if _EITHER.fullmatch(cell):
                open_cells.setdefault(cell[-4], (row, cell))
            elif is_number(cell) and (marks := re.findall("[.,]", cell)):
                repeated = len(marks) > 1 and marks[0] == marks[-1]
                mark = {".": ",", ",": "."}[marks[-1]] if repeated else marks[-1]
                if np.isfinite(_number(cell, mark)):
                    return mark, open_cells
    return None, open_cells


def _jumps(values: np.ndarray, marked: np.ndarray) -> bool:
    """Whether a column is like 950, 1.080: smoother if the mark separates thousands."""
    with_mark, without = (np.fmax.reduce(np.abs(values), where=where, initial=0) for where in (marked, ~marked))
    return bool((marked.any(axis=0) & (without > 1000**0.5 * with_mark)).any())


def _number(cell: str, decimal: str) -> float:
    whole, _, fraction = cell.strip().replace("−", "-").replace("–", "-").partition(decimal)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(f"[.,{_GAPS}]", "", whole)
    try:
        return float(f"{whole}.{fraction}" if fraction else whole.replace(".", "?"))
    except ValueError:
        return np.nan
