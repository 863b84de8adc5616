"""A short start for the commands that have workers or need torch."""

import contextlib
import gc
import importlib
import os
from collections.abc import Iterable, Iterator

from pglearn_datasets.cores import ONE_THREAD, keep_freed_memory
from pglearn_datasets.progress import status


@contextlib.contextmanager
def loading_for_workers() -> Iterator[None]:
    """Import in this block. No library then starts a thread, so workers can be forks, which import nothing again."""
    os.environ.update(ONE_THREAD)
    keep_freed_memory()
    with _without_collection():
        yield


@contextlib.contextmanager
def loading_torch(sources: Iterable[str]) -> Iterator[None]:
    """Import in this block. A missing extra or dataset is reported before the wait."""
    with _without_collection():
        importlib.import_module("pglearn_datasets.learn")
        from pglearn_datasets.storage.locate import find_store

        for source in sources:
            find_store(source)
        status("Loading PyTorch")
        yield


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    gc.disable()  # imports make many objects and no garbage, and looking through them is a fifth of the start
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
