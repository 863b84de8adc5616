"""The tables of a MATPOWER case, in the file's units, with the file's places for messages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.matpower.columns import COLUMNS

BRANCH_ADDITIONS = ("g", "r_asym", "x_asym", "g_asym", "b_asym")


@dataclass(frozen=True)
class Table:
    """Some rows of one table of a MATPOWER case. `table["PD"]` is a column by MATPOWER's name, and `len` counts rows.

    Attributes:
        path: The file.
        name: Which table it is, such as `bus`, `gen`, `branch` or `gencost`.
        values: (rows, columns) The numbers, in the file's units.
        rows: The position of each row in the file's table, from 0.
        lines: The line of each row of the file's table, where it is known.
        labels: What messages call each row of the file's table, if the file is not MATPOWER's.

    Example:
        ```python
        from pglearn_datasets.grid.matpower import read_tables

        buses = read_tables("case9.m").bus
        loaded = buses.take(buses["PD"] > 0)
        loaded.refuse(loaded["PD"] > 1000, "has a demand of {PD} MW.")
        print(loaded["BUS_I"], loaded["PD"])
        ```
    """

    path: Path
    name: str
    values: np.ndarray
    rows: np.ndarray
    lines: np.ndarray | None = None
    labels: Sequence[str] | None = None

    def __repr__(self) -> str:
        return f"Table({self.name!r}, shape={self.values.shape})"

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> np.ndarray:
        return self.values[:, COLUMNS[self.name][column] - 1]

    def take(self, which: np.ndarray) -> "Table":
        """A table with only some of these rows.

        Args:
            which: A bool for each row, or the indices of those to keep.
        """
        return replace(self, values=self.values[which], rows=self.rows[which])

    def having(self, **columns: np.ndarray) -> "Table":
        values = self.values.copy()
        for name, column in columns.items():
            values[:, COLUMNS[self.name][name] - 1] = column
        return replace(self, values=values)

    def find(self, numbers: np.ndarray) -> np.ndarray:
        """Where these numbers are in a table of buses that has them all."""
        order = np.argsort(self["BUS_I"], kind="stable")
        return order[np.searchsorted(self["BUS_I"][order], numbers)]

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise a `PGLearnError` that names the file and line of the first bad row, if there is one.

        Args:
            bad: A bool for each row.
            problem: The end of the message. It may quote that row's values, as in `{F_BUS}`.
        """
        if not bad.any():
            return
        first = int(bad.argmax())
        row = int(self.rows[first])
        cells = self.values[first]
        quoted = {name: f"{cells[i - 1]:.15g}" for name, i in COLUMNS[self.name].items() if i <= len(cells)}
        line = "" if self.lines is None else f", line {self.lines[row]}"
        others = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
        label = f"row {row + 1} of mpc.{self.name}" if self.labels is None else self.labels[row]
        raise PGLearnError(f"{self.path}{line}: {label}{others} {problem.format(**quoted)}")


@dataclass(frozen=True)
class Tables:
    """A MATPOWER case as its file gives it, in MW and degrees. `read_tables` returns one.

    Attributes:
        path: The file.
        base_mva: The MVA in one per unit.
        bus: The `Table` of buses.
        gen: The generators, also those out of service.
        branch: The branches, also those out of service.
        gencost: The generators' costs, or None.
        unmodelled: How many there are of each part that no formulation has, such as storage units.
        ignored: The names of unknown fields.
        dcline: The DC lines, or None.
        dclinecost: Their costs, or None.
        branch_additions: pandapower's `branch_g` and the like, under names such as `g`, by row of the file.
        fault: Why those or the DC lines cannot be read, or None. The `basic` network needs neither.

    Example:
        ```python
        from pglearn_datasets.grid.matpower import read_tables

        tables = read_tables("case9.m")
        print(tables.base_mva, tables.gen["PMAX"], tables.gencost.values[0])
        ```
    """

    path: Path
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table | None
    unmodelled: Mapping[str, int]
    ignored: tuple[str, ...] = ()
    dcline: Table | None = None
    dclinecost: Table | None = None
    branch_additions: Mapping[str, np.ndarray] = field(default_factory=dict)
    fault: str | None = None

    def addition(self, name: str, branch: Table) -> np.ndarray:
        """One of `branch_additions` for these branches, or zeros."""
        return self.branch_additions[name][branch.rows] if name in self.branch_additions else np.zeros(len(branch))
