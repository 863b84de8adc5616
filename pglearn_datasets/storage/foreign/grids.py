"""A `Case` from the fields that other formats list, and those fields from a `Case`. All are per unit and in radians."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.source_fields import source_fields
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.case import PUBLISHED_ARRAYS
from pglearn_datasets.grid.matpower import tables_from_fields
from pglearn_datasets.grid.matpower.columns import BUS_TYPES, COLUMNS, COST_MODELS
from pglearn_datasets.grid.network import build_case

PQ, PV, REF = (BUS_TYPES[name] for name in ("PQ", "PV", "REF"))
_WIDTHS = {"bus": 13, "gen": 21, "branch": 13}


def fields_of(case: Case) -> dict[str, np.ndarray]:
    """The arrays of the case and MATPOWER's others. An absent angle limit is a whole turn, as in MATPOWER."""
    fields = source_fields(case) | {name: getattr(case, name) for names in PUBLISHED_ARRAYS.values() for name in names}
    bus_type = np.minimum(fields["bus_type"], PV)
    bus_type[case.ref_buses] = REF
    angles = {name: fields[name].clip(-2 * np.pi, 2 * np.pi) for name in ("dvamin", "dvamax")}
    return (
        fields | angles | {"bus_type": bus_type, "charging": fields["b_fr"] + fields["b_to"], "c2": case.quadratic_cost}
    )


def admittances(fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Yff, Yft, Ytf and Ytt, which are 0 for a branch that is out."""
    on = fields["branch_status"] != 0
    series = 1 / np.where(on, fields["r"] + 1j * fields["x"], 1)
    ratio = np.where(fields["tap"] == 0, 1, fields["tap"]) * np.exp(1j * fields["shift"])
    own = series + 0.5j * fields["charging"]
    found = {"ff": own / np.abs(ratio) ** 2, "ft": -series / ratio.conj(), "tf": -series / ratio, "tt": own}
    return {ends: np.where(on, values, 0) for ends, values in found.items()}


def case_of(fields: Mapping[str, np.ndarray], base: float, name: str, label: str, notes: list[str]) -> Case:
    """The `exact` network with these parts, in this order. What had to be filled in is added to `notes`."""
    if not np.allclose(fields["b_fr"], fields["b_to"], rtol=1e-9, atol=1e-9):
        raise PGLearnError(f"{label}: has a branch whose two ends differ in charging, which no case here can hold.")
    case, changes = build_case(tables_from_fields(_matpower(fields, base), label), name, "exact", dc_flows=False)
    for axis, field in (("bus", "vnom"), ("gen", "gen_bus"), ("branch", "bus_fr")):
        if case.size(axis) != len(fields[field]):
            raise PGLearnError(f"{label}: some of its parts do not belong to the grid ({'; '.join(changes)}).")
    notes += changes
    return replace(case, load_bus=fields["load_bus"], pd=fields["pd"], qd=fields["qd"])


def _matpower(fields: Mapping[str, np.ndarray], base: float) -> dict[str, object]:
    def scaled(**names: str) -> dict[str, np.ndarray]:
        return {column: fields[name] * base for column, name in names.items() if name in fields}

    buses, load_bus = len(fields["vnom"]), fields["load_bus"].astype(int)
    bus = {"BUS_I": np.arange(buses) + 1, "BUS_TYPE": fields["bus_type"], "BASE_KV": fields["vnom"]}
    bus |= dict.fromkeys(("BUS_AREA", "ZONE", "VM"), np.ones(buses)) | {"VMIN": fields["vmin"], "VMAX": fields["vmax"]}
    bus |= {name.upper(): np.bincount(load_bus, fields[name], buses) * base for name in ("pd", "qd")}
    bus |= scaled(GS="gs", BS="bs")

    gen = {"GEN_BUS": fields["gen_bus"] + 1, "GEN_STATUS": 1, "VG": fields.get("vg", 1)}
    gen |= {"MBASE": fields.get("mbase", base)}
    gen |= scaled(PG="pg0", QG="qg0", PMIN="pgmin", PMAX="pgmax", QMIN="qgmin", QMAX="qgmax")
    costs = COST_MODELS["POLYNOMIAL"], 0, 0, 3, fields["c2"] / base**2, fields["c1"] / base, fields["c0"]

    branch = {"F_BUS": fields["bus_fr"] + 1, "T_BUS": fields["bus_to"] + 1, "BR_STATUS": 1}
    branch |= {"BR_R": fields["r"], "BR_X": fields["x"], "BR_B": fields["b_fr"] + fields["b_to"]}
    branch |= {"TAP": np.where(fields["transformer"], fields["tap"], 0), "SHIFT": np.rad2deg(fields["shift"])}
    branch |= {"ANGMIN": np.rad2deg(fields["dvamin"]), "ANGMAX": np.rad2deg(fields["dvamax"])}
    branch |= scaled(RATE_A="smax", RATE_B="rate_b", RATE_C="rate_c")

    tables = {name: _table(name, columns) for name, columns in (("bus", bus), ("gen", gen), ("branch", branch))}
    return {"version": "2", "baseMVA": base, **tables, "gencost": np.column_stack(np.broadcast_arrays(*costs))}


def _table(name: str, columns: Mapping[str, np.ndarray | float]) -> np.ndarray:
    table = np.zeros((np.size(next(iter(columns.values()))), _WIDTHS[name]))
    for column, values in columns.items():
        table[:, COLUMNS[name][column] - 1] = values
    return table
