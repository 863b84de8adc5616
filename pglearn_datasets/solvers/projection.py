"""The feasible point nearest to a given one: a QP for the linear models, a conic programme for SOC, an NLP for AC."""

from typing import Any

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.solvers.reference import Cost, solve_reference
from pglearn_datasets.solvers.spec import ModelSpec

# The cost is the square of the distance, so an error of 1e-10 in it is one of 1e-5 in the distance. It also lacks its
# constant ‖x‖², which makes Clarabel's relative gap look smaller than it is.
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
    return formulation.kind in _SOLVERS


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
