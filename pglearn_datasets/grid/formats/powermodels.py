"""PowerModels' network data. powerio reads a value that is missing or no number as 0, so those are refused first."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.formats.exchange import as_imported, elements_of, record_notes, through_powerio
from pglearn_datasets.grid.formats.imported import Imported

# Of each kind of part: the numbers that it needs, and those that may be absent or null, as Julia writes Inf.
_NUMBERS = {
    "bus": ("vmin vmax", "bus_type base_kv"),
    "load": ("load_bus pd qd", "status"),
    "shunt": ("shunt_bus gs bs", "status"),
    "gen": ("gen_bus", "pmin pmax qmin qmax gen_status model ncost"),
    "branch": ("f_bus t_bus br_r br_x", "g_fr b_fr g_to b_to tap shift rate_a c_rating_a angmin angmax br_status"),
    "dcline": ("f_bus t_bus", "pminf pmaxf qminf qmaxf qmint qmaxt loss0 loss1 br_status model ncost"),
    "switch": ("f_bus t_bus", "state status"),
    "storage": ("", ""),
}


def read_powermodels(data: Mapping[str, Any], source: Path | str) -> Imported:
    if data.get("multinetwork") or "nw" in data:
        raise PGLearnError(f"{source}: holds several networks. Save the one that is meant, from its 'nw'.")
    if not _is_number(data.get("baseMVA")) or not isinstance(data.get("per_unit"), bool):
        raise PGLearnError(f"{source}: needs a number as its 'baseMVA', and true or false as its 'per_unit'.")
    parts = {kind: _checked(data.get(kind) or {}, kind, source) for kind in _NUMBERS}
    parts["switch"] = {key: switch for key, switch in parts["switch"].items() if switch.get("status", 1)}
    changes = Changes()
    for kind, others in data.items():
        if kind not in (*_NUMBERS, "areas") and isinstance(others, Mapping) and others:
            changes.add(f"ignored {kind!r:.60}, which no formulation models", is_loss=True)

    settings = {key: data[key] for key in ("baseMVA", "per_unit")}
    text = json.dumps(settings | parts, default=_plain)
    with through_powerio(source) as powerio:
        module = powerio.parse(io.StringIO(text), format="powermodels-json", name="grid.json")
        elements = elements_of(module.value, changes)
    record_notes(module.diagnostics, changes)
    by_current = [branch for branch in elements.branches if branch["c_rating_a"] and not branch["rate_a"]]
    for branch in by_current:
        branch["rate_a"] = branch["c_rating_a"] * (elements.base_mva if data["per_unit"] else 1)
    changes.record("took the current limit of {} branch{es} as one on apparent power", len(by_current), is_loss=True)
    name = data["name"] if isinstance(data.get("name"), str) else None
    return as_imported(elements, source, name, changes, list(parts["gen"]))


def _checked(parts: Any, kind: str, source: Path | str) -> dict[str, dict[str, Any]]:
    """In the order of their numbers, and with None for a limit that is infinite, which JSON cannot hold."""
    if not isinstance(parts, Mapping) or not all(str(key).isdecimal() for key in parts):
        raise PGLearnError(f"{source}: {kind!r} must map the number of each {kind} to its fields.")
    needed, optional = (names.split() for names in _NUMBERS[kind])
    checked = {}
    for key in sorted(parts, key=int):
        part = dict(parts[key]) if isinstance(parts[key], Mapping) else {}
        part = {name: None if isinstance(value, float) and np.isinf(value) else value for name, value in part.items()}
        for name in (*needed, *(name for name in optional if part.get(name) is not None)):
            if not _is_number(part.get(name)):
                raise PGLearnError(
                    f"{source}: {kind} {key} needs a number as its {name!r}; got {part.get(name)!r:.60}."
                )
            part[name] = np.asarray(part[name]).item()
        if np.ndim(np.array(cost := part.get("cost", []), object)) != 1 or not all(map(_is_number, cost)):
            raise PGLearnError(f"{source}: {kind} {key} needs a list of numbers as its 'cost'.")
        checked[str(key)] = part | {"index": int(key)}
    return checked


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else None


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and abs(value) < np.inf  # type: ignore[operator]
