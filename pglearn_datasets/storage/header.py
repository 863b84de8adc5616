"""What a dataset holds once: its case, its config and the solutions of the base case."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from pglearn_datasets.errors import warn
from pglearn_datasets.formulations import Formulation, get_formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.registry import SHORT_NAMES, known_kinds, takes
from pglearn_datasets.grid import Case

OPFDATA, GRIDFM = "OPFData", "gridfm-datakit"
_CAVEATS = {
    "power flow": "The labels are power flows, not optima",
    "unknown": "The source does not say whether its labels are optima or only power flows",
}


@dataclass(frozen=True)
class Provenance:
    """Of data that was converted from another `format`. Its `labels` are `optimal`, `power flow` or `unknown`."""

    format: str
    labels: str = "unknown"
    license: str = ""
    credit: str = ""

    @classmethod
    def parse(cls, record: Any, format: str = "another format") -> "Provenance":
        """The texts of a stored record. Whatever else it holds is left out."""
        given = record if isinstance(record, Mapping) else {}
        texts = {key.name: given[key.name] for key in fields(cls) if isinstance(given.get(key.name), str)}
        return cls(**{"format": format} | texts)

    @property
    def caveat(self) -> str | None:
        """Why the cost of a label is no optimum to compare with."""
        return None if self.labels == "optimal" else _CAVEATS.get(self.labels, _CAVEATS["unknown"])


@dataclass(frozen=True)
class Header:
    """`config` is in PGLearn.jl's format. `reference` is a batch of one row. `other` keeps the unused fields.

    `contents` is what the writer of a dataset recorded about its files. `version` is the format version.
    """

    case: Case
    config: Mapping[str, Any] = field(default_factory=dict)
    reference: Batch = field(default_factory=dict)
    other: Mapping[str, Any] = field(default_factory=dict)
    contents: Mapping[str, Any] = field(default_factory=dict)
    version: int = 1

    @property
    def made_here(self) -> bool:
        """Whether this package wrote the config, which then has keys that PGLearn.jl lacks."""
        return {"first_seed", "method"} <= self.config.keys()

    @property
    def provenance(self) -> Provenance | None:
        return Provenance.parse(self.other["provenance"]) if "provenance" in self.other else None

    @property
    def caveat(self) -> str | None:
        return self.provenance.caveat if self.provenance else None

    def kind(self, name: str) -> str:
        """A formulation's folder may have any name; the config says what it is."""
        return str(self._table(name).get("type", name))

    def formulation(self, name: str) -> Formulation | None:
        """None for a kind that is not installed here, whose arrays can still be loaded and converted."""
        kind, options = self.kind(name), self.options(name)
        return get_formulation(kind, options) if kind in known_kinds() and takes(kind, options) else None

    def options(self, name: str) -> dict[str, Any]:
        """The `kwargs` of a formulation, less those that it does not take here."""
        kind, given = self.kind(name), self._table(name).get("kwargs") or {}
        if not isinstance(given, Mapping):
            _warn_of([f"OPF.{name}.kwargs"])
            return {}
        if kind not in known_kinds() or takes(kind, given):
            return dict(given)
        options = {key: value for key, value in given.items() if takes(kind, {key: value})}
        _warn_of([f"OPF.{name}.kwargs.{key}" for key in given if key not in options])
        return options

    def _table(self, name: str) -> Mapping[str, Any]:
        tables = self.config.get("OPF")
        table = tables.get(name) if isinstance(tables, Mapping) else None
        if not isinstance(table, Mapping):
            return {}
        if isinstance(table.get("type", name), str):
            return table
        _warn_of([f"OPF.{name}.type"])
        return SHORT_NAMES.get(name, {}) | {key: value for key, value in table.items() if key != "type"}


def _warn_of(keys: list[str]) -> None:
    if keys:
        warn(
            f"Ignoring {', '.join(keys)} in the dataset's config, which this version does not understand. "
            "If that changes the model, then verifying, scoring and generating use another one than the labels did."
        )
