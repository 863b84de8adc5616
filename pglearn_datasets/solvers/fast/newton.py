"""The Newton system, condensed to one 4×4 block per bus: (v, angle, active price, reactive price)."""

from typing import NamedTuple

import numpy as np

from pglearn_datasets.solvers.fast.block_ldl import factorise, substitute
from pglearn_datasets.solvers.fast.compiled import kernel
from pglearn_datasets.solvers.fast.derivatives import Linearisation, Point, Sample
from pglearn_datasets.solvers.fast.model import AC, SOC, Network
from pglearn_datasets.solvers.fast.pattern import Pattern

_PRICE_DAMPING = 1e-11
_FLOW_DAMPING = 1e-10  # of a SOC branch, per unit of flow: its variables are otherwise free where power costs nothing


class System(NamedTuple):
    weight: np.ndarray  # z/s for each row of h
    diagonal: np.ndarray  # what the bounds and costs add to the Hessian, for each variable
    private: np.ndarray  # (E, 2, 8): how SOC's (ρ, θ) follow the step of the branch's two buses
    matrix: np.ndarray
    pivots: np.ndarray
    right: np.ndarray  # (N, 4)


@kernel
def condense(
    net: Network,
    pattern: Pattern,
    sample: Sample,
    at: Point,
    lin: Linearisation,
    system: System,
    softness: float,
    damping: float,
) -> bool:
    """Eliminate the slacks, their multipliers, the injections and SOC's branch variables, and factorise the rest.

    `softness` caps z/s of the branches' rows at its reciprocal, and `damping` is added to the Hessian's diagonal.
    Both only shorten steps: the residuals are exact, so the solution does not move. Return whether the Hessian is
    positive definite along the balances, without which a step may head for a saddle point.
    """
    weight, diagonal, private, matrix, pivots, _ = system
    flows, rows, hessian, local, ends = lin.flows, lin.rows, lin.hessian, net.local, net.ends
    first = len(weight) - len(net.bound)
    for k in range(len(weight)):
        weight[k] = at.z[k] / (at.s[k] + (softness * at.z[k] if k < first else 0.0))
    for i in range(len(diagonal)):
        diagonal[i] = damping
    for k in range(len(net.bound)):
        diagonal[net.bound_variable[k]] += weight[first + k]
    entries = matrix.ravel()
    for i in range(len(entries)):
        entries[i] = 0.0
    first = len(diagonal) - len(net.cost)
    for k in range(len(net.cost)):
        diagonal[first + k] += 2 * net.cost[k, 1] * abs(sample.coefficient[k])
        bus, side = net.injection_row[k] // 2, 2 + net.injection_row[k] % 2
        matrix[bus, side, side] -= sample.coefficient[k] ** 2 / diagonal[first + k]
    for bus in range(len(net.shunt)):
        for side in range(2):
            matrix[bus, side, side] += 1e30 if net.fixed[bus, side] else diagonal[2 * bus + side]
            matrix[bus, 2 + side, 2 + side] -= _PRICE_DAMPING
            matrix[bus, 2 + side, 0] = matrix[bus, 0, 2 + side] = 2 * net.shunt[bus, side] * at.x[2 * bus]
            if net.kind == AC:
                matrix[bus, 0, 0] += 2 * net.shunt[bus, side] * at.price[2 * bus + side]

    both = np.empty((8, 8))  # the from bus's block, then the to bus's
    for e in range(len(ends)):
        for i in range(4):
            at_i = i + (i & 2)
            for j in range(i + 1):
                entry = hessian[e, i, j]
                for row in range(net.rows):
                    entry += weight[net.rows * e + row] * rows[e, row, i] * rows[e, row, j]
                both[at_i, j + (j & 2)] = both[j + (j & 2), at_i] = entry
            for k in range(4):
                both[2 + k + (k & 2), at_i] = both[at_i, 2 + k + (k & 2)] = flows[e, k, i]
                both[2 + k + (k & 2), 2 + at_i] = 0.0
        if net.kind == SOC:
            p = both[1, 1] + diagonal[local[e, 1]] + _FLOW_DAMPING * (flows[e, 0, 1] ** 2 + flows[e, 1, 1] ** 2)
            r = both[5, 5] + diagonal[local[e, 3]] + _FLOW_DAMPING * (flows[e, 0, 3] ** 2 + flows[e, 1, 3] ** 2)
            q = both[1, 5]
            scale = 1 / (p * r - q * q)
            p, q, r = r * scale, -q * scale, p * scale
            both[1, 1] = both[1, 5] = both[5, 1] = both[5, 5] = 0.0
            for j in range(8):
                private[e, 0, j], private[e, 1, j] = p * both[1, j] + q * both[5, j], q * both[1, j] + r * both[5, j]
            for i in range(8):
                by_rho, by_theta = both[i, 1], both[i, 5]
                both[i, 1] = both[i, 5] = 0.0
                for j in range(8):
                    both[i, j] -= by_rho * private[e, 0, j] + by_theta * private[e, 1, j]
            for j in range(8):
                both[1, j] = both[5, j] = 0.0
            # The angles' places are free in SOC, and keep the inverse.
            private[e, 0, 1], private[e, 0, 5], private[e, 1, 1], private[e, 1, 5] = p, q, q, r
        fr, to, slot = ends[e, 0], ends[e, 1], pattern.branch_slot[e]
        down = pattern.branch_down[e]
        for i in range(4):
            for j in range(4):
                matrix[fr, i, j] += both[i, j]
                matrix[to, i, j] += both[4 + i, 4 + j]
                matrix[slot, i, j] += both[i, 4 + j] if down else both[4 + i, j]
    return factorise(pattern, matrix, pivots, net.kind == AC) <= 2 * len(pivots)


@kernel
def direction(
    net: Network,
    pattern: Pattern,
    sample: Sample,
    at: Point,
    lin: Linearisation,
    system: System,
    target: np.ndarray,
    softness: float,
    step: Point,
) -> None:
    """The step that clears the linearised residuals and brings each s·z to its `target`."""
    weight, diagonal, private = system.weight, system.diagonal, system.private
    right = system.right
    rows, local, ends, bound, count = lin.rows, net.local, net.ends, net.bound, net.rows
    dx, dprice, ds, dz = step
    s, z, h = at.s, at.z, lin.h
    first_bound, first_injection = len(s) - len(bound), len(dx) - len(net.cost)

    for k in range(len(s)):
        dz[k] = weight[k] * (target[k] / z[k] + h[k])
    for i in range(len(dx)):
        dx[i] = -lin.gradient[i]
    for k in range(len(bound)):
        dx[net.bound_variable[k]] -= bound[k, 0] * dz[first_bound + k]
    for e in range(len(ends)):
        for row in range(count):
            for j in range(4):
                dx[local[e, j]] -= rows[e, row, j] * dz[count * e + row]
    for bus in range(len(right)):
        for side in range(2):
            right[bus, side], right[bus, 2 + side] = dx[2 * bus + side], -lin.g[2 * bus + side]
    for k in range(len(net.cost)):
        balance, i = net.injection_row[k], first_injection + k
        right[balance // 2, 2 + balance % 2] += sample.coefficient[k] * dx[i] / diagonal[i]
    for e in range(len(ends) if net.kind == SOC else 0):
        for end in range(2):
            for i in (0, 2, 3):
                moved = private[e, 0, 4 * end + i] * dx[local[e, 1]] + private[e, 1, 4 * end + i] * dx[local[e, 3]]
                right[ends[e, end], i] -= moved

    substitute(pattern, system.matrix, system.pivots, right)

    for bus in range(len(right)):
        for side in range(2):
            dx[2 * bus + side] = 0.0 if net.fixed[bus, side] else right[bus, side]
            dprice[2 * bus + side] = right[bus, 2 + side]
    for k in range(len(net.cost)):
        i = first_injection + k
        dx[i] = (dx[i] + sample.coefficient[k] * dprice[net.injection_row[k]]) / diagonal[i]
    for e in range(len(ends)):
        if net.kind == SOC:
            by_rho, by_theta = dx[local[e, 1]], dx[local[e, 3]]
            for own in range(2):
                moved = private[e, own, 1] * by_rho + private[e, own, 5] * by_theta
                for end in range(2):
                    for i in (0, 2, 3):
                        moved -= private[e, own, 4 * end + i] * right[ends[e, end], i]
                dx[local[e, 1 + 2 * own]] = moved
        d0, d1, d2, d3 = dx[local[e, 0]], dx[local[e, 1]], dx[local[e, 2]], dx[local[e, 3]]
        for row in range(count):
            ds[count * e + row] = (
                rows[e, row, 0] * d0 + rows[e, row, 1] * d1 + rows[e, row, 2] * d2 + rows[e, row, 3] * d3
            )
    for k in range(len(bound)):
        ds[first_bound + k] = bound[k, 0] * dx[net.bound_variable[k]]
    for k in range(len(s)):
        dz[k] += weight[k] * ds[k]
        ds[k] = (softness * dz[k] if k < first_bound else 0.0) - h[k] - s[k] - ds[k]
