"""`pglearn download`."""

from collections.abc import Iterable
from pathlib import Path

from pglearn_datasets.builders.description import choose_license
from pglearn_datasets.builders.export import write_parquet
from pglearn_datasets.builders.loading import listed
from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.progress import progress_bar
from pglearn_datasets.storage import Source
from pglearn_datasets.storage.locate import find_store
from pglearn_datasets.storage.parquet_store import ParquetStore
from pglearn_datasets.storage.side_files import copy_files, side_files
from pglearn_datasets.storage.staging import require_empty, staged_new


def download(
    source: Source,
    out: Source,
    *,
    formulation: str | Iterable[str] | None = None,
    parts: str | Iterable[str] | None = None,
    split: str | Iterable[str] | None = None,
    progress: bool = True,
) -> Path:
    """Copy a dataset from the Hub into a new or empty folder, in the layout that it has there.

    With `formulation`, `parts` or `split`, only that data is fetched, and none of the files beside it. What was fetched
    stays in the Hub's cache, so a download that broke off goes on from there.
    """
    out = Path(out).expanduser()
    require_empty(out)
    asked = list(dict.fromkeys(listed(split) or ()))
    store = find_store(source, near=next(iter(asked), None))
    if wrong := [name for name in asked if name not in store.splits]:
        raise PGLearnError(f"{store.tree.label}: {unknown('split', wrong[0], store.splits)}")
    splits = [name for name in store.splits if name in asked or not asked]
    groups = store.groups(listed(formulation), listed(parts))
    whole = formulation is None and parts is None and not asked
    if isinstance(store, ParquetStore) and not whole:
        # The files also hold the other columns, and the card lists the other splits.
        rows = sum(map(store.rows, splits))
        with staged_new(out) as folder, progress_bar("Downloading", rows, progress) as advance:
            write_parquet(store, folder, splits, groups, choose_license(store, None), advance)
        return out
    names = [*dict.fromkeys(name for split in splits for name in store.files(split, groups))]
    names += side_files(store.tree) if whole else ()
    with staged_new(out) as folder, progress_bar("Downloading files", len(names), progress) as advance:
        for name in names:
            copy_files(store.tree, {name: name}, folder)
            advance(1)
    return out
