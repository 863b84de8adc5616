"""SOC: a bus has only a magnitude, and each branch has its own θ and ρ − 1, which are eliminated on the spot.

Jabr's cone is then the bound ρ ≤ 1, and the limits of θ are bounds too. (On a stiff branch 1 − ρ falls to 1e-14, which
ρ itself could not resolve.) A branch's rows are its two ratings and the lower limit of wr.
"""

from pglearn_datasets.solvers.fast.compiled import inlined, kernel, pasted
from pglearn_datasets.solvers.fast.kernels import block_ldl
from pglearn_datasets.solvers.fast.kernels.arrays import (
    ACTIVE,
    FROM,
    LOWER,
    REACTIVE,
    RHO,
    THETA,
    TO,
    V_FROM,
    V_TO,
    Network,
    Point,
    Sample,
    System,
)
from pglearn_datasets.solvers.fast.kernels.branches import Polar, add_flows, add_square, add_to_matrix, cos_sin
from pglearn_datasets.solvers.fast.kernels.lanes import Array, Lanes, Mask, scratch, where, window
from pglearn_datasets.solvers.fast.pattern import Pattern

VARIABLES, BALANCES, ROWS, KEPT, NEAR = 1, 2, 3, 28, 6
_V, _PRICES = range(2)  # a bus's slots
_SIZE, _COORDINATES = 3, 4
_WR_ROW = 2
_INVERSE = 2 * _SIZE
_FLOW_DAMPING = 1e-10  # per unit of flow: a branch's variables are otherwise free where power costs nothing


@pasted
def _kept(system: System, e: int) -> tuple[Array, Array]:
    """The slopes of a branch's rows; and how its θ and ρ follow its buses' slots, then the inverse of their Hessian."""
    kept = window(system.kept, e, (KEPT,))
    return window(kept, 0, (ROWS, _COORDINATES)), window(kept[ROWS * _COORDINATES :], 0, (2, _INVERSE + 2))


@pasted
def _own(x: Array, price: Array, e: int) -> Array:
    """The places of a branch's θ and ρ in something shaped like x."""
    return window(x[len(price) // BALANCES :], e, (2,))


@kernel
def assemble(net: Network, pattern: Pattern, sample: Sample, at: Point, system: System) -> None:
    slopes, gradient, hessian = (
        scratch(at.x, (4, _COORDINATES)),
        scratch(at.x, (_COORDINATES,)),
        scratch(at.x, (4, _COORDINATES)),
    )
    both = scratch(at.x, (2 * _SIZE, 2 * _SIZE))
    for e in range(len(net.ends)):
        v_from, v_to, own = at.x[net.ends[e, FROM]], at.x[net.ends[e, TO]], _own(at.x, at.price, e)
        (cos, sin), rho, product = cos_sin(own[0]), 1 + own[1], v_from * v_to
        rows, follow = _kept(system, e)
        local = slopes, rows, gradient, hessian
        add_flows(net, e, (v_from, v_to, rho, cos, sin), sample, at, system, local, _COORDINATES)

        row, of_wr = ROWS * e + _WR_ROW, rows[_WR_ROW]
        system.h[row] = window(sample.limits, e, (4,))[LOWER] - product * rho * cos
        of_wr[V_FROM], of_wr[V_TO] = -v_to * rho * cos, -v_from * rho * cos
        of_wr[THETA], of_wr[RHO] = product * rho * sin, -product * cos
        add_square(hessian, at.z[row] * system.inverse[row], of_wr, _COORDINATES)
        if len(sample.near):
            _pull_products(e, (v_from, v_to, rho, cos, sin), sample, gradient, hessian)
        # The curvature of the cone itself. It equals the exact Hessian at a solution, and is never indefinite.
        jabr, over = at.z[net.cone_row[e]], 1 / product
        hessian[V_FROM, V_FROM] += jabr * (v_to * over) * (v_to * over)
        hessian[V_TO, V_TO] += jabr * (v_from * over) * (v_from * over)
        hessian[V_TO, V_FROM] -= jabr * over
        hessian[THETA, THETA] += jabr * abs(rho)
        for i in range(2):
            p, q = slopes[ACTIVE, THETA + i], slopes[REACTIVE, THETA + i]
            hessian[THETA + i, THETA + i] += _own(system.diagonal, at.price, e)[i] + _FLOW_DAMPING * (p * p + q * q)
            system.gradient[net.ends[e, i]] += gradient[i] + at.z[row] * of_wr[i]
            _own(system.gradient, at.price, e)[i] += gradient[THETA + i] + at.z[row] * of_wr[THETA + i]
        _eliminate(slopes, hessian, follow, both)
        add_to_matrix(net, pattern, e, both, system.matrix, _SIZE)


@inlined
def _pull_products(e: int, polar: Polar, sample: Sample, gradient: Array, hessian: Array) -> None:
    """Add the distances of wr and wi from their targets."""
    v_from, v_to, rho, cos, sin = polar
    near, slopes, on = window(sample.near, e, (NEAR,)), scratch(gradient, (_COORDINATES,)), sample.status[e]
    for part in range(2):
        factor, turned = (cos, -sin) if part == 0 else (sin, cos)
        slopes[V_FROM], slopes[V_TO] = v_to * rho * factor, v_from * rho * factor
        slopes[THETA], slopes[RHO] = v_from * v_to * rho * turned, v_from * v_to * factor
        apart = on * (v_from * v_to * rho * factor - near[4 + part])
        for i in range(_COORDINATES):
            gradient[i] += apart * slopes[i]
        add_square(hessian, on, slopes, _COORDINATES)


@inlined
def _eliminate(slopes: Array, hessian: Array, follow: Array, both: Array) -> None:
    """Fill `both` with the Schur complement of θ and ρ."""
    tied = scratch(both, (2, 2 * _SIZE))  # the Hessian between those and the buses' slots
    for i in range(2 * _SIZE):
        for j in range(2 * _SIZE):
            both[i, j] = 0.0
    for end in (FROM, TO):
        for other in (FROM, TO):
            both[_SIZE * end + _V, _SIZE * other + _V] = hessian[max(end, other), min(end, other)]
            for side in range(BALANCES):
                price, v = _SIZE * end + _PRICES + side, _SIZE * other + _V
                both[price, v] = both[v, price] = slopes[2 * end + side, other]
        for i in range(2):
            tied[i, _SIZE * end + _V] = hessian[THETA + i, end]
            for side in range(BALANCES):
                tied[i, _SIZE * end + _PRICES + side] = slopes[2 * end + side, THETA + i]
    p, q, r = hessian[THETA, THETA], hessian[RHO, THETA], hessian[RHO, RHO]
    scale = 1 / (p * r - q * q)
    p, q, r = r * scale, -q * scale, p * scale
    follow[0, _INVERSE], follow[0, _INVERSE + 1], follow[1, _INVERSE], follow[1, _INVERSE + 1] = p, q, q, r
    for j in range(2 * _SIZE):
        by_theta, by_rho = p * tied[0, j] + q * tied[1, j], q * tied[0, j] + r * tied[1, j]
        follow[0, j], follow[1, j] = by_theta, by_rho
        for i in range(2 * _SIZE):
            both[i, j] -= tied[0, i] * by_theta + tied[1, i] * by_rho


@kernel
def factorise(pattern: Pattern, system: System) -> Lanes:
    return block_ldl.factorise(pattern, system.matrix, system.swaps, _SIZE, False)


@kernel
def gather(net: Network, sample: Sample, system: System, step: Point) -> None:
    pull = scratch(step.x, (_COORDINATES,))
    for e in range(len(net.ends)):
        (rows, follow), dz, own = _kept(system, e), window(step.z, e, (ROWS,)), _own(step.x, step.price, e)
        for i in range(_COORDINATES):
            pull[i] = rows[FROM, i] * dz[FROM] + rows[TO, i] * dz[TO] + rows[_WR_ROW, i] * dz[_WR_ROW]
        theta, rho = own[0] - pull[THETA], own[1] - pull[RHO]
        own[0], own[1] = theta, rho
        for end in (FROM, TO):
            bus, first = net.ends[e, end], _SIZE * end
            step.x[bus] -= pull[end] + follow[0, first + _V] * theta + follow[1, first + _V] * rho
            for side in range(BALANCES):
                slot = first + _PRICES + side
                window(step.price, bus, (BALANCES,))[side] -= follow[0, slot] * theta + follow[1, slot] * rho


@kernel
def substitute(pattern: Pattern, system: System) -> None:
    block_ldl.substitute(pattern, system.matrix, system.swaps, system.right, _SIZE)


@kernel
def spread(net: Network, sample: Sample, system: System, step: Point) -> None:
    moved = scratch(step.x, (_COORDINATES,))
    for e in range(len(net.ends)):
        (rows, follow), own = _kept(system, e), _own(step.x, step.price, e)
        for i in range(2):
            moved[THETA + i] = follow[i, _INVERSE] * own[0] + follow[i, _INVERSE + 1] * own[1]
        for end in (FROM, TO):
            solved = window(system.right, net.ends[e, end], (_SIZE,))
            moved[end] = solved[_V]
            for i in range(2):
                for slot in range(_SIZE):
                    moved[THETA + i] -= follow[i, _SIZE * end + slot] * solved[slot]
        own[0], own[1] = moved[THETA], moved[RHO]
        for row in range(ROWS):
            total = 0.0
            for i in range(_COORDINATES):
                total += rows[row, i] * moved[i]
            step.s[ROWS * e + row] = total


@kernel
def follow_voltages(net: Network, at: Point, moves: Mask, length: Lanes, dx: Array) -> None:
    """The multiplier of ρ ≤ 1 is the cone's times v_from·v_to. Steps are the cone's, so rescale it as v moves."""
    for e in range(len(net.ends)):
        i, j, z = net.ends[e, FROM], net.ends[e, TO], at.z[net.cone_row[e]]
        growth = (at.x[i] + length * dx[i]) * (at.x[j] + length * dx[j]) / (at.x[i] * at.x[j])
        at.z[net.cone_row[e]] = where(moves, z * abs(growth), z)
