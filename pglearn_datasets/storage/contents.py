"""What the writer of a dataset records about its files, and the comparison of what is read with that."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xxhash

from pglearn_datasets.errors import PGLearnWarning, warn

_NEVER_EMPTY = ("_status", "/meta/formulation")
_REMEDY = (
    "If you did not edit it, it is damaged or from another run: copy, download or generate it again. "
    "If you did, pglearn convert makes a copy with new checksums."
)


class ChangedWarning(PGLearnWarning):
    """A file is not as it was written. That is no error, since an edit on purpose looks just the same."""


def group_of(name: str) -> str:
    return "input" if name.startswith("input/") else "/".join(name.split("/")[:2])


@dataclass(frozen=True)
class Contents:
    """Each split's rows, and the checksum of each of its arrays, named `<group>/<key in the file>`.

    `is_part` marks a copy that was known to lack some of its source.
    """

    layout: str
    rows: Mapping[str, int] = field(default_factory=dict)
    checksums: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    is_part: bool = False

    @classmethod
    def parse(cls, record: Mapping[str, Any], layout: str, label: str) -> "Contents":
        """The case file of a copy in another layout, such as the branch `script`, says nothing of these files."""
        if record.get("layout") != layout:
            return cls(layout)
        try:
            rows, checksums = dict(record["rows"]), {split: dict(record["xxh3"][split]) for split in record["rows"]}
            if all(type(count) is int for count in rows.values()):
                return cls(layout, rows, checksums, record.get("part") is True)
        except (KeyError, TypeError, ValueError):
            pass
        warn(f"{label}: the counts and checksums in its case file cannot be understood, so they are not checked.")
        return cls(layout)

    def record(self) -> dict[str, Any]:
        return {"layout": self.layout, "part": self.is_part, "rows": dict(self.rows), "xxh3": dict(self.checksums)}

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(group_of(name) for names in self.checksums.values() for name in names))

    def part(self, splits: Collection[str], groups: Collection[str]) -> "Contents":
        """That of a copy of only these files."""
        rows = {split: count for split, count in self.rows.items() if split in splits}
        checksums = {
            split: {name: checksum for name, checksum in self.checksums[split].items() if group_of(name) in groups}
            for split in rows
        }
        return Contents(self.layout, rows, checksums, is_part=True)


def _as_bytes(rows: np.ndarray) -> bytes | memoryview:
    if rows.dtype == object:
        texts = rows.ravel().tolist()
        is_encoded = texts and isinstance(texts[0], bytes)
        return b"\0".join([*texts, b""]) if is_encoded else "\0".join([*texts, ""]).encode()
    rows = rows.astype("datetime64[s]") if rows.dtype.kind == "M" else rows  # Parquet has only milliseconds
    return np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")).ravel().view(np.uint8).data


class Checksums:
    """Of values, not of files: packing a file again changes nothing, and one array can be checked alone."""

    def __init__(self) -> None:
        self._running: dict[str, xxhash.xxh3_64] = {}

    def add(self, name: str, rows: np.ndarray) -> None:
        if name not in self._running:
            self._running[name] = xxhash.xxh3_64()
        self._running[name].update(_as_bytes(rows))

    def of(self, name: str) -> str:
        return self._running[name].hexdigest()

    def all(self) -> dict[str, str]:
        return {name: self.of(name) for name in self._running}


class Audit:
    """Checks each array of a split that happens to be read from start to end. It reads nothing for itself."""

    def __init__(self, label: str) -> None:
        self.changes: dict[str, str] = {}
        """The first finding in each group."""
        self.unrecorded: list[str] = []
        self._label, self._rows, self._checksums = label, 0, Checksums()
        self._expected: Mapping[str, str] = {}
        self._reached: dict[str, int] = {}

    def expect(self, contents: Contents, split: str, rows: int, groups: Collection[str], names: Iterable[str]) -> None:
        """`rows` and `names` are what the files of `groups` have."""
        if split not in contents.rows:
            return
        if rows != contents.rows[split]:
            self._note("input", f"has {rows:,} rows, but was written with {contents.rows[split]:,}")
            return
        self._rows, self._expected, names = rows, contents.checksums[split], list(names)
        self._reached = {name: 0 for name in names if name in self._expected}
        self.unrecorded = [name for name in names if rows and name not in self._expected]
        for name in self._expected:
            if name not in self._reached and group_of(name) in groups:
                self._note(group_of(name), f"has lost '{name}' since it was written")

    def see(self, name: str, start: int, stored: np.ndarray) -> None:
        """Rows of one array, from `start` on, as the file has them."""
        if start <= (reached := self._reached.get(name, -1)) < start + len(stored):
            self._checksums.add(name, stored[reached - start :])
            self._reached[name] = start + len(stored)
            if self._reached[name] == self._rows and self._checksums.of(name) != self._expected[name]:
                self._note(group_of(name), f"'{name}' has changed since it was written")

    def cross_check(self, batch: Mapping[str, np.ndarray]) -> None:
        """What shows without a record: every formulation repeats the seeds, and a zeroed status reads as empty."""
        for name, values in batch.items():
            if name.endswith("/meta/seed") and not np.array_equal(values, batch.get("input/seed", values)):
                self._note(group_of(name), f"'{name}' differs from 'input/seed', so its labels may be of other samples")
            elif name.endswith(_NEVER_EMPTY) and name not in self._expected and values.dtype == object and "" in values:
                self._note(group_of(name), f"'{name}' is empty in some rows")

    def _note(self, group: str, finding: str) -> None:
        if group not in self.changes:
            self.changes[group] = f"{self._label}: {finding}."
            warnings.warn(f"{self.changes[group]} {_REMEDY}", ChangedWarning, stacklevel=2)
