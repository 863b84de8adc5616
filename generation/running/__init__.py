"""Solving samples in other processes, keeping what is done, and joining it into a dataset.

A run is a `worker.Job` and a `ledger`, taken through `claiming`, `solving` and `merge`. Others also use `pools`,
`sizes` and `demand_range`.
"""
