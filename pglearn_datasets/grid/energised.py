"""Which parts of MATPOWER's tables are in a case, and the reference bus of each island that they form."""

from dataclasses import replace

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.case import Case, Network
from pglearn_datasets.grid.changes import Changes, counted, listed
from pglearn_datasets.grid.matpower import Table, Tables
from pglearn_datasets.grid.matpower.columns import BUS_TYPES
from pglearn_datasets.grid.parts import islands
from pglearn_datasets.grid.topology import largest_island


def kept_parts(tables: Tables, network: Network, changes: Changes) -> Tables:
    """The buses of the islands that stay, sorted by number, and what is in service there."""
    bus = tables.bus.take(np.argsort(tables.bus["BUS_I"]))
    gen = _in_service(tables.gen, "GEN_STATUS", "generator{s}", changes)
    branch = _in_service(tables.branch, "BR_STATUS", "branch{es}", changes)
    dcline = None if tables.dcline is None else _in_service(tables.dcline, "BR_STATUS", "DC line{s}", changes)

    alive, at = bus["BUS_TYPE"] != BUS_TYPES["NONE"], bus.find(gen["GEN_BUS"])
    changes.record("dropped {} bus{es} of type 4", ~alive)
    links = _ends(bus, branch.take(_within(bus, branch, alive)))
    if network == "basic":
        kept = largest_island(alive, *links)
        changes.record("dropped {} bus{es} outside the largest island", alive & ~kept, is_loss=True)
    else:
        if dcline is not None:
            links = np.hstack([links, _ends(bus, dcline.take(_within(bus, dcline, alive)))])
        group = islands(len(bus), *links)
        kept = alive & np.isin(group, group[at])
        _record_dead_islands(bus.take(alive & ~kept), group[alive & ~kept], changes)

    changes.record("dropped {} load{s} at dropped buses", ~kept & ((bus["PD"] != 0) | (bus["QD"] != 0)))
    changes.record("dropped {} generator{s} at dropped buses", ~kept[at])
    changes.record("dropped {} branch{es} at dropped buses", ~_within(bus, branch, kept))
    gen, branch = gen.take(kept[at]), branch.take(_within(bus, branch, kept))
    if dcline is not None:
        changes.record("dropped {} DC line{s} at dropped buses", ~_within(bus, dcline, kept))
        dcline = dcline.take(_within(bus, dcline, kept))
    _require_parts(gen, branch, network)
    return replace(tables, bus=bus.take(kept), gen=gen, branch=branch, dcline=dcline)


def reference_buses(bus: Table, gen: Table, generators: int, branch: Table, changes: Changes) -> list[int]:
    """That of each island, the largest first. The rows of `gen` after `generators` are the terminals of DC lines."""
    island, gen_bus = islands(len(bus), *_ends(bus, branch)), bus.find(gen["GEN_BUS"])
    sizes, is_real = np.bincount(island), np.arange(len(gen)) < generators
    # A terminal serves only where there is no generator.
    serves = is_real | ~np.isin(island[gen_bus], island[gen_bus[is_real]])
    by_size = np.lexsort((-gen["PMAX"], ~serves, island[gen_bus]))
    references = gen_bus[by_size[np.unique(island[gen_bus[by_size]], return_index=True)[1]]]

    marked = np.flatnonzero(bus["BUS_TYPE"] == BUS_TYPES["REF"])
    marks = np.bincount(island[marked], minlength=len(sizes))
    usable = marked[(marks[island[marked]] == 1) & np.isin(marked, gen_bus[serves])]
    references[island[usable]] = usable
    moved = [f"{number:.0f}" for number in bus["BUS_I"][np.setdiff1d(references, usable)]]
    if moved and len(sizes) == 1:
        reason = (
            "the type-3 bus has no generator in service" if len(marked) == 1 else f"{len(marked)} buses are of type 3"
        )
        changes.add(f"made bus {moved[0]} the reference, since {reason}")
    elif moved:
        which = counted("{} island{s}", len(moved))
        changes.add(
            f"made bus {listed(moved)} the reference of {which} without a single type-3 bus that has a generator"
        )
    return references[np.argsort(-sizes, kind="stable")].tolist()


def record_unbalanced_islands(case: Case, changes: Changes) -> None:
    """One stranded generator can make the whole case infeasible, and is hard to find."""
    if not len(case.other_refs):
        return
    at = case.island_ref[case.gen_bus]
    least, most = (np.bincount(at, limits * case.base_mva, case.N) for limits in (case.pgmin, case.pgmax))
    demand = np.bincount(case.island_ref[case.load_bus], case.pd * case.base_mva, case.N)
    refs = np.setdiff1d(case.ref_buses, at[case.is_terminal])
    found = [
        f"bus {case.extras['bus_id'][ref]} ({demand[ref]:g} MW against {least[ref]:g} to {most[ref]:g})"
        for ref in refs[(demand[refs] < least[refs]) | (demand[refs] > most[refs])]
    ]
    if found:
        changes.add(f"the load is outside its generators' range in the island of {listed(found)}")


def _in_service(table: Table, status: str, parts: str, changes: Changes) -> Table:
    changes.record(f"dropped {{}} {parts} out of service", table[status] <= 0)
    return table.take(table[status] > 0)


def _ends(bus: Table, links: Table) -> np.ndarray:
    return np.stack([bus.find(links["F_BUS"]), bus.find(links["T_BUS"])])


def _within(bus: Table, links: Table, buses: np.ndarray) -> np.ndarray:
    return np.asarray(buses[_ends(bus, links)].all(axis=0))


def _record_dead_islands(bus: Table, island: np.ndarray, changes: Changes) -> None:
    if not len(bus):
        return
    numbers = [f"{number:.0f}" for number in bus["BUS_I"]]
    changes.add(
        f"dropped {counted('{} island{s}', len(set(island)))} without a generator, with {bus['PD'].sum():g} MW of load "
        f"(bus {listed(numbers)})",
        is_loss=bool(bus["PD"].any() or bus["QD"].any()),
    )


def _require_parts(gen: Table, branch: Table, network: Network) -> None:
    needed = [(gen, "generator"), (branch, "branch")]
    for table, part in needed if network == "exact" else needed[::-1]:
        if not len(table):
            raise PGLearnError(
                f"{table.path}: the {'grid' if network == 'exact' else 'largest island'} has no {part} in service. "
                f"Check the status column of mpc.{table.name} and the bus types."
            )
