"""What an answer is worth. No solver is taken at its word, for an optimum or a convex model's infeasibility."""

from dataclasses import dataclass, replace

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Batch, Result, Termination, solved, take
from pglearn_datasets.formulations.duality import dual_objective, proves_infeasibility, within_reach
from pglearn_datasets.formulations.kkt import as_float64, kkt_errors
from pglearn_datasets.formulations.socopf import Relaxation
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.outcome import Outcome

SUSPECTED = (
    *(Termination.INFEASIBLE, Termination.LOCALLY_INFEASIBLE),
    *(Termination.ALMOST_INFEASIBLE, Termination.INFEASIBLE_OR_UNBOUNDED),
)
_ALMOST = {
    Termination.ALMOST_OPTIMAL: Termination.OPTIMAL,
    Termination.ALMOST_LOCALLY_SOLVED: Termination.LOCALLY_SOLVED,
}
# Another attempt would end in the same way.
FINAL = (
    *(Termination.TIME_LIMIT, Termination.ITERATION_LIMIT, Termination.MEMORY_LIMIT),
    *(Termination.INVALID_MODEL, Termination.INVALID_OPTION),
)
# Per unit. The check lets more pass in `inexact_rows`, but a label should also be feasible when it is scored.
_ACCURATE = 5e-4
_FAR = 1e4  # times the total demand: the box in which a certificate holds, for variables without a limit


@dataclass(frozen=True)
class Verdict:
    """`outcome` is what may be filed. Of several attempts, the one with the least `doubt` is; up to 1 there is none."""

    outcome: Outcome
    doubt: float
    broken: str = ""  # the condition by which a claimed optimum fails


def judge(formulation: Formulation, case: Case, inputs: Arrays, outcome: Outcome, strict: bool = False) -> Verdict:
    """An answer that a solver calls almost optimal counts if it passes, unless the config is `strict` about that."""
    status = outcome.termination_status
    if formulation.linear and status in SUSPECTED:
        if _is_certificate(formulation, case, inputs, outcome.dual):
            return Verdict(_empty(outcome, Termination.INFEASIBLE), 0.0)
        return Verdict(_empty(outcome, Termination.NUMERICAL_ERROR), np.inf)
    claimed = bool(solved({name: np.array(str(value)) for name, value in vars(outcome).items() if "status" in name}))
    if not claimed and (strict or status not in _ALMOST):
        return Verdict(outcome, 0.0 if status == Termination.LOCALLY_INFEASIBLE else np.inf)

    given = as_float64(take(inputs, np.newaxis))
    x, y = (
        {name: np.full((1, *key.shape(case)), values.get(name, np.nan), float) for name, key in keys.items()}
        for values, keys in ((outcome.primal, formulation.primal), (outcome.dual, formulation.dual))
    )
    if "fill" in outcome.primal:  # an SDP's proof that W has a completion, which the check need not search for
        x["fill"] = outcome.primal["fill"][None]
    errors = label_errors(formulation, case, given, x, y)
    worst = max(errors, key=lambda name: errors[name][0])
    if errors[worst][0] > 1:
        return Verdict(_empty(outcome, Termination.NUMERICAL_ERROR) if claimed else outcome, np.inf, worst)
    point = Result.FEASIBLE_POINT
    outcome = replace(outcome, termination_status=_ALMOST.get(status, status), primal_status=point, dual_status=point)
    violation = max(group.max(initial=0) for group in formulation.violations(case, given, x).values())
    return Verdict(outcome, violation / _ACCURATE)


def label_errors(formulation: Formulation, case: Case, inputs: Arrays, x: Arrays, y: Arrays) -> Batch:
    """The check of `pglearn verify`, in float64. Its allowance for a narrower type covers rounding to that type."""
    inputs = as_float64(inputs)
    with np.errstate(all="ignore"):
        dual_value = dual_objective(formulation, case, inputs, x, y) if formulation.linear else None
    return kkt_errors(formulation, case, inputs, x, y, dual_value=dual_value)


def _is_certificate(formulation: Formulation, case: Case, inputs: Arrays, ray: Arrays) -> bool:
    given = as_float64(take(inputs, np.newaxis))
    if any(np.any(lower > upper) for lower, upper in formulation.bounds(case, given).values()):
        return True
    if not set(formulation.rows) <= set(ray):
        return False
    y = {name: np.asarray(ray[name], float)[None] for name in formulation.rows}
    if isinstance(formulation, Relaxation):
        y["kcl_q"] = within_reach(case, given, y["kcl_q"])
    return bool(proves_infeasibility(formulation, case, given, y, _FAR * (1 + np.abs(given["pd"]).sum()))[0])


def _empty(outcome: Outcome, status: Termination) -> Outcome:
    nothing = Result.NO_SOLUTION
    return replace(outcome, termination_status=status, primal_status=nothing, dual_status=nothing, primal={}, dual={})
