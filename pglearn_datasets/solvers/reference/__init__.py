"""The reference solvers: the full models, from a cold start, on one thread, at tolerance 1e-6."""

from pglearn_datasets.solvers.reference.blocks import Cost
from pglearn_datasets.solvers.reference.dispatch import checked, solve_reference

__all__ = ["Cost", "checked", "solve_reference"]
