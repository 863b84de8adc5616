"""Hugging Face datasets: loading, conversion, and transfer to and from the Hub."""

from typing import TYPE_CHECKING

from pglearn_datasets.lazy import on_first_use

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
__getattr__, __dir__ = on_first_use(__name__, _HOMES)
