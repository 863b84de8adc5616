"""Data of another format as a `Store`, which every writer can copy."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import warn
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.columns import Batch, prefixed
from pglearn_datasets.grid import Case
from pglearn_datasets.storage.contents import Audit, Contents, group_of
from pglearn_datasets.storage.conventions.names import CARD
from pglearn_datasets.storage.conventions.side_files import CARD_MARK, NOTICE_NAME, read_card
from pglearn_datasets.storage.header import Header, Provenance
from pglearn_datasets.storage.store import Column, Store, Table
from pglearn_datasets.storage.tree import LocalTree

NAME = "ACOPF"
LABELLED_SPLITS = ("train", "validation", "test")
AT_REFERENCE = 1e-9  # radians; solvers leave far less
_GROUPS = {"input": "input", "primal": f"{NAME}/primal", "meta": f"{NAME}/meta"}
_INPUTS = ("pd", "qd", "gen_status", "branch_status", "seed")


@dataclass
class Recovered:
    """What a reader found. `splits` has the keys of each split's samples, and `read` gives the arrays of some keys.

    Those are by short names, in float64. `notes` says what was dropped or filled in.
    """

    case: Case
    provenance: Provenance
    splits: Mapping[str, np.ndarray]
    read: Callable[[np.ndarray], Batch]
    fields: Sequence[str] = ()
    """Those of the case that differ by sample."""
    record: Mapping[str, Any] = field(default_factory=dict)
    """What this package noted, if it wrote the source."""
    notes: list[str] = field(default_factory=list)


class _Notices(LocalTree):
    """Of the files beside a source, those that a copy keeps: its licence and its notices."""

    @cached_property
    def files(self) -> dict[str, str]:
        names = [name for name in self.names() if re.fullmatch(NOTICE_NAME, name) or name == CARD]
        return {name: "" for name in names if self.fetch(name).is_file()}


class _Table(Table):
    def __init__(self, store: "Imported", split: str, groups: Sequence[str]) -> None:
        self.label, self.audit = f"{store.tree.label}: {split}", Audit(split)
        self._store, self._keys = store, store.found.splits[split]
        self.rows = len(self._keys)
        self.columns = {name: column for name, column in store.columns.items() if group_of(name) in groups}

    def _read(self, names: Sequence[str], start: int, stop: int) -> Batch:
        batch = self._store.batch(self._keys[start:stop])
        return {name: batch[name] for name in names}


class Imported(Store):
    """It has AC labels without duals, and no statuses: neither format says how its solver ended."""

    def __init__(self, source: Path, found: Recovered) -> None:
        self.found, self.stored_groups = found, tuple(_GROUPS.values())
        self.splits = tuple(split for split, keys in found.splits.items() if len(keys) or split != "validation")
        self.tree = _Notices(source if source.is_dir() else source.parent)
        self.tree.label = str(source)
        if not source.is_dir():  # what lies beside a file may be about anything
            self.tree.files.clear()
        elif CARD_MARK in read_card(self.tree):  # it describes the source's files
            del self.tree.files[CARD]
        if found.notes:
            warn(f"{source}: {'; '.join(found.notes)}.")

    @property
    def layout(self) -> str:
        return self.found.provenance.format

    @cached_property
    def header(self) -> Header:
        return Header(self.found.case, other={"provenance": asdict(self.found.provenance)}, version=3)

    @property
    def contents(self) -> Contents:
        return Contents(self.layout)

    def files(self, split: str, groups: Sequence[str]) -> list[str]:
        return []

    @contextlib.contextmanager
    def _open(self, split: str, groups: Sequence[str], first: int | None) -> Iterator[Table]:
        yield _Table(self, split, groups)

    @cached_property
    def columns(self) -> dict[str, Column]:
        return Column.of(self.batch(max(self.found.splits.values(), key=len)[:1]))

    def batch(self, keys: np.ndarray) -> Batch:
        arrays = self.found.read(keys)
        at_reference = arrays["va"][:, self.case.island_ref]
        arrays["va"] = arrays["va"] - np.where(np.abs(at_reference) > AT_REFERENCE, at_reference, 0)
        # Labels that were rounded to float32 are checked at that precision only if they are stored in it.
        dtype = np.float32 if self.found.record.get("dtype") == "float32" else np.float64
        names = {"input": (*_INPUTS, *self.found.fields), "primal": tuple(get_formulation(NAME).primal)}
        batch: Batch = {}
        for part, own in names.items():
            batch |= prefixed(_GROUPS[part], {name: _typed(arrays.pop(name), dtype) for name in own})
        return batch | prefixed(_GROUPS["meta"], arrays | {"seed": batch["input/seed"]})


def _typed(values: np.ndarray, dtype: type) -> np.ndarray:
    return values.astype(dtype, copy=False) if values.dtype.kind == "f" else values
