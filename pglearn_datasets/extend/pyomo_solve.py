"""Solving a Pyomo model, and reading its solution under a formulation's keys."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import Formulation, Key, kinks
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Result, Termination
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import reduced_costs
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.outcome import Outcome

_FAILURES = {
    pyo.TerminationCondition.infeasible: Termination.INFEASIBLE,
    pyo.TerminationCondition.infeasibleOrUnbounded: Termination.INFEASIBLE_OR_UNBOUNDED,
    pyo.TerminationCondition.unbounded: Termination.DUAL_INFEASIBLE,
    pyo.TerminationCondition.maxTimeLimit: Termination.TIME_LIMIT,
    pyo.TerminationCondition.maxIterations: Termination.ITERATION_LIMIT,
}


def solve_pyomo(
    model: pyo.ConcreteModel, formulation: Formulation, case: Case, sample: Arrays, solver: str = "highs"
) -> Outcome:
    """Solve with any solver that Pyomo finds. Each of the formulation's variables and rows is read by its name."""
    if any(key.width for key in formulation.rows.values()):
        raise PGLearnError(f"{formulation.kind} has conic duals, which Pyomo's solvers do not return.")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    start = time.perf_counter()
    results = pyo.SolverFactory(solver).solve(model, load_solutions=False)
    seconds = time.perf_counter() - start
    if not pyo.check_optimal_termination(results):
        failure = _FAILURES.get(results.solver.termination_condition, Termination.OTHER_ERROR)
        if failure == Termination.INFEASIBLE and not formulation.linear:
            failure = Termination.LOCALLY_INFEASIBLE
        return Outcome(solver, failure, solve_time=seconds)
    model.solutions.load_from(results)

    def gather(name: str, key: Key, read: Callable[[Any], float | None]) -> np.ndarray:
        components = [getattr(model, name + end, None) for end in ("", "_lb", "_ub")]
        kind = pyo.Var if read is _value else pyo.Constraint
        if not (found := [component for component in components if isinstance(component, kind)]):
            raise PGLearnError(
                f"The Pyomo model has no {kind.__name__} named {name!r}, which {formulation.kind} declares."
            )
        values = np.zeros(key.shape(case))
        for component in found:
            for index, part in component.items():
                values[() if index is None else index] += read(part) or 0.0
        return values

    x = {name: gather(name, key, _value) for name, key in formulation.primal.items()}
    y = {name: gather(name, key, model.dual.get) for name, key in formulation.rows.items()}
    # Every solver reports the duals of bounds in its own way, but they follow from the others.
    costs = reduced_costs(formulation, case, sample, x, y)
    if len(case.kink_gen):  # at a kink, only its row's dual tells the slope
        rises = kinks.by_generator(case, gather("kink", Key("kink"), model.dual.get))
        costs["pg"] += rises - kinks.added_slope(resolve(case, sample), sample, x["pg"])
    y |= {name: costs[name] for name in formulation.bounded}
    status = Termination.OPTIMAL if formulation.linear else Termination.LOCALLY_SOLVED
    return Outcome(solver, status, Result.FEASIBLE_POINT, Result.FEASIBLE_POINT, x, y, solve_time=seconds)


def _value(variable: Any) -> float | None:
    return variable.value
