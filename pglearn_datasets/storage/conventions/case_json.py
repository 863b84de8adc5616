"""`case.json`, in both layouts. Its indices count from 1."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations.columns import PARTS, Batch, prefixed, under
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.flaws import first_flaw
from pglearn_datasets.storage.conventions.case_fields import (
    CASE_KEYS,
    case_fields,
    case_from_fields,
    is_coo,
    optional_fields,
    parts_off,
)
from pglearn_datasets.storage.conventions.json_values import (
    check_bounded,
    json_object,
    number,
    numbers,
    parse_json,
    shown,
)
from pglearn_datasets.storage.conventions.keys import Spelling, keyed_formulation
from pglearn_datasets.storage.conventions.unpack import read_limited
from pglearn_datasets.storage.conventions.versions import NEWEST, version_of
from pglearn_datasets.storage.header import Header
from pglearn_datasets.storage.tree import Tree
from pglearn_datasets.text import decode_text

CASE_FILE = "case.json"
SIZE_LIMIT = 2**29  # a grid of 80,000 buses with three solutions needs a quarter of this
_OURS = "pglearn"  # ML4OPF turns every value under "data" into a tensor, so our own fields live here


def read_header(path: Path, label: str, strict: bool = False) -> tuple[Header, str]:
    """The header in a plain or compressed file, and the layout that it is written in."""
    return parse_header(decode_text(read_limited(path, label, SIZE_LIMIT), label), label, strict)


def fetch_header(tree: Tree, name: str) -> tuple[Header, str]:
    path = tree.fetch(name)
    try:
        return read_header(path, f"{tree.label}/{name}")
    except PGLearnError:
        tree.discard(name)
        raise


def parse_header(text: str, label: str, strict: bool = False) -> tuple[Header, str]:
    """A flaw that a stored dataset can have is a warning, so that its samples stay readable, unless `strict`."""
    try:
        header, layout = _header(parse_json(text))
    except PGLearnError as error:
        raise PGLearnError(f"{label}: {error}") from None
    except KeyError as error:
        raise PGLearnError(f"{label}: has no {error}, so it is not a PGLearn case file.") from None
    except MemoryError:
        raise PGLearnError(f"{label}: needs more memory than there is.") from None
    if strict:
        require_sound(header, label)
    elif flaw := _flaw(header):
        warn(f"{label}: {flaw} The samples can be read, but no new ones can be made from this grid.")
    return header, layout


def require_sound(header: Header, label: str) -> None:
    if flaw := _flaw(header):
        raise PGLearnError(f"{label}: {flaw} Correct the grid.")


def _flaw(header: Header) -> str | None:
    for name in ("gen_status", "branch_status"):
        if off := parts_off(header.other, name):
            return f"'{name}' marks {off} as out of service, but every part of a case counts as in service."
    return first_flaw(header.case)


def _header(document: Any) -> tuple[Header, str]:
    if not isinstance(document, dict):
        raise PGLearnError(f"holds {shown(document)}, so it is not a PGLearn case file.")
    ours = json_object(document.pop(_OURS, {}), f"'{_OURS}'")
    version = number(ours.get("format_version", 1), "'format_version'", whole=True)
    if version > NEWEST:
        raise PGLearnError(f"has format version {version:g}. Upgrade pglearn-datasets to read it.")
    config = json_object(document.pop("config", {}), "'config'")
    own = {key: json_object(ours.get(key, {}), f"{_OURS}.{key}") for key in ("reference", "other", "contents")}
    layout = "published" if "data" in document else "paper"
    if layout == "published":
        data, solutions = json_object(document.pop("data"), "'data'"), document | own["reference"]
    else:
        data, solutions = document, json_object(document.pop("reference", {}), "'reference'")
    case = case_from_fields(data, ours)
    usual = _published_only(case)
    unused = {key: value for key, value in data.items() if key not in CASE_KEYS and value != usual.get(key, ...)}
    other = own["other"] | unused
    for kept in (config, other, own["contents"]):
        check_bounded(kept)
    header = Header(case, config, {}, other, own["contents"], max(1, int(version)))
    return replace(header, reference=_reference(solutions, header, layout)), layout


def _reference(solutions: Mapping[str, Any], header: Header, layout: str) -> Batch:
    reference: Batch = {}
    for name, solution in solutions.items():
        label = f"the {name[:60]} solution"
        for part in [part for part in PARTS if part in solution] if isinstance(solution, dict) else ():
            spelling = Spelling(layout, part, keyed_formulation(header, name), header.case)
            stored = json_object(solution[part], f"'{part}' of {label}")
            for key, sources in spelling.sources(stored).items():
                sides = [_row(stored[at], spelling, key, f"{at[:60]!r} of {label}") for at in sources]
                reference |= prefixed(f"{name}/{part}", {key: spelling.decode(key, sides, label)})
    return reference


def _row(value: Any, spelling: Spelling, key: str, what: str) -> np.ndarray:
    """One stored value as a batch of one row. A key that no schema knows may hold a text or booleans."""
    is_meta = spelling.part == "meta"
    is_numeric = key.endswith(("_objective_value", "_time")) if is_meta else spelling.key(key) is not None
    if isinstance(value, str) and not is_numeric:
        return np.array([value], object)
    return numbers([value], what, booleans=not is_numeric)


def dump_header(header: Header, layout: str) -> str:
    """Strict JSON: NaN is null, and an absent limit is 1e999, which parsers read as infinity."""
    case = header.case
    data = case_fields(case)
    ours: dict[str, Any] = {"format_version": version_of(header), "network": case.network, "extras": dict(case.extras)}
    ours |= optional_fields(case)
    if header.contents:
        ours["contents"] = dict(header.contents)
    solutions: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys(column.split("/")[0] for column in header.reference):
        for part in PARTS:
            spelling = Spelling(layout, part, keyed_formulation(header, name), case)
            stored = spelling.encode(under(header.reference, f"{name}/{part}"))
            scalars = {key for key in stored if (kind := spelling.key(key)) and kind.axis is None}
            solutions.setdefault(name, {})[part] = {
                key: array.item() if key in scalars else array[0] for key, array in stored.items()
            }
    if layout == "published":
        data = {key: value for key, value in data.items() if key not in ("gen_bus", "load_bus")}
        # ML4OPF fails on a value that is no tensor, such as text, or the null of a solution that does not exist.
        ours["other"] = {key: value for key, value in header.other.items() if not _is_tensor(value)}
        ours["reference"] = {
            name: solution
            for name, solution in solutions.items()
            if name in ("data", "config", _OURS)
            or not all(map(_is_tensor, [*solution["primal"].values(), *solution["dual"].values()]))
        }
        other = {key: value for key, value in header.other.items() if key not in ours["other"]}
        solutions = {name: solution for name, solution in solutions.items() if name not in ours["reference"]}
        document = {"data": data | _published_only(case) | other, "config": header.config, **solutions}
    else:
        document = {**data, "config": header.config, "reference": solutions}
        ours["other"] = dict(header.other)
    text = json.dumps(document | {_OURS: ours}, default=_plain, separators=(",", ":"))
    strict = {"NaN": "null", "Infinity": "1e999"}
    return re.sub(r'"[^"\\]*(?:\\.[^"\\]*)*"|NaN|Infinity', lambda match: strict.get(match[0], match[0]), text)


def _is_tensor(value: Any) -> bool:
    if isinstance(value, dict):
        return is_coo(value)
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    return array.dtype.kind in "biuf" and not np.isnan(array).any()


def _published_only(case: Case) -> dict[str, Any]:
    """Fields that every published file has, with the values that they have there."""
    statuses = {"gen_status": [True] * case.G, "branch_status": [True] * case.E}
    return statuses | {"reserve_requirement": 0.0, "rmin": [0.0] * case.G, "rmax": [0.0] * case.G}


def _plain(value: Any) -> Any:
    """NumPy values as lists and numbers; a TOML date as text."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
