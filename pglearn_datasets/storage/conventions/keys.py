"""How the `paper` and `published` layouts name and shape the arrays of one group, such as `ACOPF/dual`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import EconomicDispatch, Formulation, Key, get_formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.registry import BUILT_IN, built_in_kind
from pglearn_datasets.formulations.schema import FIELD_KEYS, SCALAR
from pglearn_datasets.grid import Case
from pglearn_datasets.storage.header import Header

INPUT_KEYS: Mapping[str, Key] = {
    **Formulation.inputs,
    "seed": SCALAR,
    "timestamp": SCALAR,
    **EconomicDispatch.inputs,
    **FIELD_KEYS,
}
_PAPER_NAMES = {"DCOPF": {"kcl_p": "kcl", "ohm_pf": "ohm"}}
_PAPER_TWO_SIDED = {
    **dict.fromkeys(("SOCOPF", "SOCOPFQuad", "SDPOPF", "SparseSDPOPF"), ("va_diff",)),
    "EconomicDispatch": ("pg", "pf"),
}
_PAPER_INPUT_META = ("seed", "timestamp")


@dataclass(frozen=True)
class Spelling:
    """Translates between a file's keys and the in-memory ones. Arrays that no schema knows pass through unchanged."""

    layout: str
    part: str
    formulation: Formulation | None
    case: Case | None  # without one, no length is checked

    def key(self, name: str) -> Key | None:
        if self.part == "meta":
            return SCALAR
        if self.part == "input":
            return INPUT_KEYS.get(name)
        return getattr(self.formulation, self.part).get(name) if self.formulation else None

    def stored_names(self, name: str) -> tuple[str, ...]:
        """One key, or the lower and upper side of a signed dual."""
        if self.layout == "paper" and self.part == "input":
            return (name if name.startswith("meta/") else f"{'meta' if name in _PAPER_INPUT_META else 'data'}/{name}",)
        if self.layout == "paper" and self.part == "dual" and self.formulation:
            kind = built_in_kind(self.formulation) or ""
            if name in self.formulation.bounded or name in _PAPER_TWO_SIDED.get(kind, ()):
                return f"{name}_lb", f"{name}_ub"
            return (_PAPER_NAMES.get(kind, {}).get(name, name),)
        return (name,)

    def sources(self, stored: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """Which of a file's keys make up each in-memory one: the schema's in its order, then any others."""
        left = dict.fromkeys(stored)
        known = INPUT_KEYS if self.part == "input" else getattr(self.formulation, self.part, {})
        sources = {}
        for name in known:
            if all(key in left for key in self.stored_names(name)):
                sources[name] = self.stored_names(name)
                for key in sources[name]:
                    del left[key]
        return sources | {key.removeprefix("data/"): (key,) for key in sorted(left)}

    def encode(self, arrays: Mapping[str, np.ndarray]) -> Batch:
        stored: Batch = {}
        for name, array in arrays.items():
            key, names = self.key(name), self.stored_names(name)
            if array.dtype == bool and self.part == "input" and name.endswith("_status"):
                array = array.astype(np.uint8)
            elif array.dtype.kind == "M":
                array = array.astype("datetime64[s]").astype(np.int64)
            if self.layout == "paper" and key == SCALAR:
                array = array.reshape(-1, 1)
            elif self.layout == "published" and key and key.width:
                array = array.transpose(0, 2, 1)
            # With `where`, a NaN goes to both sides.
            sides = [array] if len(names) == 1 else [np.where(array < 0, 0, array), np.where(array > 0, 0, array)]
            stored.update(zip(names, sides, strict=True))
        return stored

    def decode(self, name: str, sides: list[np.ndarray], label: str) -> np.ndarray:
        """The in-memory array, from the stored one or its two sides."""
        sides = [self._shaped(name, side, label) for side in sides]
        array = sides[0] if len(sides) == 1 else sides[0] + sides[1]
        if self.part == "input" and name.endswith("_status"):
            return array != 0
        if self.part == "input" and name == "timestamp":
            return array.astype("datetime64[s]")
        return array

    def _shaped(self, name: str, array: np.ndarray, label: str) -> np.ndarray:
        key = self.key(name)
        if key is None:
            return array
        if self.part != "meta" and array.dtype.kind not in "biufM":
            raise PGLearnError(f"{label}: '{name}' does not hold numbers.")
        found = array.shape[1:]
        shape = key.shape(self.case) if self.case else _likely_shape(key, found)
        # Conic duals occur in both nestings. Only when E equals the cone's width must the layout decide.
        if key.width and found == shape[::-1] and (found != shape or self.layout == "published"):
            return np.ascontiguousarray(array.transpose(0, 2, 1))
        if key == SCALAR and found == (1,):
            return array[:, 0]
        if found != shape:
            raise PGLearnError(f"{label}: each sample of '{name}' has shape {found}, but this case needs {shape}.")
        return array


def keyed_formulation(header: Header, name: str) -> Formulation | None:
    """For a `Spelling`. No option changes the keys of a built-in formulation, so an unknown one needs no warning."""
    kind = header.kind(name)
    return get_formulation(kind) if kind in BUILT_IN else header.formulation(name)


def _likely_shape(key: Key, found: tuple[int, ...]) -> tuple[int, ...]:
    if key.width and len(found) == 2:
        return (found[1] if found[0] == key.width else found[0], key.width)
    return found[:1] if key.axis else ()


def decoded(array: np.ndarray) -> np.ndarray:
    """Bytes as text. Each distinct value is decoded once: a column of statuses has two or three."""
    if array.dtype.kind == "S" and array.size and (usual := array == array.flat[0]).mean() > 0.5:
        texts = np.empty(array.shape, object)
        texts.fill(array.flat[0].decode())
        texts[~usual] = decoded(array[~usual])
        return texts
    values = array.ravel().tolist()
    text = {value: value.decode() for value in set(values)}
    return np.fromiter(map(text.__getitem__, values), object, len(values)).reshape(array.shape)
