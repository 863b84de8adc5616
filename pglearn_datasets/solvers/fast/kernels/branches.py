"""What the formulations' branches share: flows with their ratings, limits of θ, and the way into the matrix."""

import math

from pglearn_datasets.solvers.fast.compiled import inlined
from pglearn_datasets.solvers.fast.kernels.arrays import (
    ACTIVE,
    ANGLE_SCALE,
    FROM,
    LOWER,
    RATING,
    REACTIVE,
    RHO,
    THETA,
    TO,
    UPPER,
    V_FROM,
    V_TO,
    Network,
    Point,
    Sample,
    System,
)
from pglearn_datasets.solvers.fast.kernels.lanes import Array, Lanes, scratch, window
from pglearn_datasets.solvers.fast.pattern import Pattern

Polar = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]  # v_from, v_to, ρ, cos θ, sin θ

_PI_REST = math.sin(math.pi)  # what the nearest double lacks
# Taylor's series, from the highest power down. Up to π/2, the first term left out is 1e-18.
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(11, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


@inlined
def cos_sin(theta: Lanes) -> tuple[Lanes, Lanes]:
    half_turns = round(theta * (1 / math.pi))
    rest = theta - half_turns * math.pi - half_turns * _PI_REST
    sign = 1 - 2 * abs(half_turns - 2 * round(half_turns * 0.5))
    square, cos, sin = rest * rest, 0.0, 0.0
    for coefficient in _COS:
        cos = cos * square + coefficient
    for coefficient in _SIN:
        sin = sin * square + coefficient
    return sign * cos, sign * rest * sin


@inlined
def add_flows(
    net: Network, e: int, polar: Polar, sample: Sample, at: Point, system: System, local: tuple[Array, ...], count: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Add a branch's flows to g, and its two ratings to h.

    `local` is over its first `count` coordinates: the slopes of the flows and of the ratings, and the gradient and the
    Hessian's lower triangle, which are begun here. The Hessian lacks the flows' own curvature, which follows from the
    result: what the Lagrangian pays for v_from², for v_to², for v_from·v_to·ρ, and for that times a turn of θ.
    """
    v_from, v_to, rho, cos, sin = polar
    slopes, ratings, gradient, hessian = local
    on, ohm, scale = sample.status[e], window(sample.ohm, e, (4, 3)), window(sample.limits, e, (4,))[RATING]
    flows, squares, product = scratch(at.x, (2,)), scratch(at.x, (2,)), v_from * v_to
    along = across = 0.0
    is_pulled, near = len(sample.near) > 0, window(sample.near, e, (4 if count <= RHO else 6,))
    for i in range(count):
        gradient[i] = 0.0
        for j in range(count):
            hessian[i, j] = 0.0
    for end in (FROM, TO):
        row, v = net.rows * e + end, v_to if end == TO else v_from
        price, g = window(at.price, net.ends[e, end], (2,)), window(system.g, net.ends[e, end], (2,))
        curvature, squares[end] = 2 * scale * at.z[row], 0.0
        for side in (ACTIVE, REACTIVE):
            k = 2 * end + side
            own, wr, wi = on * ohm[k, 0], on * ohm[k, 1], on * ohm[k, 2]
            factor, turned = wr * cos + wi * sin, wi * cos - wr * sin
            flows[side] = own * v * v + product * rho * factor
            slopes[k, V_FROM], slopes[k, V_TO] = v_to * rho * factor, v_from * rho * factor
            slopes[k, end] += 2 * own * v
            slopes[k, THETA] = product * rho * turned
            if count > RHO:
                slopes[k, RHO] = product * factor
            g[side] += flows[side]
            # What a unit of this flow costs: the price at its bus, and its share of the rating's multiplier.
            worth, stiffness = price[side] + curvature * flows[side], curvature
            if is_pulled:
                worth, stiffness = worth + flows[side] - near[k], stiffness + 1
            squares[end] += worth * own
            along += worth * factor
            across += worth * turned
            for i in range(count):
                gradient[i] += worth * slopes[k, i]
            add_square(hessian, stiffness, slopes[k], count)
        p, q = flows[ACTIVE], flows[REACTIVE]
        system.h[row] = (p * p + q * q) * scale - 1
        for i in range(count):
            ratings[end, i] = 2 * scale * (p * slopes[2 * end + ACTIVE, i] + q * slopes[2 * end + REACTIVE, i])
        add_square(hessian, at.z[row] * system.inverse[row], ratings[end], count)
    return squares[FROM], squares[TO], along, across


@inlined
def add_square(hessian: Array, weight: Lanes, vector: Array, count: int) -> None:
    """hessian += weight·vector·vectorᵀ, in the lower triangle."""
    for i in range(count):
        scaled = weight * vector[i]
        for j in range(count):
            if j <= i:
                hessian[i, j] += scaled * vector[j]


@inlined
def angle_slope(e: int, sample: Sample) -> Lanes:
    """By θ, of the row of its upper limit. That of the lower limit has the other sign."""
    return sample.status[e] * window(sample.limits, e, (4,))[ANGLE_SCALE]


@inlined
def add_angle_limits(
    e: int, lower: int, theta: Lanes, sample: Sample, at: Point, system: System
) -> tuple[Lanes, Lanes]:
    """Fill the rows `lower` and `lower` + 1 of h, and return what they add to the gradient and the Hessian of θ."""
    limits, slope, out, upper = window(sample.limits, e, (4,)), angle_slope(e, sample), 1 - sample.status[e], lower + 1
    system.h[lower], system.h[upper] = slope * (limits[LOWER] - theta) - out, slope * (theta - limits[UPPER]) - out
    weight = at.z[lower] * system.inverse[lower] + at.z[upper] * system.inverse[upper]
    return slope * (at.z[upper] - at.z[lower]), weight * slope * slope


@inlined
def add_to_matrix(net: Network, pattern: Pattern, e: int, both: Array, matrix: Array, size: int) -> None:
    """`both` is the lower triangle over the slots of the from bus, and then those of the to bus."""
    shape = size, size
    at_from, at_to = window(matrix, net.ends[e, FROM], shape), window(matrix, net.ends[e, TO], shape)
    between = window(matrix, pattern.branch_slot[e], shape)
    for i in range(size):
        for j in range(size):
            at_from[i, j] += both[max(i, j), min(i, j)]
            at_to[i, j] += both[size + max(i, j), size + min(i, j)]
    if pattern.branch_down[e]:
        for i in range(size):
            for j in range(size):
                between[i, j] += both[size + j, i]
    else:
        for i in range(size):
            for j in range(size):
                between[i, j] += both[size + i, j]
