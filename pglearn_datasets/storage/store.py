"""A stored dataset, in whatever layout, seen as named columns."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import PARTS, Batch, concatenate, take
from pglearn_datasets.grid import Case
from pglearn_datasets.storage.contents import Audit, Contents
from pglearn_datasets.storage.header import Header
from pglearn_datasets.storage.tree import Tree, UnsplitTree

SPLITS = ("train", "test", "infeasible")
ALL_SPLITS = ("train", "validation", "test", "infeasible")  # only converted data has a validation split
BATCH_BYTES = 2**24
ROW_LIMIT = 2**32  # as many as there are seeds
SAMPLE_LIMIT = 2**28  # bytes; a sample of the largest published grid takes a thirtieth of this


def held_out(rows: int, fraction: float = 0.1, seed: int = 0) -> np.ndarray:
    """Which rows of `train` serve for validation where no such split is stored. At least one does, and one does not."""
    return np.random.default_rng(seed).permutation(rows) < min(max(1, round(fraction * rows)), rows - 1)


@dataclass(frozen=True)
class Column:
    """One sample's shape, and the type. Text has the type `object`."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, batch: Mapping[str, np.ndarray]) -> dict[str, "Column"]:
        return {name: cls(array.shape[1:], array.dtype) for name, array in batch.items()}

    @property
    def size(self) -> int:
        """In bytes. Text is counted at what Python's strings take."""
        return math.prod(self.shape) * (64 if self.dtype == object else self.dtype.itemsize)

    def empty(self) -> np.ndarray:
        return np.empty((0, *self.shape), self.dtype)


class Table(ABC):
    """The rows of one split, for some groups of columns."""

    label: str
    rows: int
    columns: dict[str, Column]
    skipped: Sequence[str] = ()
    """What the files hold besides these columns and those of other groups."""
    audit: Audit

    @abstractmethod
    def _read(self, names: Sequence[str], start: int, stop: int) -> Batch: ...

    def read(self, names: Iterable[str] | None = None, start: int = 0, stop: int | None = None) -> Batch:
        """Rows `start` to `stop` of the named columns; by default, everything."""
        names = list(self.columns if names is None else names)
        self.require(names)
        stop = self.rows if stop is None else min(stop, self.rows)
        return self._read(names, start, stop) if start < stop else {name: self.columns[name].empty() for name in names}

    def prefetch(self, names: Sequence[str], start: int, stop: int, threads: int) -> None:  # noqa: B027 (optional)
        """Fetch what reading these rows would, with several requests at a time."""

    def require(self, names: Iterable[str]) -> None:
        if missing := [name for name in names if name not in self.columns]:
            raise PGLearnError(f"{self.label} has no {', '.join(missing)}.")

    def batch_rows(self, names: Iterable[str] | None = None, size: int = BATCH_BYTES) -> int:
        """How many rows of the named columns fit in `size` bytes."""
        names = list(self.columns if names is None else names)
        self.require(names)
        return max(1, size // max(1, sum(self.columns[name].size for name in names)))

    def _check_limits(self) -> None:
        if self.rows > ROW_LIMIT:
            raise PGLearnError(f"{self.label}: declares {self.rows:,} rows. The limit for a split is {ROW_LIMIT:,}.")
        if sum(column.size for column in self.columns.values()) > SAMPLE_LIMIT:
            name = max(self.columns, key=lambda name: self.columns[name].size)
            raise PGLearnError(
                f"{self.label}: each sample of '{name}' has shape {self.columns[name].shape}. "
                f"The limit for a sample is {SAMPLE_LIMIT >> 20} MiB."
            )

    def batches(self, names: Sequence[str] | None = None, size: int = BATCH_BYTES) -> Iterator[Batch]:
        """All rows in order, about `size` bytes at a time."""
        step = self.batch_rows(names, size)
        for start in range(0, self.rows, step):
            yield self.read(names, start, start + step)

    def take(self, rows: np.ndarray, names: Sequence[str] | None = None) -> Batch:
        """The given rows, in the given order."""
        wanted, order = np.unique(rows, return_inverse=True)
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted // self.batch_rows(names))) + 1)
        parts = [take(self.read(names, run[0], run[-1] + 1), run - run[0]) for run in runs if len(run)]
        return take(concatenate(parts), order) if parts else self.read(names, 0, 0)


class Store(ABC):
    """A group is `input`, or a formulation's part such as `ACOPF/primal`. Only the groups asked for are touched."""

    tree: Tree
    splits: tuple[str, ...]
    stored_groups: tuple[str, ...]

    @property
    @abstractmethod
    def layout(self) -> str: ...

    @property
    @abstractmethod
    def header(self) -> Header:
        """Read on first use: for a large grid, that takes longer than finding its rows in a cache."""

    @property
    @abstractmethod
    def contents(self) -> Contents:
        """What was recorded of these files. It is kept out of `header`, which goes on into copies and checkpoints."""

    def shortfall(self, split: str) -> str | None:
        """What a split lacks, by the names of its files."""
        return None

    @abstractmethod
    def _open(self, split: str, groups: Sequence[str], first: int | None) -> AbstractContextManager[Table]: ...

    @abstractmethod
    def files(self, split: str, groups: Sequence[str]) -> list[str]:
        """The files of the tree that hold these groups."""

    @property
    def is_unsplit(self) -> bool:
        """Whether `train` holds every sample, solved or not."""
        return isinstance(self.tree, UnsplitTree)

    @property
    def case(self) -> Case:
        return self.header.case

    @property
    def names(self) -> list[str]:
        """The names of the stored formulations."""
        return list(dict.fromkeys(group.split("/")[0] for group in self.stored_groups if group != "input"))

    def spelled(self, name: str) -> str:
        """A formulation's name in the dataset's own letter case. An unknown name stays as it is."""
        alike = [own for own in self.names if own.lower() == str(name).lower()]
        return alike[0] if len(alike) == 1 else name

    def formulation(self, name: str) -> Formulation:
        self._check("formulation", name, self.names)
        formulation = self.header.formulation(name)
        if formulation is None:
            kind = self.header.kind(name)
            raise PGLearnError(f"{self.tree.label}: {name} is of type {kind!r}, which can only be loaded or converted.")
        return formulation

    def groups(self, names: Iterable[str] | None = None, parts: Iterable[str] | None = None) -> list[str]:
        """`input`, then the given parts of the given formulations; by default, all that are stored."""
        names = self.names if names is None else [self._check("formulation", name, self.names) for name in names]
        asked = PARTS if parts is None else [self._check("part", part, PARTS) for part in parts]
        groups = dict.fromkeys(f"{name}/{part}" for name in names for part in asked)
        return ["input", *(group for group in groups if parts is not None or group in self.stored_groups)]

    def open(
        self, split: str, groups: Sequence[str] | None = None, first: int | None = None
    ) -> AbstractContextManager[Table]:
        """With `first`, the table may end anywhere after that many rows, which spares it the later files."""
        return self._open(self._check("split", split, self.splits), self.groups() if groups is None else groups, first)

    def rows(self, split: str) -> int:
        with self.open(split, ["input"]) as table:
            return table.rows

    def stamp(self, split: str, groups: Sequence[str]) -> str:
        """A key for caches: it changes whenever the data of these groups may have."""
        stamps = [self.tree.files[name] for name in self.files(self._check("split", split, self.splits), groups)]
        return hashlib.sha256(repr((split, list(groups), stamps)).encode()).hexdigest()

    def _check(self, what: str, name: str, known: Sequence[str]) -> str:
        if name not in known:
            raise PGLearnError(f"{self.tree.label}: {unknown(what, name, known)}")
        return name
