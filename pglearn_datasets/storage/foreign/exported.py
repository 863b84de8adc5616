"""What the other formats can take of a dataset: its solved AC samples. The rest is refused or named."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations.columns import STATUSES, Batch, concatenate, solved, take, under
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.grid import Case
from pglearn_datasets.storage.completeness import copied_as_part, seeds_of, some
from pglearn_datasets.storage.foreign.grids import admittances, fields_of
from pglearn_datasets.storage.foreign.imported import LABELLED_SPLITS, NAME
from pglearn_datasets.storage.header import Provenance
from pglearn_datasets.storage.store import Store

_INPUTS = ("pd", "qd", "gen_status", "branch_status", "seed")
_META = ("primal_objective_value", "solve_time", "load_scenario")
_BATCH_BYTES = 2**21  # either format takes several times as much


def _unwritable(case: Case) -> list[str]:
    found = ["piecewise costs"] * bool(case.size("kink")) + ["DC lines"] * bool(case.size("dcline"))
    found += ["reactive costs"] * bool(case.size("qcost"))
    for ends, plain in admittances(fields_of(case) | {"branch_status": np.ones(case.E)}).items():
        if not np.allclose(plain, getattr(case, f"g{ends}") + 1j * getattr(case, f"b{ends}"), rtol=1e-7, atol=0):
            return [*found, "branches with iron losses or unequal ends"]
    return found


class Exported:
    """`rows` are the places of the solved samples in each split, and `seeds` their seeds."""

    def __init__(self, store: Store, format: str, license: str) -> None:
        self.store, self.case, self._format, self._license = store, store.case, format, license
        if parts := _unwritable(self.case):
            raise PGLearnError(f"{store.tree.label}: its grid has {' and '.join(parts)}, which {format} cannot hold.")
        names = [name for name in store.names if store.header.kind(name) == NAME]
        if not (names := [name for name in names if f"{name}/primal" in store.stored_groups]):
            raise PGLearnError(f"{store.tree.label}: has no {NAME} solutions, and {format} holds no others.")
        self._name = NAME if NAME in names else names[0]
        self._groups = [group for group in store.groups([self._name]) if not group.endswith("/dual")]
        self.rows = {split: self._solved(split) for split in LABELLED_SPLITS if split in store.splits}
        if not any(map(len, self.rows.values())):
            raise PGLearnError(f"{store.tree.label}: has no solved samples to write.")
        with store.open(max(self.rows, key=lambda split: len(self.rows[split])), self._groups) as table:
            self._stored = table.columns
            self.fields = varied(under(table.columns, "input"))
            self._columns = [f"input/{key}" for key in (*_INPUTS, *self.fields)]
            self._columns += [f"{self._name}/primal/{key}" for key in store.formulation(self._name).primal]
            self._columns += [name for key in _META if (name := f"{self._name}/meta/{key}") in table.columns]
            self.step = table.batch_rows(self._columns, _BATCH_BYTES)
        self.seeds = {split: seeds_of(store, split)[rows] for split, rows in self.rows.items()}

    def _solved(self, split: str) -> np.ndarray:
        if not self.store.is_unsplit:
            return np.arange(self.store.rows(split))
        with self.store.open(split, [group := f"{self._name}/meta"]) as table:
            return np.flatnonzero(solved(under(table.read(f"{group}/{key}" for key in STATUSES), group)))

    @property
    def record(self) -> dict[str, Any]:
        """What the format has no field for, and a conversion back needs."""
        provenance = self.store.header.provenance or Provenance(self._format, "optimal")
        provenance = replace(provenance, license="" if self._license == "unknown" else self._license)
        return asdict(provenance) | {"dtype": self._stored[f"{self._name}/primal/vm"].dtype.name}

    def has_outages(self) -> bool:
        for split, rows in self.rows.items():
            with self.store.open(split, ["input"]) as table:
                for batch in table.batches(["input/gen_status", "input/branch_status"]) if len(rows) else ():
                    if not all(status.all() for status in batch.values()):
                        return True
        return False

    def batches(self, splits: np.ndarray, rows: np.ndarray) -> Iterator[Batch]:
        """These rows of these splits, by short names and in float64. `splits` are places in `LABELLED_SPLITS`."""
        with contextlib.ExitStack() as stack:
            opened = {at: self.store.open(LABELLED_SPLITS[at], self._groups) for at in np.unique(splits)}
            tables = {at: stack.enter_context(table) for at, table in opened.items()}
            for start in range(0, len(rows), self.step):
                where, wanted = splits[start : start + self.step], rows[start : start + self.step]
                parts = [tables[at].take(wanted[where == at], self._columns) for at in np.unique(where)]
                yield self._plain(take(concatenate(parts), where.argsort(kind="stable").argsort()))

    def _plain(self, batch: Mapping[str, np.ndarray]) -> Batch:
        arrays = {name.rpartition("/")[2]: values for name, values in batch.items()}
        arrays = {name: values.astype(float) if values.dtype.kind == "f" else values for name, values in arrays.items()}
        if "primal_objective_value" not in arrays:
            arrays["primal_objective_value"] = self.store.formulation(self._name).objective(self.case, arrays, arrays)
        return arrays

    def warn_of_losses(self, notes: list[str]) -> None:
        """One warning, which ends with the writer's own `notes`."""
        store, name = self.store, self._name
        rows = {split: store.rows(split) for split in store.splits}
        copied_as_part(store, rows)
        lost = [other for other in store.names if other != name]
        lost += ["the duals"] * (f"{name}/dual" in store.stored_groups)
        inputs = [column for column in self._stored if column.startswith("input/") and column not in self._columns]
        lost += [some(inputs, 10)] if inputs else []
        lost += ["the solver's statuses"] * (f"{name}/meta/termination_status" in self._stored)
        lost += ["the config"] * bool(store.header.config)
        if unsolved := sum(rows.values()) - sum(map(len, self.rows.values())):
            lost.append(f"{unsolved:,} infeasible or unsolved sample(s)")
        notes = [f"left out what {self._format} has no place for: {', '.join(lost)}"] * bool(lost) + notes
        if notes:
            warn(f"{store.tree.label}: {'; '.join(notes)}.")
