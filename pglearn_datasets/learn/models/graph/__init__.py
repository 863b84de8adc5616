"""A model of AC-OPF whose weights belong to no grid: a network that steers a decoupled power flow.

Others use `model`.
"""
