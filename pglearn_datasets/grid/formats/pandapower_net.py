"""A pandapower network. Its own exporter gives the branches, shunts and fixed demand, from a copy.

The limits and costs are read here and in `pandapower_units`: the exporter invents some, and misplaces others once a
generator is out of service or buses are merged.
"""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, require_extra
from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.formats import pandapower_units as units
from pglearn_datasets.grid.formats.imported import NO_VOLTAGE_LIMITS, Imported, labelled_tables, matrix
from pglearn_datasets.grid.formats.pandapower_units import column, flag
from pglearn_datasets.grid.matpower import limits
from pglearn_datasets.grid.matpower.columns import BRANCH, BUS, BUS_TYPES

_UNMODELLED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "load_dc", "source_dc")
_ADDITIONS = ("g", "r_asym", "x_asym", "g_asym", "b_asym")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_AT_BUSES = (*units.KINDS, "line", "trafo", "trafo3w", "impedance", "dcline", "shunt", "ward", "xward", "switch")


@contextmanager
def through_pandapower(source: Path | str) -> Iterator[None]:
    """pandapower checks little, so a damaged network fails with any kind of error."""
    require_extra("formats", "pandapower")
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (PGLearnError, ImportError):
        raise
    except Exception as error:
        problem = f"{type(error).__name__}: {error!s:.300}"
        raise PGLearnError(
            f"{source}: cannot be converted ({problem}). Check that pandapower.runpp takes it."
        ) from error


def read_net(net: Any, source: Path | str, controllers: int = 0) -> Imported:
    changes = Changes()
    with through_pandapower(source):
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc
        from pandapower.pypower import idx_brch

        _check_buses(net, source)
        _record_simplifications(net, controllers, changes)
        passive = _passive_copy(net, changes)
        to_ppc(passive, init="flat", mode="pf")
        # Again, with the options that this left behind, for the tables that still have the parts out of service.
        ppc, lookups = _pd2ppc(passive)[0], passive._pd2ppc_lookups
        numbers = _bus_numbers(net, lookups["bus"], ppc["bus"], changes)
        renumbered = np.where(lookups["bus"] >= 0, numbers[lookups["bus"]], -1)
        generators = units.generators(net, lookups["aux"].get("xward", ()), renumbered, source, changes)
        bus = _buses(net, ppc["bus"], numbers, lookups["bus"], generators, changes)
        branch, branch_labels = _branches(net, ppc["branch"], numbers, lookups["branch"], changes)
        fields = {"version": "2", "baseMVA": net.sn_mva, "bus": bus, "branch": branch}
        fields |= {"gen": generators.gen, "gencost": generators.gencost, **units.dc_lines(net, renumbered, changes)}
        additions = {name: ppc["branch"][:, getattr(idx_brch, f"BR_{name.upper()}")] for name in _ADDITIONS}
        fields |= {f"branch_{name}": values for name, values in additions.items() if values.any()}
    labels = {
        "bus": [f"bus {number:.0f}" for number in bus[:, 0]],
        "gen": [names[0] for names in generators.names],
        "branch": branch_labels,
        "dcline": [f"dcline {index}" for index in net.dcline.index],
    }
    name = net.name if isinstance(net.get("name"), str) else None
    tables = labelled_tables(fields, source, labels)
    return Imported(tables, name, changes, generators.names, generators.buses, generators.consumers)


def _check_buses(net: Any, source: Path | str) -> None:
    index = net.bus.index
    # pandapower makes arrays that are as long as the largest index.
    if not len(index) or not index.is_unique or index.min() < 0 or index.max() > limits.NUMBERS:
        raise PGLearnError(f"{source}: needs buses, each with an index of its own from 0 to {limits.NUMBERS:,}.")
    for kind in _AT_BUSES:
        for end in net[kind].columns.intersection(_BUS_COLUMNS):
            for element, bus in net[kind][end][~net[kind][end].isin(index)].items():
                raise PGLearnError(f"{source}: {kind} {element} is at bus {bus}, which net.bus lacks.")


def _record_simplifications(net: Any, controllers: int, changes: Changes) -> None:
    def in_service(kind: str) -> np.ndarray:
        return flag(net[kind], "in_service", True) if kind in net else np.zeros(0, bool)

    for kind in _UNMODELLED:
        changes.record(f"dropped {{}} element{{s}} of net.{kind}", in_service(kind), is_loss=True)
    changes.record("ignored {} controller{s}", controllers + in_service("controller").sum(), is_loss=True)
    varying = net.load.filter(regex="^const_[zi]_").fillna(0).to_numpy(float).any(axis=1)
    changes.record("took {} voltage-dependent load{s} at 1 per unit", varying & in_service("load"), is_loss=True)
    curves = sum((flag(net[kind], "reactive_capability_curve") & in_service(kind)).sum() for kind in ("gen", "sgen"))
    changes.record("dropped {} capability curve{s}", curves, is_loss=True)
    tapped = sum(flag(net[kind], "tap_dependent_impedance").sum() for kind in ("trafo", "trafo3w"))
    changes.record("ignored how the impedance of {} transformer{s} depends on the tap", tapped, is_loss=True)
    for kind, part in (("sgen", "static generator{s}"), ("storage", "storage unit{s}")):
        fixed = in_service(kind) & ~flag(net[kind], "controllable")
        changes.record(f"counted {{}} fixed {part} in the demand", fixed)
    stored = in_service("storage") & flag(net.storage, "controllable")
    changes.record("took {} storage unit{s} as a generator without a limit on energy", stored)


def _passive_copy(net: Any, changes: Changes) -> Any:
    """Of generators, the exporter only needs to know which are slacks: it switches off each island without one."""
    passive = copy.deepcopy(net)
    passive.pop("q_capability_characteristic", None)
    for kind in (*_UNMODELLED, "dcline", "poly_cost", "pwl_cost"):
        if kind in passive:
            passive[kind] = passive[kind].iloc[:0]
    for kind in ("sgen", "load", "storage"):
        passive[kind] = passive[kind][~flag(passive[kind], "controllable")].copy()
    sgen = passive.sgen
    for quantity in ("p_mw", "q_mvar"):  # as runopp does
        low, high = column(sgen, f"min_{quantity}", -np.inf), column(sgen, f"max_{quantity}", np.inf)
        outside = ((sgen[quantity] < low) | (sgen[quantity] > high)) & flag(sgen, "in_service")
        changes.record(f"moved the {quantity} of {{}} fixed static generator{{s}} into its limits", outside)
        sgen[quantity] = sgen[quantity].clip(low, high)
    # It refuses set points that differ at one bus, and rates a branch at 100 MVA unless this column exists.
    passive.gen = passive.gen.reset_index(drop=True).assign(vm_pu=1.0)
    passive.ext_grid = passive.ext_grid.reset_index(drop=True).assign(vm_pu=1.0, va_degree=0.0)
    for kind in ("line", "trafo", "trafo3w"):
        passive[kind]["max_loading_percent"] = column(passive[kind], "max_loading_percent", 0)
    return passive


def _bus_numbers(net: Any, rows: np.ndarray, exported: np.ndarray, changes: Changes) -> np.ndarray:
    """For each exported bus, the lowest index of the user's buses that it stands for, or a new one. -1 if unused."""
    own = np.sort(net.bus.index.to_numpy())
    used, first = np.unique(rows[own], return_index=True)
    numbers = np.full(len(exported), -1)
    numbers[used] = own[first]
    changes.record("merged {} bus{es} into the lowest one that closed switches join it to", len(own) - len(used))

    added = (numbers < 0) & (exported[:, BUS["BUS_TYPE"] - 1] != BUS_TYPES["NONE"])
    inner = "for the inside of three-winding transformers and extended wards, and for open ends of branches"
    changes.record(f"added {{}} bus{{es}} from number {own[-1] + 1} on, {inner}", added)
    numbers[added] = own[-1] + 1 + np.arange(added.sum())
    return numbers


def _buses(
    net: Any, exported: np.ndarray, numbers: np.ndarray, rows: np.ndarray, units: units.Generators, changes: Changes
) -> np.ndarray:
    import pandas as pd

    own = rows[net.bus.index]
    low, high, zone = np.full(len(numbers), np.nan), np.full(len(numbers), np.nan), np.ones(len(numbers))
    np.fmax.at(low, own, column(net.bus, "min_vm_pu", np.nan))
    np.fmin.at(high, own, column(net.bus, "max_vm_pu", np.nan))
    at = rows[units.buses]
    np.fmax.at(low, at, units.vmin)
    np.fmin.at(high, at, units.vmax)
    fixed = ~np.isnan(units.set_point)
    low[at[fixed]] = high[at[fixed]] = units.set_point[fixed]
    changes.record(
        "fixed the voltage of {} bus{es} with an ext_grid or gen that is not controllable", len({*at[fixed]})
    )

    lowest, highest = NO_VOLTAGE_LIMITS
    missing = np.isnan(low + high)[np.unique(own)]
    changes.record(
        f"took {lowest:g} and {highest:g} per unit for the missing voltage limits of {{}} bus{{es}}", missing
    )
    zones = pd.to_numeric(net.bus["zone"], errors="coerce").to_numpy(float, na_value=np.nan)
    zone[own] = np.where(zones % 1 == 0, zones, 1)
    return matrix(
        "bus",
        len(numbers),
        BUS_I=numbers,
        **{name: exported[:, BUS[name] - 1] for name in ("BUS_TYPE", "PD", "QD", "GS", "BS", "BASE_KV")},
        BUS_AREA=1,
        VM=1,
        ZONE=zone,
        VMAX=np.nan_to_num(high, nan=highest, posinf=highest),
        VMIN=np.nan_to_num(low, nan=lowest, neginf=lowest),
    )[numbers >= 0]


def _branches(
    net: Any, exported: np.ndarray, numbers: np.ndarray, spans: dict[str, tuple[int, int]], changes: Changes
) -> tuple[np.ndarray, list[str]]:
    columns = {name: exported[:, number - 1].copy() for name, number in BRANCH.items() if number <= 13}
    labels: list[str] = []
    for kind, (start, stop) in spans.items():
        if not kind.startswith("trafo"):
            columns["TAP"][start:stop] = np.where(columns["TAP"][start:stop] == 1, 0, columns["TAP"][start:stop])
        indices = np.resize(net[kind].index, stop - start)  # thrice for trafo3w
        labels += ["a switch with an impedance" if kind == "switch" else f"{kind} {index}" for index in indices]

    ends = numbers[np.array([columns["F_BUS"], columns["T_BUS"]], int)]
    # An end that is neither the user's nor energised has no number, and its branch no current.
    columns["BR_STATUS"] *= (ends >= 0).all(axis=0)
    columns["F_BUS"], columns["T_BUS"] = np.where(ends >= 0, ends, numbers.max())
    columns["RATE_A"] = np.nan_to_num(columns["RATE_A"], posinf=0)
    rated = (columns["RATE_A"] > 0) & (columns["BR_STATUS"] > 0)
    changes.record("took the current limit of {} branch{es} as one on apparent power", rated, is_loss=True)
    return matrix("branch", len(exported), **columns), labels
