"""How far each sample's relaxations lie below its AC label, from the meta columns alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pglearn_datasets.formulations.columns import STATUSES, Batch, solved, take, under
from pglearn_datasets.formulations.registry import BUILT_IN
from pglearn_datasets.formulations.socopf import Relaxation
from pglearn_datasets.metrics.inspection.histogram import QUANTILES, Histogram
from pglearn_datasets.metrics.scoring.per_instance import relative
from pglearn_datasets.storage import Store

PROVED_WITHIN = 1e-4
_COST, _BOUND = "primal_objective_value", "dual_objective_value"
_WIDEST = 5


@dataclass
class Gaps:
    """(AC − relaxation) / |AC| of every sample with labels, for a relaxation of this `kind`."""

    kind: str
    histogram: Histogram = field(default_factory=Histogram)
    total: float = 0.0
    proved: int = 0
    widest: list[tuple[float, int | None]] = field(default_factory=list)

    def add(self, ac: Batch, relaxed: Batch) -> None:
        """Of two meta groups. What proves an AC label optimal is the relaxation's dual objective, if it has one."""
        cost = ac[_COST].astype(float)
        gaps = relative(cost - relaxed[_COST], cost)
        bound = relaxed.get(_BOUND if BUILT_IN[self.kind].linear else _COST, relaxed[_COST])
        self.proved += int(np.sum(np.abs(relative(cost - np.fmin(bound, relaxed[_COST]), cost)) <= PROVED_WITHIN))
        self.histogram.add(gaps)
        self.total += float(gaps.sum())
        rows = np.argsort(-gaps, kind="stable")[:_WIDEST]
        self.widest += [(float(gaps[row]), int(ac["seed"][row]) if "seed" in ac else None) for row in rows]
        self.widest = sorted(self.widest, key=lambda pair: -pair[0])[:_WIDEST]

    def figures(self) -> dict[str, Any]:
        samples = self.histogram.total
        return {
            "samples": samples,
            "mean": self.total / samples,
            "quantiles": {name: float(f"{self.histogram.quantile(share):.4g}") for name, share in QUANTILES.items()},
            "widest": [{"seed": seed, "gap": gap} for gap, seed in self.widest],
            "proved_optimal": self.proved / samples,
        }


def relaxation_gaps(store: Store) -> dict[str, Gaps]:
    """Of each relaxation that shares a labelled sample with the first ACOPF."""
    kinds = {name: store.header.kind(name) for name in store.names if f"{name}/meta" in store.stored_groups}
    exact = next((name for name, kind in kinds.items() if kind == "ACOPF"), None)
    found = {name: Gaps(kind) for name, kind in kinds.items() if issubclass(BUILT_IN.get(kind, object), Relaxation)}
    if not (exact and found):
        return {}
    groups = {name: f"{name}/meta" for name in (exact, *found)}
    columns = [
        f"{group}/{key}" for group in groups.values() for key in (_COST, *(STATUSES if store.is_unsplit else ()))
    ]
    optional = [f"{exact}/meta/seed", *(f"{name}/meta/{_BOUND}" for name in found)]
    for split in (split for split in store.splits if split != "infeasible"):
        with store.open(split, list(groups.values())) as table:
            for batch in table.batches(columns + [column for column in optional if column in table.columns]):
                for name, gaps in found.items():
                    ac, relaxed = under(batch, groups[exact]), under(batch, groups[name])
                    rows = np.isfinite(ac[_COST]) & np.isfinite(relaxed[_COST])
                    rows &= solved(ac) & solved(relaxed) if store.is_unsplit else True
                    gaps.add(take(ac, rows), take(relaxed, rows))
    return {name: gaps for name, gaps in found.items() if gaps.histogram.total}


def gap_figures(gaps: Mapping[str, Gaps]) -> dict[str, Any]:
    """Their part of a dataset's description."""
    figures = {name: found.figures() for name, found in gaps.items()}
    first_soc = next((figures[name] for name, found in gaps.items() if found.kind == "SOCOPF"), None)
    return {"soc_gap": first_soc, "relaxation_gaps": figures}
