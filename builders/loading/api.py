"""`load_dataset`."""

import inspect
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import datasets

from pglearn_datasets.builders.loading.hf_arguments import FORMAT_LOADERS, HFArguments, file_patterns
from pglearn_datasets.builders.loading.preparing import Request, caching, prepared, streamed
from pglearn_datasets.builders.splits import Expression, listed, spelled_out, split_names
from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.paths import local_path, path_text
from pglearn_datasets.progress import library_bars
from pglearn_datasets.storage import Source, Store
from pglearn_datasets.storage.conventions.names import SHARD_FOLDER
from pglearn_datasets.storage.hub.client import is_offline
from pglearn_datasets.storage.locate import find_store


def load_dataset(
    path: Source,
    name: str | None = None,
    data_dir: str | None = None,
    data_files: Any = None,
    split: Expression | list[Expression] | Mapping[str, Expression] | None = None,
    cache_dir: Source | None = None,
    *,
    formulation: str | Iterable[str] | None = None,
    parts: str | Iterable[str] | None = None,
    streaming: bool = False,
    revision: str | None = None,
    token: str | bool | None = None,
    keep_in_memory: bool | None = False,
    progress: bool = True,
    **arguments: Any,
) -> Any:
    """Open a dataset in any layout, from a folder or the Hub, as `datasets.load_dataset` would return it.

    Only the splits and columns that you ask for are fetched and cached. The grid is not a column: `load_case(path)`
    returns it.

    Args:
        path: A dataset's folder, a folder of such folders, or a Hub id, `owner/name[/case][@revision]`.
        name: The case, where there are several. For one dataset, a formulation's name selects that formulation.
        data_dir: The case's folder, as in `datasets`.
        data_files: Glob patterns of Parquet files, by split, or alone for `train`.
        split: `train`, `test`, `infeasible`, `all`, an expression such as `train[:10%]+test`, or a list or mapping of
            these. A stream takes no slices.
        cache_dir: A folder for all that this call caches, in place of Hugging Face's caches.
        formulation: The formulations whose columns come beside `input/*`: one name or several. The default is all.
        parts: Any of `primal`, `dual` and `meta`. The default is all, and `[]` leaves only the inputs.
        streaming: Return iterable datasets, and write no Arrow cache.
        revision: A branch, tag or commit on the Hub.
        token: The token for a private repository. The default is that of your login.
        keep_in_memory: Copy the rows into memory instead of mapping the cache's files.
        progress: Show progress bars, in a terminal or a notebook. A small split of a local folder gets none.
        **arguments: The others of `datasets.load_dataset`. `columns`, `features`, `num_proc`, `download_mode` and
            `download_config` take effect. Any other either has nothing to do here, or is refused with a remedy.

    Returns:
        A `datasets.Dataset` for one split, and a list for a list. For a mapping, or without `split`, a `DatasetDict`;
            the latter has the splits that have rows. Columns are named like `input/pd` and `ACOPF/primal/pg`, and are
            in per unit and radians.

    Example:
        ```python
        from pglearn_datasets import load_dataset

        train = load_dataset("data/14_ieee", formulation="ACOPF", split="train")
        batch = train.with_format("numpy")[:8]
        print(batch["input/pd"].shape, batch["ACOPF/primal/pg"].shape)
        ```
    """
    given = HFArguments.of(arguments | {"token": token}, inspect.signature(load_dataset).parameters)
    cache_dir = os.fspath(local_path(cache_dir, "cache_dir")) if cache_dir else None
    if path_text(path, "dataset") in FORMAT_LOADERS and not Path(path).exists():
        raise PGLearnError(f"{path!r} is a loader of `datasets`. Here, give the folder or Hub id that has the files.")
    if isinstance(split, Mapping):
        asked: Mapping[Any, Expression] = split
    else:
        asked = {} if split is None else dict(enumerate(split if isinstance(split, list | tuple) else [split]))
    data_dir = data_dir and Path(path_text(data_dir, "data_dir")).as_posix()
    case = data_dir if data_dir not in (None, ".", SHARD_FOLDER) else name
    find = partial(
        find_store,
        path,
        case,
        revision=revision and str(revision),
        token=given.token,
        cache_dir=cache_dir,
        near=next((split_names(str(expression))[0] for expression in asked.values()), None),
        keep=not streaming,
        patterns=file_patterns(data_files, data_dir),
    )
    with library_bars(progress):
        store = find()
        if name in store.names and formulation is None:  # a config of a converted dataset
            formulation = name
        groups = _groups(store, listed(formulation), listed(parts), given.columns)
        texts = {key: spelled_out(expression, store) for key, expression in asked.items()}
        if split is None:
            texts = {name: name for name in store.splits}
        if given.download_mode == datasets.DownloadMode.FORCE_REDOWNLOAD and not is_offline():
            _discard(store, {name for text in texts.values() for name in split_names(text)}, groups)
            store = find()
        request = Request(store, groups, given, cache_dir)
        with caching(cache_dir):
            if streaming:
                loaded = streamed(request, texts, keep_empty=split is not None)
            else:
                loaded = prepared(request, texts, bool(keep_in_memory), keep_empty=split is not None)
    if split is None or isinstance(split, Mapping):
        return (datasets.IterableDatasetDict if streaming else datasets.DatasetDict)(loaded)
    return list(loaded.values()) if isinstance(split, list | tuple) else loaded[0]


def _groups(
    store: Store, names: Iterable[str] | None, parts: Iterable[str] | None, columns: Sequence[str] | None
) -> list[str]:
    groups = store.groups(None if names is None else map(store.spelled, names), parts)
    for column in columns or ():
        if not column.startswith(tuple(f"{group}/" for group in groups)):
            error = unknown("group of columns", column.rpartition("/")[0] or column, groups)
            raise PGLearnError(f"{store.tree.label}: has no column {column!r} among those asked for. {error}")
    return [group for group in groups if not columns or any(name.startswith(f"{group}/") for name in columns)]


def _discard(store: Store, splits: set[str], groups: Sequence[str]) -> None:
    for split in splits & set(store.splits):
        for file in store.files(split, groups):
            store.tree.discard(file)
