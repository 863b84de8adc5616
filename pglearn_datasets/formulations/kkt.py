"""The KKT conditions of a label. `pglearn verify` and every solver accept a label by this check alone."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from pglearn_datasets.formulations import kinks
from pglearn_datasets.formulations.arrays import Arrays, Grid
from pglearn_datasets.formulations.columns import take
from pglearn_datasets.formulations.constraints import Constraint, Equal, Semidefinite
from pglearn_datasets.formulations.instance import resolve, varied
from pglearn_datasets.formulations.magnitude import magnitude
from pglearn_datasets.formulations.registry import check_batching
from pglearn_datasets.formulations.schema import Formulation
from pglearn_datasets.grid import Case

if TYPE_CHECKING:
    from pglearn_datasets.formulations.compiled.replay import Replay

# What a solver that stops at 1e-6 on its scaled model leaves in the unscaled one.
PRIMAL_TOLERANCE = 1e-5  # per unit
DUAL_TOLERANCE = 1e-5  # of the largest marginal cost
GAP_TOLERANCE = 1e-5  # of the objective
TERM_TOLERANCE = 1e-8  # of Σ|terms| in a row, before the rounding of storage


def kkt_errors(
    formulation: Formulation,
    case: Case,
    inputs: Arrays,
    x: Arrays,
    y: Arrays,
    value: np.ndarray | None = None,
    dual_value: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Each condition's worst error per sample, as a multiple of its tolerance: a label passes if none is above 1.

    `value` and `dual_value` are the objectives that the label claims; a non-convex model's dual one means nothing
    and is ignored. A row's tolerance grows with the size of its terms, by the
    precision that the arrays come in: float32 rounding alone breaks Ohm's law by 6e-4 on a stiff branch.
    """
    given = [*x.values(), *y.values(), inputs["pd"]]
    rounding = TERM_TOLERANCE + 2 * max(float(np.finfo(np.result_type(array, np.float16)).eps) for array in given)
    inputs, x, y = as_float64(inputs), as_float64(x), as_float64(y)
    check_batching(formulation, case, inputs, x)
    case = resolve(case, inputs)
    sizes = term_sizes(inputs, varied(inputs)), term_sizes(x), term_sizes(y)
    price = price_scale(case)

    def worst(error: np.ndarray, tolerance: float | np.ndarray, size: np.ndarray) -> np.ndarray:
        ratio = np.abs(error) / (tolerance + rounding * np.asarray(size))
        return np.nan_to_num(_largest(ratio), nan=np.inf, posinf=np.inf)

    with np.errstate(all="ignore"):
        errors = {}
        objective = formulation.objective(case, inputs, x)
        gap_tolerance = allowed_gap(case, objective)
        gap, gap_size = np.zeros((2, len(objective)))
        group_sizes, cost_sizes = formulation.groups(case, *sizes[:2]), reduced_costs(formulation, case, *sizes)
        for condition, constraint in conditions(formulation, case, inputs, x, y).items():
            (kind, name), error = condition.split("/", 1), constraint.violation()
            if kind == "primal":
                size = np.asarray(group_sizes[name].violation())
                tolerance = PRIMAL_TOLERANCE * (10 + size if name in formulation.inexact_rows else 1)
                errors[condition] = worst(error, tolerance, size)
            elif condition == "gap/kinks":
                gap += per_sample(error)
                gap_size += np.asarray(formulation.objective(case, *sizes[:2]))
            elif kind == "gap":
                gap += per_sample(error)
                gap_size += per_sample(np.asarray(group_sizes[name].priced_slack(sizes[2][name])))
            else:
                size = cost_sizes[name] if kind == "stationarity" else _dual_size(y[name], error)
                errors[condition] = worst(
                    error, DUAL_TOLERANCE * np.reshape(price, (-1,) + (1,) * (error.ndim - 1)), size
                )
        errors["complementarity"] = worst(gap, gap_tolerance, gap_size)
        if value is not None:
            errors["objective"] = worst(objective - value, gap_tolerance / 10, formulation.objective(case, *sizes[:2]))
        if dual_value is not None and formulation.linear:
            size = formulation.objective(case, *sizes[:2])
            errors["dual_objective"] = worst(objective - dual_value, gap_tolerance, size)
    return errors


def conditions(formulation: Formulation, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Constraint]:
    """All that holds at a KKT point, under `primal/`, `dual/`, `gap/` and `stationarity/`."""
    found: dict[str, Constraint] = {}
    for name, group in formulation.groups(case, inputs, x).items():
        found[f"primal/{name}"] = group
        if isinstance(group, Semidefinite):
            found |= {f"dual/{name}": group.on_duals(y, price_scale(case)), f"gap/{name}": Equal(group.inner(y))}
        elif not isinstance(group, Equal):
            found |= {f"dual/{name}": group.on_dual(y[name]), f"gap/{name}": Equal(group.priced_slack(y[name]))}
    left = unbalanced(formulation, case, inputs, x, y)
    if len(case.kink_gen) and "pg" in left:
        change, gap = at_kinks(case, inputs, x["pg"], left["pg"])
        left["pg"], found["gap/kinks"] = left["pg"] + change, Equal(gap)
    found |= {f"stationarity/{name}": Equal(value) for name, value in left.items()}
    if "slack_bus" in formulation.rows:
        # Turning all angles together changes nothing else, so this dual is 0; large terms could hide it above.
        found["dual/slack_bus"] = Equal(y["slack_bus"])
    return found


def unbalanced(formulation: Formulation, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, np.ndarray]:
    """The gradient of the Lagrangian."""
    costs = reduced_costs(formulation, case, inputs, x, y)
    return {name: cost - y[name] if name in formulation.bounded else cost for name, cost in costs.items()}


def at_kinks(case: Grid, inputs: Arrays, pg: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A piecewise cost takes the slope that leaves least of the gradient `left`.

    Return how that changes the gradient, and the gap by kink, which is 0 if the cost has that slope at pg.
    """
    own = kinks.added_slope(case, inputs, pg)
    theta = kinks.duals(case, inputs, own - left)
    return kinks.by_generator(case, theta) - own, kinks.added_cost(case, inputs, pg) - theta * kinks.beyond(case, pg)


def _dual_size(dual: np.ndarray, error: np.ndarray) -> np.ndarray:
    return np.abs(dual).max(-1) if dual.ndim > error.ndim else np.abs(dual)


def _largest(values: np.ndarray) -> np.ndarray:
    return values.max(axis=tuple(range(1, values.ndim)), initial=0)


def allowed_gap(case: Grid, objective: np.ndarray) -> np.ndarray:
    return np.asarray(GAP_TOLERANCE * np.maximum(np.abs(objective), price_scale(case) / 100))


def passes(errors: dict[str, np.ndarray]) -> np.ndarray:
    """Which samples meet every condition."""
    return np.max(list(errors.values()), axis=0) <= 1


def is_optimal(
    formulation: Formulation, case: Case, inputs: Arrays, x: Arrays, y: Arrays, replay: "Replay | None" = None
) -> np.ndarray:
    """`passes(kkt_errors(...))`, for float64 labels of which most need no allowance for the size of their terms.

    A `replay` of the `conditions` finds those sooner. It rounds otherwise, but by far less than that allowance.
    """
    grid = resolve(case, inputs)
    if replay:
        tallies = dict(zip(replay.sizes, replay.tallies(inputs, x, 0.0, y), strict=True))
        errors = {name: total if name.startswith("gap/") else most for name, (_, most, total, _) in tallies.items()}
    else:
        violations = ((name, each.violation()) for name, each in conditions(formulation, grid, inputs, x, y).items())
        errors = {name: (per_sample if name.startswith("gap/") else _largest)(values) for name, values in violations}
    gap = sum(errors.pop(name) for name in list(errors) if name.startswith("gap/"))
    good = np.asarray(gap <= allowed_gap(grid, formulation.objective(grid, inputs, x)))
    dual_tolerance = DUAL_TOLERANCE * price_scale(grid)
    for name, error in errors.items():
        good &= error <= (PRIMAL_TOLERANCE if name.startswith("primal/") else dual_tolerance)
    if (again := ~good & np.isfinite(sum(errors.values()))).any():
        good[again] = passes(kkt_errors(formulation, case, take(inputs, again), take(x, again), take(y, again)))
    return good


def reduced_costs(formulation: Formulation, case: Case, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, np.ndarray]:
    """∇f − Σ y·∇c by variable: at an optimum, the dual of the variable's bounds."""
    gradient = formulation.objective_gradient(case, inputs, x)
    priced = formulation.priced_gradients(case, inputs, x, y)
    return {name: gradient[name] - priced[name] if name in gradient else -priced[name] for name in formulation.primal}


def price_scale(case: Grid) -> Any:
    """The largest marginal cost, by sample if it differs, or 1 for a grid whose power is free."""
    output = np.where(np.isfinite(case.pgmax), np.abs(case.pgmax), 1.0)
    largest = np.max(np.abs(case.c1) + 2 * case.quadratic_cost * output, axis=-1, initial=0)
    if len(case.kink_gen):
        largest = np.maximum(largest, np.abs(case.kink_slope).max(axis=-1))
    if len(case.qcost_gen):
        largest = np.maximum(largest, (np.abs(case.qcost_1) + 2 * case.qcost_2).max())
    return np.where(largest == 0, 1.0, largest) if largest.ndim else float(largest) or 1.0


def as_float64(arrays: Arrays) -> dict[str, np.ndarray]:
    """The arrays in float64, less any status that has everything in service."""
    statuses = {name: array != 0 for name, array in arrays.items() if name.endswith("_status")}
    numbers = {name: np.asarray(array, np.float64) for name, array in arrays.items() if name not in statuses}
    return numbers | {name: status for name, status in statuses.items() if not status.all()}


def per_sample(values: np.ndarray) -> np.ndarray:
    """Summed in one order whatever the batch, so that a label's last bit does not depend on its chunk."""
    return np.ascontiguousarray(values).sum(axis=tuple(range(1, values.ndim)))


def term_sizes(arrays: Arrays, fields: Collection[str] = ()) -> dict[str, np.ndarray]:
    """What makes a formula return Σ|terms|. The case's `fields` stay coefficients, though they come as inputs."""
    return {
        name: array if array.dtype == bool or name in fields else magnitude(array) for name, array in arrays.items()
    }
