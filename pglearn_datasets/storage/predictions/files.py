"""Reading and writing files of predictions, which say where their dataset is."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage.conventions.hdf5_files import hdf5_arrays, open_hdf5
from pglearn_datasets.storage.conventions.names import CASE_FILE
from pglearn_datasets.storage.conventions.unpack import COMPRESSIONS
from pglearn_datasets.storage.predictions.entries import FORMAT_VERSION, NUMBERS, TEXTS, Predictions, gather
from pglearn_datasets.storage.predictions.npz import open_npz
from pglearn_datasets.storage.store import ALL_SPLITS
from pglearn_datasets.storage.writing.atomic import replacing, writing
from pglearn_datasets.storage.writing.shielded import Shielded

_STEP_BYTES = 2**24  # a full disk and Ctrl-C are noticed between steps
_HDF5_ENDINGS = (".h5", ".hdf5")
_ZIP, _HDF5_OR_PACKED = b"PK", (b"\x1f\x8b", b"BZ", b"\x89H")


@contextlib.contextmanager
def open_predictions(source: str | os.PathLike[str], formulation: str | None = None) -> Iterator[Predictions]:
    """Open an HDF5 file, which may be compressed, or an `.npz` file."""
    path, label = local_path(source, "file of predictions"), os.fsdecode(source)
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "there is no such file"
        raise PGLearnError(f"{label}: {problem}. Give an .h5 or .npz file of predictions.")
    with contextlib.ExitStack() as stack:
        if (head := _head(path)) == _ZIP:
            entries = stack.enter_context(open_npz(path, label))
        elif head in (*_HDF5_OR_PACKED, b"ve") or h5py.is_hdf5(path):  # "ve": a Git LFS pointer
            entries = _hdf5_entries(stack.enter_context(open_hdf5([path], label)), label)
        else:
            raise PGLearnError(f"{label}: is neither an HDF5 nor an .npz file. Write it with save_predictions.")
        found = gather(label, entries, formulation)
        if place := _place_in_dataset(path):
            found.about = place | found.about
        elif "dataset" in found.about:
            found.about["dataset"] = _located(found.about, path)
        yield found


def holds_predictions(path: Path) -> bool:
    """Whether a file is meant as predictions and not as JSON: by its name, or else by its first bytes."""
    name = path.name.lower().removesuffix(".gz").removesuffix(".bz2")
    if name.endswith((*_HDF5_ENDINGS, ".npz")):
        return True
    return not name.endswith(".json") and path.is_file() and _head(path) in (_ZIP, *_HDF5_OR_PACKED)


def check_destination(path: Path, predictions: Predictions) -> None:
    if path.suffix.lower() not in _HDF5_ENDINGS:
        raise PGLearnError(f"{path}: predictions are saved as HDF5. Give a name that ends in .h5.")
    for place in (path.absolute(), path.resolve()):
        if path.exists() and any(folder.name in ALL_SPLITS and _is_dataset(folder.parent) for folder in place.parents):
            raise PGLearnError(f"{path}: is a file of a dataset, and is not overwritten. Give another name.")
    size = sum(array.nbytes for array in (*predictions.primal.values(), *predictions.dual.values()))
    with writing(path):
        disk = shutil.disk_usage(next(folder for folder in path.absolute().parents if folder.exists()))
    if disk.total and size > disk.free:  # some network file systems state no size
        raise PGLearnError(f"{path}: needs {size / 1e6:,.1f} MB, but its disk has {disk.free / 1e6:,.1f} MB free.")


def write_predictions(path: Path, predictions: Predictions) -> None:
    about: dict[str, Any] = predictions.about | {"format_version": FORMAT_VERSION}
    if "dataset" in about and os.path.isdir(folder := _expanded(about["dataset"])):  # noqa: PTH112
        about["dataset"] = str(folder.resolve())
        with contextlib.suppress(ValueError):  # on another drive
            about["dataset_relative"] = Path(os.path.relpath(folder.resolve(), path.parent.resolve())).as_posix()
    parts = {"primal/": predictions.primal, "dual/": predictions.dual, "": predictions.per_instance}
    arrays = {part + name: array for part, named in parts.items() for name, array in named.items()}
    with replacing(path) as partial, Shielded(partial) as shielded:
        with shielded.step() as file:
            file.attrs.update(about)
            stored = {name: file.create_dataset(name, array.shape, array.dtype) for name, array in arrays.items()}
        for name, array in arrays.items():
            rows = max(1, _STEP_BYTES // max(1, array[:1].nbytes))
            for start in range(0, len(array), rows):
                with shielded.step():
                    stored[name][start : start + rows] = array[start : start + rows]


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as raw:
            return raw.read(2)
    except OSError as error:
        raise PGLearnError(f"{path}: cannot be read ({error.strerror}). Give the path of a readable file.") from None


def _expanded(path: str) -> Path:
    """For a dataset's place, which may be on another machine."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (`Path.expanduser` raises on an unknown user)


def _hdf5_entries(file: h5py.File, label: str) -> dict[str, Any]:
    try:
        attributes = {name: file.attrs[name] for name in TEXTS + NUMBERS if name in file.attrs}
        if "primal" not in file and "dual" not in file:  # a dataset's own file has the version of that dataset
            attributes.pop("format_version", None)
        return attributes | hdf5_arrays(file, label, depth=4)
    except (OSError, KeyError, RuntimeError) as error:
        raise PGLearnError(f"{label}: is truncated or damaged ({error}). Save the file again.") from None


def _is_dataset(folder: Path) -> bool:
    return any((folder / f"{CASE_FILE}{ending}").is_file() for ending in COMPRESSIONS)


def _place_in_dataset(path: Path) -> dict[str, str]:
    """What the path of a dataset's own `<split>/<formulation>/primal.h5` says."""
    folder = path.parent.resolve()
    if (
        path.name.split(".")[0] != "primal"
        or folder.parent.name not in ALL_SPLITS
        or not _is_dataset(folder.parents[1])
    ):
        return {}
    place = {"dataset": str(folder.parents[1]), "split": folder.parent.name, "formulation": folder.name}
    return place | {"model": "labels"}


def _located(about: Mapping[str, Any], path: Path) -> str:
    """The dataset where it was, or else where it lies if it has moved together with the predictions."""
    given = str(about["dataset"])
    places = (_expanded(given), path.parent / about.get("dataset_relative", given))
    return next((str(place) for place in places if os.path.isdir(place)), given)  # noqa: PTH112
