"""Solving a Pyomo model, and reading its solution under a formulation's keys."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.extend.pyomo_data import GivenFormulation, as_formulation, sample_inputs
from pglearn_datasets.formulations import Key, kinks
from pglearn_datasets.formulations.columns import Result, Termination
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import reduced_costs
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.storage.cases import GivenCase, load_case

_FAILURES = {
    pyo.TerminationCondition.infeasible: Termination.INFEASIBLE,
    pyo.TerminationCondition.infeasibleOrUnbounded: Termination.INFEASIBLE_OR_UNBOUNDED,
    pyo.TerminationCondition.unbounded: Termination.DUAL_INFEASIBLE,
    pyo.TerminationCondition.maxTimeLimit: Termination.TIME_LIMIT,
    pyo.TerminationCondition.maxIterations: Termination.ITERATION_LIMIT,
}


def solve_pyomo(
    model: pyo.ConcreteModel,
    formulation: GivenFormulation,
    case: GivenCase,
    sample: Mapping[str, Any] | None = None,
    solver: str = "highs",
) -> Outcome:
    """Solve a Pyomo model, and return its solution under a formulation's keys and signs.

    Args:
        model: Usually from `to_pyomo`. It needs a variable or a constraint under the name of each of the formulation's
            `primal` and `rows`. A row may also be two constraints, whose names end in `_lb` and `_ub`.
        formulation: A `Formulation` or its name. It may have no conic duals, which Pyomo does not return.
        case: The grid that the model was built for.
        sample: The sample that it was built for, as `to_pyomo` takes it.
        solver: Any solver that Pyomo finds. `highs` comes with this package, and solves the linear models.

    Returns:
        An `Outcome`, as the `solve` of `register_formulation` must return it. If there is no optimum, its arrays are
            empty and its `termination_status` says why.

    Raises:
        PGLearnError: If the solver is not installed or does not suit the model, or the model lacks a name.

    Example:
        ```python
        from pglearn_datasets.extend import solve_pyomo, to_pyomo

        outcome = solve_pyomo(to_pyomo("14_ieee", "DCOPF"), "DCOPF", "14_ieee")
        print(outcome.termination_status, outcome.primal["pg"], outcome.dual["kcl_p"][0])
        ```
    """
    formulation, grid = as_formulation(formulation), load_case(case)
    inputs = sample_inputs(formulation, sample)
    if any(key.width for key in formulation.rows.values()):
        raise PGLearnError(f"{formulation.kind} has conic duals, which Pyomo's solvers do not return.")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    start = time.perf_counter()
    results = _results(model, solver)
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
        values = np.zeros(key.shape(grid))
        for component in found:
            for index, part in component.items():
                values[() if index is None else index] += read(part) or 0.0
        return values

    x = {name: gather(name, key, _value) for name, key in formulation.primal.items()}
    y = {name: gather(name, key, model.dual.get) for name, key in formulation.rows.items()}
    # Every solver reports the duals of bounds in its own way, but they follow from the others.
    costs = reduced_costs(formulation, grid, inputs, x, y)
    if len(grid.kink_gen):  # at a kink, only its row's dual tells the slope
        rises = kinks.by_generator(grid, gather("kink", Key("kink"), model.dual.get))
        costs["pg"] += rises - kinks.added_slope(resolve(grid, inputs), inputs, x["pg"])
    y |= {name: costs[name] for name in formulation.bounded}
    status = Termination.OPTIMAL if formulation.linear else Termination.LOCALLY_SOLVED
    return Outcome(solver, status, Result.FEASIBLE_POINT, Result.FEASIBLE_POINT, x, y, solve_time=seconds)


def _results(model: pyo.ConcreteModel, solver: str) -> Any:
    advice = "HiGHS solves linear models. For AC, install a nonlinear solver such as ipopt, and name it as `solver`."
    found = pyo.SolverFactory(solver)
    if not found.available(exception_flag=False):
        raise PGLearnError(f"Pyomo finds no solver {solver!r}. {advice}")
    try:
        return found.solve(model, load_solutions=False)
    except (PyomoException, TypeError) as error:  # Pyomo 6.9.2 fails to build its own error
        raise PGLearnError(f"The solver {solver!r} cannot solve this model ({error}). {advice}") from None


def _value(variable: Any) -> float | None:
    return variable.value
