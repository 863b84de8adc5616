"""Reports and summaries as text tables, plots, drawings of the grid and HTML pages. No figure is computed here.

Others use `tables`, `diversity_tables`, `pages`, `plots`, `report_page` and `dataset_page`.
"""
