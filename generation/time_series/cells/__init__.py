"""A `Table` of cells, and what one cell says: a date, a unit or the name of a column."""
