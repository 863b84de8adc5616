"""The feasible point nearest to a given one: by the fast solver's kernels, or one instance by a reference solver."""

from typing import Any

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays, end_to_end
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.network import FLOWS
from pglearn_datasets.formulations.ptdf import shift_flows
from pglearn_datasets.formulations.registry import built_in_kind
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.interior_point import interior_point
from pglearn_datasets.solvers.fast.kernels.arrays import AC, SOC
from pglearn_datasets.solvers.fast.lifting import around, by_injection, variables, woven
from pglearn_datasets.solvers.fast.model import KINDS
from pglearn_datasets.solvers.fast.polar import soc_centres
from pglearn_datasets.solvers.fast.recover import primal
from pglearn_datasets.solvers.fast.steps import usual
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.solvers.reference import Cost, solve_reference
from pglearn_datasets.solvers.spec import ModelSpec

# The cost is the square of the distance, so an error of 1e-10 in it is one of 1e-5 in the distance. It also lacks its
# constant ‖x‖², which makes Clarabel's relative gap look smaller than it is.
_GAP = 1e-8  # the kernels take that of 0.01, or of half the squared distance of the voltages and outputs
_IPOPT = {"tol": 1e-10, "acceptable_tol": 1e-7, "max_iter": 200}
_CLARABEL = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-14, "tol_feas": 1e-9, "tol_infeas_rel": 1e-10, "tol_ktratio": 1e-7}
_SOLVERS: dict[str, tuple[str, dict[str, Any]]] = {
    "ACOPF": ("Ipopt", _IPOPT),
    # HiGHS's QP solver often stalls on these.
    **dict.fromkeys(
        ("SOCOPF", "SOCOPFQuad", "SDPOPF", "SparseSDPOPF", "DCOPF", "EconomicDispatch"), ("Clarabel", _CLARABEL)
    ),
}


def can_project(formulation: Formulation) -> bool:
    """A plug-in's solver minimises only its own cost."""
    return built_in_kind(formulation) in _SOLVERS


def project_batch(formulation: Formulation, case: Case, inputs: Arrays, x: Arrays) -> tuple[Batch, np.ndarray]:
    """min ‖z − x‖² over the feasible z of each instance, and which converged: none, for a model without kernels."""
    count = len(inputs["pd"])
    if (kind := KINDS.get(formulation.kind)) is None:
        return dict(x), np.zeros(count, bool)
    solver, grid = interior_point(case, kind), resolve(case, inputs)
    model, outputs = solver.model, by_injection(solver.model, x)
    if kind == SOC:
        products = (x["wr"] + 1j * x["wi"]) * np.exp(-1j * soc_centres(grid))
        voltages = end_to_end(x["w"], np.zeros(2 * case.E))
        near = woven(*(x[name] for name in FLOWS), products.real, products.imag)
    elif kind == AC:
        voltages, near = woven(x["vm"], x["va"]), woven(*(x[name] for name in FLOWS))
    else:
        voltages, near = x["va"], x["pf"] + shift_flows(grid, inputs)
    target, weight = end_to_end(voltages, outputs), np.ones(voltages.shape[1] + outputs.shape[1])
    weight[model.network.variables * case.N : voltages.shape[1]] = 0.0  # SOC's θ and ρ are no variables of the model
    posed = model.pose(grid, inputs)
    posed = posed._replace(cost=np.zeros(posed.cost.shape[-1]), weight=weight, target=target, near=near)
    settings = usual(kind, case.N)._replace(gap_tolerance=_GAP, iterations=100 + case.N // 50, largest_price=1e9)
    start = solver.flat_start(settings)._replace(price=0.0)
    if kind == AC:  # the nearest point is most likely found from nearby
        start = around(model, grid, posed, variables(model, grid, x))
    point, ends = solver.run(posed, start, settings)
    return primal(model, grid, inputs, point.x), ends.converged


def project(
    formulation: Formulation, case: Case, inputs: Arrays, x: Arrays, start: Arrays | None = None, precise: bool = True
) -> Outcome:
    """min ‖z − x‖² over the feasible z of one instance. A local solver begins at `start`, or else at x.

    Without `precise`, the solver keeps its usual tolerances, which it reaches more often.
    """
    solver, attributes = _SOLVERS[formulation.kind]
    spec = ModelSpec(formulation.kind, formulation, solver, attributes if precise else {})
    # Scaled so that a wild prediction does not swamp the constraints.
    weight = 1 / max(1.0, *(float(np.abs(values).max(initial=0)) / 100 for values in x.values()))
    linear = {name: -2 * weight * values for name, values in x.items()}
    quadratic = {name: np.full(np.shape(values), weight) for name, values in x.items()}
    return solve_reference(spec, case, inputs, Cost(linear, quadratic, start or x))
