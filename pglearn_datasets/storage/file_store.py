"""What the layouts share: finding the case of a dataset, which need not be among its own files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage.contents import Contents
from pglearn_datasets.storage.conventions.case_json import fetch_header
from pglearn_datasets.storage.conventions.keys import Spelling, keyed_formulation
from pglearn_datasets.storage.conventions.names import case_file
from pglearn_datasets.storage.header import Header
from pglearn_datasets.storage.stand_in import assumed_formulation, catalogue_header
from pglearn_datasets.storage.store import ALL_SPLITS, Store
from pglearn_datasets.storage.tree import Tree


class FileStore(Store):
    """Whatever must be learnt from the data is read from the split `near`, so that no other split is touched."""

    def __init__(self, tree: Tree, splits: Sequence[str], near: str | None) -> None:
        self.tree, self.splits, self.header_file = tree, tuple(splits), case_file(tree)
        self.near = next(split for split in (near, "test", *ALL_SPLITS, *splits) if split and split in splits)
        self._stand_in: Header | None = None

    @property
    def embeds_case(self) -> bool:
        return False

    @cached_property
    def case_home(self) -> Tree | None:
        """Where the case file is: with the data, or else where the published repositories keep it."""
        if self.header_file or self.embeds_case:
            return self.tree
        home = self.tree.annex()
        return home if home and case_file(home) else None

    @cached_property
    def _case_json(self) -> tuple[Header, str] | None:
        """The header, and the layout that it is written in."""
        home = self.case_home
        return fetch_header(home, name) if home and (name := case_file(home)) else None

    @cached_property
    def _found(self) -> Header | PGLearnError | None:
        """A case that is kept apart from the data may be out of reach, and the rows can be read all the same."""
        try:
            return self._case_json[0] if self._case_json else None
        except PGLearnError as error:
            if self.header_file or self.embeds_case:
                raise
            return error

    @cached_property
    def contents(self) -> Contents:
        record = self._found.contents if isinstance(self._found, Header) else {}
        return Contents.parse(record, self.layout, self.tree.label)

    @cached_property
    def header(self) -> Header:
        if isinstance(self._found, Header):
            return replace(self._found, contents={})
        if not self._stand_in:
            lacks = (
                f"its case file cannot be had ({str(self._found).rstrip('.')})" if self._found else "has no case file"
            )
            self._stand_in = catalogue_header(self, self.near, self._config_in_data, f"{self.tree.label}: {lacks}")
        return self._stand_in

    @property
    def _config_in_data(self) -> Mapping[str, Any]:
        return {}

    def _spelling(self, group: str) -> Spelling:
        name, _, part = group.rpartition("/")
        if header := self._found if isinstance(self._found, Header) else self._stand_in:
            return Spelling(self.layout, part, keyed_formulation(header, name), header.case)
        return Spelling(self.layout, part, assumed_formulation(self._config_in_data, name), None)
