"""The variables that a MATPOWER file defines."""

from dataclasses import dataclass, field

import numpy as np

from pglearn_datasets.grid.matpower import limits
from pglearn_datasets.grid.matpower.scanner import ScriptError


@dataclass(frozen=True)
class Unread:
    """A value of which only the number of rows is known, such as a cell array of names.

    `problem` is why it could not be evaluated, which matters only if the value is used.
    """

    rows: int
    problem: ScriptError | None = None


Value = np.ndarray | str | Unread


@dataclass
class Workspace:
    """Values by dotted name (`mpc.bus`). Every array has two axes, as in MATLAB.

    `lines` has the line of each row of a matrix that the file writes out. `outputs` names what its function returns.
    """

    values: dict[str, Value] = field(default_factory=dict)
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    _numbers: float = 0
    _fields: dict[str, set[str]] = field(default_factory=dict)

    def define(self, name: str, value: Value, lines: np.ndarray | None = None) -> None:
        self.remove(name)
        struct = name
        while struct := struct.rpartition(".")[0]:
            self._fields.setdefault(struct, set()).add(name)
        self.values[name] = value
        if lines is not None:
            self.lines[name] = lines
        if len(self.values) > limits.VARIABLES:
            raise ScriptError(f"defines more than {limits.VARIABLES:,} variables, the limit. Keep only the case.")

    def spoil(self, name: str, problem: ScriptError) -> None:
        self.define(name, Unread(max(self.rows(name), 1), problem.with_traceback(None)))

    def remove(self, name: str) -> None:
        for removed in (name, *self._fields.pop(name, ())):
            self.values.pop(removed, None)
            self.lines.pop(removed, None)

    def has(self, name: str) -> bool:
        """Whether there is such a variable, field or struct."""
        return name in self.values or name in self._fields

    def needed(self, name: str) -> Value | None:
        """The value, unless it or a struct that holds it could not be evaluated."""
        part = name
        while part:
            value = self.values.get(part)
            if isinstance(value, Unread) and value.problem:
                raise value.problem.with_traceback(None)
            part = part.rpartition(".")[0]
        return self.values.get(name)

    def rows(self, name: str) -> int:
        value = self.values.get(name)
        if isinstance(value, Unread):
            return value.rows
        return len(value) if isinstance(value, np.ndarray) and value.size else 0

    def reserve(self, numbers: float) -> None:
        """Call before making an array, so that `zeros(1e9)` is refused without being tried."""
        self._numbers += numbers
        if not self._numbers <= limits.NUMBERS:
            raise ScriptError(f"needs more than {limits.NUMBERS:,} numbers, the limit. Check its sizes and ranges.")
