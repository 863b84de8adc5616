"""One example's JSON as arrays, and back. Its units are ours, and its indices count from 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage.conventions.json_values import json_object, number, numbers

OURS = "pglearn"  # a key of `metadata`
BUS = ("vnom", "bus_type", "vmin", "vmax")
_ENDS, _ANGLES, _RATINGS = ("bus_fr", "bus_to"), ("dvamin", "dvamax"), ("smax", "rate_b", "rate_c")
# The parts that may be out, each with its buses and then its features.
PARTS = {
    "generator": ("gen_bus", "mbase", "pg0", "pgmin", "pgmax", "qg0", "qgmin", "qgmax", "vg", "c2", "c1", "c0"),
    "ac_line": (*_ENDS, *_ANGLES, "b_fr", "b_to", "r", "x", *_RATINGS),
    "transformer": (*_ENDS, *_ANGLES, "r", "x", *_RATINGS, "tap", "shift", "b_fr", "b_to"),
}
_FLOWS = ("pt", "qt", "pf", "qf")
LABELS = {"generator": ("pg", "qg"), "ac_line": _FLOWS, "transformer": _FLOWS}
BRANCHES = ("ac_line", "transformer")


@dataclass(frozen=True)
class Example:
    """`shunt` has bs and gs for every bus, `demand` pd and qd, and `voltage` va and vm. Only parts in service occur."""

    base_mva: float
    bus: np.ndarray
    shunt: np.ndarray
    load_bus: np.ndarray
    parts: Mapping[str, np.ndarray]
    demand: np.ndarray
    voltage: np.ndarray
    labels: Mapping[str, np.ndarray]
    objective: float
    ours: Mapping[str, Any]


def parse_example(document: Any) -> Example:
    bus = _matrix(document, "grid.nodes.bus", len(BUS))

    def buses(place: str, count: int) -> np.ndarray:
        return _indices(document, place, count, len(bus))

    def attached(kind: str, count: int) -> np.ndarray:
        senders = _indices(document, f"grid.edges.{kind}_link.senders", count, count)
        if len(np.unique(senders)) < count:
            raise PGLearnError(f"'grid.edges.{kind}_link' must join each {kind} to one bus.")
        return buses(f"grid.edges.{kind}_link.receivers", count)[senders.argsort()]

    demand, shunts = (_matrix(document, f"grid.nodes.{kind}", 2) for kind in ("load", "shunt"))
    shunt = np.zeros((len(bus), 2))
    np.add.at(shunt, attached("shunt", len(shunts)), shunts)
    generators = _matrix(document, "grid.nodes.generator", len(PARTS["generator"]) - 1)
    parts = {"generator": np.column_stack([attached("generator", len(generators)), generators])}
    labels = {"generator": _matrix(document, "solution.nodes.generator", 2, len(generators))}
    for kind in BRANCHES:
        features = _matrix(document, f"grid.edges.{kind}.features", len(PARTS[kind]) - 2)
        ends = [buses(f"grid.edges.{kind}.{end}", len(features)) for end in ("senders", "receivers")]
        parts[kind] = np.column_stack([*ends, features])
        labels[kind] = _matrix(document, f"solution.edges.{kind}.features", len(_FLOWS), len(features))
        given, solved = (_at(document, f"{side}.edges.{kind}") for side in ("grid", "solution"))
        if any(solved.get(end, given[end]) != given[end] for end in ("senders", "receivers")):
            raise PGLearnError(f"'solution.edges.{kind}' lists other branches than 'grid.edges.{kind}'.")
    context = numbers(_at(document, "grid.context"), "'grid.context'")
    if context.size != 1 or not 0 < context.item() < np.inf:
        raise PGLearnError("'grid.context' must hold one positive number, the base MVA.")
    voltage = _matrix(document, "solution.nodes.bus", 2, len(bus))
    objective = number(_at(document, "metadata.objective"), "'metadata.objective'")
    ours = json_object(document["metadata"].get(OURS, {}), f"'metadata.{OURS}'")
    load_bus = attached("load", len(demand))
    return Example(context.item(), bus, shunt, load_bus, parts, demand, voltage, labels, objective, ours)


def _at(document: Any, place: str) -> Any:
    for key in place.split("."):
        if not isinstance(document, dict) or key not in document:
            raise PGLearnError(f"has no '{place}', so it is not an example of OPFData.")
        document = document[key]
    return document


def _matrix(document: Any, place: str, width: int, rows: int | None = None) -> np.ndarray:
    values = numbers(_at(document, place), f"'{place}'")
    values = values if values.size else values.reshape(0, width)
    if values.shape[1:] != (width,) or rows not in (None, len(values)):
        count = "" if rows is None else f"{rows} "
        raise PGLearnError(f"'{place}' has the shape {values.shape}, but needs {count}rows of {width} numbers.")
    if not np.isfinite(values).all():
        raise PGLearnError(
            f"'{place}' has a value that is no finite number in row {np.isfinite(values).all(1).argmin()}."
        )
    return values


def _indices(document: Any, place: str, count: int, limit: int) -> np.ndarray:
    values = numbers(_at(document, place), f"'{place}'")
    if values.shape != (count,) or not ((values >= 0) & (values < limit) & (values == values.round())).all():
        raise PGLearnError(f"'{place}' must hold {count} whole numbers from 0 to {limit - 1}.")
    return values.astype(np.int64)


def example_document(example: Example) -> dict[str, Any]:
    def link(buses: np.ndarray) -> dict[str, list[int]]:
        return {"senders": list(range(len(buses))), "receivers": buses.astype(int).tolist()}

    def branches(kind: str, features: np.ndarray) -> dict[str, Any]:
        senders, receivers = example.parts[kind][:, :2].T.astype(int).tolist()
        return {"senders": senders, "receivers": receivers, "features": features.tolist()}

    generators, shunt_bus = example.parts["generator"], np.flatnonzero(example.shunt.any(1))
    nodes = {"bus": example.bus, "generator": generators[:, 1:], "load": example.demand}
    nodes["shunt"] = example.shunt[shunt_bus]
    links = {"generator_link": generators[:, 0], "load_link": example.load_bus, "shunt_link": shunt_bus}
    return {
        "grid": {
            "nodes": {name: values.tolist() for name, values in nodes.items()},
            "edges": {
                **{kind: branches(kind, example.parts[kind][:, 2:]) for kind in BRANCHES},
                **{name: link(buses) for name, buses in links.items()},
            },
            "context": [[[float(example.base_mva)]]],
        },
        "solution": {
            "nodes": {"bus": example.voltage.tolist(), "generator": example.labels["generator"].tolist()},
            "edges": {kind: branches(kind, example.labels[kind]) for kind in BRANCHES},
        },
        "metadata": {"objective": example.objective, OURS: example.ours},
    }


def columns(arrays: Mapping[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
    """These arrays side by side, along a new last axis."""
    return np.stack([arrays[name] for name in names], axis=-1).astype(float)


def places(fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Where the parts of each kind are among the generators or the branches of a case."""
    is_transformer = fields["transformer"].astype(bool)
    generators = np.arange(len(fields["gen_bus"]))
    return dict(zip(PARTS, (generators, np.flatnonzero(~is_transformer), np.flatnonzero(is_transformer)), strict=True))
