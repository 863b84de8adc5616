"""A model's predictions, sorted from the entries of a file or a dict. `metrics` checks what they mean."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from pglearn_datasets.errors import PGLearnError

FORMAT_VERSION = 1
TEXTS = ("dataset", "dataset_relative", "formulation", "split", "model", "device", "inputs_fingerprint")
NUMBERS = ("format_version", "training_time", "throughput", "inference_time", "inference_std", "inference_max")
_LONGEST_TEXT = 4096
_SKIPPED = ("case", "input", "meta")

Rows = Any  # has `shape` and `dtype`, and gives a NumPy array when sliced


@dataclass
class Predictions:
    """`about` holds those of `TEXTS` and `NUMBERS` that were given. A file's arrays are read only when sliced."""

    label: str
    primal: dict[str, Rows] = field(default_factory=dict)
    dual: dict[str, Rows] = field(default_factory=dict)
    seed: Rows | None = None
    inference_time: Rows | None = None
    about: dict[str, Any] = field(default_factory=dict)

    @property
    def per_instance(self) -> dict[str, Rows]:
        arrays = {"seed": self.seed, "inference_time": self.inference_time}
        return {name: array for name, array in arrays.items() if array is not None}

    def read(self, name: str, array: Rows, rows: slice | np.ndarray) -> np.ndarray:
        """Some rows of one of the arrays, in the order given. No row may be asked for twice."""
        try:
            if isinstance(rows, slice) or not isinstance(array, h5py.Dataset):
                return np.asarray(array[rows])
            first, last = rows.min(), rows.max()
            if last - first < 4 * len(rows):
                return np.asarray(array[first : last + 1][rows - first])
            order = np.argsort(rows)
            return np.asarray(array[rows[order]][np.argsort(order)])
        except OSError as error:
            raise PGLearnError(f"{self.label}: '{name}' cannot be read ({error}). Save the file again.") from None


def gather(label: str, entries: Mapping[str, Any], formulation: str | None = None) -> Predictions:
    """Sort entries named `pg`, `primal/pg` or `ACOPF/primal/pg`. A dataset's inputs and meta columns are skipped."""
    found = Predictions(label)
    paths = {name: str(name).strip("/").split("/") for name in entries}
    owners = list(dict.fromkeys(path[0] for path in paths.values() if len(path) == 3))
    for name, path in paths.items():
        if path in (["seed"], ["input", "seed"]):
            found.seed = _numbers(label, name, entries[name])
        elif name == "inference_time" and np.ndim(entries[name]) > 0:
            found.inference_time = _numbers(label, name, entries[name])
        elif name in TEXTS + NUMBERS and entries[name] is not None:
            found.about[name] = _scalar(label, name, entries[name])
    if found.about.get("format_version", 1) > FORMAT_VERSION:
        raise PGLearnError(f"{label}: was written by a newer pglearn-datasets. Upgrade to read it.")
    owner = owners[0] if len(owners) == 1 else formulation or found.about.get("formulation")
    if owner not in owners:
        owner = next((own for own in owners if own.lower() == str(owner).lower()), None)
    if owners and not owner:
        raise PGLearnError(f"{label}: holds arrays of {', '.join(owners)}. Name one of them as the formulation.")
    if owners:
        found.about["formulation"] = owner
    for name, path in paths.items():
        part = path[-2] if len(path) > 1 else "primal"
        if name in ("seed", *TEXTS, *NUMBERS) or part in _SKIPPED or (len(path) == 3 and path[0] != owner):
            continue
        if part not in ("primal", "dual") or len(path) > 3:
            raise PGLearnError(f"{label}: '{name}' is not a prediction. Use names such as pg, primal/pg or dual/kcl_p.")
        if path[-1] in getattr(found, part):
            raise PGLearnError(f"{label}: holds the {part} '{path[-1]}' twice, once as '{name}'. Keep one of them.")
        getattr(found, part)[path[-1]] = _numbers(label, name, entries[name])
    if not found.primal and not found.dual:
        raise PGLearnError(f"{label}: holds no predictions. It needs arrays named as in primal.h5, such as pg.")
    return found


def _numbers(label: str, name: str, array: Rows) -> Rows:
    if getattr(array, "dtype", np.dtype(object)).kind not in "biuf" or not array.shape:
        raise PGLearnError(f"{label}: '{name}' is not an array of real numbers. Give one row per instance.")
    return array


def _scalar(label: str, name: str, value: Any) -> str | float:
    if getattr(value, "shape", None) in ((), (1,)) and value.dtype.itemsize <= 4 * _LONGEST_TEXT:
        value = np.asarray(value[()]).item()
    if name in TEXTS:
        text = value.decode(errors="replace") if isinstance(value, bytes) else value
        if not isinstance(text, str) or len(text) > _LONGEST_TEXT or "\0" in text:
            raise PGLearnError(f"{label}: '{name}' must be text of at most {_LONGEST_TEXT} characters.")
        return text.encode(errors="replace").decode()
    if not isinstance(value, int | float) or not 0 <= value < 1e300:
        raise PGLearnError(f"{label}: '{name}' must be one finite number, 0 or more. Times are in seconds.")
    return float(value)
