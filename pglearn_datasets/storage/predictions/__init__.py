"""Files of predictions.

Others use `entries` and `files`.
"""
