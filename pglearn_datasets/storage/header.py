"""What a dataset holds once: its case, its config and the solutions of the base case."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pglearn_datasets.formulations import Formulation, get_formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.registry import known_kinds
from pglearn_datasets.grid import Case


@dataclass(frozen=True)
class Header:
    """`config` is in PGLearn.jl's format. `reference` is a batch of one row. `other` keeps the unused fields."""

    case: Case
    config: Mapping[str, Any] = field(default_factory=dict)
    reference: Batch = field(default_factory=dict)
    other: Mapping[str, Any] = field(default_factory=dict)

    def kind(self, name: str) -> str:
        """A formulation's folder may have any name; the config says what it is."""
        return str(self._table(name).get("type", name))

    def formulation(self, name: str) -> Formulation | None:
        """None for a kind that is not installed here, whose arrays can still be loaded and converted."""
        known = self.kind(name) in known_kinds()
        return get_formulation(self.kind(name), self._table(name).get("kwargs")) if known else None

    def _table(self, name: str) -> Mapping[str, Any]:
        tables = self.config.get("OPF")
        table = tables.get(name) if isinstance(tables, Mapping) else None
        return table if isinstance(table, Mapping) else {}
