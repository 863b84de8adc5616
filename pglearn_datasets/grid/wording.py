"""A grid and its parts in words, under the numbers of its file. A case without those has them from 1, in order."""

import numpy as np

from pglearn_datasets.grid.case import Case
from pglearn_datasets.grid.changes import counted, listed

_NUMBERS = {"bus": "bus_id", "gen": "gen_row", "branch": "branch_row"}


def further_parts(case: Case) -> str | None:
    """A sentence on what the grid has that the paper's grids lack, if anything."""
    counts = {
        "{} islands": len(case.ref_buses) * bool(len(case.other_refs)),
        "{} piecewise linear cost{s}": len(np.unique(case.kink_gen)),
        "{} reactive cost{s}": len(case.qcost_gen),
        "MATPOWER's DC model": case.dc_model == "matpower",
        "{} DC line{s}, whose terminals count among the generators": len(case.dcline_from),
    }
    parts = [counted(words, count) for words, count in counts.items() if count]
    return f"The grid has {listed(parts)}." if parts else None


def identity(case: Case, axis: str, at: int) -> tuple[str, int, list[int]]:
    """What kind of part this `bus`, `branch` or `gen` is, its number, and the numbers of its buses."""
    if axis == "bus":
        return "bus", _number(case, axis, at), []
    if axis == "branch":
        return (
            "branch",
            _number(case, axis, at),
            [_number(case, "bus", ends[at]) for ends in (case.bus_fr, case.bus_to)],
        )
    buses = [_number(case, "bus", case.gen_bus[at])]
    if not case.is_terminal[at]:
        return "generator", _number(case, axis, at), buses
    line = int(np.flatnonzero((case.dcline_from == at) | (case.dcline_to == at))[0])
    return "DC line", _number(case, axis, at) if "gen_row" in case.extras else line + 1, buses


def _number(case: Case, axis: str, at: int) -> int:
    return int(case.extras[_NUMBERS[axis]][at]) if _NUMBERS[axis] in case.extras else int(at) + 1
