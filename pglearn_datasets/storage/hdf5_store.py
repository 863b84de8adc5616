"""Reading the `paper` and `published` layouts."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import h5py
import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import PARTS, Batch
from pglearn_datasets.storage.case_json import CASE_FILE, fetch_header
from pglearn_datasets.storage.header import Header
from pglearn_datasets.storage.keys import Spelling, decoded
from pglearn_datasets.storage.names import is_data_file
from pglearn_datasets.storage.store import SPLITS, Column, Store, Table
from pglearn_datasets.storage.tree import Tree
from pglearn_datasets.storage.unpack import COMPRESSIONS, hdf5_arrays, open_hdf5

CONFIG_KEY = "meta/config"
_DEPTH = 5  # deeper than any column, so that a copy can report what it leaves behind


def _is_column(key: str, array: h5py.Dataset) -> bool:
    return array.ndim > 0 and key != CONFIG_KEY and key.removeprefix("data/").count("/") < 2


@dataclass(frozen=True)
class _Source:
    """Where one column is stored."""

    name: str
    arrays: list[h5py.Dataset]
    spelling: Spelling
    label: str

    def read(self, start: int, stop: int) -> np.ndarray:
        try:
            sides = [
                decoded(array[start:stop]) if array.dtype.kind in "OS" else array[start:stop] for array in self.arrays
            ]
        except (OSError, TypeError, AttributeError, UnicodeDecodeError) as error:
            raise PGLearnError(f"{self.label}: '{self.name}' cannot be read ({error}).") from None
        return self.spelling.decode(self.name, sides, self.label)


class _Table(Table):
    def __init__(self, label: str, sources: dict[str, _Source], skipped: list[str]) -> None:
        self.label, self._sources, self.skipped = label, sources, skipped
        self.rows = len(next(iter(sources.values())).arrays[0]) if sources else 0
        for source in sources.values():
            if counts := [len(array) for array in source.arrays if len(array) != self.rows]:
                raise PGLearnError(
                    f"{source.label}: '{source.name}' has {counts[0]} rows, but the rest of the split has {self.rows}."
                )
        self.columns = Column.of(self._read(list(sources), 0, 0))

    def _read(self, names: Sequence[str], start: int, stop: int) -> Batch:
        return {name: self._sources[name].read(start, stop) for name in names}


class HDF5Store(Store):
    def __init__(self, tree: Tree, header_file: str) -> None:
        self.tree, self.header_file = tree, header_file
        paths = [name.split("/") for name in tree.files if name.split("/")[0] in SPLITS and is_data_file(name)]
        self.splits = tuple(split for split in SPLITS if any(path[0] == split for path in paths))
        if not self.splits:
            raise PGLearnError(f"{tree.label}: has a {header_file} but no train, test or infeasible folder.")
        found = {(path[1], path[2].split(".")[0]) for path in paths if len(path) > 2}
        names = sorted({name for name, _ in found})
        self.stored_groups = ("input", *(f"{name}/{part}" for name in names for part in PARTS if (name, part) in found))

    @cached_property
    def _case_json(self) -> tuple[Header, str]:
        return fetch_header(self.tree, self.header_file)

    @property
    def header(self) -> Header:
        return self._case_json[0]

    @property
    def layout(self) -> str:
        return self._case_json[1]

    @property
    def compressed(self) -> bool:
        return self.header_file != CASE_FILE

    def files(self, split: str, groups: Sequence[str]) -> list[str]:
        return [self.header_file, *(name for group in groups for name in self._pieces(split, group))]

    def _pieces(self, split: str, group: str) -> list[str]:
        """One file, or the folder of pieces that a file too large for the Hub was cut into."""
        stem = f"{split}/{group}"
        names = [f"{stem}.h5{ending}" for ending in COMPRESSIONS]
        whole = [name for name in names if name in self.tree.files][:1]
        pieces = whole or sorted(name for name in self.tree.files if name.rpartition("/")[0] in (stem, *names))
        if not pieces:
            raise PGLearnError(f"{self.tree.label}: {stem}.h5 is missing. Copy or download it, or ask for less.")
        return pieces

    @contextlib.contextmanager
    def _open(self, split: str, groups: Sequence[str]) -> Iterator[Table]:
        sources, skipped = {}, []
        with contextlib.ExitStack() as stack:
            for group, pieces in {group: self._pieces(split, group) for group in groups}.items():
                label = f"{self.tree.label}/{pieces[0]}"
                paths = [self.tree.fetch(piece) for piece in pieces]
                try:
                    file = stack.enter_context(open_hdf5(paths, label))
                except PGLearnError:
                    for piece in pieces:
                        self.tree.discard(piece)
                    raise
                found = hdf5_arrays(file, label, _DEPTH)
                arrays = {key: array for key, array in found.items() if _is_column(key, array)}
                rewritten = {"format_version", *([CONFIG_KEY] if self.header.config else [])}
                skipped += [f"{label}: '{key}'" for key in [*found, *file.attrs] if key not in {*arrays, *rewritten}]
                name, _, part = group.rpartition("/")
                spelling = Spelling(self.layout, part, self.header.formulation(name), self.case)
                for key, stored in spelling.sources(arrays).items():
                    sources[f"{group}/{key}"] = _Source(key, [arrays[side] for side in stored], spelling, label)
            yield _Table(f"{self.tree.label}/{split}", sources, skipped)
