"""The grid's own fields in `case.json`, where indices count from 1."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.case import ARRAYS, INDICES, OPTIONAL_ARRAYS, PUBLISHED_ARRAYS
from pglearn_datasets.grid.flaws import with_fitting_extras
from pglearn_datasets.storage.conventions.json_values import check_bounded, json_object, leaves, number, numbers, shown

_ARRAY_NAMES = [name for names in PUBLISHED_ARRAYS.values() for name in names]
_PART_NAMES = [name for names in OPTIONAL_ARRAYS.values() for name in names]
_COUNTS = {"N": "bus", "E": "branch", "L": "load", "G": "gen"}
_AT_BUSES = {"bus_arcs_fr": "bus_fr", "bus_arcs_to": "bus_to", "bus_gens": "gen_bus", "bus_loads": "load_bus"}
_MATRICES = {"A": "'bus_fr' and 'bus_to'", "Ag": "the generators' buses"}
_LONGEST_LABEL = 100
CASE_KEYS = {"case", "ref_bus", "base_mva", *_COUNTS, *_MATRICES, *_AT_BUSES, *_ARRAY_NAMES}


def case_fields(case: Case) -> dict[str, Any]:
    data: dict[str, Any] = {"case": case.case} | {name: case.size(axis) for name, axis in _COUNTS.items()}
    data |= {"ref_bus": case.ref_bus + 1, "base_mva": case.base_mva, "A": _coo(case.A), "Ag": _coo(case.Ag)}
    data |= {name: [[part + 1 for part in parts] for parts in getattr(case, name)] for name in _AT_BUSES}
    return data | {name: _stored(case, name) for name in _ARRAY_NAMES}


def optional_fields(case: Case) -> dict[str, Any]:
    """Those that no published case has. They are stored with our own."""
    fields: dict[str, Any] = {name: _stored(case, name) for name in _PART_NAMES if len(getattr(case, name))}
    return fields | ({} if case.dc_model == "powermodels" else {"dc_model": case.dc_model})


def _stored(case: Case, name: str) -> np.ndarray:
    return np.asarray(getattr(case, name) + 1 if name in INDICES else getattr(case, name))


def case_from_fields(data: Mapping[str, Any], ours: Mapping[str, Any]) -> Case:
    """`ours` has the network mode, the optional fields and the extras. Whatever the file says twice must agree."""
    # The paper's table lists neither c0 nor c2, and the published files list neither gen_bus nor load_bus.
    optional = ("c0", "c2", "gen_bus", "load_bus")
    arrays = {name: numbers(data[name], f"'{name}'") for name in _ARRAY_NAMES if name in data or name not in optional}
    arrays = {name: np.zeros(arrays["pgmin"].size) for name in ("c0", "c2")} | arrays
    for listed, sized in (("bus_gens", "pgmin"), ("bus_loads", "pd")):
        if _AT_BUSES[listed] not in arrays:
            arrays[_AT_BUSES[listed]] = _buses(data[listed], listed, arrays[sized].size)
    arrays |= {name: numbers(ours[name], f"'{name}'") for name in _PART_NAMES if name in ours}
    network, dc_model = ours.get("network", "basic"), ours.get("dc_model", "powermodels")
    for name, text in (("case", data["case"]), ("network", network), ("dc_model", dc_model)):
        if not isinstance(text, str):
            raise PGLearnError(f"'{name}' must be a text, not {shown(text)}.")
    if ours and "network" not in ours and arrays["c2"].any():
        raise PGLearnError("'pglearn' lacks 'network', which says whether 'c2' counts: exact if so, and basic if not.")
    extras = json_object(ours.get("extras", {}), "'extras'")
    fields: dict[str, Any] = {name: values - (name in INDICES) for name, values in arrays.items()}
    case = Case(
        case=data["case"],
        network=network,
        dc_model=dc_model,
        base_mva=number(data["base_mva"], "'base_mva'"),
        ref_bus=int(number(data["ref_bus"], "'ref_bus'", whole=True)) - 1,
        extras={name: _extra(values) for name, values in extras.items()},
        **fields,
    )
    _check_repeated(data, case)
    return with_fitting_extras(case)


def _buses(lists: Any, name: str, count: int) -> np.ndarray:
    """The bus of each part, from the list of parts at each bus."""
    if not isinstance(lists, list) or not all(isinstance(parts, list) for parts in lists):
        raise PGLearnError(f"'{name}' must hold one list for each bus.")
    parts = numbers([part for parts in lists for part in parts], f"'{name}'")
    if parts.shape != (count,) or not np.array_equal(np.sort(parts), np.arange(1, count + 1)):
        raise PGLearnError(f"'{name}' must hold each of the numbers 1 to {count} once, as the arrays have {count}.")
    return np.repeat(np.arange(1, len(lists) + 1), [len(parts) for parts in lists])[np.argsort(parts)]


def _extra(values: Any) -> np.ndarray:
    """A `Case` made in Python may have had any array as an extra."""
    items = leaves(values)
    kinds = set(map(type, items))
    check_bounded(values)
    # An array of texts gives each the room of the longest.
    is_plain = kinds <= {bool} or kinds <= {int, float} or (kinds == {str} and max(map(len, items)) <= _LONGEST_LABEL)
    try:
        return np.array(values, None if is_plain else float if kinds <= {int, float, type(None)} else object)
    except ValueError:
        raise PGLearnError("an array in 'extras' has lists of unequal lengths.") from None


def _check_repeated(data: Mapping[str, Any], case: Case) -> None:
    for name, axis in _COUNTS.items():
        size = case.size(axis)
        if name in data and number(data[name], f"'{name}'") != size:
            raise PGLearnError(f"'{name}' is {shown(data[name])}, but '{ARRAYS[axis][0]}' has {size} values.")
    for name, source in _AT_BUSES.items():
        if name in data:
            own = getattr(case, source) + 1
            differs = _buses(data[name], name, len(own)) != own
            if len(data[name]) != case.N:
                raise PGLearnError(f"'{name}' has {len(data[name])} lists for {case.N} buses.")
            if differs.any():
                raise PGLearnError(f"'{name}' and '{source}' put number {differs.argmax() + 1} at different buses.")
    for name, source in _MATRICES.items():
        # The paper does not say how a matrix is spelled, and PGLearn.jl has a 0 in Ag for a generator that is off.
        is_comparable = is_coo(data.get(name)) and not (name == "Ag" and parts_off(data, "gen_status"))
        if is_comparable and not _same_matrix(data[name], _coo(getattr(case, name)), f"'{name}'"):
            raise PGLearnError(f"'{name}' is not the incidence matrix of {source}. Correct it, or leave it out.")


def _same_matrix(given: Mapping[str, Any], expected: Mapping[str, Any], what: str) -> bool:
    found = {key: numbers(value, what) for key, value in given.items()}
    if any(found[key].shape != np.shape(expected[key]) for key in found):
        return False
    order = np.lexsort((found["I"], found["J"]))
    return all(np.array_equal(value[order] if value.ndim else value, expected[key]) for key, value in found.items())


def parts_off(data: Mapping[str, Any], name: str) -> int:
    """How many parts a published status marks as out of service."""
    return sum(status == 0 for status in leaves(data.get(name, [])))


def is_coo(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() == set("IJVMN")


def _coo(matrix: sparse.csr_array) -> dict[str, Any]:
    entries = matrix.tocsc().tocoo()
    return {"I": entries.row + 1, "J": entries.col + 1, "V": entries.data, "M": matrix.shape[0], "N": matrix.shape[1]}
