"""From split expressions to `datasets` objects: cached on disk, or streamed."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import datasets
import pyarrow as pa
from datasets.exceptions import DatasetGenerationError

from pglearn_datasets.builders.loading.builder import SplitBuilder
from pglearn_datasets.builders.loading.hf_arguments import HFArguments
from pglearn_datasets.builders.loading.reader import SplitReader
from pglearn_datasets.builders.splits import named_runs
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.progress import library_bars
from pglearn_datasets.storage import Store
from pglearn_datasets.storage.excerpt import Excerpt, Run, merged

STREAM_SHARDS = 96  # divides evenly among 2, 3, 4, 6, 8, 12, 16, 24, 32 or 48 ranks and workers
QUICK_BYTES = 2**27  # a local split of this size is cached in about a second


@dataclass(frozen=True)
class Request:
    """What one call of `load_dataset` asks of every split."""

    store: Store
    groups: Sequence[str]
    arguments: HFArguments
    cache_dir: str | None

    def reader(self, split: str, run: Run, threads: int = 1) -> SplitReader:
        return SplitReader(Excerpt(self.store, {split: [run]}, self.groups), split, self.arguments.columns, threads)

    def typed(self, rows: Any) -> Any:
        """The rows, in the caller's `features`."""
        features, columns = self.arguments.features, self.arguments.columns
        try:
            return rows.cast(datasets.Features({name: features[name] for name in columns or ()})) if features else rows
        except (TypeError, ValueError, pa.ArrowException) as error:
            raise PGLearnError(f"{self.store.tree.label}: cannot be cast to these features ({error}).") from None


@contextlib.contextmanager
def caching(cache_dir: str | None) -> Iterator[None]:
    """`datasets` wraps some errors and not others. Reading raises no `OSError`, so that one is the cache's."""
    try:
        yield
    except (DatasetGenerationError, OSError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if isinstance(cause, OSError):
            place = cause.filename or cache_dir or datasets.config.HF_DATASETS_CACHE
            reason = os.strerror(cause.errno) if cause.errno else cause
            raise PGLearnError(f"{place}: cannot be written ({reason}). Fix that, or give another cache_dir.") from None
        raise (cause if isinstance(cause, PGLearnError | MemoryError | Warning) else error) from None


def prepared(request: Request, texts: Mapping[Any, str], in_memory: bool, keep_empty: bool) -> dict[Any, Any]:
    """Slices that overlap, as the folds of a cross-validation do, share one entry of the cache."""
    terms = {key: named_runs(text, request.store) for key, text in texts.items()}
    asked = [term for found in terms.values() for term in found]
    entries: dict[str, dict[Run, datasets.Dataset]] = {}
    for split in dict.fromkeys(split for split, _ in asked):
        runs = merged(run for name, run in asked if name == split)
        if _reuses(request) and SplitBuilder(request.reader(split, Run()), cache_dir=request.cache_dir).is_prepared:
            runs = [Run()]
        entries[split] = {run: _entry(request, split, run, in_memory) for run in runs}
    loaded = {}
    for key, text in texts.items():
        parts = [_rows(entries[split], run) for split, run in terms[key]]
        rows = parts[0] if text in entries else datasets.concatenate_datasets(parts, split=datasets.Split(text))
        if keep_empty or len(rows):
            loaded[key] = request.typed(rows)
    return loaded


def _reuses(request: Request) -> bool:
    return request.arguments.download_mode == datasets.DownloadMode.REUSE_DATASET_IF_EXISTS


def _rows(entries: Mapping[Run, datasets.Dataset], run: Run) -> datasets.Dataset:
    if run in entries:
        return entries[run]
    held = max((held for held in entries if held.start <= run.start), default=min(entries))
    rows = range(len(entries[held]))[max(0, run.start - held.start) : max(0, run.stop - held.start)]
    return entries[held].select(rows or range(0))  # `datasets` refuses an empty range that starts at the end


def _entry(request: Request, split: str, run: Run, in_memory: bool) -> datasets.Dataset:
    reader = request.reader(split, run, request.arguments.num_proc)
    builder = SplitBuilder(reader, cache_dir=request.cache_dir)
    with contextlib.closing(reader), library_bars(builder.is_prepared or _takes_long(reader)):
        builder.download_and_prepare(download_mode=request.arguments.download_mode)
    if builder.info.splits[split].num_examples:
        return builder.as_dataset(split, in_memory=in_memory)
    # `datasets` refuses to read a split without rows.
    return datasets.Dataset(builder.info.features.arrow_schema.empty_table(), builder.info, datasets.Split(split))


def _takes_long(reader: SplitReader) -> bool:
    """The bar of `datasets` says "Generating", which only misleads where there is no wait to explain."""
    return reader.store.tree.is_remote or reader.table.rows > reader.table.batch_rows(size=QUICK_BYTES)


def streamed(request: Request, texts: Mapping[Any, str], keep_empty: bool) -> dict[Any, Any]:
    if sliced := [text for text in texts.values() if "[" in text]:
        raise PGLearnError(f"A stream cannot be sliced as {sliced[0]!r}. Use .take() and .skip(), or do not stream.")
    names = {key: [split for split, _ in named_runs(text, request.store)] for key, text in texts.items()}
    rows = {split: request.store.rows(split) for splits in names.values() for split in splits}
    readers = {split: request.reader(split, Run()) for split in rows}
    # The smallest split gives the types, so that no other is fetched before it is read.
    features = readers[min(rows, key=lambda split: rows[split] or float("inf"))].features() if rows else None
    streams = {
        split: SplitBuilder(
            reader, max(1, min(STREAM_SHARDS, rows[split])), features=features, cache_dir=request.cache_dir
        ).as_streaming_dataset(split)
        for split, reader in readers.items()
    }
    return {
        key: request.typed(streams.get(text) or datasets.concatenate_datasets([streams[split] for split in names[key]]))
        for key, text in texts.items()
        if keep_empty or rows[text]
    }
