"""gridfm-datakit's output: Parquet tables with a row for each bus, generator or branch of each scenario.

Others use `files`, `reader` and `writer`.
"""
