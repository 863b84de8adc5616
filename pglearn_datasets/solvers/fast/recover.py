"""From a solution of the small model to every primal and dual key of the paper's full one."""

import numpy as np

from pglearn_datasets.formulations import ACOPF, DCOPF, SOCOPF, Formulation, network
from pglearn_datasets.formulations.arrays import Arrays, Grid, in_service
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import price_scale
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.kernels.arrays import AC, ANGLE_SCALE, DC, RATING, SOC, Point
from pglearn_datasets.solvers.fast.model import Model, branch_limits
from pglearn_datasets.solvers.fast.polar import Polar, soc_parts

Label = tuple[Batch, Batch]  # primal, dual


def recover(model: Model, inputs: Arrays, point: Point) -> Label:
    case, net, samples = resolve(model.case, inputs), model.network, len(point.x)
    branch_rows, limits = net.rows * case.E, branch_limits(case, net.kind)
    unit = np.asarray(price_scale(case))[..., None]
    z = (unit * point.z[:, :branch_rows]).reshape(samples, case.E, net.rows)
    price = (unit * point.price).reshape(samples, case.N, net.balances)
    polar = Polar(case, point.x) if net.kind == SOC else None
    x, on = primal(model, case, inputs, point.x, polar), inputs["branch_status"]
    if net.kind in (AC, DC):
        by_angle = on * (z[..., -2] - z[..., -1]) * limits[..., ANGLE_SCALE]
    if net.kind == DC:
        return x, dc_duals(case, inputs, x, price[..., 0], by_angle)

    # Lower limits come first among the bounds, and no variable is twice among either kind.
    by_bound, lower = unit * point.z[:, branch_rows:], int((net.bound_sign < 0).sum())
    of_bounds = np.zeros_like(point.x)
    of_bounds[:, net.bound_variable[:lower]] = by_bound[:, :lower]
    of_bounds[:, net.bound_variable[lower:]] -= by_bound[:, lower:]
    y = {"kcl_p": price[..., 0], "kcl_q": price[..., 1]}
    if polar:
        y |= _soc_duals(case, on, polar, of_bounds, z[..., 2])
    else:
        by_vm = np.ascontiguousarray(of_bounds[:, : 2 * case.N : 2])
        y |= {"slack_bus": np.zeros(samples), "va_diff": by_angle * case.has_angle_limit, "vm": by_vm}
    for end, (side, bus) in enumerate((("fr", case.bus_fr), ("to", case.bus_to))):
        p, q = f"p{side[0]}", f"q{side[0]}"
        rating = -(on * z[..., end]) * limits[..., RATING]  # the dual of p² + q² ≤ smax²
        conic = [-np.sqrt(x[p] ** 2 + x[q] ** 2), x[p], x[q]]
        y[f"sm_{side}"] = rating if net.kind == AC else 2 * rating[..., None] * np.stack(conic, axis=-1)
        for flow, balance in ((p, "kcl_p"), (q, "kcl_q")):
            y[f"ohm_{flow}"] = 2 * rating * x[flow] - on * y[balance][:, bus]
            y[flow] = np.zeros_like(rating)  # the rating implies these bounds
    return x, _with_output_duals(ACOPF() if net.kind == AC else SOCOPF(), case, inputs, x, y)


def _soc_duals(case: Case, on: np.ndarray, polar: Polar, of_bounds: np.ndarray, by_wr: np.ndarray) -> Batch:
    """Jabr's cone is the bound of ρ, and an angle limit that of θ."""
    by_v, by_theta, by_rho = soc_parts(case, of_bounds)
    if len(case.wide_branches):
        by_sector = by_theta * np.cos(np.ascontiguousarray(polar.theta)) * case.has_sector
        by_wr = by_wr * ~case.is_wide
    else:  # every θ is measured from 0
        by_sector = by_theta * polar.cos
    v_fr, v_to = polar.v[:, case.bus_fr], polar.v[:, case.bus_to]
    normal = np.stack([v_to / v_fr * 0.5**0.5, v_fr / v_to * 0.5**0.5, -polar.cos, -polar.sin], axis=-1)
    return {
        "jabr": (on * -by_rho / polar.product)[..., None] * normal,
        "va_diff": on * by_sector / polar.size,
        "w": by_v / (2 * polar.v),
        "wr": on * by_wr,
        "wi": np.zeros_like(polar.size),
    }


def primal(model: Model, grid: Grid, inputs: Arrays, own: np.ndarray, polar: Polar | None = None) -> Batch:
    """Every variable, from the kernels' x. A caller that has SOC's `polar` of it saves the sines and cosines."""
    kind, buses = model.network.kind, model.network.variables * grid.N
    outputs = model.outputs(grid, own) * inputs["gen_status"][..., None]
    switched = {name: values for name, values in inputs.items() if name != "branch_status" or not values.all()}
    if kind == DC:
        x = {"pg": outputs[..., 0], "va": own[:, :buses]}
        return x | DCOPF().flows(grid, switched, x)
    x = {"pg": outputs[..., 0], "qg": outputs[..., 1]}
    if kind == AC:
        x |= {"vm": np.ascontiguousarray(own[:, :buses:2]), "va": np.ascontiguousarray(own[:, 1:buses:2])}
        return x | ACOPF().flows(grid, switched, x)
    x |= (polar or Polar(grid, own)).variables(inputs["branch_status"])
    return x | SOCOPF().flows(grid, switched, x)


def dc_duals(case: Case, inputs: Arrays, x: Batch, price: np.ndarray, by_angle: np.ndarray) -> Batch:
    """`by_angle` is the dual of each branch's tightest limit, be it the rating or the angle's, per radian."""
    allowed = np.where(by_angle > 0, case.dc_shift - case.dvamin, case.dvamax - case.dc_shift)
    with np.errstate(invalid="ignore"):  # no flow, and no limit
        rated = case.smax < np.abs(case.dc_b) * allowed
    by_flow = np.divide(by_angle, case.dc_b, out=np.zeros_like(by_angle), where=rated)
    ohm = in_service(price[:, case.bus_to] - price[:, case.bus_fr] + by_flow, inputs["branch_status"])
    y = {"slack_bus": np.zeros(len(price)), "kcl_p": price, "ohm_pf": ohm, "va_diff": by_angle * ~rated, "pf": by_flow}
    return _with_output_duals(DCOPF(), case, inputs, x, y)


def _with_output_duals(formulation: Formulation, case: Case, inputs: Arrays, x: Batch, y: Batch) -> Batch:
    """A generator's dual is its marginal cost less its price, also where its limits coincide."""
    marginal = formulation.objective_gradient(case, inputs, x)
    duals = {"pg": marginal["pg"] - network.generator_prices(case, inputs, y["kcl_p"])}
    if "qg" in x:
        duals["qg"] = in_service(marginal.get("qg", 0.0) - y["kcl_q"][:, case.gen_bus], inputs["gen_status"])
    return y | duals
