"""What the duals of a linear or conic formulation prove: a lower bound on the cost, or that nothing is feasible."""

from collections.abc import Mapping

import numpy as np

from pglearn_datasets.formulations import kinks
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, at_buses, in_service, namespace
from pglearn_datasets.formulations.constraints import Constraint
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import PRIMAL_TOLERANCE, as_float64, at_kinks, per_sample, unbalanced
from pglearn_datasets.formulations.schema import Formulation
from pglearn_datasets.grid import Case

# A proof of infeasibility must still hold if every constraint is relaxed by this much, far more than rounding does.
PROOF_MARGIN = 1e-11
LOCAL_REACH = 0.1  # per unit, and radians
_LARGEST_POWER = 1e3  # per unit, where there is no limit


def dual_objective(formulation: Formulation, case: Case, inputs: Arrays, x: Arrays, y: Arrays) -> np.ndarray:
    """The dual model's objective at y. Only quadratic costs make it depend on x."""
    inputs = as_float64(inputs)
    case = resolve(case, inputs)
    rows = 1 if formulation.broadcasts else None  # which spares most of the work
    groups = formulation.groups(case, inputs, {name: np.zeros_like(value[:rows]) for name, value in x.items()})
    priced = sum(per_sample(group.priced_slack(y[name])) for name, group in groups.items())
    tangent = sum(
        per_sample(slope * x[name]) for name, slope in formulation.objective_gradient(case, inputs, x).items()
    )
    if len(case.kink_gen) and "pg" in x:
        change, gap = at_kinks(case, inputs, x["pg"], unbalanced(formulation, case, inputs, x, y)["pg"])
        tangent = tangent + per_sample(change * x["pg"]) + per_sample(gap)
    return formulation.objective(case, inputs, x) - tangent - priced


def lower_bound(
    formulation: Formulation, case: Case, inputs: Arrays, y: Arrays, *, cost: bool = True, far: float = np.inf
) -> np.ndarray:
    """min f(x) − Σ y·c(x) over the variables' bounds: by weak duality, no feasible point costs less, whatever y is.

    Only the duals of `rows` are read, after moving each into its cone. With `cost=False`, f is 0.
    `far` stands in for the limits that a variable lacks.
    """
    inputs = as_float64(inputs)
    case = resolve(case, inputs)
    rows = formulation.constraints(case, inputs, _origin(formulation, case, inputs))
    y = {name: row.nearest_dual(np.asarray(y[name], np.float64)) for name, row in rows.items()}
    y = formulation.nearest_duals(case, y)
    return np.asarray(dual_function(formulation, case, inputs, y, cost=cost, far=far, rows=rows))


def dual_function(
    formulation: Formulation,
    case: Grid,
    inputs: Arrays,
    y: Arrays,
    *,
    cost: bool = True,
    far: float = np.inf,
    rows: Mapping[str, Constraint] | None = None,
) -> Array:
    """`lower_bound` for duals that lie in their cones, in NumPy or torch. `rows` are the constraints at x = 0."""
    case = resolve(case, inputs)
    origin, xp = _origin(formulation, case, inputs), namespace(inputs["pd"])
    rows = rows or formulation.constraints(case, inputs, origin)
    bound = -sum(_total(row.priced_slack(y[name])) for name, row in rows.items())
    slopes = {name: -priced for name, priced in formulation.priced_gradients(case, inputs, origin, y).items()}
    boxes = {"va": (-(reach := _angle_reach(case)), reach)} | formulation.implied_bounds(case, inputs)
    curvatures = {}
    if cost:
        smooth = {**inputs, "kink_slope": case.c1[..., case.kink_gen]} if len(case.kink_gen) else inputs
        bound = bound + formulation.objective(case, smooth, origin)
        at_one = formulation.objective_gradient(case, smooth, {name: zero + 1 for name, zero in origin.items()})
        for name, gradient in formulation.objective_gradient(case, smooth, origin).items():
            slopes[name] = slopes[name] + gradient
            curvatures[name] = (at_one[name] - gradient) / 2
        if smooth is not inputs and _pays_for_kinks(formulation, case, inputs, smooth, origin):
            lower, upper = (limit[..., case.kink_gen] for limit in boxes["pg"])
            theta = kinks.duals(case, inputs, -slopes["pg"]) * (case.kink_pg < upper)
            theta = xp.where(case.kink_pg <= lower, kinks.rises(case, inputs), theta)
            bound = bound - _total(theta * case.kink_pg)
            slopes["pg"] = slopes["pg"] + kinks.by_generator(case, theta)
    for name, slope in slopes.items():
        limits = boxes.get(name, (-np.inf, np.inf))
        lower, upper = (namespace(x).nan_to_num(x, neginf=-far, posinf=far) if far < np.inf else x for x in limits)
        bound = bound + _total(_minimum(curvatures.get(name), slope, lower, upper))
    return bound


def _origin(formulation: Formulation, case: Grid, inputs: Arrays) -> dict[str, Array]:
    pd = inputs["pd"]
    zeros = np.zeros if isinstance(pd, np.ndarray) else pd.new_zeros
    return {name: zeros((len(pd), *key.shape(case))) for name, key in formulation.primal.items()}


def _total(values: Array) -> Array:
    return per_sample(values) if isinstance(values, np.ndarray) else values.reshape(len(values), -1).sum(-1)


def _angle_reach(case: Grid) -> Array:
    """The limits along a path from the reference bus keep every DC angle within this. A rating is one too."""
    xp = namespace(case.dvamax)
    widest = xp.maximum(-case.dvamin, case.dvamax)
    if len(case.wide_branches):
        rated = case.smax / xp.where(case.dc_b == 0, np.inf, abs(case.dc_b)) + abs(case.dc_shift)
        widest = xp.where(xp.isinf(widest), rated, widest)
    return widest.sum(-1)[..., None]


def _pays_for_kinks(formulation: Formulation, case: Grid, inputs: Arrays, smooth: Arrays, origin: Arrays) -> bool:
    """A plug-in may have another objective."""
    if "pg" not in origin:
        return False
    past = {**origin, "pg": origin["pg"] + case.kink_pg.max() + 1}
    return bool((formulation.objective(case, inputs, past) != formulation.objective(case, smooth, past)).any())


def proves_infeasibility(
    formulation: Formulation, case: Case, inputs: Arrays, y: Arrays, far: float = np.inf
) -> np.ndarray:
    """Which samples have a Farkas certificate in y: with no cost, the bound is above 0, so no point is feasible."""
    weight = sum(per_sample(np.abs(y[name])) for name in formulation.rows)
    with np.errstate(invalid="ignore"):
        return lower_bound(formulation, case, inputs, y, cost=False, far=far) > PROOF_MARGIN * weight


def within_reach(case: Case, inputs: Arrays, price: np.ndarray) -> np.ndarray:
    """A generator without a reactive limit would make the bound −∞ unless its price has the right sign."""
    running = in_service(np.ones((len(price), case.G)), inputs.get("gen_status"))
    no_floor, no_cap = (at_buses(case, running * np.isinf(q), case.gen_bus) > 0 for q in (case.qgmin, case.qgmax))
    return price.clip(np.where(no_floor, 0, -np.inf), np.where(no_cap, 0, np.inf))


def shows_local_infeasibility(formulation: Formulation, case: Case, inputs: Arrays, x: Arrays, y: Arrays) -> np.ndarray:
    """For a non-convex model: which samples have in y a Farkas certificate of the constraints linearised at x.

    To first order, no point whose voltages lie within `LOCAL_REACH` of those of x then meets the balances.
    """
    inputs = as_float64(inputs)
    case = resolve(case, inputs)
    rows, boxes = formulation.constraints(case, inputs, x), formulation.implied_bounds(case, inputs)
    y = {name: row.nearest_dual(y[name]) for name, row in rows.items()}
    bound = -sum(per_sample(row.priced_slack(y[name])) for name, row in rows.items())
    for name, priced in formulation.priced_gradients(case, inputs, x, y).items():
        reach = LOCAL_REACH if name in ("vm", "va") else _LARGEST_POWER
        lower, upper = (np.clip(limit - x[name], -reach, reach) for limit in boxes.get(name, (-np.inf, np.inf)))
        bound = bound + per_sample(_minimum(None, -priced, lower, upper))
    return np.asarray(bound > PRIMAL_TOLERANCE * np.maximum(*(np.abs(y[name]).max(-1) for name in ("kcl_p", "kcl_q"))))


def _minimum(curvature: Array | None, slope: Array, lower: Array, upper: Array) -> Array:
    """min curvature·x² + slope·x for lower ≤ x ≤ upper."""
    xp = namespace(slope)
    end = xp.where(slope == 0, 0.0, xp.where(slope > 0, lower, upper))
    if curvature is None or not (curved := curvature > 0).any():
        return slope * end
    best = xp.clip(-slope / xp.where(curved, 2 * curvature, 1.0), lower, upper)
    return (curvature * xp.where(curved, best, 0.0) + slope) * xp.where(curved, best, end)
