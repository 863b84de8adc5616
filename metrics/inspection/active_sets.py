"""Which limits bind in a label, judged by its primal values alone, and how that differs between labels."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.constraints import Between, Constraint, Disk, RotatedCone

BINDING_SLACK = 1e-4  # an interior-point method stops short of a limit
_ROUNDING = 1e-6  # of a value: several times what float32 loses


class Limits(NamedTuple):
    """One group, as (sample, side, constraint). A range has two sides, lower and upper; a disk or cone has one."""

    applies: np.ndarray
    binds: np.ndarray


def limits(formulation: Formulation, case: Grid, inputs: Batch, x: Batch) -> dict[str, Limits]:
    """The inequalities. A limit does not apply if it is infinite, if its part is out, or if it meets its other side."""
    found, samples = {}, len(inputs["pd"])
    for name, group in formulation.groups(case, inputs, x).items():
        if not (sides := _sides(group)):
            continue
        slack = np.stack([side.reshape(samples, -1) for side in sides], axis=1)
        applies = np.isfinite(slack)
        if (status := inputs.get(f"{formulation.dual[name].axis}_status")) is not None:
            applies &= status.repeat(slack.shape[-1] // status.shape[-1], axis=-1)[:, None] != 0
        found[name] = Limits(applies, applies & (slack <= 0))
    if len(case.kink_gen) and "pg" in x:
        found["cost_segment"] = _segments(case, inputs, x["pg"])
    return found


def _segments(case: Grid, inputs: Batch, pg: np.ndarray) -> Limits:
    """A piecewise cost is at least the line of each segment, which binds on that segment. At a kink, two bind."""
    first = np.flatnonzero(case.kink_first)
    owners = np.insert(case.kink_gen, first, case.kink_gen[first])
    starts = np.insert(case.kink_pg, first, -np.inf)
    ends = np.insert(case.kink_pg, np.append(first[1:], len(case.kink_pg)), np.inf)
    output, near = pg[:, None, owners], tolerance(pg[:, None, owners])
    applies = inputs.get("gen_status", np.ones_like(pg))[:, None, owners] != 0
    return Limits(applies, applies & (starts - near <= output) & (output <= ends + near))


def tolerance(value: np.ndarray) -> np.ndarray:
    """How near to a limit this value must be to be at it."""
    return BINDING_SLACK + _ROUNDING * np.abs(value)


def _sides(group: Constraint) -> list[np.ndarray]:
    """By how much each side's slack exceeds the tolerance. It is infinite where there is no limit."""
    if isinstance(group, Between):
        near = tolerance(group.value)
        has_room = group.upper - group.lower > 2 * near
        slacks = group.value - group.lower, group.upper - group.value
        return [np.where(has_room, slack - near, np.inf) for slack in slacks]
    if isinstance(group, Disk):
        size = np.sqrt(group.p**2 + group.q**2)
        return [np.where(group.radius > 0, group.radius - size - tolerance(size), np.inf)]
    if isinstance(group, RotatedCone):
        size = group.p**2 + group.q**2
        return [group.u * group.v - size - tolerance(size)]
    return []


class ActiveSets:
    """The limits that bind in each label. A set is kept as the few limits in which it differs from the first."""

    def __init__(self) -> None:
        self._first: np.ndarray | None = None
        self._sets: Counter[bytes] = Counter()
        self._applies: Batch = {}
        self._binds: Batch = {}

    def add(self, groups: dict[str, Limits], samples: int) -> None:
        for name, group in groups.items():
            for counts, flags in ((self._applies, group.applies), (self._binds, group.binds)):
                counts[name] = counts.get(name, 0) + flags.sum(0, np.int32).ravel()
        rows = np.hstack(
            [np.zeros((samples, 0), bool), *(found.binds.reshape(samples, -1) for found in groups.values())]
        )
        self._first = rows[0] if self._first is None else self._first
        self._sets.update(np.flatnonzero(row).astype(np.int32).tobytes() for row in rows ^ self._first)

    def figures(self) -> dict[str, Any]:
        applies, binds = (np.concatenate([[], *counts.values()]) for counts in (self._applies, self._binds))
        # A limit that always binds, such as a cone, would count each outage of its part as another set.
        changing, sets = binds < applies, Counter[bytes]()
        for key, count in self._sets.items():
            differing = np.frombuffer(key, np.int32)
            sets[differing[changing[differing]].tobytes()] += count
        repeats, samples = np.array(list(sets.values())), sets.total()
        sizes = [size for power in range(10) for step in (1, 2, 5) if (size := step * 10**power) < samples]
        unlike_pairs = float(binds[changing] @ (samples - binds[changing]))
        groups = {name: _kinds(self._applies[name], counts) for name, counts in self._binds.items()}
        total = {kind: sum(group[kind] for group in groups.values()) for kind in ("always", "sometimes", "never")}
        share = total["sometimes"] / sum(total.values()) if any(total.values()) else None
        return {
            "active_sets": {
                "distinct": len(repeats),
                "distinct_among": {str(size): _expected_distinct(repeats, size) for size in [*sizes, samples]},
                "seen_once": float(np.sum(repeats == 1) / samples),
                "mean_difference": unlike_pairs / math.comb(samples, 2) if samples > 1 else None,
            },
            "limits": total | {"sometimes_share": share, "groups": groups},
        }


def _kinds(applies: np.ndarray, binds: np.ndarray) -> dict[str, int]:
    """Each limit is judged by the samples in which it applies."""
    return {
        "always": int(np.sum((binds > 0) & (binds == applies))),
        "sometimes": int(np.sum((binds > 0) & (binds < applies))),
        "never": int(np.sum((binds == 0) & (applies > 0))),
    }


def _expected_distinct(repeats: np.ndarray, size: int) -> float:
    """The mean over all subsets of m of the n samples. A share C(n−k, m)/C(n, m) miss a set that occurs k times."""
    samples = int(repeats.sum())

    def log_orders(pool: int) -> float:
        return math.lgamma(pool + 1) - math.lgamma(pool - size + 1) if pool >= size else -math.inf

    alike = Counter(repeats.tolist())
    return sum(sets * -math.expm1(log_orders(samples - k) - log_orders(samples)) for k, sets in alike.items())
