"""From a label, or a prediction of one, to a point of the small model: the way back from `recover`."""

import numpy as np

from pglearn_datasets.formulations import ACOPF, SOCOPF
from pglearn_datasets.formulations.arrays import Arrays, Grid, end_to_end
from pglearn_datasets.formulations.kkt import price_scale
from pglearn_datasets.formulations.network import angle_difference
from pglearn_datasets.solvers.fast.kernels.arrays import AC, ANGLE_SCALE, DC, LOWER, RATING, SOC, UPPER, Point, Sample
from pglearn_datasets.solvers.fast.model import Model
from pglearn_datasets.solvers.fast.polar import Polar, soc_centres, soc_parts


def variables(model: Model, grid: Grid, x: Arrays) -> np.ndarray:
    """The kernels' x."""
    kind = model.network.kind
    if kind == SOC:
        v = np.sqrt(x["w"].clip(min=1e-2))
        ratio = (x["wr"] + 1j * x["wi"]) * np.exp(-1j * soc_centres(grid)) / (v[:, grid.bus_fr] * v[:, grid.bus_to])
        ratio[ratio == 0] = 0.9  # a branch that is out has no products
        voltages = end_to_end(v, woven(np.angle(ratio), np.abs(ratio) - 1))
    else:
        va = x["va"] - x["va"][:, grid.island_ref]
        voltages = woven(x["vm"], va) if kind == AC else va
    return end_to_end(voltages, by_injection(model, x))


def by_injection(model: Model, values: Arrays) -> np.ndarray:
    """Values under `pg` and `qg`, in the order of the injections."""
    return np.stack([values["pg"], values.get("qg", values["pg"])], axis=-1)[:, model.free]


def rows_at(model: Model, grid: Grid, posed: Sample, x: np.ndarray) -> np.ndarray:
    """h."""
    net, on = model.network, posed.status
    limits = posed.limits.reshape(*posed.limits.shape[:-1], grid.E, 4)
    buses, inputs = x[:, : net.variables * grid.N], {"branch_status": on}
    if net.kind == SOC:
        polar = Polar(grid, x)
        flows = SOCOPF().flows(grid, inputs, polar.variables())
        rows = [limits[..., LOWER] - polar.size * np.cos(polar.theta)]
    else:
        va = buses[:, net.variables - 1 :: net.variables]
        flows = ACOPF().flows(grid, inputs, {"vm": buses[:, ::2], "va": va}) if net.kind == AC else {}
        theta, slope = angle_difference(grid, va), on * limits[..., ANGLE_SCALE]
        rows = [slope * (limits[..., LOWER] - theta) - (1 - on), slope * (theta - limits[..., UPPER]) - (1 - on)]
    ratings = [(flows[f"p{end}"] ** 2 + flows[f"q{end}"] ** 2) * limits[..., RATING] - 1 for end in "ft" if flows]
    return end_to_end(woven(*ratings, *rows), net.bound_sign * (x[:, net.bound_variable] - posed.bound))


def multipliers(model: Model, grid: Grid, posed: Sample, x: np.ndarray, y: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The kernels' prices and z. A dual that y lacks is 0, and so is one of the wrong sign."""
    net, none = model.network, np.zeros((len(x), grid.E))
    limits = posed.limits.reshape(*posed.limits.shape[:-1], grid.E, 4)
    price = woven(*(y.get(name, np.zeros((len(x), grid.N))) for name in ("kcl_p", "kcl_q")[: net.balances]))
    by_angle, by_v = y.get("va_diff", none), y.get("w" if net.kind == SOC else "vm", np.zeros((len(x), grid.N)))
    if net.kind == SOC:
        v, theta, rho = soc_parts(grid, x)
        product, jabr = v[:, grid.bus_fr] * v[:, grid.bus_to], y.get("jabr", none[..., None] * np.ones(4))
        rows = [y[name][..., 0] * grid.smax / 2 if name in y else none for name in ("sm_fr", "sm_to")]
        rows.append(y.get("wr", none))
        own = woven(by_angle * product * (1 + rho) / np.cos(theta), -np.hypot(jabr[..., 2], jabr[..., 3]) * product)
        of_voltages = end_to_end(2 * v * by_v, own)
    else:
        by_angle = by_angle + y.get("pf", none) * grid.dc_b if net.kind == DC else by_angle
        rows = [-y.get(name, none) / limits[..., RATING] for name in ("sm_fr", "sm_to") if net.kind == AC]
        rows += [by_angle / limits[..., ANGLE_SCALE], -by_angle / limits[..., ANGLE_SCALE]]
        of_voltages = woven(by_v, 0 * by_v) if net.kind == AC else 0 * by_v

    # Those of the outputs follow from the prices.
    unit, first = np.asarray(price_scale(grid))[..., None], of_voltages.shape[1]
    worth = price[:, net.injection_row]
    worth[:, net.link_injection] += net.link_share * price[:, net.link_row]
    marginal = posed.cost[..., ::2] + 2 * posed.cost[..., 1::2] * x[:, first:]
    of_bounds = end_to_end(of_voltages / unit, posed.coefficient * (marginal - worth / unit))
    z = end_to_end(woven(*rows) / unit, -net.bound_sign * of_bounds[:, net.bound_variable])
    return price / unit, z.clip(min=0)


def lift(model: Model, grid: Grid, posed: Sample, x: Arrays, y: Arrays) -> Point:
    """Its s may be negative, and its z 0: `centred` makes it a start."""
    own = variables(model, grid, x)
    price, z = multipliers(model, grid, posed, own, y)
    return Point(own, price, -rows_at(model, grid, posed, own), z)


def centred(point: Point, barrier: np.ndarray | float, balance: float = 1.0) -> Point:
    """With s·z = barrier in each row, and the same s − balance·z."""
    difference, product = point.s - balance * point.z, balance * barrier
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
    s = np.where(difference > 0, larger, product / larger)
    return point._replace(s=s, z=barrier / s)


def around(model: Model, grid: Grid, posed: Sample, x: np.ndarray) -> Point:
    """A start at x, well inside the limits, for a search for the feasible point nearest to it."""
    slack = -rows_at(model, grid, posed, x)
    return centred(Point(x, np.zeros(1), slack, 0 * slack), 0.1)


def woven(*arrays: np.ndarray) -> np.ndarray:
    """Each part's values side by side."""
    return np.stack(np.broadcast_arrays(*arrays), axis=-1).reshape(len(arrays[0]), -1)
