"""Reading the `paper` and `published` layouts."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_lowercase
from typing import Any

import h5py
import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import PARTS, Batch
from pglearn_datasets.storage.completeness import some
from pglearn_datasets.storage.contents import Audit
from pglearn_datasets.storage.conventions.case_json import CASE_FILE
from pglearn_datasets.storage.conventions.hdf5_files import hdf5_arrays, open_hdf5, reading_hdf5
from pglearn_datasets.storage.conventions.keys import Spelling, decoded
from pglearn_datasets.storage.conventions.names import case_file, holds_input, is_data_file
from pglearn_datasets.storage.conventions.unpack import COMPRESSIONS
from pglearn_datasets.storage.file_store import FileStore
from pglearn_datasets.storage.store import ALL_SPLITS, Column, Table
from pglearn_datasets.storage.tree import Tree

CONFIG_KEY = "meta/config"
_DEPTH = 5  # deeper than any column, so that a copy can report what it leaves behind
_PIECE_NAMES = [f"x{first}{second}" for first in ascii_lowercase for second in ascii_lowercase]  # as `split` names them


def _is_column(key: str, array: h5py.Dataset) -> bool:
    return array.ndim > 0 and key != CONFIG_KEY and key.removeprefix("data/").count("/") < 2


def _left_behind(file: h5py.File, found: Mapping[str, h5py.Dataset]) -> Iterator[str]:
    """What the file holds that is no column."""
    yield from (f"'{key}'" for key, array in found.items() if not _is_column(key, array) and key != CONFIG_KEY)
    yield from (f"the attribute '{name}'" for name in file.attrs if name != "format_version")
    folders = {folder: file[folder] for key in found if (folder := key.rpartition("/")[0])}
    yield from (
        f"the attribute '{name}' of '{key}'" for key, node in (folders | dict(found)).items() for name in node.attrs
    )


@dataclass(frozen=True)
class _Source:
    """Where one column is stored. `arrays` are named as in the record of contents."""

    name: str
    arrays: dict[str, h5py.Dataset]
    spelling: Spelling
    label: str

    def read(self, start: int, stop: int, audit: Audit) -> np.ndarray:
        sides = []
        with reading_hdf5(f"{self.label}: '{self.name}'"):
            for name, array in self.arrays.items():
                stored = array[start:stop]
                sides.append(decoded(stored) if stored.dtype.kind in "OS" else stored)
                audit.see(name, start, stored)
        return self.spelling.decode(self.name, sides, self.label)


class _Table(Table):
    def __init__(self, label: str, sources: dict[str, _Source], skipped: list[str]) -> None:
        self.label, self._sources, self.skipped, self.audit = label, sources, skipped, Audit(label)
        counts = [(source, array.shape[0]) for source in sources.values() for array in source.arrays.values()]
        self.rows = counts[0][1] if counts else 0
        for source, count in counts:
            if count != self.rows:
                raise PGLearnError(
                    f"{source.label}: '{source.name}' has {count} rows, but the rest of the split has {self.rows}."
                )
        self.columns = Column.of(self._read(list(sources), 0, 0))
        self._check_limits()

    def _read(self, names: Sequence[str], start: int, stop: int) -> Batch:
        batch = {name: self._sources[name].read(start, stop, self.audit) for name in names}
        self.audit.cross_check(batch)
        return batch


class HDF5Store(FileStore):
    def __init__(self, tree: Tree, near: str | None = None) -> None:
        paths = [name.split("/") for name in tree.files if name.split("/")[0] in ALL_SPLITS and is_data_file(name)]
        splits = [split for split in ALL_SPLITS if any(path[0] == split for path in paths)]
        if not splits:
            unsplit = ". Data that is not split opens only from a local folder" * holds_input(tree)
            raise PGLearnError(
                f"{tree.label}: has a {case_file(tree)} but no train, test or infeasible folder{unsplit}."
            )
        super().__init__(tree, splits, near)
        found = {(path[1], path[2].split(".")[0]) for path in paths if len(path) > 2}
        names = sorted({name for name, _ in found})
        self.stored_groups = ("input", *(f"{name}/{part}" for name in names for part in PARTS if (name, part) in found))

    @property
    def layout(self) -> str:
        return self._case_json[1] if self.header_file and self._case_json else self._said_by_inputs[0]

    @property
    def _config_in_data(self) -> Mapping[str, Any]:
        return self._said_by_inputs[1]

    @cached_property
    def _said_by_inputs(self) -> tuple[str, Mapping[str, Any]]:
        """The layout, and the config that the `paper` layout repeats there."""
        with self._arrays(self.near, "input") as (_, _, found):
            try:
                config = dict(json.loads(found[CONFIG_KEY][()]))
            except (KeyError, ValueError, TypeError, OSError, RecursionError):
                config = {}
            return "paper" if "data/pd" in found else "published", config

    @property
    def compressed(self) -> bool:
        return self.header_file != CASE_FILE

    def files(self, split: str, groups: Sequence[str]) -> list[str]:
        return [*filter(None, [self.header_file]), *(name for group in groups for name in self.pieces(split, group))]

    def pieces(self, split: str, group: str) -> list[str]:
        """One file, or the folder of pieces that a file too large for the Hub was cut into."""
        stem = f"{split}/{group}"
        names = [f"{stem}.h5{ending}" for ending in COMPRESSIONS]
        whole = [name for name in names if name in self.tree.files][:1]
        pieces = whole or sorted(name for name in self.tree.files if name.rpartition("/")[0] in (stem, *names))
        if not pieces:
            raise PGLearnError(f"{self.tree.label}: {stem}.h5 is missing. Copy or download it, or ask for less.")
        ends = [piece.rpartition("/")[2] for piece in pieces]
        if set(ends) <= set(_PIECE_NAMES) and (lost := sorted(set(_PIECE_NAMES[: len(ends)]) - set(ends))):
            raise PGLearnError(f"{self.tree.label}/{stem}: is truncated or damaged (the piece {lost[0]} is missing).")
        return pieces

    @contextlib.contextmanager
    def _arrays(self, split: str, group: str) -> Iterator[tuple[str, h5py.File, dict[str, h5py.Dataset]]]:
        pieces = self.pieces(split, group)
        label, paths = f"{self.tree.label}/{pieces[0]}", [self.tree.fetch(piece) for piece in pieces]
        with contextlib.ExitStack() as stack:
            try:
                file = stack.enter_context(open_hdf5(paths, label))
                found = hdf5_arrays(file, label, _DEPTH)
            except PGLearnError:
                for piece in pieces:
                    self.tree.discard(piece)
                raise
            yield label, file, found

    @contextlib.contextmanager
    def _open(self, split: str, groups: Sequence[str], first: int | None) -> Iterator[Table]:
        self.files(split, groups)  # a missing file is reported before any is fetched
        sources, skipped = {}, []
        with contextlib.ExitStack() as stack:
            for group in groups:
                label, file, found = stack.enter_context(self._arrays(split, group))
                arrays = {key: array for key, array in found.items() if _is_column(key, array)}
                with reading_hdf5(label):
                    left = list(_left_behind(file, found))
                if CONFIG_KEY in found and self.header_file and not self.header.config:
                    left.append(f"'{CONFIG_KEY}'")
                skipped += [f"{label}: {some(left, 20)}"] if left else []
                spelling = self._spelling(group)
                for key, stored in spelling.sources(arrays).items():
                    sides = {f"{group}/{side}": arrays[side] for side in stored}
                    sources[f"{group}/{key}"] = _Source(key, sides, spelling, label)
            table = _Table(f"{self.tree.label}/{split}", sources, skipped)
            names = [name for source in sources.values() for name in source.arrays]
            table.audit.expect(self.contents, split, table.rows, groups, names)
            yield table
