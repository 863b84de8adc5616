"""Hugging Face datasets: loading, Parquet export and transfer to and from the Hub."""

from pglearn_datasets.builders.loading import load_dataset

__all__ = ["load_dataset"]
