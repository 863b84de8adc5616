"""Ranking the entries that can be compared."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.metrics.leaderboard.entries import Entry, read_entries

PENALTY = 10  # of the optimal cost per unit of violation: more than unserved load saves on most grids
RULE = (
    f"The score is the mean optimality gap, plus {PENALTY / 10:g}% for every 0.001 per unit by which the mean worst "
    "violation exceeds the tolerance (or the labels' own, if that is larger). The lowest score ranks first, and of "
    "equal scores the smaller violation."
)
SOLVER = "solver"  # the model whose times the others on its board are compared with
_BOARD = ("case", "formulation", "split", "fingerprint", "tolerance", "allowance")


def rank(paths: Iterable[str | os.PathLike[str]], **scoring: Any) -> list[dict[str, Any]]:
    """One board per test set and tolerance. An entry that cannot be ranked comes last, with its reason.

    Each path is a report, or a file of predictions that `evaluate` scores with the options in `scoring`.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if isinstance(paths, Mapping) or not isinstance(paths, Iterable):
        raise PGLearnError(f"Reports and predictions are ranked by their paths, not as a {type(paths).__name__}.")
    boards: dict[tuple[str, float, float], list[Entry]] = {}
    for entry in read_entries(paths, scoring):
        boards.setdefault((entry["fingerprint"], entry["tolerance"], entry["allowance"]), []).append(entry)
    return [
        {key: entries[0][key] for key in _BOARD} | {"entries": ranked(_with_speedups(entries))}
        for entries in boards.values()
    ]


def _with_speedups(entries: list[Entry]) -> list[Entry]:
    """How many times as fast as solving each entry is: in batches if it has a throughput, else one at a time.

    Solving is the board's fastest `SOLVER` entry, or without one the times that the dataset stores.
    """
    solvers = [entry for entry in entries if entry["model"] == SOLVER]

    def speedup(entry: Entry) -> float | None:
        batched = bool(entry["throughput"])
        timed = [seconds for solver in solvers if (seconds := _seconds(solver, batched))]
        solving, own = min(timed, default=entry["solver_time"]), _seconds(entry, batched)
        return min(solving / own, 1e300) if solving and own else None

    return [entry | {"speedup": speedup(entry)} for entry in entries]


def _seconds(entry: Entry, batched: bool) -> float | None:
    """For an instance: the time of that kind if the entry has it, and else the other."""
    in_batches = 1 / entry["throughput"] if entry["throughput"] else None
    return (in_batches or entry["inference_time"]) if batched else (entry["inference_time"] or in_batches)


def ranked(entries: list[Entry]) -> list[Entry]:
    fit = [entry for entry in entries if not _unfit(entry)]
    fit.sort(key=lambda entry: (_standing(entry), entry["model"]))
    standings, points = [_standing(entry) for entry in fit], [_point(entry) for entry in fit]
    places = [
        {"rank": standings.index(own) + 1, "pareto": not any(_beats(other, point) for other in points), "note": None}
        | entry
        | {"score": own[0]}
        for entry, own, point in zip(fit, standings, points, strict=True)
    ]
    return places + [
        {"rank": None, "pareto": None, "note": note} | entry | {"score": None}
        for entry in entries
        if (note := _unfit(entry))
    ]


def _point(entry: Entry) -> tuple[float, float]:
    """The violation beyond what is allowed, and the gap."""
    return max(entry["max_violation"] - entry["allowance"], 0.0), entry["optimality_gap"]


def _standing(entry: Entry) -> tuple[float, float, float]:
    excess, gap = _point(entry)
    return gap + PENALTY * excess, entry["max_violation"], gap


def _beats(one: tuple[float, ...], other: tuple[float, ...]) -> bool:
    return one != other and all(mine <= theirs for mine, theirs in zip(one, other, strict=True))


def _unfit(entry: Entry) -> str | None:
    if entry["coverage"] < 1:
        return "partial coverage"
    if any(entry[key] is None for key in ("feasible_share", "max_violation", "optimality_gap")):
        return "no primal scores"
    return None
