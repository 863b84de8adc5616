"""From a solution of the small model to every primal and dual key of the paper's full one."""

import numpy as np

from pglearn_datasets.formulations import ACOPF, DCOPF, SOCOPF, Formulation, network
from pglearn_datasets.formulations.arrays import Arrays, Grid, in_service
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import price_scale
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.kernels.arrays import AC, ANGLE_SCALE, DC, RATING, Point
from pglearn_datasets.solvers.fast.model import Model, branch_limits, soc_centres

Label = tuple[Batch, Batch]  # primal, dual


def recover(model: Model, inputs: Arrays, point: Point) -> Label:
    case, net, samples = resolve(model.case, inputs), model.network, len(point.x)
    branch_rows, at_buses, limits = net.rows * case.E, net.variables * case.N, branch_limits(case, net.kind)
    unit = np.asarray(price_scale(case))[..., None]
    z = (unit * point.z[:, :branch_rows]).reshape(samples, case.E, net.rows)
    price = (unit * point.price).reshape(samples, case.N, net.balances)
    x, on = primal(model, case, inputs, point.x), inputs["branch_status"]
    if net.kind in (AC, DC):
        by_angle = on * (z[..., -2] - z[..., -1]) * limits[..., ANGLE_SCALE]
    if net.kind == DC:
        return dc_label(case, inputs, x["pg"], x["va"], price[..., 0], by_angle)

    # Lower limits come first among the bounds, and no variable is twice among either kind.
    by_bound, lower = unit * point.z[:, branch_rows:], int((net.bound_sign < 0).sum())
    of_bounds = np.zeros_like(point.x)
    of_bounds[:, net.bound_variable[:lower]] = by_bound[:, :lower]
    of_bounds[:, net.bound_variable[lower:]] -= by_bound[:, lower:]
    v, by_v = (np.ascontiguousarray(part[:, : at_buses : net.variables]) for part in (point.x, of_bounds))
    y = {"kcl_p": price[..., 0], "kcl_q": price[..., 1]}
    formulation = ACOPF() if net.kind == AC else SOCOPF()
    if net.kind == AC:
        y |= {"slack_bus": np.zeros(samples), "va_diff": by_angle * case.has_angle_limit, "vm": by_v}
    else:
        own = slice(at_buses, at_buses + 2 * case.E)
        theta, less, by_theta, by_rho = (part[:, own][:, k::2] for part in (point.x, of_bounds) for k in (0, 1))
        v_fr, v_to = v[:, case.bus_fr], v[:, case.bus_to]
        cos, sin = np.cos(np.ascontiguousarray(theta)), np.sin(np.ascontiguousarray(theta))
        by_sector, by_wr = by_theta * cos, z[..., 2]
        if len(case.wide_branches):
            cos, sin = np.cos(theta + soc_centres(case)), np.sin(theta + soc_centres(case))
            by_sector, by_wr = by_sector * case.has_sector, by_wr * ~case.is_wide
        size, jabr = v_fr * v_to * (1 + less), on * -by_rho / (v_fr * v_to)
        y["jabr"] = jabr[..., None] * np.stack([v_to / v_fr * 0.5**0.5, v_fr / v_to * 0.5**0.5, -cos, -sin], axis=-1)
        y |= {"va_diff": on * by_sector / size, "w": by_v / (2 * v)}
        y |= {"wr": on * by_wr, "wi": np.zeros_like(size)}
    for end, (side, bus) in enumerate((("fr", case.bus_fr), ("to", case.bus_to))):
        p, q = f"p{side[0]}", f"q{side[0]}"
        rating = -(on * z[..., end]) * limits[..., RATING]  # the dual of p² + q² ≤ smax²
        conic = [-np.sqrt(x[p] ** 2 + x[q] ** 2), x[p], x[q]]
        y[f"sm_{side}"] = rating if net.kind == AC else 2 * rating[..., None] * np.stack(conic, axis=-1)
        for flow, balance in ((p, "kcl_p"), (q, "kcl_q")):
            y[f"ohm_{flow}"] = 2 * rating * x[flow] - on * y[balance][:, bus]
            y[flow] = np.zeros_like(rating)  # the rating implies these bounds
    return x, _with_output_duals(formulation, case, inputs, x, y)


def primal(model: Model, grid: Grid, inputs: Arrays, own: np.ndarray) -> Batch:
    """Every variable, from the kernels' x."""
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
    v, theta, less = own[:, :buses], *(own[:, buses + part : buses + 2 * grid.E : 2] for part in (0, 1))
    size, angle = (
        inputs["branch_status"] * (v[:, grid.bus_fr] * v[:, grid.bus_to] * (1 + less)),
        theta + soc_centres(grid),
    )
    x |= {"w": v**2, "wr": size * np.cos(angle), "wi": size * np.sin(angle)}
    return x | SOCOPF().flows(grid, switched, x)


def dc_label(
    case: Case, inputs: Arrays, pg: np.ndarray, va: np.ndarray, price: np.ndarray, by_angle: np.ndarray
) -> Label:
    """`by_angle` is the dual of each branch's tightest limit, be it the rating or the angle's, per radian."""
    formulation = DCOPF()
    x = {"pg": pg, "va": va} | formulation.flows(case, inputs, {"va": va})
    allowed = np.where(by_angle > 0, case.dc_shift - case.dvamin, case.dvamax - case.dc_shift)
    with np.errstate(invalid="ignore"):  # no flow, and no limit
        rated = case.smax < np.abs(case.dc_b) * allowed
    by_flow = np.divide(by_angle, case.dc_b, out=np.zeros_like(by_angle), where=rated)
    ohm = in_service(price[:, case.bus_to] - price[:, case.bus_fr] + by_flow, inputs["branch_status"])
    y = {"slack_bus": np.zeros(len(pg)), "kcl_p": price, "ohm_pf": ohm, "va_diff": by_angle * ~rated, "pf": by_flow}
    return x, _with_output_duals(formulation, case, inputs, x, y)


def _with_output_duals(formulation: Formulation, case: Case, inputs: Arrays, x: Batch, y: Batch) -> Batch:
    """A generator's dual is its marginal cost less its price, also where its limits coincide."""
    marginal = formulation.objective_gradient(case, inputs, x)
    duals = {"pg": marginal["pg"] - network.generator_prices(case, inputs, y["kcl_p"])}
    if "qg" in x:
        duals["qg"] = in_service(marginal.get("qg", 0.0) - y["kcl_q"][:, case.gen_bus], inputs["gen_status"])
    return y | duals
