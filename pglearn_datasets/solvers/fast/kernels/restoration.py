"""Newton's method on AC's constraints alone: each round takes the shortest step that meets them, linearised.

Without limits, and with as many light variables as balances, that is a power flow. No cost is read.

A repair makes each row of h a spring of stiffness 1/(slack + give)², at rest where the row is, or just inside its limit
if it is outside. So what is at a limit tends to stay there. A row that a step breaks has less give from then on.
Between rounds, z holds the give.
"""

import numpy as np

from pglearn_datasets.solvers.fast.compiled import kernel
from pglearn_datasets.solvers.fast.kernels import ac
from pglearn_datasets.solvers.fast.kernels.arrays import (
    ACTIVE,
    ALLOWED,
    CONVERGED,
    FROM,
    LOWER,
    RATING,
    REACTIVE,
    REPAIR,
    ROUNDS,
    TO,
    UPPER,
    VIOLATION,
    Damping,
    Network,
    Point,
    Sample,
    Settings,
    System,
    Work,
)
from pglearn_datasets.solvers.fast.kernels.branches import angle_slope, cos_sin
from pglearn_datasets.solvers.fast.kernels.lanes import Array, Lanes, Mask, any_of, everywhere, scratch, where, window
from pglearn_datasets.solvers.fast.kernels.newton import assemble, direction, factorise
from pglearn_datasets.solvers.fast.pattern import Pattern

_LONGEST_RISE, _LONGEST_TURN = 0.2, 1.0  # of a step: in a voltage magnitude, and in the angle across a branch
_INSIDE, _TIGHTENING, _LEAST_GIVE = 1e-6, 0.1, 1e-8


@kernel
def take_round(net: Network, pattern: Pattern, work: Work, settings: Settings, memory: Array) -> Mask:
    """Return the lanes that go on. The others hold their best iterate."""
    sample, at, step, system = work
    zero, repairs = everywhere(at.x, 0), settings.task == REPAIR
    if repairs:
        _evaluate(net, sample, at, system, repairs)
        for k in range(len(at.s)):
            slack, give = max(-system.h[k], _INSIDE), at.z[k]
            system.give[k], at.s[k], at.z[k] = give, slack, slack / ((slack + give) * (slack + give))
    assemble(net, pattern, sample, at, system, settings.softness, Damping(zero + settings.damping, zero))
    factorise(net, pattern, system)
    direction(net, pattern, work, settings.softness, np.bool_(False), zero, zero)
    length = _length(net, sample, step)
    for i in range(len(at.x)):
        at.x[i] += length * step.x[i]
    violation = _evaluate(net, sample, at, system, repairs)
    for k in range(len(at.s) if repairs else 0):
        at.z[k] = where(system.h[k] > 0, max(system.give[k] * _TIGHTENING, _LEAST_GIVE), system.give[k])

    improved = (memory[ROUNDS] == 0) | (violation < memory[VIOLATION])
    memory[ROUNDS], memory[VIOLATION] = memory[ROUNDS] + 1, where(improved, violation, memory[VIOLATION])
    memory[CONVERGED] = where(violation < settings.primal_tolerance, 1, 0)
    going = (violation >= settings.primal_tolerance) & (memory[ROUNDS] < memory[ALLOWED])
    for i in range(len(at.x)):
        system.best[i] = where(improved, at.x[i], system.best[i])
        at.x[i] = where(going, at.x[i], system.best[i])
    return going


@kernel
def _length(net: Network, sample: Sample, step: Point) -> Lanes:
    excess = everywhere(step.x, 1)
    for e in range(len(net.ends)):
        start, end = window(step.x, net.ends[e, FROM], (2,)), window(step.x, net.ends[e, TO], (2,))
        turn = sample.status[e] * abs(start[ac.ANGLE] - end[ac.ANGLE]) * (1 / _LONGEST_TURN)
        excess = max(max(excess, turn), max(abs(start[0]), abs(end[0])) * (1 / _LONGEST_RISE))
    return 1 / excess


@kernel
def _evaluate(net: Network, sample: Sample, at: Point, system: System, with_limits: bool) -> Lanes:
    """Fill in g and h, and return the largest violation in per unit and radians, or NaN."""
    g, h, flows, worst = system.g, system.h, scratch(at.x, (2,)), everywhere(at.x, 0)
    for row in range(len(g)):
        v = at.x[row - row % 2]
        g[row] = sample.demand[row] + sample.shunt[row] * v * v
    first = len(at.x) - len(net.injection_row)
    for k in range(len(net.injection_row)):
        g[net.injection_row[k]] -= sample.coefficient[k] * at.x[first + k]
    for link in range(len(net.link_row)):
        k = net.link_injection[link]
        g[net.link_row[link]] -= sample.coefficient[k] * net.link_share[link] * at.x[first + k]
    for e in range(len(net.ends)):
        start, end = window(at.x, net.ends[e, FROM], (2,)), window(at.x, net.ends[e, TO], (2,))
        theta, on, ohm = start[ac.ANGLE] - end[ac.ANGLE], sample.status[e], window(sample.ohm, e, (4, 3))
        (cos, sin), rows, limits = cos_sin(theta), window(h, e, (ac.ROWS,)), window(sample.limits, e, (4,))
        wr, wi = start[0] * end[0] * cos, start[0] * end[0] * sin
        for at_end in (FROM, TO):
            v, balance = end[0] if at_end == TO else start[0], window(g, net.ends[e, at_end], (2,))
            for side in (ACTIVE, REACTIVE):
                own, by_wr, by_wi = ohm[2 * at_end + side, 0], ohm[2 * at_end + side, 1], ohm[2 * at_end + side, 2]
                flows[side] = on * (own * v * v + by_wr * wr + by_wi * wi)
                balance[side] += flows[side]
            rows[at_end] = (flows[ACTIVE] * flows[ACTIVE] + flows[REACTIVE] * flows[REACTIVE]) * limits[RATING] - 1
        below, above = limits[LOWER] - theta, theta - limits[UPPER]
        slope = angle_slope(e, sample)
        rows[ac.LOWER_ROW], rows[ac.UPPER_ROW] = slope * below - (1 - on), slope * above - (1 - on)
        if with_limits:  # an excess of h over a rating is at most h·smax/2 in per unit
            overload = max(rows[FROM], rows[TO])
            if any_of(overload > 0):
                worst = max(worst, overload * limits[RATING] ** -0.5 / 2)
            worst = max(worst, on * max(below, above))
    for k in range(len(net.bound_variable) if with_limits else 0):
        excess = h[ac.ROWS * len(net.ends) + k] = net.bound_sign[k] * (at.x[net.bound_variable[k]] - sample.bound[k])
        worst = max(worst, excess)
    total = everywhere(at.x, 0)  # `max` would drop a NaN
    for row in range(len(g)):
        worst, total = max(worst, abs(g[row])), total + g[row]
    return worst + 0 * total
