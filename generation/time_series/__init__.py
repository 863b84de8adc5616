"""Demand from recorded time series instead of random draws."""

from pglearn_datasets.generation.time_series.reader import read_series

__all__ = ["read_series"]
