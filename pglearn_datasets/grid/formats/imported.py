"""A grid as MATPOWER's tables, with what those cannot hold of its source."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.matpower import Tables, tables_from_fields
from pglearn_datasets.grid.matpower.columns import COLUMNS, COST_MODELS

CostRow = Sequence[float]
NO_VOLTAGE_LIMITS = (0.0, 2.0)  # per unit, as in pandapower. A case needs finite ones.


@dataclass(frozen=True)
class Imported:
    """`changes` are those of the conversion. A table of costs may name a generator by its `gen_names` or `gen_buses`.

    Those are the source's own buses, before any were merged. It counts the power of `consumers` as what they take.
    """

    tables: Tables
    name: str | None = None
    changes: Changes = field(default_factory=Changes)
    gen_names: Sequence[Sequence[str]] = ()
    gen_buses: Sequence[int] = ()
    consumers: Container[int] = ()


def labelled_tables(fields: Mapping[str, object], source: Path | str, labels: Mapping[str, Sequence[str]]) -> Tables:
    """`labels` has what messages call each row of a table, since the user has never seen these tables."""
    tables = tables_from_fields(fields, source)
    labels = {**labels, "gencost": [f"the cost of {label}" for label in labels["gen"]]}
    labels["dclinecost"] = [f"the cost of {label}" for label in labels["dcline"]]
    present = {name: table for name in labels if (table := getattr(tables, name)) is not None}
    return replace(tables, **{name: replace(table, labels=labels[name]) for name, table in present.items()})


def matrix(table: str, rows: int, **columns: Any) -> np.ndarray:
    """One of MATPOWER's tables from some of its columns, by name. The others are 0."""
    values = np.zeros((rows, {"bus": 13, "gen": 21, "branch": 13, "dcline": 17}[table]))
    for name, column in columns.items():
        values[:, COLUMNS[table][name] - 1] = column
    return values


def polynomial(c2: float, c1: float, c0: float) -> CostRow:
    return [COST_MODELS["POLYNOMIAL"], 0, 0, 3, c2, c1, c0]


def piecewise(points: Sequence[tuple[float, float]]) -> CostRow:
    """From pairs of MW and cost per hour."""
    return [COST_MODELS["PW_LINEAR"], 0, 0, len(points), *(value for point in points for value in point)]


def mirrored(row: CostRow) -> CostRow:
    """One of the two above, from a function of the power taken to one of the power generated."""
    values = row[4:]
    if row[0] == COST_MODELS["POLYNOMIAL"]:
        return polynomial(values[0], -values[1], values[2])
    return piecewise([(-power, cost) for power, cost in zip(values[-2::-2], values[::-2], strict=True)])


def cost_matrix(rows: Sequence[CostRow | None]) -> np.ndarray | None:
    """A `gencost` in which absent rows cost nothing, or None if all are absent."""
    if all(row is None for row in rows):
        return None
    filled = [polynomial(0, 0, 0) if row is None else row for row in rows]
    values = np.zeros((len(filled), max(map(len, filled))))
    for target, row in zip(values, filled, strict=True):
        target[: len(row)] = row
    return values
