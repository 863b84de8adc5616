"""Hugging Face datasets: loading, conversion, and transfer to and from the Hub."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pglearn_datasets.builders.exporting.conversion import convert
    from pglearn_datasets.builders.loading.api import load_dataset
    from pglearn_datasets.builders.transfer.downloading import download
    from pglearn_datasets.builders.transfer.pushing import push

__all__ = ["convert", "download", "load_dataset", "push"]

# Imported on first use: `datasets` takes a second, and converting to HDF5 does without it.
_HOMES = {
    "convert": "exporting.conversion",
    "download": "transfer.downloading",
    "load_dataset": "loading.api",
    "push": "transfer.pushing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
