"""From what a user typed as a `SOURCE` to a `Store`."""

import os
from pathlib import Path

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage.hdf5_store import HDF5Store, case_file
from pglearn_datasets.storage.staging import WORK
from pglearn_datasets.storage.store import Store
from pglearn_datasets.storage.tree import LocalTree

Source = str | os.PathLike[str]


def open_store(source: Source) -> Store:
    """Open a dataset in any layout."""
    folder = Path(source).expanduser()
    if not folder.is_dir():
        raise PGLearnError(f"{source}: there is no such folder. Give the folder that holds a dataset's case.json.")
    tree = LocalTree(folder)
    if header_file := case_file(tree):
        return HDF5Store(tree, header_file)
    if (folder / WORK).is_dir():
        raise PGLearnError(f"{source}: is not finished. Run the command that writes it again, or pglearn merge.")
    raise PGLearnError(f"{source}: has no case.json. Give the folder that holds a dataset's case.json.")


def finished_store(folder: Path) -> HDF5Store | None:
    """The HDF5 dataset in a folder that may be new, empty or under way."""
    tree = LocalTree(folder)
    header_file = case_file(tree)
    return HDF5Store(tree, header_file) if header_file else None


def names_dataset(given: Source) -> bool:
    """Whether this is a `SOURCE` rather than the name or file of a case."""
    return Path(given).expanduser().is_dir()
