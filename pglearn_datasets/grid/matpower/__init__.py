"""MATPOWER's file formats, read without MATLAB."""

from pglearn_datasets.grid.matpower.columns import CONSTANTS
from pglearn_datasets.grid.matpower.files import read_change_table, read_tables
from pglearn_datasets.grid.matpower.files import tables_from_fields as tables_from_fields
from pglearn_datasets.grid.matpower.tables import Table, Tables

__all__ = ["CONSTANTS", "Table", "Tables", "read_change_table", "read_tables"]
