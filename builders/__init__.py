"""Hugging Face datasets: loading, conversion, and transfer to and from the Hub."""

from pglearn_datasets.builders.conversion import convert
from pglearn_datasets.builders.downloading import download
from pglearn_datasets.builders.loading import load_dataset
from pglearn_datasets.builders.pushing import push

__all__ = ["convert", "download", "load_dataset", "push"]
