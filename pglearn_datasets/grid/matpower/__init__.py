"""MATPOWER's file formats, read without MATLAB."""

from pglearn_datasets.grid.matpower.files import read_tables
from pglearn_datasets.grid.matpower.tables import Table, Tables

__all__ = ["Table", "Tables", "read_tables"]
