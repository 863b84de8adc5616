"""Reading Parquet: the published repositories, and those that `pglearn convert` writes."""

import bisect
import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import PARTS, Batch, concatenate, take
from pglearn_datasets.storage.arrow import empty_array, to_numpy
from pglearn_datasets.storage.case_json import SIZE_LIMIT, fetch_header, parse_header
from pglearn_datasets.storage.header import Header
from pglearn_datasets.storage.keys import Spelling
from pglearn_datasets.storage.names import SHARD_NAME, case_file
from pglearn_datasets.storage.parquet_file import Shard
from pglearn_datasets.storage.store import SPLITS, Column, Store, Table
from pglearn_datasets.storage.tree import Tree, is_plain_path

CASE_COLUMN = "case/json"
_COLUMN_NAME = re.compile(rf"(?P<group>input|[^/.][^/]*/(?:{'|'.join(PARTS)}))/[^/]+(/[^/]+)?")


def _keys_by_group(names: Iterable[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        if (match := _COLUMN_NAME.fullmatch(name)) and is_plain_path(name):
            groups.setdefault(match["group"], []).append(name.removeprefix(f"{match['group']}/"))
    return groups


class _Table(Table):
    def __init__(self, label: str, shards: list[Shard], keys: Mapping[str, tuple[str, Spelling]], keep: bool) -> None:
        self.label, self._keys, self._keep = label, keys, keep
        self._groups = [(shard, i) for shard in shards for i, rows in enumerate(shard.group_rows) if rows]
        self._starts = [0, *itertools.accumulate(shard.group_rows[i] for shard, i in self._groups)]
        self.rows = self._starts[-1]
        self._last: tuple[int, Batch] = -1, {}
        first = shards[0]
        for shard in shards:
            if missing := [name for name in keys if shard.schema.get_field_index(name) < 0]:
                raise PGLearnError(f"{shard.label}: must have the column '{missing[0]}' once, as {first.name} has.")
        samples = {name: empty_array(first.schema.field(name), f"{first.label}: '{name}'") for name in keys}
        # The length of a plain list is not in the schema.
        unsized = [name for name, array in samples.items() if 0 in array.shape[1:] and self.rows]
        seen = self._decoded(0, unsized) if unsized else {}
        arrays = {name: seen[name] if name in seen else self._spelled(name, samples[name], first) for name in keys}
        self.columns = Column.of(arrays)
        known = {f"{group}/{key}" for group, found in _keys_by_group(first.schema.names).items() for key in found}
        self.skipped = [f"{first.label}: '{name}'" for name in first.schema.names if name not in {*known, CASE_COLUMN}]

    def _spelled(self, name: str, array: np.ndarray, shard: Shard) -> np.ndarray:
        key, spelling = self._keys[name]
        return spelling.decode(key, [array], shard.label)

    def _decoded(self, group: int, names: Sequence[str]) -> Batch:
        """Batches are smaller than row groups, so the last group is kept."""
        last, arrays = self._last
        arrays = dict(arrays) if last == group else {}
        if missing := [name for name in names if name not in arrays]:
            self._last = -1, {}
            shard, index = self._groups[group]
            table = shard.read_group(index, missing, self._keep)
            for name in missing:
                column = pa.concat_arrays(table[name].chunks) if table[name].num_chunks > 1 else table[name].chunk(0)
                arrays[name] = self._spelled(name, to_numpy(column, f"{shard.label}: '{name}'"), shard)
            self._last = group, arrays
        return {name: arrays[name] for name in names}

    def _read(self, names: Sequence[str], start: int, stop: int) -> Batch:
        parts = []
        for group in range(bisect.bisect_right(self._starts, start) - 1, bisect.bisect_left(self._starts, stop)):
            arrays, first = self._decoded(group, names), self._starts[group]
            for name, found in Column.of(arrays).items():
                if found != (usual := self.columns[name]):
                    raise PGLearnError(
                        f"{self._groups[group][0].label}: each sample of '{name}' is {found.dtype} {found.shape}, "
                        f"but the split declares {usual.dtype} {usual.shape}."
                    )
            parts.append(take(arrays, slice(max(0, start - first), stop - first)))
        return concatenate(parts)  # a copy, since Arrow's memory is read-only


class ParquetStore(Store):
    """The case and the column names are read from the split `near`, so that no other split is touched.

    With `keep`, columns fetched from the Hub are cached.
    """

    def __init__(self, tree: Tree, near: str | None = None, keep: bool = True) -> None:
        self.tree, self.header_file, self._keep = tree, case_file(tree), keep
        matches = [match for match in map(SHARD_NAME.fullmatch, tree.files) if match]
        found = {split: [match[0] for match in matches if match["split"] == split] for split in SPLITS}
        self._names = {split: sorted(names, key=_in_number_order) for split, names in found.items() if names}
        self.splits = tuple(self._names)
        if not self.splits:
            raise PGLearnError(f"{tree.label}: its Parquet files are folders or broken links. Copy them again.")
        self._near = next(split for split in (near, "test", *SPLITS) if split and split in self.splits)
        self._shards: dict[str, Shard] = {}
        groups = _keys_by_group(self._first.schema.names)
        if "input" not in groups:
            raise PGLearnError(f"{self._first.label}: has no column such as 'input/pd', so it is not PGLearn data.")
        names = sorted({group.split("/")[0] for group in groups})
        self.stored_groups = ("input", *(g for name in names for part in PARTS if (g := f"{name}/{part}") in groups))

    @property
    def layout(self) -> str:
        return "parquet"

    @property
    def _first(self) -> Shard:
        return self._shard(self._names[self._near][0])

    def _shard(self, name: str) -> Shard:
        if name not in self._shards:
            self._shards[name] = Shard(self.tree, name)
        return self._shards[name]

    @cached_property
    def header(self) -> Header:
        if self.header_file:
            return fetch_header(self.tree, self.header_file)[0]
        label = f"{self._first.label}: '{CASE_COLUMN}'"
        text = self._first.first_text(CASE_COLUMN) if CASE_COLUMN in self._first.schema.names else None
        if not isinstance(text, str):
            raise PGLearnError(f"{label} is missing, and so is case.json. Put the case file beside the data.")
        if len(text) > SIZE_LIMIT:
            raise PGLearnError(f"{label} holds more than {SIZE_LIMIT >> 20} MiB, the limit for a case.")
        return parse_header(text, label)[0]

    def files(self, split: str, groups: Sequence[str]) -> list[str]:
        return [*filter(None, [self.header_file]), *self._complete(split)]

    def _complete(self, split: str) -> list[str]:
        """A shard's name says how many there are. Rows must not go missing, or come twice, in silence."""
        names = self._names[split]
        counts = {int(match[1]) for name in names if (match := re.search(r"-of-(\d{1,9})", name))}
        if counts - {len(names)}:
            raise PGLearnError(
                f"{self.tree.label}: {split} has {len(names)} Parquet files, but their names count "
                f"{' and '.join(map(str, sorted(counts)))}. Add the missing files, or remove those of an older version."
            )
        return names

    @contextlib.contextmanager
    def _open(self, split: str, groups: Sequence[str]) -> Iterator[Table]:
        names = self._complete(split)
        if unread := [name for name in names if name not in self._shards]:
            with ThreadPoolExecutor(8) as pool:  # on the Hub, each footer is two round trips
                self._shards.update(zip(unread, pool.map(partial(Shard, self.tree), unread), strict=True))
        shards = [self._shards[name] for name in names]
        stored, keys = _keys_by_group(shards[0].schema.names), {}
        for group in groups:
            if group not in stored:
                raise PGLearnError(f"{shards[0].label}: has no {group} columns. Ask for less.")
            name, _, part = group.rpartition("/")
            spelling = Spelling(self.layout, part, self.header.formulation(name), self.case)
            for key, (source,) in spelling.sources(stored[group]).items():
                keys[f"{group}/{source}"] = key, spelling
        yield _Table(f"{self.tree.label}/{split}", shards, keys, self._keep)


def _in_number_order(name: str) -> str:
    return re.sub(r"\d+", lambda match: match[0].zfill(12), name)
