"""Finding, reading and writing a dataset in every layout. No other package knows a file name."""

from pglearn_datasets.storage.cases import load_case
from pglearn_datasets.storage.header import Header
from pglearn_datasets.storage.locate import Source, open_store
from pglearn_datasets.storage.store import SPLITS, Column, Store, Table

__all__ = ["SPLITS", "Column", "Header", "Source", "Store", "Table", "load_case", "open_store"]
