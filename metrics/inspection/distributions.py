"""How a dataset's demand, costs, prices, solve times and binding constraints are distributed, over all of its rows."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import STATUSES, Batch, infeasible, solved, take, under
from pglearn_datasets.formulations.instance import FIELDS
from pglearn_datasets.formulations.network import FLOWS
from pglearn_datasets.grid import Case
from pglearn_datasets.metrics.inspection.active_sets import limits
from pglearn_datasets.metrics.inspection.histogram import Histogram
from pglearn_datasets.metrics.scoring.per_instance import widened
from pglearn_datasets.progress import progress_bar
from pglearn_datasets.storage import Store

_BATCH_BYTES = 2**21
_BRANCH_LIMITS = ("sm_fr", "sm_to", "va_diff", *FLOWS)
OUTCOMES = ("feasible", "infeasible", "solver failed", "cause not stored")


@dataclass
class Solutions:
    """One formulation. Solve times cover every split, the rest only the feasible ones. Prices are per MWh."""

    cost: Histogram = field(default_factory=Histogram)
    price: Histogram = field(default_factory=Histogram)
    solve_time: Histogram = field(default_factory=Histogram)
    labels: int = 0
    binding: Batch = field(default_factory=dict)
    """By group, the number of labels in which each constraint is at a limit."""
    congested: np.ndarray = field(default_factory=lambda: np.zeros(()))
    """By branch, the number of labels in which it is at its rating or an angle limit."""
    priced: int = 0
    price_sum: np.ndarray = field(default_factory=lambda: np.zeros(()))
    """By bus, over the `priced` labels."""


@dataclass
class Distributions:
    demand: dict[str, Histogram]
    """Total active demand in MW, of the samples with each of the `OUTCOMES`."""
    solutions: dict[str, Solutions]


def distributions(store: Store, progress: bool = False) -> Distributions:
    found = Distributions({outcome: Histogram() for outcome in OUTCOMES}, {name: Solutions() for name in store.names})
    total = sum(store.rows(split) for split in store.splits) * len(store.names)
    with progress_bar("Reading", total, progress) as advance:
        for split in store.splits:
            _add_demand(store, split, found.demand)
            for name, solutions in found.solutions.items():
                _add_split(store, split, name, solutions, advance)
    return found


def _add_demand(store: Store, split: str, found: dict[str, Histogram]) -> None:
    """One verdict of infeasibility explains a sample without labels, whatever became of its other formulations."""
    mixed = split == "infeasible" or store.is_unsplit
    groups = [group for group in store.stored_groups if group.endswith("/meta") and mixed]
    with store.open(split, ["input", *groups]) as table:
        groups = [group for group in groups if all(f"{group}/{key}" in table.columns for key in STATUSES)]
        for batch in table.batches(["input/pd", *(f"{g}/{key}" for g in groups for key in STATUSES)], _BATCH_BYTES):
            demand, metas = batch["input/pd"].sum(1, dtype=float), [under(batch, group) for group in groups]
            outcome = np.full(len(demand), "cause not stored" if split == "infeasible" else "feasible", object)
            for meta in metas:
                outcome[~solved(meta) & (outcome != "infeasible")] = "solver failed"
                outcome[infeasible(meta)] = "infeasible"
            for name, histogram in found.items():
                histogram.add(demand[outcome == name] * store.case.base_mva)


def _add_split(store: Store, split: str, name: str, found: Solutions, advance: Callable[[int], None]) -> None:
    formulation, feasible = store.header.formulation(name), split != "infeasible"
    wanted = [f"{name}/meta/solve_time", *([f"{name}/meta/primal_objective_value"] if feasible else [])]
    wanted += [f"{name}/meta/{key}" for key in STATUSES if store.is_unsplit]
    if formulation and feasible:
        prices = ["kcl_p"] if "kcl_p" in formulation.rows else formulation.rows
        wanted += [f"input/{key}" for key in (*formulation.inputs, *FIELDS)]
        wanted += [*(f"{name}/primal/{key}" for key in formulation.primal), *(f"{name}/dual/{key}" for key in prices)]
    groups = [group for group in store.groups([name]) if any(column.startswith(f"{group}/") for column in wanted)]
    with store.open(split, groups) as table:
        columns = [column for column in dict.fromkeys(wanted) if column in table.columns]
        for batch in table.batches(columns, _BATCH_BYTES) if columns else ():
            meta = under(batch, f"{name}/meta")
            found.solve_time.add(meta.get("solve_time", np.zeros(0)))
            labels = take(batch, solved(meta)) if meta.keys() >= {*STATUSES} else batch
            found.cost.add(labels.get(f"{name}/meta/primal_objective_value", np.zeros(0)))
            if formulation and feasible and len(labels[columns[0]]):
                parts = (widened(under(labels, group)) for group in ("input", f"{name}/primal", f"{name}/dual"))
                _add_labels(found, formulation, store.case, *parts)
            advance(len(batch[columns[0]]))


def _add_labels(found: Solutions, formulation: Formulation, case: Case, inputs: Batch, x: Batch, y: Batch) -> None:
    with contextlib.suppress(KeyError):  # the duals are not stored, or the formulation has no prices
        prices = formulation.nodal_prices(case, inputs, y) / case.base_mva
        found.price.add(prices)
        if prices.shape[1:] == (case.N,):  # a plug-in may have one balance for the whole grid
            prices = prices[np.isfinite(prices).all(1)]
            found.priced, found.price_sum = found.priced + len(prices), found.price_sum + prices.sum(0)
    if set(x) == set(formulation.primal):
        is_whole = np.all([np.isfinite(values).reshape(len(values), -1).all(1) for values in x.values()], axis=0)
        found.labels += int(is_whole.sum())
        congested = np.zeros((is_whole.sum(), case.E), bool)
        for name, group in limits(formulation, case, inputs, x).items():
            binds = group.binds[is_whole].any(1)
            found.binding[name] = found.binding.get(name, 0) + binds.sum(0)
            if name in _BRANCH_LIMITS and binds.shape == congested.shape:
                congested |= binds
        found.congested = found.congested + congested.sum(0)
