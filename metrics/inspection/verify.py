"""Checking that a dataset is whole, and every stored label against its optimality conditions."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pglearn_datasets.errors import warn
from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import PARTS, Batch, solved, take, under
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.formulations.kkt import kkt_errors, passes
from pglearn_datasets.formulations.network import POWER_FLOW_ROWS
from pglearn_datasets.grid import Case
from pglearn_datasets.progress import library_bars, progress_bar
from pglearn_datasets.storage import Source, Store, Table, open_store
from pglearn_datasets.storage.completeness import (
    configured_names,
    lacking_groups,
    lacking_rows,
    lacking_seeds,
    lacking_splits,
    seeds_of,
    some,
)
from pglearn_datasets.storage.contents import Audit, ChangedWarning

_SEEDS_SHOWN = 10
_META = ("termination_status", "primal_status", "dual_status", "primal_objective_value", "dual_objective_value")
_POWER_FLOW = [f"primal/{name}" for name in ("slack_bus", *POWER_FLOW_ROWS)]


@dataclass
class _Check:
    formulation: str
    split: str
    labels: int = 0
    failed: int = 0
    worst_condition: str | None = None
    worst_error: float = 0.0
    failed_conditions: list[str] = field(default_factory=list)
    failed_seeds: list[int] = field(default_factory=list)
    scope: str = "optimality"
    """Without duals, it is `feasibility`, or only `power flow` if the labels need not be optima."""
    beyond_limits: dict[str, int] = field(default_factory=dict)
    """How many power flows break each kind of limit, which is no fault of theirs."""

    def add(self, seeds: np.ndarray, errors: Batch) -> None:
        if self.scope == "power flow":
            for condition in [name for name in errors if name.startswith("primal/") and name not in _POWER_FLOW]:
                if count := int((errors.pop(condition) > 1).sum()):
                    self.beyond_limits[condition] = self.beyond_limits.get(condition, 0) + count
        failed = seeds[~passes(errors)]
        self.labels += len(seeds)
        self.failed += len(failed)
        self.failed_seeds += failed[: _SEEDS_SHOWN - len(self.failed_seeds)].tolist()
        for condition, error in errors.items():
            if error.max() > self.worst_error:
                self.worst_condition, self.worst_error = condition, float(error.max())
            if error.max() > 1 and condition not in self.failed_conditions:
                self.failed_conditions.append(condition)


def verify(
    source: Source | Store,
    *,
    formulations: Iterable[str] | None = None,
    splits: Iterable[str] | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Check every row of each split, but in `infeasible` only those that a formulation did solve.

    It has `passed` if there are labels, none fails, and nothing is `damaged` or `missing`. `part` tells a dataset that
    is known to be only a part of another, and `unchecked` says what could not be checked.
    """
    with library_bars(progress), warnings.catch_warnings(action="ignore", category=ChangedWarning):  # they are reported
        store = source if isinstance(source, Store) else open_store(source)
        return _verify(store, list(formulations or ()), list(splits or ()), progress)


def _verify(store: Store, asked_names: list[str], asked_splits: list[str], progress: bool) -> dict[str, Any]:
    names = asked_names or store.names
    excuses = {} if asked_names else {name: excuse for name in names if (excuse := _excuse(store, name))}
    if unknown := [name for name in excuses if not store.header.formulation(name)]:
        warn(f"Not checked, since their type is unknown here: {', '.join(unknown)}.")
    rows = {split: store.rows(split) for split in asked_splits or store.splits}
    checks, audits = [], []
    with progress_bar("Verifying", max(1, len(names)) * sum(rows.values()), progress) as advance:
        for name, split in itertools.product(names or [""], rows):
            has_labels = name and name not in excuses
            formulation = store.formulation(name) if has_labels else None
            with store.open(
                split, store.groups([name] if name else [], _parts(store, name) if has_labels else None)
            ) as table:
                if formulation:
                    checks.append(_labels(store, name, formulation, split, table, advance))
                else:  # for the checksums
                    for batch in table.batches():
                        advance(len(next(iter(batch.values()))))
                audits.append(table.audit)

    missing = [] if asked_splits else lacking_splits(store)
    missing += ([] if asked_names else lacking_groups(store)) + lacking_rows(store, rows)
    missing = missing or ([] if asked_splits else lacking_seeds(store))
    damaged = list(dict.fromkeys(change for audit in audits for change in audit.changes.values()))
    damaged += _repeated({split: seeds_of(store, split) for split in rows})
    absent = [name for name in configured_names(store) if name not in store.names]
    unchecked = [f"the labels of {name}, {excuse}" for name, excuse in excuses.items()]
    unchecked += [f"{some(absent, 10)}, named in the config but not stored"] if absent and not missing else []
    unchecked += dict.fromkeys(_beyond_scope(store, check) for check in checks if check.scope != "optimality")
    unchecked += _unrecorded(store, list(rows), audits)
    has_labels = any(check.labels for check in checks) or bool(checks and asked_splits)
    return {
        "source": store.tree.label,
        "passed": has_labels and not (damaged or missing or any(check.failed for check in checks)),
        "part": store.contents.is_part or bool(missing or absent),
        "damaged": damaged,
        "missing": missing,
        "unchecked": unchecked,
        "checks": [asdict(check) for check in checks],
    }


def _excuse(store: Store, name: str) -> str | None:
    """Why the labels of a formulation cannot be checked."""
    if not store.header.formulation(name):
        return "whose type is unknown here"
    lacking = [part for part in _parts(store, name) if f"{name}/{part}" not in store.stored_groups]
    return f"which has no {' or '.join(lacking)}" if lacking else None


def _parts(store: Store, name: str) -> tuple[str, ...]:
    """Data from another format never had duals."""
    return ("primal", "meta") if store.header.provenance and f"{name}/dual" not in store.stored_groups else PARTS


def _beyond_scope(store: Store, check: _Check) -> str:
    text = f"the optimality of {check.formulation}, which has no duals"
    return f"{text}. {store.header.caveat}, so a broken limit is no failure" if store.header.caveat else text


def _labels(
    store: Store, name: str, formulation: Formulation, split: str, table: Table, advance: Callable[[int], None]
) -> _Check:
    needed = {"primal": formulation.primal, "dual": formulation.dual, "meta": _META}
    check, all_solved = _Check(name, split), split != "infeasible" and not store.is_unsplit
    if "dual" not in _parts(store, name):
        needed = {"primal": formulation.primal, "meta": ("primal_objective_value",)}
        check.scope = "power flow" if store.header.caveat else "feasibility"
    errors_of = _errors if check.scope == "optimality" else _primal_errors
    table.require(f"input/{key}" for key in (*formulation.inputs, "seed"))
    table.require(f"{name}/{part}/{key}" for part, keys in needed.items() for key in keys)
    for batch in table.batches(size=2**21):
        labelled = np.ones(len(batch["input/seed"]), bool)
        if check.scope == "optimality" and not all_solved:
            labelled = solved(under(batch, f"{name}/meta"))
        if labelled.any():
            labels = take(batch, labelled)
            check.add(labels["input/seed"], errors_of(formulation, store.case, name, labels))
        advance(len(labelled))
    return check


def _repeated(seeds: Mapping[str, np.ndarray]) -> list[str]:
    found = []
    for split, own in seeds.items():
        values, counts = np.unique(own, return_counts=True)
        if twice := values[counts > 1].tolist():
            found.append(f"{split} has {len(twice):,} seed(s) more than once: {some(twice)}.")
    for first, second in itertools.combinations(seeds, 2):
        if shared := np.intersect1d(seeds[first], seeds[second]).tolist():
            found.append(f"{first} and {second} share {len(shared):,} seed(s): {some(shared)}.")
    return found


def _unrecorded(store: Store, splits: list[str], audits: list[Audit]) -> list[str]:
    found = []
    if bare := [split for split in splits if split not in store.contents.rows]:
        found.append(f"the counts and checksums of {', '.join(bare)}, since none were recorded")
    if cut := [split for split in splits if split not in bare and store.shortfall(split)]:
        found.append(f"the checksums of {', '.join(cut)}, which need all the files")
    if added := list(dict.fromkeys(name for audit in audits for name in audit.unrecorded)):
        found.append(f"the checksums of {some(added)}, added since the dataset was written")
    return found


def _inputs(formulation: Formulation, batch: Batch) -> Batch:
    return {key: batch[f"input/{key}"] for key in (*formulation.inputs, *varied(under(batch, "input")))}


def _primal_errors(formulation: Formulation, case: Case, name: str, batch: Batch) -> Batch:
    """The conditions in which no dual occurs."""
    x, cost = under(batch, f"{name}/primal"), batch[f"{name}/meta/primal_objective_value"]
    y = {key: np.zeros((len(cost), *kind.shape(case))) for key, kind in formulation.dual.items()}
    errors = kkt_errors(formulation, case, _inputs(formulation, batch), x, y, cost)
    return {condition: error for condition, error in errors.items() if condition.startswith(("primal/", "objective"))}


def _errors(formulation: Formulation, case: Case, name: str, batch: Batch) -> Batch:
    inputs = _inputs(formulation, batch)
    x, y, meta = (under(batch, f"{name}/{part}") for part in ("primal", "dual", "meta"))
    errors = kkt_errors(formulation, case, inputs, x, y, meta["primal_objective_value"], meta["dual_objective_value"])
    errors["status"] = np.where(solved(meta), 0, np.inf)
    errors["seed"] = np.where(meta.get("seed", batch["input/seed"]) == batch["input/seed"], 0, np.inf)
    return errors
