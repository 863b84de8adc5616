"""One pass over the scenarios: the grid that they share, and what differs between them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import Batch, take
from pglearn_datasets.formulations.instance import FIELDS
from pglearn_datasets.grid import Case
from pglearn_datasets.storage.foreign.grids import PQ, PV, REF, admittances, case_of
from pglearn_datasets.storage.foreign.imported import AT_REFERENCE
from pglearn_datasets.storage.gridfm.columns import TABLES

COLUMN = {name: (table, column) for table, columns in TABLES.items() for column, name in columns.items() if name}
_FIXED = ("vnom", "gs", "bs", "gen_bus", "bus_fr", "bus_to", "charging", "tap", "shift", "dvamin", "dvamax")
_MAY_BE_INFINITE = ("pgmin", "pgmax", "qgmin", "qgmax", "dvamin", "dvamax", "smax")


def check_scenarios(arrays: Batch, scenarios: np.ndarray, label: str) -> None:
    """What must hold in each scenario by itself. Any base MVA will do."""
    buses = np.arange(arrays["vm"].shape[1])
    for name in COLUMN:
        values = arrays[name]
        if name in ("gen_bus", "bus_fr", "bus_to"):
            _refuse(~np.isin(values, buses), name, "is no bus of the grid", scenarios, label)
        bad = np.isnan(values) if name in _MAY_BE_INFINITE else ~np.isfinite(values)
        _refuse(bad, name, "is not a finite number", scenarios, label)
    shorted = (arrays["r"] == 0) & (arrays["x"] == 0) & (arrays["branch_status"] != 0)
    _refuse(shorted, "x", "and 'r' are both 0", scenarios, label)
    for ends, expected in admittances(arrays).items():
        error = np.abs(arrays[f"g{ends}"] + 1j * arrays[f"b{ends}"] - expected) * (arrays["branch_status"] != 0)
        fault = "and its imaginary part are not what r, x, b, tap and shift give"
        _refuse(error > 1e-5 * np.abs(expected), f"g{ends}", fault, scenarios, label)


def _refuse(bad: np.ndarray, name: str, fault: str, scenarios: np.ndarray, label: str) -> None:
    if bad.any():
        (row, part), (table, column) = np.argwhere(bad)[0], COLUMN[name]
        raise PGLearnError(f"{label}: in scenario {scenarios[row]}, '{column}' {fault} at {table} {part}.")


def base_mva(arrays: Batch, label: str) -> float:
    """No table states it. It is the ratio of the flows in MVA to those that voltages and admittances give."""
    voltage, y = arrays["vm"] * np.exp(1j * arrays["va"]), admittances(arrays)
    v_fr, v_to = (np.take_along_axis(voltage, arrays[end].astype(int), 1) for end in ("bus_fr", "bus_to"))
    per_unit, given = v_fr * (y["ff"] * v_fr + y["ft"] * v_to).conj(), arrays["pf"] + 1j * arrays["qf"]
    carrying = np.abs(per_unit) > 1e-3 * np.abs(per_unit).max()
    ratios = given[carrying] / per_unit[carrying]
    base = float(f"{np.median(ratios.real):.4g}") if len(ratios) else 0.0
    if base <= 0 or np.median(np.abs(ratios - base)) > 1e-3 * base:
        raise PGLearnError(
            f"{label}: its flows do not follow from its voltages for any base MVA, so they are no solution."
        )
    return base


class Survey:
    def __init__(self, first: Batch, label: str) -> None:
        self._first, self._label, self._count = take(first, 0), label, 0
        self._ever = {name: np.zeros(len(self._first[name]), bool) for name in (*FIELDS.keys() & COLUMN, "va", "pd")}
        self._ever |= {name: self._first[name] != 0 for name in ("gen_status", "branch_status", "is_pv")}
        self._totals = {name: np.zeros(len(self._first[name])) for name in ("pd", "qd")}

    def add(self, arrays: Batch, scenarios: np.ndarray) -> None:
        for name in _FIXED:
            fault = "differs from the first scenario's, and cannot differ by sample here,"
            _refuse(arrays[name] != self._first[name], name, fault, scenarios, self._label)
        seen = {name: arrays[name] != self._first[name] for name in FIELDS.keys() & COLUMN}
        seen |= {name: arrays[name] != 0 for name in ("gen_status", "branch_status", "is_pv")}
        seen |= {"va": np.abs(arrays["va"]) > AT_REFERENCE, "pd": (arrays["pd"] != 0) | (arrays["qd"] != 0)}
        self._ever = {name: self._ever[name] | values.any(0) for name, values in seen.items()}
        self._totals = {name: total + arrays[name].sum(0) for name, total in self._totals.items()}
        self._count += len(scenarios)

    @property
    def fields(self) -> list[str]:
        """Those that differ by scenario."""
        return [name for name, axis in FIELDS.items() if name in COLUMN and self.kept(name, self._ever[name]).any()]

    def kept(self, name: str, values: np.ndarray) -> np.ndarray:
        """The values of the case's parts: a load is a bus that ever has demand, and no part is always out."""
        table = COLUMN[name][0]
        if name in ("pd", "qd"):
            return values[..., self._ever["pd"]]
        return values if table == "bus" else values[..., self._ever[f"{table}_status"]]

    def case(self, base: float, name: str, notes: list[str]) -> Case:
        for table, parts in (("gen", "generator(s)"), ("branch", "branch(es)")):
            if never := np.count_nonzero(~self._ever[f"{table}_status"]):
                notes.append(f"dropped {never} {parts} that no scenario has in service")
        means = {key: total / self._count for key, total in self._totals.items()}
        fields = {key: self.kept(key, values) for key, values in (self._first | means).items() if key in COLUMN}
        fields["bus_type"] = np.where(fields["is_ref"] != 0, REF, np.where(self._ever["is_pv"], PV, PQ))
        fields["load_bus"] = np.flatnonzero(self._ever["pd"])
        fields["b_fr"] = fields["b_to"] = fields["charging"] / 2
        vnom_fr, vnom_to = (fields["vnom"][fields[end].astype(int)] for end in ("bus_fr", "bus_to"))
        fields["transformer"] = ~np.isin(fields["tap"], (0, 1)) | (fields["shift"] != 0) | (vnom_fr != vnom_to)
        varied = f" and the first scenario's {', '.join(self.fields)}" if self.fields else ""
        notes.append(f"the case has the mean demand{varied}")
        case = case_of(fields, base, name, self._label, notes)
        if self._ever["va"][case.ref_buses].any():
            notes.append("turned the angles so that the reference bus has 0")
        return case


def unwrapped(case: Case, va: np.ndarray, status: np.ndarray) -> np.ndarray:
    """The files fold angles into ±180°. Give back the whole turns, or angle limits would seem broken."""
    jumps = status & (np.abs(va[:, case.bus_fr] - va[:, case.bus_to] - case.shift) > np.pi)
    for row in np.flatnonzero(jumps.any(1)):
        on = status[row]
        fr, to, shift = case.bus_fr[on], case.bus_to[on], case.shift[on]
        drops = dict(zip(zip(fr, to, strict=True), shift, strict=True))
        drops |= {(end, start): -drop for (start, end), drop in drops.items()}
        graph = sparse.csr_array((np.ones(len(fr)), (fr, to)), shape=(case.N, case.N))
        for reference in case.ref_buses:
            order, before = breadth_first_order(graph, reference, directed=False)
            for bus in order[1:]:
                expected = va[row, before[bus]] - drops[before[bus], bus]
                va[row, bus] += 2 * np.pi * np.round((expected - va[row, bus]) / (2 * np.pi))
    return va
