"""Grids in formats other than MATPOWER's, and costs that come apart from their grid.

pandapower and powerio do the parsing. Each module here turns what they give into MATPOWER's tables, as an `Imported`.
Others use `recognition`, which picks the module, and `supplied_costs.with_costs`.
"""
