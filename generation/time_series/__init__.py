"""Demand from recorded time series instead of random draws.

`files` opens each file as a table of `cells`. `times` says when each row is, and `columns` what each column records, in
MW. `reader` joins the recordings of several files, and `shares` spreads them over the case's loads and generators.
"""

from pglearn_datasets.generation.time_series.reader import read_series
from pglearn_datasets.generation.time_series.selection import select_series as select_series

__all__ = ["read_series"]
