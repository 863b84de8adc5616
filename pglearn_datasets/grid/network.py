"""From MATPOWER's tables to a `Case`, in the `basic` or the `exact` network mode."""

from dataclasses import replace
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid import dc_lines, energised
from pglearn_datasets.grid.branches import branch_arrays, dc_shorts, record_dc_model
from pglearn_datasets.grid.case import Case, DCModel, Network
from pglearn_datasets.grid.changes import Changes, listed
from pglearn_datasets.grid.checks import check_structure, check_values
from pglearn_datasets.grid.costs import chord_extras, cost_arrays, reactive_cost_arrays
from pglearn_datasets.grid.matpower import Table, Tables
from pglearn_datasets.grid.matpower.columns import GEN
from pglearn_datasets.grid.oddities import mended, without_loops

_NAMED_FIELDS = 30


@np.errstate(all="ignore")  # Case refuses what overflows
def build_case(
    tables: Tables, name: str, network: Network, dc_model: DCModel = "powermodels", dc_flows: bool = True
) -> tuple[Case, Changes]:
    """The case, and what was dropped or filled in to make it. With `dc_flows`, also what those leave out."""
    changes, base = Changes(), tables.base_mva
    tables = _for_network(tables, network)
    check_structure(tables)
    if tables.gencost is None:
        raise PGLearnError(
            f"{tables.path}: has no generator costs, so it defines a power flow but no OPF. Give them by generator "
            "with --costs FILE, or minimise losses with --costs uniform. In Python, pass costs= to read_case."
        )
    kept = energised.kept_parts(without_loops(tables, changes), network, changes)
    bus, gen, branch = mended(kept.bus, kept.gen, kept.branch, changes)
    check_values(bus, gen, branch)

    # Loads keep the file's bus order, as in the published data.
    load_bus = np.flatnonzero((bus["PD"] != 0) | (bus["QD"] != 0))
    load_bus = load_bus[np.argsort(bus.rows[load_bus])]

    gs = bus["GS"] / base
    if network == "basic":
        changes.record("set {} shunt conductance{s} to 0", gs != 0, is_loss=True)
        gs = np.zeros(len(bus))

    _record_unmodelled(tables, gen, changes)
    generators = len(gen)
    costs = cost_arrays(tables.gencost.take(gen.rows), gen["PMIN"], gen["PMAX"], base, network, changes)
    chords = chord_extras(tables.gencost.take(gen.rows), base) if network == "exact" else {}
    reactive = {}
    if len(tables.gencost) > len(tables.gen):
        reactive = reactive_cost_arrays(tables.gencost.take(len(tables.gen) + gen.rows), base, network, changes)
    if kept.dcline is not None and len(kept.dcline):
        gen, costs = dc_lines.with_terminals(gen, costs, kept.dcline, tables.dclinecost, base, changes)
    gen_bus, bus_fr, bus_to = (bus.find(numbers) for numbers in (gen["GEN_BUS"], branch["F_BUS"], branch["T_BUS"]))
    branches, branch_extras = branch_arrays(branch, bus, gen, tables, network, changes)
    references = energised.reference_buses(bus, gen, generators, branch, changes)
    fields: dict[str, Any] = dict(
        case=name,
        network=network,
        dc_model=dc_model,
        base_mva=base,
        ref_bus=references[0],
        other_refs=references[1:],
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
        dc_shorts=dc_shorts(bus, branch) if (network, dc_model) == ("exact", "powermodels") else [],
        **costs,
        **reactive,
        **branches,
        extras=_bus_and_gen_extras(bus, gen, base, changes) | branch_extras | chords,
    )
    try:
        case = Case(**fields)
    except PGLearnError as error:
        raise PGLearnError(f"{tables.path}: {error} Look for an extremely large or small value there.") from None
    if network == "exact":
        energised.record_unbalanced_islands(case, changes)
        if dc_flows:
            record_dc_model(case, changes)
    return case, changes


def _for_network(tables: Tables, network: Network) -> Tables:
    """In `basic`, DC lines and pandapower's additions to branches are among the parts that are not modelled."""
    if network == "exact":
        if tables.fault:
            raise PGLearnError(tables.fault)
        return tables
    unmodelled = {"DC line{s}": len(tables.dcline or ()), **tables.unmodelled}
    ignored = (*tables.ignored, *(f"mpc.branch_{name}" for name in tables.branch_additions))
    return replace(tables, unmodelled=unmodelled, ignored=ignored, dcline=None, dclinecost=None, branch_additions={})


def _record_unmodelled(tables: Tables, gen: Table, changes: Changes) -> None:
    for part, number in tables.unmodelled.items():
        changes.record(f"dropped {{}} {part}", number, is_loss=True)
    if tables.ignored:
        changes.add(f"ignored {listed(tables.ignored, _NAMED_FIELDS)}, which no formulation models", is_loss=True)
    if gen.values.shape[1] >= GEN["PC2"]:
        changes.record("dropped {} capability curve{s}", np.abs(gen["PC2"] - gen["PC1"]) > 0, is_loss=True)
    # MATPOWER's rule for what is a dispatchable load. One without reactive limits keeps its power factor of 1.
    loads = (gen["PMIN"] < 0) & (gen["PMAX"] == 0) & ((gen["QMIN"] != 0) | (gen["QMAX"] != 0))
    changes.record("dropped the fixed power factor of {} dispatchable load{s}", loads, is_loss=True)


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
        "gen_row": gen.rows + 1,
    }
