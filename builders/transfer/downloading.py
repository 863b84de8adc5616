"""`pglearn download`."""

import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from pglearn_datasets.builders.exporting.description import choose_license
from pglearn_datasets.builders.exporting.parquet_repository import write_parquet
from pglearn_datasets.builders.splits import listed, named_runs, spelled_out, split_names
from pglearn_datasets.errors import warn
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import library_bars, progress_bar
from pglearn_datasets.storage import Source
from pglearn_datasets.storage.conventions.case_json import CASE_FILE
from pglearn_datasets.storage.conventions.names import CONFIG_FILE, case_file
from pglearn_datasets.storage.conventions.side_files import side_files
from pglearn_datasets.storage.conventions.unpack import compression_of
from pglearn_datasets.storage.excerpt import Excerpt, Run, merged
from pglearn_datasets.storage.file_store import FileStore
from pglearn_datasets.storage.hdf5.copying import write_splits
from pglearn_datasets.storage.hdf5.reader import HDF5Store
from pglearn_datasets.storage.hdf5.writer import write_case_file
from pglearn_datasets.storage.locate import find_store
from pglearn_datasets.storage.tree import Tree
from pglearn_datasets.storage.writing.staging import require_empty, staged_new

Files = dict[str, tuple[Tree, list[str]]]  # each file of the copy, and the pieces that it is made of


def download(
    source: Source,
    out: Source,
    *,
    formulation: str | Iterable[str] | None = None,
    parts: str | Iterable[str] | None = None,
    split: str | Iterable[str] | None = None,
    progress: bool = True,
) -> Path:
    """Copy a dataset, or a part of it, from the Hub into a folder, in the layout that it has there.

    What was fetched stays in the Hub's cache, so a download that broke off goes on from there.

    Args:
        source: A Hub id, `owner/name[/case][@revision]`, or a dataset's folder.
        out: A new or empty folder.
        formulation: Fetch only these formulations: one name or several.
        parts: Fetch only these of `primal`, `dual` and `meta`. The inputs and the grid always come.
        split: Fetch only these splits. Each may be a slice, such as `train[:1000]`.
        progress: Show progress bars.

    Returns:
        The folder.

    Example:
        ```python
        from pglearn_datasets import load_dataset
        from pglearn_datasets.builders import download

        source = "data/14_ieee"  # or a Hub id, such as "PGLearn/PGLearn-Small-14_ieee"
        folder = download(source, out="data/part", formulation="DCOPF", split="train[:50]")
        print(load_dataset(folder).num_rows)
        ```
    """
    out = local_path(out, "output folder")
    require_empty(out)
    asked = [str(expression) for expression in listed(split) or ()]
    with library_bars(progress):
        store = find_store(source, near=next((split_names(text)[0] for text in asked), None))
        terms = [term for text in asked or ["all"] for term in named_runs(spelled_out(text, store), store)]
        runs = {name: merged(run for of, run in terms if of == name) for name in store.splits if name in dict(terms)}
        groups = store.groups(listed(formulation), listed(parts))
        whole = formulation is None and parts is None and not asked
        case = _case_files(store, whole)  # first, so that a Hub that fails does not cost the data's download
        excerpt = Excerpt(store, runs, groups)
        if not whole and not (isinstance(store, HDF5Store) and all(found == [Run()] for found in runs.values())):
            _rewrite(store, excerpt, out, progress)
            return out
        files = _data_files(store, list(runs), groups)
        files |= {name: (store.tree, [name]) for name in side_files(store.tree)} if whole else {}
        with staged_new(out) as folder:
            if case and not whole and excerpt.contents != store.contents:  # the case file lists what is left behind
                write_case_file(folder, store.header, excerpt.contents, compress=CASE_FILE not in case)
            else:
                files = case | files
            _copy(files, folder, progress)
    return out


def _case_files(store: FileStore, with_config: bool) -> Files:
    home = store.case_home
    if home is None:
        warn(f"{store.tree.label}: has no case file. Its rows load, but scoring and training need the grid.")
        return {}
    names = [case_file(home), CONFIG_FILE if with_config and home is not store.tree else None]
    return {name: (home, [name]) for name in names if name and name in home.names()}


def _data_files(store: FileStore, splits: Sequence[str], groups: Sequence[str]) -> Files:
    if not isinstance(store, HDF5Store):
        return {name: (store.tree, [name]) for split in splits for name in store.files(split, groups)}
    stems = {f"{split}/{group}.h5": store.pieces(split, group) for split in splits for group in groups}
    return {stem: (store.tree, pieces) for stem, pieces in stems.items()}


def _copy(files: Files, folder: Path, progress: bool) -> None:
    """Pieces are joined, since other programs read only whole files."""
    with progress_bar("Downloading files", len(files), progress) as advance:
        for name, (tree, pieces) in files.items():
            paths = [tree.fetch(piece) for piece in pieces]
            is_cut = pieces[0].count("/") > name.count("/")
            target = folder / (name + compression_of(paths[0]) if is_cut else pieces[0])
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as copy:
                for path in paths:
                    with path.open("rb") as piece:
                        shutil.copyfileobj(piece, copy, 2**22)
            advance(1)


def _rewrite(store: FileStore, excerpt: Excerpt, out: Path, progress: bool) -> None:
    """The files also hold the other rows or columns, and a card lists the other splits."""
    store.header  # noqa: B018 (a missing case is reported before any row is fetched)
    rows = sum(map(excerpt.rows, excerpt.splits))
    with staged_new(out) as folder, progress_bar("Downloading", rows, progress) as advance:
        if isinstance(store, HDF5Store):
            write_splits(excerpt, folder, store.layout, store.compressed, advance)
        else:
            write_parquet(excerpt, folder, choose_license(store, None), advance)
