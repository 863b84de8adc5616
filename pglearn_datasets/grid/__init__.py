"""Grids: the immutable `Case`, the MATPOWER reader and the catalogue."""

from pglearn_datasets.grid.case import Case

__all__ = ["Case"]
