"""Which loads a column stands for, and how its total is spread over them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid import Case

LEVELS = {"bus": "bus_id", "area": "area", "zone": "zone"}
_ACTIVE, _REACTIVE = {"p", "pd", "mw"}, {"q", "qd", "mvar", "mvars", "reactive"}
_FILLER = {"load", "demand", "total", "active", "power"}


@dataclass(frozen=True)
class Heading:
    """A column's name, read. None means that the name does not say."""

    number: int
    level: str | None
    reactive: bool | None
    unit: bool = False  # one of several loads at a bus, as PowerWorld writes them: `Bus 7 #1 MW`


def read_heading(name: str) -> Heading | None:
    """`7`, `bus 7`, `Area_2 (MW)`, `zone 3 Mvar` or `Bus 7 #1 MW`; None for any other column."""
    if unit := re.fullmatch(r"\S+\s+(\d{1,15})\s+#\S+(.*)", name):
        return Heading(int(unit[1]), "bus", says_reactive(unit[2]), unit=True)
    words = re.findall(r"[^\W\d_]+|\d{1,15}(?:\.0\b)?", name.lower())
    numbers, levels = [word for word in words if word[0].isdigit()], [word for word in words if word in LEVELS]
    if len(numbers) != 1 or len(levels) > 1 or set(words) - {*numbers, *levels, *_ACTIVE, *_REACTIVE, *_FILLER}:
        return None
    return Heading(int(float(numbers[0])), levels[0] if levels else None, says_reactive(name))


def says_reactive(text: str) -> bool | None:
    words = set(re.findall(r"[a-z]+", re.sub(r"(?i)\bq[1-4]\b|(?<=[a-z0-9])(?=mvar)", " ", text).lower()))
    active, reactive = bool(words & _ACTIVE), bool(words & _REACTIVE)
    return reactive if active != reactive else None


def numbering(case: Case, level: str, path: Path) -> np.ndarray:
    """Each bus's number, area or zone."""
    if LEVELS[level] not in case.extras:
        raise PGLearnError(f"{path}: goes by {level}, which this case.json does not record. Give the grid's .m file.")
    return case.extras[LEVELS[level]].astype(np.int64)


def guess_level(case: Case, numbers: Sequence[int], path: Path, levels: Sequence[str] = tuple(LEVELS)) -> str:
    """What bare numbers count. Best is a level whose loaded parts they list exactly; then one where all have load."""
    given = set(numbers)
    of_loads = {level: numbering(case, level, path)[case.load_bus] for level in levels}
    loaded = {level: set(parts.tolist()) for level, parts in of_loads.items()}
    known = [level for level in levels if given <= set(numbering(case, level, path).tolist())]
    fits = [level for level in known if given >= loaded[level]] or [level for level in known if given <= loaded[level]]
    fits = fits or known
    if not fits:
        raise PGLearnError(f"{path}: {_some(given)} are not all buses, areas or zones of {case.case}. Check the grid.")
    if any(not np.array_equal(of_loads[level], of_loads[fits[0]]) for level in fits):
        raise PGLearnError(
            f"{path}: the columns {_some(given)} may count by {' or by '.join(fits)}. "
            f"Name them so: '{fits[0]} {min(given)}' or '{fits[1]} {min(given)}'."
        )
    return fits[0]


def spread(reference: np.ndarray) -> np.ndarray:
    """Shares that keep the case's proportions; equal ones where the case's total is 0."""
    total = reference.sum()
    return reference / total if total else np.full(len(reference), 1 / max(1, len(reference)))


def _some(numbers: set[int]) -> str:
    return ", ".join(map(str, sorted(numbers)[:5])) + (", ..." if len(numbers) > 5 else "")
