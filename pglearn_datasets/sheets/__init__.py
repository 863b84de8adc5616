"""Tables as people save them, before a row or column has a meaning. Time series and costs are read through these.

`workbooks` turns a sheet into the lines of a CSV file, `records` splits lines into cells, and `numerals` reads numbers.
"""
