"""`load_dataset`."""

import contextlib
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import datasets
from datasets.exceptions import DatasetGenerationError

from pglearn_datasets.builders.builder import SplitBuilder
from pglearn_datasets.builders.reader import SplitReader
from pglearn_datasets.builders.splits import Expression, select, spelled_out, split_names
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage import Source, Store
from pglearn_datasets.storage.locate import find_store

STREAM_SHARDS = 96  # divides evenly among 2, 3, 4, 6, 8, 12, 16, 24, 32 or 48 ranks and workers


def load_dataset(
    path: Source,
    name: str | None = None,
    *,
    formulation: str | Iterable[str] | None = None,
    parts: str | Iterable[str] | None = None,
    split: Expression | list[Expression] | Mapping[str, Expression] | None = None,
    streaming: bool = False,
    revision: str | None = None,
    token: str | bool | None = None,
    cache_dir: Source | None = None,
    keep_in_memory: bool = False,
) -> Any:
    """A dataset folder or Hub repository, in any layout, as `datasets.load_dataset` would return it.

    `name` picks the case where there are several. `formulation` and `parts` (`primal`, `dual`, `meta`) pick the columns
    beside `input/*`; the default is all. Without `split`, the result maps the splits that have rows to their datasets.
    The grid is not a column: `load_case(path)` returns it.
    """
    if isinstance(split, Mapping):
        asked: Mapping[Any, Expression] = split
    else:
        asked = {} if split is None else dict(enumerate(split if isinstance(split, list | tuple) else [split]))
    near = next((split_names(str(expression))[0] for expression in asked.values()), None)
    store = find_store(path, name, revision=revision, token=token, cache_dir=cache_dir, near=near, keep=not streaming)
    if name in store.names and formulation is None:  # a config of a converted dataset
        formulation = name
    groups = store.groups(listed(formulation), listed(parts))
    cache = None if cache_dir is None else os.fspath(cache_dir)
    if split is None:
        asked = {name: name for name in store.splits}
    texts = {key: spelled_out(expression, store) for key, expression in asked.items()}
    names = list(dict.fromkeys(name for text in texts.values() for name in split_names(text)))
    if streaming:
        loaded = _streams(store, groups, texts, cache, keep_empty=split is not None)
    else:
        splits = {name: _prepared(SplitReader(store, name, groups), cache, keep_in_memory) for name in names}
        loaded = {key: select(text, splits) for key, text in texts.items() if split is not None or len(splits[text])}
    if split is None or isinstance(split, Mapping):
        return (datasets.IterableDatasetDict if streaming else datasets.DatasetDict)(loaded)
    return list(loaded.values()) if isinstance(split, list | tuple) else loaded[0]


def listed(names: str | Iterable[str] | None) -> Iterable[str] | None:
    return [names] if isinstance(names, str) else names


def _prepared(reader: SplitReader, cache_dir: str | None, in_memory: bool) -> datasets.Dataset:
    builder = SplitBuilder(reader, cache_dir=cache_dir)
    try:
        with contextlib.closing(reader):
            builder.download_and_prepare()
    except DatasetGenerationError as error:
        cause = error.__cause__
        if isinstance(cause, OSError):
            raise PGLearnError(f"{builder.cache_dir}: cannot be written ({cause}). Give another cache_dir.") from None
        raise (cause if isinstance(cause, PGLearnError) else error) from None
    if builder.info.splits[reader.split].num_examples:
        return builder.as_dataset(reader.split, in_memory=in_memory)
    # `datasets` refuses to read a split without rows.
    empty = builder.info.features.arrow_schema.empty_table()
    return datasets.Dataset(empty, builder.info, datasets.Split(reader.split))


def _streams(
    store: Store, groups: Sequence[str], texts: Mapping[Any, str], cache_dir: str | None, keep_empty: bool
) -> dict[Any, datasets.IterableDataset]:
    if sliced := [text for text in texts.values() if "[" in text]:
        raise PGLearnError(f"A stream cannot be sliced as {sliced[0]!r}. Use .take() and .skip(), or do not stream.")
    rows = {name: store.rows(name) for text in texts.values() for name in split_names(text)}
    readers = {name: SplitReader(store, name, groups) for name in rows}
    # The smallest split gives the types, so that no other is fetched before it is read.
    features = readers[min(rows, key=lambda name: rows[name] or float("inf"))].features() if rows else None
    streams = {
        name: SplitBuilder(
            reader, max(1, min(STREAM_SHARDS, rows[name])), features=features, cache_dir=cache_dir
        ).as_streaming_dataset(name)
        for name, reader in readers.items()
    }
    return {
        key: streams.get(text) or datasets.concatenate_datasets([streams[name] for name in split_names(text)])
        for key, text in texts.items()
        if keep_empty or rows[text]
    }
