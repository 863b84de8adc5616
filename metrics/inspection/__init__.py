"""What a dataset holds, and whether its labels are right. No prediction is involved.

Others use `verify`, `summary`, `diversity`, `relaxation_gaps`, `distributions` and `histogram`.
"""
