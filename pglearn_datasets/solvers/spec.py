"""One labelled model of a dataset: the `[OPF.<name>]` table of a config."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pglearn_datasets.formulations import Formulation


@dataclass(frozen=True)
class ModelSpec:
    """`name` is its folder and column prefix. `solver` (None: the usual one) and `attributes` are the reference's."""

    name: str
    formulation: Formulation
    solver: str | None = None
    attributes: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float = 3600.0
