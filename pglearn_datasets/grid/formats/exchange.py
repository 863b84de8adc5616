"""What powerio reads, as MATPOWER's tables.

Its own export drops three-winding transformers and the conductances of branches, so this starts from its elements.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, require_extra
from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.formats.imported import NO_VOLTAGE_LIMITS, Imported, cost_matrix, labelled_tables, matrix
from pglearn_datasets.grid.matpower.columns import BUS_TYPES

Element = dict[str, Any]

_MOST_NOTES = 10
_LEAST_REACTANCE = 1e-6
_BUS_TYPES = {**BUS_TYPES, "ISOLATED": BUS_TYPES["NONE"]}
# MATPOWER's columns, and powerio's keys for them. Keys that are the column in lower case are listed alone.
_KEYS = {
    "bus": "BUS_I=id BUS_TYPE=type BUS_AREA=area VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS=bus PG QG QMAX QMIN VG MBASE GEN_STATUS=in_service PMAX PMIN",
    "branch": "F_BUS=from_id T_BUS=to_id BR_R=r BR_X=x RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS=in_service "
    "ANGMIN ANGMAX",
    "dcline": "F_BUS=from T_BUS=to BR_STATUS=in_service PF PT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
}


@dataclass
class Elements:
    """powerio's records, in MW and degrees, and with impedances per unit. A format may mend them."""

    base_mva: float
    buses: list[Element]
    loads: list[Element]
    shunts: list[Element]
    generators: list[Element]
    branches: list[Element]
    hvdc: list[Element]
    gen_buses: list[int]


@contextmanager
def through_powerio(source: Path | str) -> Iterator[Any]:
    require_extra("formats", "powerio")
    import powerio

    try:
        yield powerio
    except (powerio.PowerIOError, OSError) as error:
        raise PGLearnError(f"{source}: {error!s:.400}.") from None


def record_notes(diagnostics: Sequence[Any], changes: Changes) -> None:
    notes = list(dict.fromkeys(note.message for note in diagnostics if note.severity in ("warning", "error")))
    for note in notes[:_MOST_NOTES]:
        changes.add(f'powerio says "{note:.200}"')
    changes.record("powerio has {} more note{s}", len(notes[_MOST_NOTES:]))


def elements_of(network: Any, changes: Changes) -> Elements:
    """With the buses merged that nothing separates, and with three branches for each three-winding transformer."""
    for part, found in (("storage unit{s}", network.storage), ("SVC{s}", network.static_var_compensators)):
        changes.record(f"dropped {{}} {part}", sum(one.get("in_service", True) for one in found), is_loss=True)
    merge = network.merge_buses(closed_switches=True, zero_impedance="exact")
    merged, buses = merge.network, {bus["id"]: bus for bus in network.buses}
    for number, into in merge.merged_buses.items():
        gone, kept = buses.pop(number), buses[into]
        kept |= {"vmin": max(kept["vmin"], gone["vmin"]), "vmax": min(kept["vmax"], gone["vmax"])}
    joined = "merged {} bus{es} across closed switches and branches without impedance, whose ratings are dropped"
    changes.record(joined, len(merge.merged_buses), is_loss=True)

    parts = {name: getattr(merged, name) for name in ("loads", "shunts", "generators", "branches", "hvdc")}
    gen_buses = [unit["bus"] for unit in network.generators]
    elements = Elements(network.base_mva, [*buses.values()], gen_buses=gen_buses, **parts)
    first = max(max(buses, default=0), max(merge.merged_buses, default=0)) + 1
    transformers = [transformer for transformer in merged.transformers_3w if transformer["in_service"]]
    for number, transformer in enumerate(transformers, first):
        _add_star(elements, transformer, buses[transformer["windings"][0]["bus"]] | {"id": number}, changes)
    changes.record(f"added {{}} bus{{es}} from number {first} on, inside three-winding transformers", len(transformers))
    return elements


def _add_star(elements: Elements, transformer: Element, bus: Element, changes: Changes) -> None:
    star = bus["id"]
    elements.buses.append(bus | {"kind": "PQ"} | dict(zip(("vmin", "vmax"), NO_VOLTAGE_LIMITS, strict=True)))
    magnetising = {key: transformer[f"mag_{key}"] * elements.base_mva for key in "gb"}
    elements.shunts.append({"bus": star, "in_service": True, **magnetising})
    z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in transformer["z"])
    legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
    statuses = transformer["extras"].get("winding_in_service", [True] * 3)
    for winding, leg, status in zip(transformer["windings"], legs, statuses, strict=True):
        if abs(leg) < _LEAST_REACTANCE:
            changes.add(f"gave the winding from bus {winding['bus']} to {star} a reactance of {_LEAST_REACTANCE:g}")
            leg = 1j * _LEAST_REACTANCE
        ends = {"from_id": winding["bus"], "to_id": star, "in_service": status, "angmin": -360, "angmax": 360}
        no_shunts = dict.fromkeys(("g_fr", "b_fr", "g_to", "b_to"), 0.0)
        elements.branches.append(winding | ends | no_shunts | {"r": leg.real, "x": leg.imag})


def as_imported(
    elements: Elements, source: Path | str, name: str | None, changes: Changes, gen_names: Sequence[str] = ()
) -> Imported:
    buses = [bus | {"type": _BUS_TYPES[bus["kind"]]} for bus in elements.buses]
    generators, branches, lines = elements.generators, elements.branches, elements.hvdc
    if not (buses and generators and branches):
        raise PGLearnError(f"{source}: has no {'branches' if generators else 'generators' if buses else 'buses'}.")
    demand = _by_bus(buses, elements.loads, PD="p", QD="q") | _by_bus(buses, elements.shunts, GS="g", BS="b")
    g_fr, b_fr, g_to, b_to = (2 * _values(branches, key) for key in ("g_fr", "b_fr", "g_to", "b_to"))
    additions = {"branch_g": g_fr, "branch_g_asym": g_to - g_fr, "branch_b_asym": b_to - b_fr}
    fields = {
        "version": "2",
        "baseMVA": elements.base_mva,
        "bus": _matrix("bus", buses, **demand),
        "gen": _matrix("gen", generators),
        "branch": _matrix("branch", branches, BR_B=b_fr),
        "dcline": _matrix("dcline", lines),
        "gencost": _costs(generators),
        "dclinecost": _costs(lines),
        **{key: values for key, values in additions.items() if values.any()},
    }
    if fields["gencost"] is not None:
        free = [unit["in_service"] and not unit["cost"] for unit in generators]
        changes.record("took {} generator{s} without a cost to be free", np.array(free))
    labels = {
        "bus": [f"bus {bus['id']}" for bus in buses],
        "gen": [f"generator {number} (at bus {bus})" for number, bus in enumerate(elements.gen_buses, 1)],
        "branch": [f"the branch from bus {branch['from_id']} to {branch['to_id']}" for branch in branches],
        "dcline": [f"the DC line from bus {line['from']} to {line['to']}" for line in lines],
    }
    tables = labelled_tables(fields, source, labels)
    return Imported(tables, name, changes, [[name] for name in gen_names], elements.gen_buses)


def _values(elements: Sequence[Element], key: str) -> np.ndarray:
    return np.array([float(element[key]) for element in elements])  # some infinities are text


def _matrix(table: str, elements: Sequence[Element], **others: np.ndarray) -> np.ndarray:
    pairs = (entry.partition("=") for entry in _KEYS[table].split())
    columns = {column: _values(elements, key or column.lower()) for column, _, key in pairs}
    return matrix(table, len(elements), **columns, **others)


def _by_bus(buses: Sequence[Element], elements: Sequence[Element], **keys: str) -> dict[str, np.ndarray]:
    rows = {bus["id"]: row for row, bus in enumerate(buses)}
    active = [element for element in elements if element["in_service"]]
    at = np.array([rows[element["bus"]] for element in active], int)
    return {column: np.bincount(at, _values(active, key), len(buses)) for column, key in keys.items()}


def _costs(elements: Sequence[Element]) -> np.ndarray | None:
    costs = [element["cost"] for element in elements]
    return cost_matrix([cost and [cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]] for cost in costs])
