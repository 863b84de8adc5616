"""The residuals and derivatives of the model at one iterate."""

import math
from typing import NamedTuple

import numpy as np

from pglearn_datasets.solvers.fast.compiled import kernel
from pglearn_datasets.solvers.fast.model import AC, DC, SOC, Network


class Sample(NamedTuple):
    demand: np.ndarray
    coefficient: np.ndarray
    status: np.ndarray


class Point(NamedTuple):
    """An iterate, or a step: the variables, the prices of g, and the slacks and multipliers of h + s = 0."""

    x: np.ndarray
    price: np.ndarray
    s: np.ndarray
    z: np.ndarray


class Linearisation(NamedTuple):
    g: np.ndarray
    h: np.ndarray
    gradient: np.ndarray  # of the Lagrangian, cost + price·g + z·h
    flows: np.ndarray  # (E, 4, 4): each flow's derivatives by the branch's variables
    rows: np.ndarray  # (E, 4, 4): the same for its rows of h
    hessian: np.ndarray  # (E, 4, 4)


@kernel
def linearise(net: Network, sample: Sample, at: Point, out: Linearisation) -> float:
    """Fill `out`, and return the cost."""
    x, price, z = at.x, at.price, at.z
    g, h, gradient = out.g, out.h, out.gradient
    shunt, cost, bound = net.shunt, net.cost, net.bound
    for i in range(len(x)):
        gradient[i] = 0.0
    for bus in range(len(shunt)):
        v = x[2 * bus]
        for side in range(2):
            g[2 * bus + side] = sample.demand[bus, side] + shunt[bus, side] * v * v
            gradient[2 * bus] += 2 * shunt[bus, side] * v * price[2 * bus + side]
    total, first = 0.0, len(x) - len(cost)
    for k in range(len(cost)):
        row, coefficient, value = net.injection_row[k], sample.coefficient[k], x[first + k]
        g[row] -= coefficient * value
        total += abs(coefficient) * (cost[k, 0] + cost[k, 1] * value) * value
        gradient[first + k] = abs(coefficient) * (cost[k, 0] + 2 * cost[k, 1] * value) - coefficient * price[row]
    first = len(h) - len(bound)
    for k in range(len(bound)):
        variable = net.bound_variable[k]
        h[first + k] = bound[k, 0] * (x[variable] - bound[k, 1])
        gradient[variable] += bound[k, 0] * z[first + k]
    _add_branches(net, sample.status, at, out)
    for bus in range(len(shunt)):
        for side in range(2):
            if net.fixed[bus, side]:
                gradient[2 * bus + side] = 0.0
    return total


@kernel
def _add_branches(net: Network, status: np.ndarray, at: Point, out: Linearisation) -> None:
    x, price, z = at.x, at.price, at.z
    g, h, gradient, flows, rows, hessian = out
    kind, ends, local, ohm, limits = net.kind, net.ends, net.local, net.ohm, net.limits
    value = np.empty(4)
    for e in range(len(ends)):
        on, first = status[e], net.rows * e
        vi, a, vj, b = x[local[e, 0]], x[local[e, 1]], x[local[e, 2]], x[local[e, 3]]
        rho, theta = (1 + a, b) if kind == SOC else (1.0, a - b)
        cos, sin = (1.0, theta) if kind == DC else (math.cos(theta), math.sin(theta))
        # SOC's multiplier of ρ ≤ 1 is all that the gradient holds for ρ so far.
        jabr = gradient[local[e, 1]]
        own_i = own_j = along = across = 0.0
        for k in range(4):
            own = on * ohm[e, k, 0]
            factor = on * (ohm[e, k, 1] * cos + ohm[e, k, 2] * sin)
            slope = on * (ohm[e, k, 2] * cos - ohm[e, k, 1] * sin)
            value[k] = own * (vi * vi if k < 2 else vj * vj) + vi * vj * rho * factor
            flows[e, k, 0] = vj * rho * factor + (2 * own * vi if k < 2 else 0.0)
            flows[e, k, 2] = vi * rho * factor + (0.0 if k < 2 else 2 * own * vj)
            flows[e, k, 1] = vi * vj * (factor if kind == SOC else slope)
            flows[e, k, 3] = vi * vj * slope * (rho if kind == SOC else -1.0)
            balance = 2 * ends[e, k // 2] + k % 2
            g[balance] += value[k]
            # What a unit of this flow costs: the price at its bus, and its share of the rating's multiplier.
            weight = price[balance] + (0.0 if kind == DC else 2 * z[first + k // 2] * limits[e, 0] * value[k])
            own_i += weight * own if k < 2 else 0.0
            own_j += 0.0 if k < 2 else weight * own
            along += weight * factor
            across += weight * slope
            for j in range(4):
                gradient[local[e, j]] += weight * flows[e, k, j]

        for i in range(4):
            for j in range(4):
                hessian[e, i, j] = 0.0
        if kind == AC:
            hessian[e, 0, 0], hessian[e, 2, 2], hessian[e, 2, 0] = 2 * own_i, 2 * own_j, along
            hessian[e, 1, 1] = hessian[e, 3, 3] = -vi * vj * along
            hessian[e, 3, 1] = vi * vj * along
            hessian[e, 1, 0], hessian[e, 3, 0] = vj * across, -vj * across
            hessian[e, 2, 1], hessian[e, 3, 2] = vi * across, -vi * across
        elif kind == SOC:
            # The curvature of the cone itself. It equals the exact Hessian at a solution, and is never indefinite.
            hessian[e, 0, 0], hessian[e, 2, 2], hessian[e, 2, 0] = jabr / vi**2, jabr / vj**2, -jabr / (vi * vj)
            hessian[e, 3, 3] = jabr * abs(rho)

        if kind != DC:
            for end in range(2):
                p, q = value[2 * end], value[2 * end + 1]
                h[first + end] = (p * p + q * q) * limits[e, 0] - 1
                curvature = 2 * limits[e, 0] * z[first + end]
                for i in range(4):
                    dp, dq = flows[e, 2 * end, i], flows[e, 2 * end + 1, i]
                    rows[e, end, i] = 2 * limits[e, 0] * (p * dp + q * dq)
                    for j in range(i + 1):
                        hessian[e, i, j] += curvature * (dp * flows[e, 2 * end, j] + dq * flows[e, 2 * end + 1, j])
        if kind == SOC:
            h[first + 2] = limits[e, 1] - vi * vj * rho * cos
            rows[e, 2, 0], rows[e, 2, 2] = -vj * rho * cos, -vi * rho * cos
            rows[e, 2, 1], rows[e, 2, 3] = -vi * vj * cos, vi * vj * rho * sin
            for j in range(4):
                gradient[local[e, j]] += z[first + 2] * rows[e, 2, j]
        else:
            scale = 2 * on / (limits[e, 2] - limits[e, 1])
            for side in range(2):
                row, signed = net.rows - 2 + side, (2 * side - 1) * scale
                h[first + row] = signed * (theta - limits[e, 1 + side]) - (1 - on)
                rows[e, row, 1], rows[e, row, 3] = signed, -signed
                gradient[local[e, 1]] += z[first + row] * signed
                gradient[local[e, 3]] -= z[first + row] * signed
