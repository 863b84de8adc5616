"""A batch of instances in; primal, dual and meta arrays out."""

from pglearn_datasets.solvers.batch import METHODS, BatchSolver
from pglearn_datasets.solvers.spec import ModelSpec

__all__ = ["METHODS", "BatchSolver", "ModelSpec"]
