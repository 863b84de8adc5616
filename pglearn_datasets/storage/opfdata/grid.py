"""The one grid of many examples: PGLib-OPF's if it is that, and otherwise what the examples show of it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from pglearn_datasets.errors import PGLearnError, PGLearnWarning
from pglearn_datasets.grid import Case, read_case
from pglearn_datasets.grid.case import Network
from pglearn_datasets.grid.pglib import pglib_files, short_name
from pglearn_datasets.storage.foreign.grids import PV, REF, case_of, fields_of
from pglearn_datasets.storage.foreign.imported import AT_REFERENCE
from pglearn_datasets.storage.opfdata.example import BRANCHES, BUS, PARTS, Example, columns, places
from pglearn_datasets.storage.opfdata.parts import Parts, coarse

_TYPE = BUS.index("bus_type")
_ONE_GRID = "A dataset has one grid, in which only demand and outages differ. Convert each grid on its own."


class Survey:
    """What the examples so far say of their grid."""

    def __init__(self, first: Example, label: str) -> None:
        self.first, self._label = first, label
        self.parts = {kind: Parts() for kind in PARTS}
        self._count, self._demand, self._fewest = 0, np.zeros_like(first.demand), np.inf
        self._types, self._turned = np.minimum(first.bus[:, _TYPE], PV), np.zeros(len(first.bus), bool)
        self._retyped = False

    def add(self, example: Example) -> dict[str, list[int]]:
        """Return the numbers of its parts."""
        if differing := self._difference(example.base_mva, example.bus, example.shunt, example.load_bus):
            raise PGLearnError(f"differs from {self._label} in its {differing}. {_ONE_GRID}")
        listed = {kind: self.parts[kind].numbered(rows) for kind, rows in example.parts.items()}
        for kind, parts in self.parts.items():
            parts.add(listed[kind])
            if len(parts.whole) > 2 * len(parts.longest) + 1:
                raise PGLearnError(f"differs from the examples before it in the features of '{kind}'. {_ONE_GRID}")
        self._count, self._demand = self._count + 1, self._demand + example.demand
        self._fewest = min(self._fewest, sum(map(len, listed.values())))
        self._retyped |= bool((example.bus[:, _TYPE] != self.first.bus[:, _TYPE]).any())
        self._types = np.maximum(self._types, np.minimum(example.bus[:, _TYPE], PV))
        self._turned |= np.abs(example.voltage[:, 0]) > AT_REFERENCE
        return listed

    def _difference(self, base_mva: float, bus: np.ndarray, shunt: np.ndarray, load_bus: np.ndarray) -> str | None:
        """A bus may change its type as its generator fails."""
        first = self.first
        pairs = {
            "base MVA": (np.array(base_mva), np.array(first.base_mva)),
            "buses": (np.delete(bus, _TYPE, 1), np.delete(first.bus, _TYPE, 1)),
            "shunts": (shunt, first.shunt),
            "loads": (load_bus, first.load_bus),
        }
        return next((name for name, (a, b) in pairs.items() if not np.array_equal(coarse(a), coarse(b))), None)

    def case(self, name: str | None, label: str, notes: list[str]) -> Case:
        """Each `Parts.whole` then has the order of this case."""
        types = np.where(self.first.bus[:, _TYPE] == REF, REF, self._types)
        case = next((known for known in self._candidates(name) if self._adopts(known, notes)), None)
        if case:
            case = replace(case, extras={**case.extras, "bus_type": types.astype(np.int64)})
        else:
            notes.append(
                "the grid is none of PGLib-OPF's, so it has the parts that some example has, and their mean demand"
            )
            fields = self._fields() | {"bus_type": types}
            case = case_of(fields, self.first.base_mva, name or f"opfdata_{len(types)}", label, notes)
        if (out := case.G + case.E - self._fewest) > 1:
            notes.append(f"an example lacks {out} of the grid's parts, which count as out of service")
        if self._retyped:
            notes.append("kept one type for each bus, where the examples differ")
        if self._turned[case.ref_buses].any():
            notes.append("turned the angles so that the reference bus has 0")
        return case

    def _candidates(self, name: str | None) -> Iterator[Case]:
        """OPFData has the exact networks. Data that this package wrote may have a basic one."""
        sized = [known for known in pglib_files() if known.startswith(f"{len(self.first.bus)}_") and "__" not in known]
        for known in sized if name is None else {short_name(name)} & pglib_files().keys():
            for network in reversed(get_args(Network)):
                with warnings.catch_warnings(action="ignore", category=PGLearnWarning):
                    case = read_case(known, network)
                yield case

    def _adopts(self, case: Case, notes: list[str]) -> bool:
        """Take this grid if it is the examples' own, or has one part more, which then failed in all of them."""
        fields = fields_of(case)
        if self._difference(case.base_mva, columns(fields, BUS), columns(fields, ("bs", "gs")), case.load_bus):
            return False
        listed = {
            kind: self.parts[kind].numbered(columns(fields, PARTS[kind])[at]) for kind, at in places(fields).items()
        }
        more = case.G + case.E - sum(len(parts.whole) for parts in self.parts.values())
        if more > 1 or not all(parts.fit_into(listed[kind]) for kind, parts in self.parts.items()):
            return False
        if more:
            notes.append(
                f"every example lacks the same part of PGLib-OPF's {case.case}, which counts as out of service"
            )
        for kind, parts in self.parts.items():
            parts.whole = listed[kind]
        return True

    def _fields(self) -> dict[str, np.ndarray]:
        """Lines come before transformers."""
        tables = {}
        for kind, parts in self.parts.items():
            rows = np.reshape([parts.rows[number] for number in parts.whole], (-1, len(PARTS[kind])))
            tables[kind] = dict(zip(PARTS[kind], rows.T, strict=True))
        lines, transformers = (tables[kind] for kind in BRANCHES)
        lines |= {"tap": np.ones_like(lines["r"]), "shift": np.zeros_like(lines["r"])}
        fields = tables["generator"] | {name: np.append(lines[name], transformers[name]) for name in transformers}
        fields["transformer"] = np.arange(len(fields["r"])) >= len(lines["r"])
        by_bus = np.hstack([self.first.bus, self.first.shunt])
        fields |= dict(zip((*BUS, "bs", "gs"), by_bus.T, strict=True))
        pd, qd = self._demand.T / self._count
        return fields | {"load_bus": self.first.load_bus, "pd": pd, "qd": qd}
