"""Changing the models: the built-in ones as Pyomo, and formulations from outside the package."""

from pglearn_datasets.extend.pyomo_models import to_pyomo
from pglearn_datasets.extend.pyomo_solve import solve_pyomo
from pglearn_datasets.formulations.columns import Result, Termination
from pglearn_datasets.formulations.constraints import Between, Equal
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.solvers.reference.dispatch import register_formulation

__all__ = ["Between", "Equal", "Outcome", "Result", "Termination", "register_formulation", "solve_pyomo", "to_pyomo"]
