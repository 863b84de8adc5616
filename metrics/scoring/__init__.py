"""From predictions and labels to the sections of a report.

Others use `validation`, `paired_rows`, `places`, `per_instance`, `aggregation`, `row_order`, `projections` and
`timing`, in that order, `instance_table` and `saving`.
"""

REPORT_VERSION = 1
