"""What the card and the Croissant metadata say about a Parquet dataset."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.instance import FIELDS
from pglearn_datasets.grid import catalogue_entry
from pglearn_datasets.grid.pglib import pglib_files, short_name
from pglearn_datasets.grid.wording import further_parts
from pglearn_datasets.storage import Store
from pglearn_datasets.storage.conventions.names import DEFAULT_CONFIG
from pglearn_datasets.storage.conventions.side_files import read_card
from pglearn_datasets.storage.parquet.writer import Written
from pglearn_datasets.storage.tree import LocalTree

if TYPE_CHECKING:
    from datasets import Features

PAPER = "https://arxiv.org/abs/2505.22825"
PGLIB = "https://github.com/power-grid-lib/pglib-opf"
PUBLISHED_LICENSE = "cc-by-sa-4.0"
_LICENSE = r"[a-z0-9][a-z0-9.-]*"


@dataclass(frozen=True)
class Description:
    """`rows` has only the splits that have some; `shards` has every split."""

    store: Store
    features: "Features"
    rows: Mapping[str, int]
    case_file: Written
    shards: Mapping[str, list[Written]]
    license: str

    @property
    def title(self) -> str:
        return f"PGLearn {self.store.case.case}"

    @property
    def summary(self) -> str:
        case = self.store.case
        own = f" Each has its own {', '.join(self.fields)}, in place of the grid's." if self.fields else ""
        further = f" {parts}" if (parts := further_parts(case)) else ""
        own += f" {self.store.header.caveat}." if self.store.header.caveat else ""
        return (
            f"{sum(self.rows.values()):,} optimal power flow instances on a grid of {case.N:,} buses, "
            f"{case.L:,} loads, {case.G:,} generators and {case.E:,} branches.{own}{further}"
        )

    @property
    def fields(self) -> list[str]:
        """The columns that replace a field of the case."""
        return [f"input/{name}" for name in FIELDS if f"input/{name}" in self.features]

    @property
    def formulations(self) -> list[str]:
        return list(dict.fromkeys(name.split("/")[0] for name in self.features if not name.startswith("input/")))

    @property
    def configs(self) -> dict[str, list[str]]:
        """The columns of each config. `datasets` makes a folder of its name, so an odd name gets none."""
        names = [name for name in self.formulations if re.fullmatch(r"\w[\w.-]*", name) and name != DEFAULT_CONFIG]
        columns = {name: [key for key in self.features if key.startswith(("input/", f"{name}/"))] for name in names}
        return {DEFAULT_CONFIG: list(self.features)} | columns

    @property
    def digest(self) -> str:
        files = [self.case_file, *(shard for shards in self.shards.values() for shard in shards)]
        return hashlib.sha256("".join(f"{file.sha256}  {file.path}\n" for file in files).encode()).hexdigest()

    @property
    def origin(self) -> str | None:
        """The Hub id that it was converted from. A local path is nobody else's business."""
        return None if isinstance(self.store.tree, LocalTree) else self.store.tree.label

    @property
    def grid_authors(self) -> str | None:
        return grid_authors(self.store)


def grid_authors(store: Store) -> str | None:
    entry = catalogue_entry(store.case.case)
    return entry.credit if entry else None


def choose_license(store: Store, given: str | None) -> str:
    """The one given; or that of the source's card or provenance; or, for a public grid, that of the published data."""
    if given is not None:
        if not re.fullmatch(_LICENSE, given.lower()):
            raise PGLearnError(f"{given!r} is not a licence identifier. Give one such as cc-by-4.0, mit or other.")
        return given.lower()
    head = re.match(r"---\n(.*?)\n---", read_card(store.tree), re.DOTALL)
    if head and (stated := re.search(rf"^license:\s*(?:- )?['\"]?({_LICENSE})", head[1], re.MULTILINE | re.IGNORECASE)):
        return stated[1].lower()
    if provenance := store.header.provenance:
        return provenance.license if re.fullmatch(_LICENSE, provenance.license) else "unknown"
    return PUBLISHED_LICENSE if in_pglib(store) or catalogue_entry(store.case.case) else "unknown"


def in_pglib(store: Store) -> bool:
    return short_name(store.case.case) in pglib_files()
