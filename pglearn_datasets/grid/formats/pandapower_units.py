"""What a pandapower network may dispatch, with its limits and costs: generators of six kinds, and DC lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.formats.imported import CostRow, cost_matrix, matrix, mirrored, piecewise, polynomial

KINDS = ("ext_grid", "gen", "sgen", "load", "storage")
_CONSUMERS = ("load", "storage")  # their power counts what they take
_STAND_IN = 1e9  # pandapower's exporter writes this for no limit, and its importer keeps it


@dataclass(frozen=True)
class Generators:
    """`buses` are the network's own. `vmin`, `vmax` and `set_point` are NaN where a generator asks for none."""

    gen: np.ndarray
    gencost: np.ndarray | None
    names: list[list[str]]
    buses: list[int]
    consumers: set[int]
    vmin: np.ndarray
    vmax: np.ndarray
    set_point: np.ndarray


def column(table: Any, name: str, default: float) -> np.ndarray:
    """With `default` where the value, or the whole column, is missing."""
    if name not in table:
        return np.full(len(table), default, float)
    return np.asarray(table[name].astype("Float64").to_numpy(float, na_value=default))


def flag(table: Any, name: str, default: bool = False) -> np.ndarray:
    return np.asarray(column(table, name, default) != 0)


def generators(
    net: Any, ward_buses: Sequence[int], renumbered: np.ndarray, source: Path | str, changes: Changes
) -> Generators:
    """Every ext_grid and gen, each controllable sgen, load and storage, and the source inside each xward."""
    tables = {kind: net[kind] if kind in KINDS[:2] else net[kind][flag(net[kind], "controllable")] for kind in KINDS}
    wards = net.xward[["name", "vm_pu", "in_service"]].assign(bus=ward_buses, p_mw=0.0, controllable=False)
    tables["xward"] = wards[renumbered[wards["bus"].to_numpy(int)] >= 0]
    parts = [_columns(kind, table) for kind, table in tables.items()]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    buses, on = columns.pop("bus").astype(int), columns["GEN_STATUS"] > 0
    voltages = {name: np.where(on, columns.pop(name), np.nan) for name in ("vmin", "vmax", "set_point")}
    unlimited = np.isinf([columns[name] for name in ("PMIN", "PMAX", "QMIN", "QMAX")]).any(axis=0)
    changes.record("left {} generator{s} without some limit on power", unlimited & on)

    elements = [(kind, index) for kind, table in tables.items() for index in table.index]
    own_names = [name for table in tables.values() for name in table["name"].fillna("").astype(str)]
    names = [[f"{kind} {index}", name] for (kind, index), name in zip(elements, own_names, strict=True)]
    _check_costs(net, elements, source, changes)
    costs = _costs(net, elements)
    if any(costs):
        changes.record("took {} generator{s} without a cost to be free", on & [row is None for row in costs])
    gen = matrix("gen", len(buses), GEN_BUS=renumbered[buses], MBASE=net.sn_mva, **columns)
    consumers = {at for at, (kind, _) in enumerate(elements) if kind in _CONSUMERS}
    return Generators(gen, cost_matrix(costs), names, buses.tolist(), consumers, **voltages)


def _columns(kind: str, table: Any) -> dict[str, np.ndarray]:
    sign, scaling = -1 if kind in _CONSUMERS else 1, column(table, "scaling", 1)
    fixed = ~flag(table, "controllable", kind == "gen")
    columns = {"bus": column(table, "bus", 0), "GEN_STATUS": column(table, "in_service", 1)}
    for letter, quantity in (("P", "p_mw"), ("Q", "q_mvar")):
        low, high = _range(table, quantity)
        columns[f"{letter}MIN"], columns[f"{letter}MAX"] = (low, high) if sign > 0 else (-high, -low)
        columns[f"{letter}G"] = sign * scaling * column(table, quantity, 0)
    if kind != "ext_grid":
        columns |= {limit: np.where(fixed, columns["PG"], columns[limit]) for limit in ("PMIN", "PMAX")}
    columns["VG"] = column(table, "vm_pu", 1)
    columns["vmin"], columns["vmax"] = column(table, "min_vm_pu", np.nan), column(table, "max_vm_pu", np.nan)
    return columns | {"set_point": np.where(fixed, columns["VG"], np.nan)}


def _range(table: Any, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    low, high = column(table, f"min_{quantity}", -np.inf), column(table, f"max_{quantity}", np.inf)
    return np.where(low <= -_STAND_IN, -np.inf, low), np.where(high >= _STAND_IN, np.inf, high)


def dc_lines(net: Any, renumbered: np.ndarray, changes: Changes) -> dict[str, np.ndarray | None]:
    """As in runopp, a line runs one way, that of its p_mw, and sent = (1 + loss_percent/100)·received + loss_mw."""
    lines = net.dcline
    if not len(lines):
        return {}
    back = column(lines, "p_mw", 0) < 0
    columns = {}
    for letter, end, other in (("F", "from", "to"), ("T", "to", "from")):
        columns[f"{letter}_BUS"] = renumbered[np.where(back, lines[f"{other}_bus"], lines[f"{end}_bus"])]
        limits = np.where(back, _range(lines, f"q_{other}_mvar"), _range(lines, f"q_{end}_mvar"))
        columns[f"QMIN{letter}"], columns[f"QMAX{letter}"] = limits
    arriving, standing = 1 / (1 + column(lines, "loss_percent", 0) / 100), column(lines, "loss_mw", 0)
    columns |= {"PMIN": standing, "PMAX": _range(lines, "p_mw")[1], "LOSS0": standing * arriving, "LOSS1": 1 - arriving}
    on = flag(lines, "in_service", True)
    changes.record("let {} DC line{s} run only in the direction of p_mw", on)
    return {
        "dcline": matrix("dcline", len(lines), BR_STATUS=on, VF=1, VT=1, **columns),
        "dclinecost": cost_matrix(_costs(net, [("dcline", index) for index in lines.index])),
    }


def _active_curves(net: Any) -> Any:
    return net.pwl_cost[net.pwl_cost["power_type"] != "q"]


def _costs(net: Any, elements: Sequence[tuple[str, int]]) -> list[CostRow | None]:
    """Each is a function of the element's own p_mw, which for a consumer is minus its generation."""
    found = {}
    for cost in net.poly_cost.itertuples():
        found[cost.et, cost.element] = polynomial(cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, cost.cp0_eur)
    for cost in _active_curves(net).itertuples():
        start, _, slope = cost.points[0]
        points = [(start, start * slope)]
        for low, high, slope in cost.points:
            if low != points[-1][0]:
                raise ValueError(f"the ranges of pwl_cost {cost.Index} do not follow one another")
            points.append((high, points[-1][1] + (high - low) * slope))
        found[cost.et, cost.element] = piecewise(points)
    found |= {element: mirrored(row) for element, row in found.items() if element[0] in _CONSUMERS}
    return [found.get(element) for element in elements]


def _check_costs(net: Any, elements: Sequence[tuple[str, int]], source: Path | str, changes: Changes) -> None:
    poly, curves = net.poly_cost, _active_curves(net)
    priced: set[tuple[str, int]] = set()
    for kind, index in zip([*poly["et"], *curves["et"]], [*poly["element"], *curves["element"]], strict=True):
        if (kind, index) in priced:
            raise PGLearnError(f"{source}: {kind} {index} has several costs of active power. Keep one.")
        priced.add((kind, index))
    idle = priced.difference(elements, (("dcline", index) for index in net.dcline.index))
    changes.record("ignored the cost of {} element{s} that cannot be dispatched", len(idle))
    reactive = poly.filter(regex="^cq").fillna(0).to_numpy(float).any(axis=1).sum() + len(net.pwl_cost) - len(curves)
    changes.record("dropped {} reactive cost{s}", reactive, is_loss=True)
    flipped = poly["et"].isin((*_CONSUMERS, "dcline")) & (flag(poly, "cp2_eur_per_mw2") | flag(poly, "cp0_eur"))
    changes.record("kept the signs of cp2 and cp0 in {} cost{s} of consumers, which runopp reverses", flipped.sum())
