"""Grids: the immutable `Case`, the MATPOWER reader and the catalogue."""

from pglearn_datasets.grid.case import Case
from pglearn_datasets.grid.catalogue import CATALOGUE, CatalogueEntry, catalogue_entry
from pglearn_datasets.grid.matpower import read_change_table
from pglearn_datasets.grid.reader import read_case
from pglearn_datasets.grid.topology import bridges

__all__ = ["CATALOGUE", "Case", "CatalogueEntry", "bridges", "catalogue_entry", "read_case", "read_change_table"]
