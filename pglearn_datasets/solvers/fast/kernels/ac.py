"""AC: a bus has a magnitude and an angle, θ is the difference of two angles, and ρ = 1.

A branch's rows are its two ratings, and the lower and upper limit of θ.
"""

from pglearn_datasets.solvers.fast.compiled import kernel
from pglearn_datasets.solvers.fast.kernels import block_ldl
from pglearn_datasets.solvers.fast.kernels.arrays import FROM, THETA, TO, V_FROM, V_TO, Network, Point, Sample, System
from pglearn_datasets.solvers.fast.kernels.branches import (
    add_angle_limits,
    add_flows,
    add_to_matrix,
    angle_slope,
    cos_sin,
)
from pglearn_datasets.solvers.fast.kernels.lanes import Lanes, scratch, window
from pglearn_datasets.solvers.fast.pattern import Pattern

VARIABLES, BALANCES, ROWS, KEPT, NEAR = 2, 2, 4, 6, 4
_V, ANGLE, _PRICES = range(3)  # a bus's slots
_SIZE, _COORDINATES = 4, 3
LOWER_ROW, UPPER_ROW = 2, 3


@kernel
def assemble(net: Network, pattern: Pattern, sample: Sample, at: Point, system: System, damping: Lanes) -> None:
    """Add the branches to the residuals and to the matrix. `damping` resists changes of voltage across them."""
    slopes, gradient = scratch(at.x, (4, _COORDINATES)), scratch(at.x, (_COORDINATES,))
    hessian, both = scratch(at.x, (_COORDINATES, _COORDINATES)), scratch(at.x, (2 * _SIZE, 2 * _SIZE))
    for e in range(len(net.ends)):
        x_from, x_to = window(at.x, net.ends[e, FROM], (2,)), window(at.x, net.ends[e, TO], (2,))
        v_from, v_to, theta = x_from[_V], x_to[_V], x_from[ANGLE] - x_to[ANGLE]
        cos, sin = cos_sin(theta)
        local = slopes, window(system.kept, e, (2, _COORDINATES)), gradient, hessian
        polar = v_from, v_to, 1.0, cos, sin
        own_from, own_to, along, across = add_flows(net, e, polar, sample, at, system, local, _COORDINATES)
        pull, stiffness = add_angle_limits(e, ROWS * e + LOWER_ROW, theta, sample, at, system)
        gradient[THETA] += pull
        # Where reactive power has a negative price, `along` is positive: losses pay, and the branch is concave.
        lift = damping + 2 * min(damping, 1) * (max(along, 0) + abs(across) / 5)
        hessian[V_FROM, V_FROM] += 2 * own_from + lift
        hessian[V_TO, V_TO] += 2 * own_to + lift
        hessian[V_TO, V_FROM] += along - lift
        hessian[THETA, V_FROM] += v_to * across
        hessian[THETA, V_TO] += v_from * across
        hessian[THETA, THETA] += stiffness - v_from * v_to * along + lift

        for end in (FROM, TO):
            first, sign = _SIZE * end, 1.0 - 2 * end  # θ falls with the angle of the to bus
            of_bus = window(system.gradient, net.ends[e, end], (2,))
            of_bus[_V] += gradient[end]
            of_bus[ANGLE] += sign * gradient[THETA]
            both[first + _V, first + _V] = hessian[end, end]
            both[first + ANGLE, first + _V] = sign * hessian[THETA, end]
            both[first + ANGLE, first + ANGLE] = hessian[THETA, THETA]
            for side in range(BALANCES):
                price, flow = first + _PRICES + side, slopes[2 * end + side]
                both[price, first + _V], both[price, first + ANGLE] = flow[end], sign * flow[THETA]
                both[price, first + _PRICES] = both[price, first + _PRICES + 1] = 0.0
        both[_SIZE + _V, _V], both[_SIZE + _V, ANGLE] = hessian[V_TO, V_FROM], hessian[THETA, V_TO]
        both[_SIZE + ANGLE, _V], both[_SIZE + ANGLE, ANGLE] = -hessian[THETA, V_FROM], -hessian[THETA, THETA]
        for side in range(BALANCES):
            price, leaving, arriving = _PRICES + side, slopes[2 * FROM + side], slopes[2 * TO + side]
            both[_SIZE + _V, price], both[_SIZE + ANGLE, price] = leaving[V_TO], -leaving[THETA]
            both[_SIZE + price, _V], both[_SIZE + price, ANGLE] = arriving[V_FROM], arriving[THETA]
            both[_SIZE + price, _PRICES] = both[_SIZE + price, _PRICES + 1] = 0.0
        add_to_matrix(net, pattern, e, both, system.matrix, _SIZE)


@kernel
def factorise(pattern: Pattern, system: System) -> Lanes:
    """Return the number of negative eigenvalues beyond those of the prices."""
    return block_ldl.factorise(pattern, system.matrix, system.swaps, _SIZE, True) - BALANCES * len(pattern.order)


@kernel
def gather(net: Network, sample: Sample, system: System, step: Point) -> None:
    """Take the pull of the branches' rows, `step.z`, from the right side, `step.x`."""
    for e in range(len(net.ends)):
        ratings, dz = window(system.kept, e, (2, _COORDINATES)), window(step.z, e, (ROWS,))
        by_from = ratings[FROM, V_FROM] * dz[FROM] + ratings[TO, V_FROM] * dz[TO]
        by_to = ratings[FROM, V_TO] * dz[FROM] + ratings[TO, V_TO] * dz[TO]
        by_theta = ratings[FROM, THETA] * dz[FROM] + ratings[TO, THETA] * dz[TO]
        by_theta += angle_slope(e, sample) * (dz[UPPER_ROW] - dz[LOWER_ROW])
        at_from, at_to = window(step.x, net.ends[e, FROM], (2,)), window(step.x, net.ends[e, TO], (2,))
        at_from[_V] -= by_from
        at_to[_V] -= by_to
        at_from[ANGLE] -= by_theta
        at_to[ANGLE] += by_theta


@kernel
def substitute(pattern: Pattern, system: System) -> None:
    block_ldl.substitute(pattern, system.matrix, system.swaps, system.right, _SIZE)


@kernel
def spread(net: Network, sample: Sample, system: System, step: Point) -> None:
    """Put in `step.s` how the buses' step moves the branches' rows."""
    for e in range(len(net.ends)):
        at_from, at_to = window(step.x, net.ends[e, FROM], (2,)), window(step.x, net.ends[e, TO], (2,))
        v_from, v_to, theta = at_from[_V], at_to[_V], at_from[ANGLE] - at_to[ANGLE]
        ratings, moved = window(system.kept, e, (2, _COORDINATES)), window(step.s, e, (ROWS,))
        for end in (FROM, TO):
            moved[end] = ratings[end, V_FROM] * v_from + ratings[end, V_TO] * v_to + ratings[end, THETA] * theta
        turn = angle_slope(e, sample) * theta
        moved[LOWER_ROW], moved[UPPER_ROW] = -turn, turn
