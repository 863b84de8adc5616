"""Generator costs as c0 + c1·p + c2·p² and kinks, with p in per unit."""

import numpy as np

from pglearn_datasets.grid.case import Network
from pglearn_datasets.grid.changes import Changes, counted
from pglearn_datasets.grid.matpower import Table
from pglearn_datasets.grid.matpower.columns import COST, COST_MODELS
from pglearn_datasets.grid.piecewise import Curve, convex_curve

_ROUNDING = 1e-4  # of a curve's largest cost


def cost_arrays(
    cost: Table,
    least: np.ndarray,
    most: np.ndarray,
    base_mva: float,
    network: Network,
    changes: Changes,
    mirrored: bool = False,
) -> dict[str, np.ndarray]:
    """`c0`, `c1`, `c2` and the kinks, from one row and two limits in MW per generator. If `mirrored`, those of −p."""
    piecewise = cost["MODEL"] == COST_MODELS["PW_LINEAR"]
    cost.refuse(
        ~piecewise & (cost["MODEL"] != COST_MODELS["POLYNOMIAL"]),
        "has cost model {MODEL}. Use 1 for piecewise linear or 2 for polynomial.",
    )
    data = _without_padding(cost, piecewise, changes)
    coefficients = np.zeros((len(cost), 3))
    coefficients[~piecewise] = _polynomials(cost.take(~piecewise), data[~piecewise])
    if mirrored:
        coefficients[:, 1] = 0 - coefficients[:, 1]
    cost.refuse(piecewise & (cost["NCOST"] < 1), "is a piecewise cost without points. Give at least two.")
    kinks: list[tuple[int, float, float]] = []
    if network == "exact":
        curves = _curves(cost.take(piecewise), data[piecewise], least[piecewise], most[piecewise], mirrored, changes)
        for gen, (starts, slopes, first_cost, _) in zip(np.flatnonzero(piecewise), curves, strict=True):
            coefficients[gen, :2] = first_cost - slopes[0] * starts[0], slopes[0]
            kinks += [(int(gen), start, slope) for start, slope in zip(starts[1:], slopes[1:], strict=True)]
    else:
        coefficients[piecewise, :2] = _chords(cost.take(piecewise), data[piecewise])
        changes.record("replaced {} piecewise cost{s} by the chord through the end points", piecewise, is_loss=True)
        changes.record("dropped {} quadratic cost term{s}", coefficients[:, 2] != 0, is_loss=True)
        coefficients[:, 2] = 0
    cost.refuse(
        coefficients[:, 2] < 0,
        "has a negative quadratic coefficient, with which DC-OPF and SOC-OPF are not convex. "
        "Correct it, or use the basic network mode, which drops it.",
    )
    arrays = {f"c{power}": coefficients[:, power] * np.power(base_mva, power) for power in range(3)}
    owners, outputs, rates = np.reshape(kinks, (-1, 3)).T
    return arrays | {"kink_gen": owners, "kink_pg": outputs / base_mva, "kink_slope": rates * base_mva}


def reactive_cost_arrays(cost: Table, base_mva: float, network: Network, changes: Changes) -> dict[str, np.ndarray]:
    """From one row per generator. `exact` keeps convex polynomials up to degree 2."""
    given = np.nan_to_num(cost.values[:, COST["COST"] - 1 :]).any(axis=1)
    kept = given & (cost["MODEL"] == COST_MODELS["POLYNOMIAL"]) & (cost["NCOST"] <= 3) & (network == "exact")
    coefficients = np.zeros((len(cost), 3))
    if kept.any():
        coefficients[kept] = _polynomials(rows := cost.take(kept), _without_padding(rows, ~kept[kept], changes))
    kept &= coefficients[:, 2] >= 0
    which = ", being piecewise, concave or above degree 2" * (network == "exact")
    changes.record("dropped {} reactive cost{s}" + which, given & ~kept, is_loss=True)
    arrays = {f"qcost_{power}": coefficients[kept, power] * base_mva**power for power in range(3)}
    return arrays | {"qcost_gen": np.flatnonzero(kept)}


def chord_extras(cost: Table, base_mva: float) -> dict[str, np.ndarray]:
    """The generator, c0 and c1 of each piecewise cost's chord, by which a dataset that holds those knows its file."""
    units = np.flatnonzero(cost["MODEL"] == COST_MODELS["PW_LINEAR"])
    chords = _chords(cost.take(units), cost.values[units, COST["COST"] - 1 :], strict=False) * [1, base_mva]
    return {"chords": np.column_stack([units, chords])} if len(units) else {}


def _without_padding(cost: Table, piecewise: np.ndarray, changes: Changes) -> np.ndarray:
    data = cost.values[:, COST["COST"] - 1 :]
    count = cost["NCOST"]
    cost.refuse((count < 0) | (count != np.round(count)), "has n = {NCOST}. Give the number of coefficients or points.")
    used = np.where(piecewise, 2 * count, count)
    cost.refuse(used > data.shape[1], "has n = {NCOST} but too few values. Give n coefficients, or n pairs (p, cost).")
    columns = np.arange(data.shape[1])
    within = columns < used[:, None]
    surplus = ~within & (data != 0) & ~np.isnan(data)
    # PowerModels' own test cases end every complete row with one and the same number.
    marker = (columns >= 3) & surplus.all(axis=0) & (data == data[0]).all(axis=0) & (len(cost) > 1)
    changes.record(f"ignored {{}} column{{s}} of mpc.{cost.name} with one number after every row's n values", marker)
    cost.refuse(
        (surplus & ~marker).any(axis=1),
        "has n = {NCOST}, but more numbers follow its n coefficients or points. "
        "If they are part of the cost, raise n; if not, set them to 0. A decimal comma can cause this too.",
    )
    data = np.where(within, data, 0.0)
    cost.refuse(~np.isfinite(data).all(axis=1), "has a cost that is missing, NaN or Inf. Give finite numbers.")
    return data


def _polynomials(cost: Table, data: np.ndarray) -> np.ndarray:
    power = cost["NCOST"][:, None] - 1 - np.arange(data.shape[1])
    cost.refuse(((power > 2) & (data != 0)).any(axis=1), "is of degree 3 or more. Give a linear or quadratic cost.")
    return np.column_stack([np.where(power == k, data, 0.0).sum(axis=1) for k in range(3)])


def _curves(
    cost: Table, data: np.ndarray, least: np.ndarray, most: np.ndarray, mirrored: bool, changes: Changes
) -> list[Curve]:
    points = [row[: 2 * int(count)].reshape(-1, 2) for row, count in zip(data, cost["NCOST"], strict=True)]
    points = [_without_zeros_at_end(curve) for curve in points]
    widths = [np.diff(curve[:, 0]) for curve in points]
    cost.refuse(np.array([(w < 0).any() for w in widths], bool), "has points whose power falls. Sort them by power.")
    repeats = np.array([not w.all() or len(w) + 1 < n for w, n in zip(widths, cost["NCOST"], strict=True)])
    changes.record("skipped repeated points or segments of no width in {} piecewise cost{s}", repeats)

    if mirrored:
        points, least, most = [curve[::-1] * [-1, 1] for curve in points], -most, -least
    curves = [convex_curve(xy[:, 0], xy[:, 1], low, high) for xy, low, high in zip(points, least, most, strict=True)]
    errors = np.array([curve.error for curve in curves])
    slight = errors <= _ROUNDING * np.array([np.abs(curve[:, 1]).max() for curve in points])
    for chosen, message, is_loss in (
        (slight & (errors > 0), "straightened {} piecewise cost{s} whose slope falls by rounding", False),
        (~slight, "replaced {} non-convex piecewise cost{s} by the convex hull", True),
    ):
        if chosen.any():
            worst = int(np.where(chosen, errors, 0).argmax())
            place = f"row {cost.rows[worst] + 1} of mpc.{cost.name}"
            changes.add(f"{counted(message, chosen)}, which takes off up to {errors[worst]:.3g} $/h ({place})", is_loss)
    return curves


def _without_zeros_at_end(points: np.ndarray) -> np.ndarray:
    """Some exporters give every curve the n of the longest."""
    used = np.flatnonzero(points.any(axis=1))
    return points[: used[-1] + 1] if len(used) and points[used[-1], 0] > 0 else points


def _chords(cost: Table, data: np.ndarray, strict: bool = True) -> np.ndarray:
    if not len(cost):
        return np.zeros((0, 2))
    rows, last = np.arange(len(cost)), 2 * cost["NCOST"].astype(int) - 2
    width, rise = data[rows, last] - data[:, 0], data[rows, last + 1] - data[:, 1]
    cost.refuse((width < 0) & strict, "has points whose power falls. Sort them by power.")
    # A curve of no width belongs to a unit with a fixed output, whose cost is a constant.
    slope = np.divide(rise, width, out=np.zeros(len(cost)), where=width > 0)
    return np.column_stack([data[:, 1] - slope * data[:, 0], slope])
