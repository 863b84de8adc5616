"""DC: a bus has an angle, and a flow is linear in θ. A branch's rows are the lower and upper limit of θ."""

from pglearn_datasets.solvers.fast.compiled import kernel
from pglearn_datasets.solvers.fast.kernels import block_ldl
from pglearn_datasets.solvers.fast.kernels.arrays import FROM, TO, Network, Point, Sample, System
from pglearn_datasets.solvers.fast.kernels.branches import add_angle_limits, add_to_matrix, angle_slope
from pglearn_datasets.solvers.fast.kernels.lanes import Lanes, scratch
from pglearn_datasets.solvers.fast.pattern import Pattern

VARIABLES, BALANCES, ROWS, KEPT, NEAR = 1, 1, 2, 0, 1
_ANGLE, _PRICE = range(2)  # a bus's slots
_SIZE = 2


@kernel
def assemble(net: Network, pattern: Pattern, sample: Sample, at: Point, system: System) -> None:
    both = scratch(at.x, (2 * _SIZE, 2 * _SIZE))
    for e in range(len(net.ends)):
        start, end = net.ends[e, FROM], net.ends[e, TO]
        theta, slope = at.x[start] - at.x[end], sample.status[e] * sample.ohm[e]
        pull, stiffness = add_angle_limits(e, ROWS * e, theta, sample, at, system)
        pull += slope * (at.price[start] - at.price[end])
        if len(sample.near):
            pull, stiffness = pull + slope * (slope * theta - sample.near[e]), stiffness + slope * slope
        system.g[start] += slope * theta
        system.g[end] -= slope * theta
        system.gradient[start] += pull
        system.gradient[end] -= pull
        for i in (FROM, TO):
            for j in (FROM, TO):
                row, column, sign = _SIZE * i, _SIZE * j, 1.0 if i == j else -1.0
                both[row + _ANGLE, column + _ANGLE], both[row + _PRICE, column + _PRICE] = sign * stiffness, 0.0
                both[row + _ANGLE, column + _PRICE] = both[row + _PRICE, column + _ANGLE] = sign * slope
        add_to_matrix(net, pattern, e, both, system.matrix, _SIZE)


@kernel
def factorise(pattern: Pattern, system: System) -> Lanes:
    return block_ldl.factorise(pattern, system.matrix, system.swaps, _SIZE, False)


@kernel
def gather(net: Network, sample: Sample, system: System, step: Point) -> None:
    for e in range(len(net.ends)):
        pull = angle_slope(e, sample) * (step.z[ROWS * e + 1] - step.z[ROWS * e])
        step.x[net.ends[e, FROM]] -= pull
        step.x[net.ends[e, TO]] += pull


@kernel
def substitute(pattern: Pattern, system: System) -> None:
    block_ldl.substitute(pattern, system.matrix, system.swaps, system.right, _SIZE)


@kernel
def spread(net: Network, sample: Sample, system: System, step: Point) -> None:
    for e in range(len(net.ends)):
        turn = angle_slope(e, sample) * (step.x[net.ends[e, FROM]] - step.x[net.ends[e, TO]])
        step.s[ROWS * e], step.s[ROWS * e + 1] = -turn, turn
