"""The Newton system, condensed to one block per bus. The branches are each formulation's own affair."""

import numpy as np

from pglearn_datasets.solvers.fast.compiled import kernel
from pglearn_datasets.solvers.fast.kernels import ac, dc, soc
from pglearn_datasets.solvers.fast.kernels.arrays import (
    AC,
    DC,
    LINEAR,
    QUADRATIC,
    SOC,
    Damping,
    Network,
    Point,
    Sample,
    Settings,
    System,
    Work,
)
from pglearn_datasets.solvers.fast.kernels.lanes import Lanes, any_of, everywhere, where, window
from pglearn_datasets.solvers.fast.pattern import Pattern

_PRICE_DAMPING = 1e-11
_OWN_DAMPING = 0.01  # of the extra damping, which mostly acts across the branches
_IMMOVABLE = 1e30


@kernel
def assemble(
    net: Network, pattern: Pattern, sample: Sample, at: Point, system: System, softness: float, damping: Damping
) -> Lanes:
    """Fill in the residuals, and the matrix without the slacks, multipliers and injections. Return the cost."""
    x, z, gradient, diagonal = at.x, at.z, system.gradient, system.diagonal
    first_bound, size = net.rows * len(net.ends), net.variables + net.balances
    for k in range(first_bound):
        system.inverse[k] = 1 / (at.s[k] + softness * z[k])
    for i in range(len(x)):
        gradient[i], diagonal[i] = 0.0, damping.least + _OWN_DAMPING * damping.extra
    # To damp the angles themselves would slow every transfer of power, which turns thousands of them.
    for bus in range(len(pattern.order) if net.kind == AC else 0):
        window(diagonal, bus, (ac.VARIABLES,))[ac.ANGLE] = damping.least
    for k in range(len(net.bound_variable)):
        i, row, sign = net.bound_variable[k], first_bound + k, net.bound_sign[k]
        system.inverse[row], system.h[row] = 1 / at.s[row], sign * (x[i] - sample.bound[k])
        gradient[i] += sign * z[row]
        diagonal[i] += z[row] * system.inverse[row]
    distance = _add_distances(net, sample, at, system)
    for i in net.fixed:
        diagonal[i] = _IMMOVABLE
    for i in range(len(system.matrix)):
        system.matrix[i] = 0.0
    for bus in range(len(pattern.order)):
        block, first = window(system.matrix, bus, (size, size)), net.variables * bus
        for i in range(net.variables):
            block[i, i] = diagonal[first + i]
        for side in range(net.balances):
            row, slot = net.balances * bus + side, net.variables + side
            system.g[row], block[slot, slot] = sample.demand[row], -_PRICE_DAMPING
            if net.kind != DC:  # the first variable is v
                shunt, v = sample.shunt[row], x[first]
                system.g[row] += shunt * v * v
                gradient[first] += 2 * shunt * v * at.price[row]
                block[slot, 0] = block[0, slot] = 2 * shunt * v
                if net.kind == AC:
                    block[0, 0] += 2 * shunt * at.price[row]
    cost = _add_injections(net, sample, at, system)
    _add_links(net, pattern, sample, at, system)
    if net.kind == AC:
        ac.assemble(net, pattern, sample, at, system, damping.extra)
    elif net.kind == SOC:
        soc.assemble(net, pattern, sample, at, system)
    else:
        dc.assemble(net, pattern, sample, at, system)
    for i in net.fixed:
        gradient[i] = 0.0
    return cost + distance


@kernel
def _add_distances(net: Network, sample: Sample, at: Point, system: System) -> Lanes:
    total, squared = everywhere(at.x, 0), len(at.price) // net.balances if net.kind == SOC else 0
    for i in range(len(sample.weight)):
        x, weight = at.x[i], sample.weight[i]
        value, slope = (x * x, 2 * x) if i < squared else (x, everywhere(at.x, 1))
        system.diagonal[i] += weight * slope * slope
        if len(sample.target):
            apart = value - sample.target[i]
            system.gradient[i] += weight * apart * slope
            total += weight * apart * apart / 2
    return total


@kernel
def _add_injections(net: Network, sample: Sample, at: Point, system: System) -> Lanes:
    """From here on, an injection's place in `system.diagonal` holds the reciprocal."""
    first, size, total = len(at.x) - len(net.injection_row), net.variables + net.balances, 0.0
    for k in range(len(net.injection_row)):
        i, row, coefficient, cost = first + k, net.injection_row[k], sample.coefficient[k], window(sample.cost, k, (2,))
        linear, quadratic, output = abs(coefficient) * cost[LINEAR], abs(coefficient) * cost[QUADRATIC], at.x[i]
        total += (linear + quadratic * output) * output
        system.g[row] -= coefficient * output
        system.gradient[i] += linear + 2 * quadratic * output - coefficient * at.price[row]
        system.diagonal[i] = 1 / (system.diagonal[i] + 2 * quadratic)
        bus, side = (row, 0) if net.balances == 1 else (row // 2, row % 2)
        block, slot = window(system.matrix, bus, (size, size)), net.variables + side
        block[slot, slot] -= coefficient * coefficient * system.diagonal[i]
    return total


@kernel
def _add_links(net: Network, pattern: Pattern, sample: Sample, at: Point, system: System) -> None:
    """The far ends of DC lines. Eliminating the power sent ties the active prices of two buses."""
    first, size, price = len(at.x) - len(net.injection_row), net.variables + net.balances, net.variables
    for link in range(len(net.link_row)):
        k, row = net.link_injection[link], net.link_row[link]
        near, far, i = sample.coefficient[k], sample.coefficient[k] * net.link_share[link], first + k
        system.g[row] -= far * at.x[i]
        system.gradient[i] -= far * at.price[row]
        window(system.matrix, row // net.balances, (size, size))[price, price] -= far * far * system.diagonal[i]
        between = window(system.matrix, pattern.branch_slot[net.link_edge[link]], (size, size))
        between[price, price] -= near * far * system.diagonal[i]


@kernel
def factorise(net: Network, pattern: Pattern, system: System) -> Lanes:
    """Return in how many directions along the balances the Hessian is negative. Then a step may head for a saddle."""
    if net.kind == AC:
        return ac.factorise(pattern, system)
    return soc.factorise(pattern, system) if net.kind == SOC else dc.factorise(pattern, system)


@kernel
def direction(
    net: Network, pattern: Pattern, work: Work, softness: float, corrects: bool, goal: Lanes, trust: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The step that clears the linearised residuals and brings each s·z to 0.

    One that `corrects` the step before it brings them to `goal` instead, less `trust` times that step's own product.
    Return how much of it keeps s positive, and how much z, at most 2; and s·z after as much of it as fits.
    """
    sample, at, step, system = work
    dx, dprice, ds, dz = step
    first_bound, first_injection = net.rows * len(net.ends), len(dx) - len(net.injection_row)
    for i in range(len(dx)):
        dx[i] = -system.gradient[i]
    for k in range(len(dz)):
        target = goal - trust * ds[k] * dz[k] if corrects else goal
        dz[k] = system.inverse[k] * (target + at.z[k] * system.h[k])
        if k >= first_bound:
            dx[net.bound_variable[k - first_bound]] -= net.bound_sign[k - first_bound] * dz[k]
    for row in range(len(dprice)):
        dprice[row] = -system.g[row]
    for k in range(len(net.injection_row)):
        i = first_injection + k
        dprice[net.injection_row[k]] += sample.coefficient[k] * dx[i] * system.diagonal[i]
    for link in range(len(net.link_row)):
        k = net.link_injection[link]
        i = first_injection + k
        dprice[net.link_row[link]] += sample.coefficient[k] * net.link_share[link] * dx[i] * system.diagonal[i]

    if net.kind == AC:
        ac.gather(net, sample, system, step)
        _exchange(net, pattern, system, step, True)
        ac.substitute(pattern, system)
        _exchange(net, pattern, system, step, False)
        ac.spread(net, sample, system, step)
    elif net.kind == SOC:
        soc.gather(net, sample, system, step)
        _exchange(net, pattern, system, step, True)
        soc.substitute(pattern, system)
        _exchange(net, pattern, system, step, False)
        soc.spread(net, sample, system, step)
    else:
        dc.gather(net, sample, system, step)
        _exchange(net, pattern, system, step, True)
        dc.substitute(pattern, system)
        _exchange(net, pattern, system, step, False)
        dc.spread(net, sample, system, step)

    for link in range(len(net.link_row)):
        k = net.link_injection[link]
        dx[first_injection + k] += sample.coefficient[k] * net.link_share[link] * dprice[net.link_row[link]]
    for k in range(len(net.injection_row)):
        i = first_injection + k
        dx[i] = (dx[i] + sample.coefficient[k] * dprice[net.injection_row[k]]) * system.diagonal[i]
    return _finish_rows(net, at, system, softness, step)


@kernel
def respond(net: Network, pattern: Pattern, work: Work, settings: Settings) -> None:
    """Replace x and the prices by the solution of their Newton system for the right side (`target`, `demand`)."""
    sample, at, step, system = work
    zero = everywhere(at.x, 0)
    assemble(net, pattern, sample, at, system, settings.softness, Damping(zero + settings.damping, zero))
    factorise(net, pattern, system)
    for i in range(len(at.x)):
        system.gradient[i] = -sample.target[i]
    for row in range(len(at.price)):
        system.g[row] = -sample.demand[row]
    for k in range(len(at.s)):
        system.h[k] = 0.0
    direction(net, pattern, work, settings.softness, np.bool_(False), zero, zero)
    for i in range(len(at.x)):
        at.x[i] = step.x[i]
    for row in range(len(at.price)):
        at.price[row] = step.price[row]


@kernel
def _finish_rows(net: Network, at: Point, system: System, softness: float, step: Point) -> tuple[Lanes, Lanes, Lanes]:
    """The steps of s and z follow from how each row of h moves, which `step.s` holds for the branches."""
    first_bound = net.rows * len(net.ends)
    room = dual_room = everywhere(step.x, 2)
    gap = by_s = by_z = by_both = everywhere(step.x, 0)
    for k in range(len(step.s)):
        s, z, bound = at.s[k], at.z[k], k - first_bound
        moved = step.s[k] if bound < 0 else net.bound_sign[bound] * step.x[net.bound_variable[bound]]
        dz = step.z[k] = step.z[k] + z * system.inverse[k] * moved
        ds = step.s[k] = (softness if bound < 0 else 0.0) * dz - system.h[k] - s - moved
        gap, by_s, by_z, by_both = gap + s * z, by_s + ds * z, by_z + s * dz, by_both + ds * dz
        blocked, dual_blocked = s + room * ds < 0, z + dual_room * dz < 0
        if any_of(blocked | dual_blocked):
            room, dual_room = where(blocked, -s / ds, room), where(dual_blocked, -z / dz, dual_room)
    ahead, dual_ahead = min(room, 1), min(dual_room, 1)
    return room, dual_room, gap + ahead * by_s + dual_ahead * (by_z + ahead * by_both)


@kernel
def _exchange(net: Network, pattern: Pattern, system: System, step: Point, inwards: bool) -> None:
    """Copy the buses' part of the step into the right side, or back."""
    for bus in range(len(pattern.order)):
        block = window(system.right, bus, (net.variables + net.balances,))
        dx, dprice = window(step.x, bus, (net.variables,)), window(step.price, bus, (net.balances,))
        for i in range(net.variables):
            block[i] = dx[i] = dx[i] if inwards else block[i]
        for side in range(net.balances):
            block[net.variables + side] = dprice[side] = dprice[side] if inwards else block[net.variables + side]
    for i in net.fixed:
        step.x[i] = 0.0
