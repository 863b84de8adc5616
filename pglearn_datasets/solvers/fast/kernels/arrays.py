"""What the kernels read and write. An `Array` is flat and holds `Lanes`; a comment gives the blocks that it is made of.

    min Σ cost(injections)  s.t.  g = flows + shunt·v² + demand − injections = 0,  h + s = 0,  s ≥ 0

x holds each bus's variables, then each branch's own, then the injections. h holds each branch's rows, then the bounds.
"""

from typing import NamedTuple

import numpy as np

from pglearn_datasets.solvers.fast.kernels.lanes import Array, Lanes

AC, SOC, DC = range(3)
FROM, TO = range(2)
ACTIVE, REACTIVE = range(2)
# What a branch's flows depend on, through wr + j·wi = v_from·v_to·ρ·exp(j·θ).
V_FROM, V_TO, THETA, RHO = range(4)
# A branch's limits: 1/smax², and those of θ with 2/(upper − lower), which scales their rows. SOC has one of wr instead.
RATING, LOWER, UPPER, ANGLE_SCALE = range(4)
LINEAR, QUADRATIC = range(2)
# What a run does: find an optimum; only close the balances; also meet the limits; solve the Newton system once.
OPTIMISE, BALANCE, REPAIR, RESPOND = range(4)
# What a lane remembers: its row; the rounds that it may take, and has taken; whether it has converged; its violation;
# for how many iterations its gap has been closed, and its steps tiny; and the damping that it needs beyond the least.
MEMORY = 8
ROW, ALLOWED, ROUNDS, CONVERGED, VIOLATION, LINGERING, JAMMED, DAMPING = range(MEMORY)


class Network(NamedTuple):
    """What all samples share."""

    kind: int
    variables: int  # per bus
    balances: int  # per bus
    rows: int  # per branch
    ends: np.ndarray  # (E, 2) buses
    fixed: np.ndarray  # positions in x that do not move
    injection_row: np.ndarray  # positions in g
    link_injection: np.ndarray  # which injections send into a DC line. Each also counts
    link_share: np.ndarray  # this many times
    link_row: np.ndarray  # in this row of g
    link_edge: np.ndarray  # the line's place in the pattern's `branch_slot`
    bound_variable: np.ndarray  # positions in x
    bound_sign: np.ndarray  # each bound is sign·(x − limit) ≤ 0
    cone_row: np.ndarray  # SOC: the position in h of each branch's ρ ≤ 1


class Sample(NamedTuple):
    """Costs are divided by the largest. The last three may be empty. They add half a squared distance to the cost."""

    demand: Array  # (N, balances)
    shunt: Array  # (N, 2)
    coefficient: Array  # of each injection in its balance; 0 for a unit that is out
    cost: Array  # (injections, 2)
    status: Array
    ohm: Array  # (E, 4, 3): pf, qf, pt and qt, each over (v² at its own end, wr, wi). DC: (E,) flow per radian
    limits: Array  # (E, 4)
    bound: Array
    weight: Array  # of each variable's distance. Without a target, that is from the iterate, and only resists steps
    target: Array  # like x. SOC has that of v² in the place of v
    near: Array  # (E, NEAR): the targets of a branch's flows, and in SOC of wr and wi, all of weight 1

    def take(self, rows: np.ndarray) -> "Sample":
        """Of the posed samples."""
        return Sample(*(field[rows] if field.ndim > 1 else field for field in self))


class Point(NamedTuple):
    """An iterate, or a step: the variables, the prices of g, and the slacks and multipliers of h."""

    x: Array
    price: Array
    s: Array
    z: Array


class System(NamedTuple):
    """The residuals at an iterate, and its Newton system. A bus's block has its variables, then its prices."""

    g: Array
    h: Array
    gradient: Array  # of the Lagrangian, cost + price·g + z·h
    inverse: Array  # 1/s for each row of h, softened
    diagonal: Array  # what the bounds and costs add to the Hessian, for each variable
    kept: Array  # what a formulation keeps of each branch from `assemble` for the steps
    matrix: Array
    swaps: np.ndarray  # (N, 6) packed masks: the row exchanges within each diagonal block
    right: Array
    best: Array  # BALANCE and REPAIR: the x with the least violation so far
    give: Array  # REPAIR: of each row of h


Work = tuple[Sample, Point, Point, System]  # the lanes' samples, iterates, steps and Newton system


class Damping(NamedTuple):
    """What is added to the Hessian. It only shortens steps: the solution stays."""

    least: Lanes  # on the diagonal
    extra: Lanes  # AC: what makes it positive definite


class Queue(NamedTuple):
    """The samples of a run, in arrays of floats with a row for each."""

    samples: Sample  # a field without rows is the same for all, and already in the lanes
    starts: Point
    start: np.ndarray  # which row of `starts`. A part with one row holds for all
    ends: Point  # the last iterate, converged or not. A part without rows is not wanted
    rounds: np.ndarray  # how many it may take; afterwards, how many it took
    converged: np.ndarray
    violation: np.ndarray  # the largest, at the end


class Settings(NamedTuple):
    """Prices and multipliers are in units of the largest cost."""

    task: int = OPTIMISE
    iterations: int = 60
    start_barrier: float = 1.0  # s·z at the start
    start_slack: float = 1.0  # the least s at the start
    start_loss: float = 1.0  # SOC: what each branch wastes at the start, per unit
    softness: float = 1e-8  # caps z/s of the branches' rows at its reciprocal, which only shortens steps
    damping: float = 1e-8  # the least
    centring: float = 3.0  # the exponent in Mehrotra's rule
    boundary: float = 0.99  # how much of the way to a limit a step may go
    lead: float = 100.0  # multipliers move at most this many times as far as variables do, so prices cannot run ahead
    primal_tolerance: float = 1e-7
    dual_tolerance: float = 1e-6
    gap_tolerance: float = 2e-7
    largest_price: float = 1e5  # beyond it, the sample is probably infeasible
    patience: int = 1000  # so it is after this many tiny steps in a row
    barrier: float = 0.0  # if given, steps go to the point of the central path where each s·z is this
