"""From MATPOWER's tables to a `Case`, in the `basic` or the `exact` network mode."""

from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.branches import branch_arrays
from pglearn_datasets.grid.case import Case, DCModel, Network
from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.checks import check_structure, check_values
from pglearn_datasets.grid.costs import cost_arrays
from pglearn_datasets.grid.matpower import Table, Tables
from pglearn_datasets.grid.matpower.columns import BUS_TYPES, GEN
from pglearn_datasets.grid.topology import largest_island


@np.errstate(all="ignore")  # Case refuses what overflows
def build_case(
    tables: Tables, name: str, network: Network, dc_model: DCModel = "powermodels"
) -> tuple[Case, list[str]]:
    """The case, and what was dropped or filled in to make it."""
    changes = Changes()
    base = tables.base_mva
    check_structure(tables)
    if tables.gencost is None:
        raise PGLearnError(
            f"{tables.path}: has no generator costs, so it defines a power flow but no OPF. Give them by generator "
            "with --costs FILE, or minimise losses with --costs uniform. In Python, pass costs= to read_case."
        )
    bus, gen, branch = _energised(tables, changes)
    check_values(bus, gen, branch)
    gen_bus, bus_fr, bus_to = _index(bus, gen["GEN_BUS"]), _index(bus, branch["F_BUS"]), _index(bus, branch["T_BUS"])

    # Loads keep the file's bus order, as in the published data.
    load_bus = np.flatnonzero((bus["PD"] != 0) | (bus["QD"] != 0))
    load_bus = load_bus[np.argsort(bus.rows[load_bus])]

    gs = bus["GS"] / base
    if network == "basic":
        changes.record("set {} shunt conductance{s} to 0", gs != 0)
        gs = np.zeros(len(bus))

    if gen.values.shape[1] >= GEN["PC2"]:
        changes.record("dropped {} capability curve{s}", np.abs(gen["PC2"] - gen["PC1"]) > 0)
    changes.record("dropped {} reactive cost{s}", len(tables.gencost) - len(tables.gen))
    costs = cost_arrays(tables.gencost.take(gen.rows), base, network, changes)
    branches, branch_extras = branch_arrays(branch, bus["VMAX"][bus_fr], bus["VMAX"][bus_to], base, network, changes)
    fields: dict[str, Any] = dict(
        case=name,
        network=network,
        dc_model=dc_model,
        base_mva=base,
        ref_bus=_reference_bus(bus, gen, gen_bus, changes),
        vnom=bus["BASE_KV"],
        gs=gs,
        bs=bus["BS"] / base,
        vmin=bus["VMIN"],
        vmax=bus["VMAX"],
        pd=bus["PD"][load_bus] / base,
        qd=bus["QD"][load_bus] / base,
        load_bus=load_bus,
        pgmin=gen["PMIN"] / base,
        pgmax=gen["PMAX"] / base,
        qgmin=gen["QMIN"] / base,
        qgmax=gen["QMAX"] / base,
        gen_bus=gen_bus,
        bus_fr=bus_fr,
        bus_to=bus_to,
        **costs,
        **branches,
        extras=_bus_and_gen_extras(bus, gen, base, changes) | branch_extras,
    )
    try:
        return Case(**fields), changes
    except PGLearnError as error:
        raise PGLearnError(f"{tables.path}: {error} Look for an extremely large or small value there.") from None


def _index(bus: Table, numbers: np.ndarray) -> np.ndarray:
    return np.searchsorted(bus["BUS_I"], numbers)


def _energised(tables: Tables, changes: Changes) -> tuple[Table, Table, Table]:
    """The buses of the largest island, sorted by number, and its generators and branches in service."""
    bus = tables.bus.take(np.argsort(tables.bus["BUS_I"]))
    gen, branch = tables.gen, tables.branch
    at, fr, to = _index(bus, gen["GEN_BUS"]), _index(bus, branch["F_BUS"]), _index(bus, branch["T_BUS"])
    alive, gen_on, branch_on = bus["BUS_TYPE"] != BUS_TYPES["NONE"], gen["GEN_STATUS"] > 0, branch["BR_STATUS"] > 0
    links = branch_on & alive[fr] & alive[to]
    kept = largest_island(alive, fr[links], to[links])
    gen_kept, branch_kept = gen_on & kept[at], links & kept[fr]

    changes.record("dropped {} generator{s} out of service", ~gen_on)
    changes.record("dropped {} branch{es} out of service", ~branch_on)
    changes.record("dropped {} bus{es} of type 4", ~alive)
    changes.record("dropped {} bus{es} outside the largest island", alive & ~kept)
    changes.record("dropped {} load{s} at dropped buses", ~kept & ((bus["PD"] != 0) | (bus["QD"] != 0)))
    changes.record("dropped {} generator{s} at dropped buses", gen_on & ~gen_kept)
    changes.record("dropped {} branch{es} at dropped buses", branch_on & ~branch_kept)
    for part, number in tables.unmodelled.items():
        changes.record(f"dropped {{}} {part}", number)

    for table, mask, part in ((branch, branch_kept, "branch"), (gen, gen_kept, "generator")):
        if not mask.any():
            raise PGLearnError(
                f"{tables.path}: the largest island has no {part} in service. "
                f"Check the status column of mpc.{table.name} and the bus types."
            )
    return bus.take(kept), gen.take(gen_kept), branch.take(branch_kept)


def _reference_bus(bus: Table, gen: Table, gen_bus: np.ndarray, changes: Changes) -> int:
    marked = np.flatnonzero(bus["BUS_TYPE"] == BUS_TYPES["REF"])
    if len(marked) == 1 and marked[0] in gen_bus:
        return int(marked[0])
    chosen = int(gen_bus[gen["PMAX"].argmax()])
    reason = "the type-3 bus has no generator in service" if len(marked) == 1 else f"{len(marked)} buses are of type 3"
    changes.append(f"made bus {bus['BUS_I'][chosen]:.0f} the reference, since {reason}")
    return chosen


def _bus_and_gen_extras(bus: Table, gen: Table, base_mva: float, changes: Changes) -> dict[str, np.ndarray]:
    def filled(table: Table, column: str, default: float) -> np.ndarray:
        # No formulation reads these columns, and exporters leave NaN in them.
        missing = ~(np.abs(table[column]) <= 2**53)
        changes.record(f"set {{}} missing {column} value{{s}} to {default:g}", missing)
        return np.where(missing, default, table[column])

    return {
        "bus_id": bus["BUS_I"].astype(np.int64),
        "bus_type": bus["BUS_TYPE"].astype(np.int64),
        "area": filled(bus, "BUS_AREA", 1).astype(np.int64),
        "zone": filled(bus, "ZONE", 1).astype(np.int64),
        "mbase": filled(gen, "MBASE", base_mva),
        "pg0": filled(gen, "PG", 0) / base_mva,
        "qg0": filled(gen, "QG", 0) / base_mva,
        "vg": filled(gen, "VG", 1),
    }
