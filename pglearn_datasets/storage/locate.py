"""From what a user typed as a `SOURCE` to a `Store`."""

import difflib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pglearn_datasets.errors import PGLearnError, unknown, warn
from pglearn_datasets.grid import catalogue_entry
from pglearn_datasets.grid.pglib import short_name
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage.conventions.names import (
    DEFAULT_CONFIG,
    SHARD_FOLDER,
    SHARD_NAME,
    case_file,
    holds_input,
    is_data_file,
)
from pglearn_datasets.storage.file_store import FileStore
from pglearn_datasets.storage.gridfm.files import table_folders
from pglearn_datasets.storage.hdf5.reader import HDF5Store
from pglearn_datasets.storage.header import GRIDFM, OPFDATA
from pglearn_datasets.storage.hub.ids import PREFIX, HubId
from pglearn_datasets.storage.opfdata.files import is_opfdata
from pglearn_datasets.storage.parquet.split_files import matching_shards
from pglearn_datasets.storage.store import ALL_SPLITS, Store
from pglearn_datasets.storage.tree import LocalTree, Tree, UnsplitTree
from pglearn_datasets.storage.writing.staging import WORK

Source = str | os.PathLike[str]
_CASE_SUFFIXES = (".m", ".mat", ".raw")


def open_store(
    source: Source,
    name: str | None = None,
    *,
    revision: str | None = None,
    token: str | bool | None = None,
    cache_dir: Source | None = None,
) -> Store:
    """Open a folder or `owner/repository[/case][@revision]`, in any layout. `name` picks one of several cases."""
    store = find_store(source, name, revision=revision, token=token, cache_dir=cache_dir)
    store.header  # noqa: B018 (a bad case file is reported now)
    return store


def find_store(
    source: Source,
    name: str | None = None,
    *,
    revision: str | None = None,
    token: str | bool | None = None,
    cache_dir: Source | None = None,
    near: str | None = None,
    keep: bool = True,
    patterns: Mapping[str, Sequence[str]] | None = None,
) -> FileStore:
    """`open_store`, with the case file left for its first use. `near` and `keep` are those of `ParquetStore`.

    If the source has one dataset, `name` may be its case or one of its configs. `patterns` choose the Parquet files of
    each split.
    """
    folder = local_path(source, "dataset")
    if os.path.exists(folder):  # noqa: PTH110 (`Path.exists` raises on a name that is too long)
        if found := other_format(folder):
            raise PGLearnError(f"{source}: is taken for {found}. Run pglearn convert on it, and give the result.")
        root = _local_tree(source, folder, revision)
    elif hub_id := HubId.parse(source):
        name = _one(source, "case", hub_id.case, name)
        hub_id = replace(hub_id, revision=_one(source, "revision", hub_id.revision, revision))
        root = _hub_tree(source, hub_id, token, cache_dir)
    else:
        problem = f"there is no such folder{_nearby(folder)}, and it is not a Hub id (owner/name)."
        if catalogue_entry(folder.name) and len(folder.parts) == 1:
            problem += " It names a grid: generate a dataset of it, or see pglearn datasets for the published ones."
        raise PGLearnError(f"{source}: {problem}")
    case = _pick_case(root, name)
    tree = root.subtree(case) if case else root
    if _has_parquet(tree) and not (case_file(tree) and _has_hdf5(tree)):
        from pglearn_datasets.storage.parquet.reader import ParquetStore

        store: FileStore = ParquetStore(tree, near, keep, matching_shards(tree, case, patterns or {}))
    elif patterns:
        raise PGLearnError(f"{tree.label}: is HDF5, so data_files has no shards to choose. Use split and formulation.")
    else:
        store = HDF5Store(_as_split(tree), near)
    if name not in (None, DEFAULT_CONFIG, *store.names) and short_name(str(name)) != short_name(case):
        own = case or short_name(store.case.case)
        if case or short_name(str(name)).removesuffix("-nminus1") != own:
            raise PGLearnError(f"{root.label}: {unknown('case', name, [own, DEFAULT_CONFIG, *store.names])}")
    return store


def other_format(path: Path) -> str | None:
    """The format of a file or folder that only `pglearn convert` reads, by the names in it."""
    if not os.path.exists(path):  # noqa: PTH110
        return None
    if path.is_dir():
        tree = LocalTree(path)
        if case_file(tree) or holds_input(tree) or (path / WORK).is_dir() or _is_dataset(tree) or _case_folders(tree):
            return None
    return GRIDFM if table_folders(path) else OPFDATA if is_opfdata(path) else None


def _one(source: Source, what: str, written: str | None, given: str | None) -> str | None:
    if written and given and written != given:
        raise PGLearnError(f"{source}: names the {what} {written!r}, but {given!r} is asked for. Give one.")
    return given or written


def _local_tree(source: Source, folder: Path, revision: str | None) -> Tree:
    if not folder.is_dir():
        raise PGLearnError(f"{source}: is a file. Give the folder that holds a dataset's case.json.")
    if revision is not None:
        raise PGLearnError(f"{source}: is a local folder, which has no revisions. For the Hub, put {PREFIX} first.")
    tree = LocalTree(folder)
    if (folder / WORK).is_dir() and not case_file(tree):
        raise PGLearnError(f"{source}: is not finished. Run the command that writes it again, or pglearn merge.")
    return tree


def _hub_tree(source: Source, hub_id: HubId, token: str | bool | None, cache_dir: Source | None) -> Tree:
    from pglearn_datasets.storage.hub.client import NoRepositoryError, UnreachableError
    from pglearn_datasets.storage.hub.remote_tree import HubTree

    try:
        return HubTree.open(hub_id, token, local_path(cache_dir, "cache_dir").absolute() if cache_dir else None)
    except (NoRepositoryError, UnreachableError) as error:
        if str(source).startswith(PREFIX):
            raise
        # `data/14_iee` is as likely a mistyped path.
        local = f"{source}: there is no such folder{_nearby(Path(source))}"
        raise type(error)(f"{local}, and as a Hub id it {str(error).partition(': ')[2]}") from None


def _as_split(tree: Tree) -> Tree:
    if not isinstance(tree, LocalTree) or _has_hdf5(tree) or not holds_input(tree):
        return tree
    warn(f"{tree.label}: is not split, so train holds every sample. The labels of infeasible ones are no solutions.")
    return UnsplitTree(tree, is_data_file)


def _is_dataset(tree: Tree) -> bool:
    return _has_hdf5(tree) or _has_parquet(tree) or (holds_input(tree) and case_file(tree) is not None)


def _has_hdf5(tree: Tree) -> bool:
    return any(name.split(".")[0] == "input" for split in ALL_SPLITS for name in tree.names(split))


def _has_parquet(tree: Tree) -> bool:
    folders = [SHARD_FOLDER, *ALL_SPLITS, *(f"partial-{split}" for split in ALL_SPLITS)]
    below = [f"{folder}/{name}" for folder in folders for name in tree.names(folder)]
    return any(map(SHARD_NAME.fullmatch, [*tree.names(), *below]))


def _case_folders(tree: Tree) -> list[str]:
    return [folder for folder in tree.names() if tree.names(folder) and _is_dataset(tree.subtree(folder))]


def _pick_case(tree: Tree, name: str | None) -> str:
    """One of the tree's `<case>/` folders, or "" for the tree itself."""
    if _is_dataset(tree):
        return ""
    cases = _case_folders(tree)
    if not cases:
        if case_file(tree):
            return ""
        if holds_input(tree):
            raise PGLearnError(f"{tree.label}: has inputs but no case.json. If it is a split, give the folder above.")
        raise PGLearnError(f"{tree.label}: has no case.json, Parquet splits or case folders. Give a PGLearn dataset.")
    if len(cases) == 1:
        return cases[0]
    if name is None:
        listed = ", ".join(cases[:20]) + (", ..." if len(cases) > 20 else "")
        raise PGLearnError(f"{tree.label}: holds several cases ({listed}). Name one: {tree.subtree(cases[0]).label}")
    found = [case for case in cases if case == name] or [c for c in cases if short_name(c) == short_name(str(name))]
    if not found:
        raise PGLearnError(f"{tree.label}: {unknown('case', name, cases)}")
    return found[0]


def _nearby(folder: Path) -> str:
    beside = LocalTree(folder.parent)
    nearest = difflib.get_close_matches(folder.name, [name for name in beside.names() if beside.names(name)], 1, 0.7)
    return f" (did you mean {folder.parent / nearest[0]}?)" if nearest else ""


def finished_store(folder: Path) -> HDF5Store | None:
    """The HDF5 dataset in a folder that may be new, empty or under way."""
    tree = LocalTree(folder)
    return HDF5Store(tree) if case_file(tree) and not _has_parquet(tree) else None


def names_dataset(given: Source) -> bool:
    """Whether this is a `SOURCE` rather than the name or file of a case."""
    path = local_path(given, "case or dataset")
    if path.exists():
        return path.is_dir()
    return HubId.parse(given) is not None and path.suffix.lower() not in _CASE_SUFFIXES
