"""Counting how the samples of one formulation ended."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pglearn_datasets.formulations.columns import infeasible, solved


@dataclass
class Tally:
    """`cost` is the sum over the solved samples, and `seconds` over all."""

    statuses: Counter[str] = field(default_factory=Counter)
    solvers: Counter[str] = field(default_factory=Counter)
    solved: int = 0
    infeasible: int = 0
    cost: float = 0.0
    seconds: float = 0.0

    def add(self, meta: Mapping[str, np.ndarray]) -> None:
        if "termination_status" not in meta:  # other formats hold only solutions, and no word of their solver
            self.statuses["not stated"] += len(costs := meta["primal_objective_value"])
            self.solved += len(costs)
            self.cost += float(costs.sum(dtype=float))
            self.seconds += float(np.sum(meta.get("solve_time", 0), dtype=float))
            return
        self.statuses.update(meta["termination_status"].tolist())
        self.solvers.update(meta["solver"].tolist() if "solver" in meta else ())
        good = solved(meta)
        self.solved += int(good.sum())
        self.infeasible += int(infeasible(meta).sum())
        self.cost += float(meta["primal_objective_value"][good].sum(dtype=float))
        self.seconds += float(meta["solve_time"].sum(dtype=float))
