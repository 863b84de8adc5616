"""What the angles across branches are centred on: phase shifts, and limits that do not lie around 0."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pglearn_datasets.grid.case import Case

TURN = 2 * np.pi


class Sectors(NamedTuple):
    """The angle limits as convex sectors of the plane, from `centre + low` to `centre + high`, where they `exist`."""

    exist: np.ndarray
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray


def sectors(case: "Case") -> Sectors:
    """Limits within ±90° are measured from 0, as in the paper. Those 180° or more apart have no convex sector."""
    exist = case.dvamax - case.dvamin < np.pi
    low, high = np.where(exist, case.dvamin, 0.0), np.where(exist, case.dvamax, 0.0)
    centre = case.is_wide * (low + high) / 2
    return Sectors(exist, centre, low - centre, high - centre)


def phase_shifts(case: "Case") -> np.ndarray:
    """The angle at which each branch carries nothing. Admittances give it only up to whole turns.

    The turns are those that bring it nearest to its limits or, without any, that close the grid's loops.
    """
    shifts = -np.angle(-(case.g + 1j * case.b) * np.conj(case.gft + 1j * case.bft))
    shifts[np.abs(shifts) < 1e-14] = 0.0  # rounding
    nearest = np.clip(shifts, case.dvamin, case.dvamax)
    limited = np.isfinite(case.dvamin) & np.isfinite(case.dvamax)
    nearest[limited] = (case.dvamin[limited] + case.dvamax[limited]) / 2
    shifts = shifts + TURN * np.round((nearest - shifts) / TURN)
    if np.abs(shifts).sum() < np.pi:
        return shifts
    angles = _tree_angles(case, shifts, np.argsort(~case.has_angle_limit, kind="stable"))
    turns = np.round((angles[case.bus_fr] - angles[case.bus_to] - shifts) / TURN)
    return shifts + TURN * turns * ~case.has_angle_limit


def _tree_angles(case: "Case", shifts: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Bus angles that differ by the shifts along a spanning tree, which takes the branches in this order."""
    angles, group, members = np.zeros(case.N), np.arange(case.N), [[bus] for bus in range(case.N)]
    for branch in order:
        fr, to = case.bus_fr[branch], case.bus_to[branch]
        if group[fr] == group[to]:
            continue
        kept, moved, by = group[fr], group[to], angles[fr] - shifts[branch] - angles[to]
        if len(members[kept]) < len(members[moved]):
            kept, moved, by = moved, kept, -by
        angles[members[moved]] += by
        group[members[moved]] = kept
        members[kept] += members[moved]
    return angles
