"""What exporters write that MATPOWER's format does not allow, but that can mean only one thing."""

from dataclasses import replace

import numpy as np

from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.matpower import Table, Tables
from pglearn_datasets.grid.matpower.columns import BUS_TYPES


def mended(bus: Table, gen: Table, branch: Table, changes: Changes) -> tuple[Table, Table, Table]:
    # An OPF treats all types alike, but for the reference and isolated buses.
    unknown = ~np.isin(bus["BUS_TYPE"], list(BUS_TYPES.values()))
    changes.record("took {} bus{es} of a type other than 1 to 4 to be in service", unknown)
    types = np.where(np.isin(bus["BUS_I"], gen["GEN_BUS"]), BUS_TYPES["PV"], BUS_TYPES["PQ"])
    bus = bus.having(BUS_TYPE=np.where(unknown, types, bus["BUS_TYPE"]))

    bus = _without_nan(bus, "BASE_KV", 0, "set {} missing BASE_KV value{s} to 0", changes)
    for column, none in (("RATE_A", 0), ("ANGMIN", -360), ("ANGMAX", 360)):
        branch = _without_nan(branch, column, none, f"took {{}} missing {column} value{{s}} for no limit", changes)
    return bus, gen, branch


def without_loops(tables: Tables, changes: Changes) -> Tables:
    """A line from a bus to itself, as is left when buses are merged, is no more than its shunt."""
    bus, branch = tables.bus, tables.branch
    loops = (branch["F_BUS"] == branch["T_BUS"]) & (branch["BR_STATUS"] > 0)
    loops &= np.isin(branch["TAP"], (0, 1)) & (branch["SHIFT"] == 0) & np.isfinite(branch["BR_B"])
    if not loops.any():
        return tables
    changes.record("replaced {} branch{es} from a bus to itself by a shunt", loops)
    at = bus.find(branch["F_BUS"][loops])

    def shunts(own: np.ndarray, more_at_end: np.ndarray) -> np.ndarray:
        return np.bincount(at, (own + more_at_end / 2)[loops], len(bus)) * tables.base_mva

    bus = bus.having(
        GS=bus["GS"] + shunts(tables.addition("g", branch), tables.addition("g_asym", branch)),
        BS=bus["BS"] + shunts(branch["BR_B"], tables.addition("b_asym", branch)),
    )
    return replace(tables, bus=bus, branch=branch.take(~loops))


def _without_nan(table: Table, column: str, value: float, message: str, changes: Changes) -> Table:
    missing = np.isnan(table[column])
    changes.record(message, missing)
    return table.having(**{column: np.where(missing, value, table[column])}) if missing.any() else table
