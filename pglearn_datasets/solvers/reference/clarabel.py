"""Conic programmes, by Clarabel."""

import time
from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.clique_cones import clarabel_solution
from pglearn_datasets.formulations.columns import Result, Termination
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.solvers.reference.blocks import Cost
from pglearn_datasets.solvers.reference.conic_program import ConicProgram
from pglearn_datasets.solvers.reference.silence import silenced

_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel", "tol_ktratio")
_DEFAULTS = {"verbose": False, "max_threads": 1} | dict.fromkeys(_TOLERANCES, 1e-6)
# Clarabel stalls, or stops short of the KKT check, on a few samples of some grids. One of these then usually works.
RETRIES = (
    {"static_regularization_constant": 1e-10},
    {"max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-7},
)
# What stands in for PGLearn.jl's Clarabel in 128 bits: the best that 64 bits reach, and the usual if a sample stalls.
WIDE = "Clarabel128"
TIGHTEST, TIGHT, USUAL = (dict.fromkeys(_TOLERANCES[:3], tolerance) for tolerance in (1e-10, 1e-8, 1e-6))
_TERMINATIONS = {
    "Solved": Termination.OPTIMAL,
    "AlmostSolved": Termination.ALMOST_OPTIMAL,
    "PrimalInfeasible": Termination.INFEASIBLE,
    "AlmostPrimalInfeasible": Termination.ALMOST_INFEASIBLE,
    "DualInfeasible": Termination.DUAL_INFEASIBLE,
    "AlmostDualInfeasible": Termination.ALMOST_DUAL_INFEASIBLE,
    "MaxIterations": Termination.ITERATION_LIMIT,
    "MaxTime": Termination.TIME_LIMIT,
    "NumericalError": Termination.NUMERICAL_ERROR,
    "InsufficientProgress": Termination.SLOW_PROGRESS,
}
_POINTS = {Termination.OPTIMAL: Result.FEASIBLE_POINT, Termination.ALMOST_OPTIMAL: Result.NEARLY_FEASIBLE_POINT}


def narrowed(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes that were meant for 128 bits, with ours in place of those that depend on the precision."""
    bound = ("tol", "regularization", "iterative_refinement")
    return {name: value for name, value in attributes.items() if not any(word in name for word in bound)} | TIGHT


def configured(attributes: Mapping[str, Any], time_limit: float) -> Any:
    settings = clarabel.DefaultSettings()
    for name, value in (_DEFAULTS | {"time_limit": time_limit} | dict(attributes)).items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, ValueError, OverflowError):
            raise PGLearnError(f"Clarabel does not accept the attribute {name} = {value!r}.") from None
    return settings


def try_out(attributes: Mapping[str, Any]) -> None:
    """Clarabel looks at some values only when it solves, so solve something small."""
    one, cones = sparse.csc_array(np.ones((1, 1))), [clarabel.NonnegativeConeT(1)]
    for name, value in attributes.items():
        settings = configured({name: value}, 1.0)
        settings.verbose = False
        try:
            with silenced(2):
                clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), cones, settings).solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Rust is no Exception
            raise PGLearnError(f"Clarabel does not accept the attribute {name} = {value!r} ({error}).") from None


def solve(
    program: ConicProgram, cost: Cost, attributes: Mapping[str, Any], time_limit: float, unit: float = 1.0
) -> Outcome:
    """Clarabel sees the cost in this `unit`. Where it finds no feasible point, the duals are its certificate."""
    # Clarabel wants b − A·x in a list of cones and knows no bounds, so each finite limit becomes a signed row.
    matrix, lower, upper = program.matrices()
    rows = len(lower)
    matrix = sparse.vstack([matrix, sparse.eye_array(program.x.size)], format="csr")
    lower, upper = np.concatenate([lower, program.x_lower]), np.concatenate([upper, program.x_upper])
    conic = np.zeros(len(lower), bool)
    conic[program.linear_rows : rows] = True
    equal = lower == upper
    kinds = [equal, np.isfinite(lower) & ~equal & ~conic, np.isfinite(upper) & ~equal, conic]
    picked = np.concatenate([np.flatnonzero(kind) for kind in kinds])
    counts = [int(kind.sum()) for kind in kinds]
    sign = np.repeat([1.0, 1.0, -1.0, 1.0], counts)
    cones = [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(counts[1] + counts[2])]
    cones += [clarabel.SecondOrderConeT(size) for size in program.cone_sizes]
    cones += program.further_cones()
    hessian = sparse.csc_array(sparse.diags_array(2 * program.x.join(cost.quadratic) / unit))
    signed = sparse.csc_array(sparse.diags_array(-sign) @ matrix[picked])
    limits = -sign * np.where(sign > 0, lower[picked], upper[picked])
    # These tolerances are relative. Without cones, 1e-8 is within reach, and is nearer to HiGHS's absolute 1e-6.
    settings = configured({**({} if program.cone_sizes else TIGHT), **attributes}, time_limit)

    start = time.perf_counter()
    solution = clarabel_solution(hessian, program.x.join(cost.linear) / unit, signed, limits, cones, settings)
    termination = _TERMINATIONS.get(str(solution.status) if solution else "NumericalError", Termination.OTHER_ERROR)
    outcome = Outcome("Clarabel", termination, solve_time=time.perf_counter() - start)
    if termination in _POINTS:
        outcome.primal_status = outcome.dual_status = _POINTS[termination]
        outcome.primal = program.primal(np.array(solution.x))
    if termination in (*_POINTS, Termination.INFEASIBLE, Termination.ALMOST_INFEASIBLE):
        duals = np.bincount(picked, sign * unit * np.array(solution.z), len(lower))
        outcome.dual = program.duals(duals[:rows], duals[rows:])
    outcome.extract_time = time.perf_counter() - start - outcome.solve_time
    return outcome
