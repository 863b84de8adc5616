"""The three formulations as one small model without flow variables.

    min Σ cost(injections)  s.t.  g = flows + shunt·v² + demand − injections = 0,  h ≤ 0

A branch's flows depend on four variables (v_i, a, v_j, b), through wr + j·wi = v_i·v_j·ρ·exp(j·θ):

- AC: a and b are the angles of its buses, θ = a − b and ρ = 1.
- SOC: a = ρ − 1 and b = θ are its own. Jabr's cone is then the bound ρ ≤ 1, and the angle limits are bounds too.
  (On a stiff branch 1 − ρ falls to 1e-14, which ρ itself could not resolve.)
- DC: as AC, with linear flows and v fixed.

x holds (v, angle) for each bus, then SOC's (a, b) for each branch, then the injections. h holds each branch's rows
(ratings and angle limits; for SOC, ratings and the lower limit of wr), then the bounds.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pglearn_datasets.formulations import SOCOPF
from pglearn_datasets.formulations.arrays import Arrays, at_buses
from pglearn_datasets.formulations.kkt import price_scale
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.branches import flow_coefficients

AC, SOC, DC = range(3)
KINDS = {"ACOPF": AC, "SOCOPF": SOC, "DCOPF": DC}
_SLIVER = 1e-7  # limits that coincide are moved this far apart, to give them an interior


class Network(NamedTuple):
    """What the kernels read. Costs are divided by the largest, and each rating's row by the rating."""

    kind: int
    rows: int  # per branch
    ends: np.ndarray  # (E, 2) buses
    local: np.ndarray  # (E, 4) positions of (v_i, a, v_j, b) in x
    ohm: np.ndarray  # (E, 4, 3)
    limits: np.ndarray  # (E, 3): 1/smax², then the lower and upper limit of θ (SOC: the lower limit of wr)
    shunt: np.ndarray  # (N, 2)
    fixed: np.ndarray  # (N, 2): bus variables that do not move
    injection_row: np.ndarray  # positions in g
    cost: np.ndarray  # (injections, 2): linear and quadratic
    bound_variable: np.ndarray
    bound: np.ndarray  # (bounds, 2): sign and limit, for sign·(x − limit) ≤ 0


@dataclass(frozen=True)
class Model:
    """A `Network` with what is needed to pose samples to it and to read its solutions."""

    case: Case
    network: Network
    flat_start: np.ndarray
    free: np.ndarray  # (G, 2): which pg and qg are variables; the others are fixed by their limits
    slacks: int  # how many injections, after those of the generators, are there only to absorb infeasibility
    price_unit: float  # what a price of 1 is in the case's own currency

    def outputs(self, x: np.ndarray) -> np.ndarray:
        """The (samples, G, 2) values of pg and qg."""
        outputs = np.tile(_output_limits(self.case, self.network.kind)[0], (len(x), 1, 1))
        outputs[:, self.free] = x[:, x.shape[1] - len(self.network.cost) : x.shape[1] - self.slacks]
        return outputs

    def pose(self, inputs: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per sample: the (N, 2) demand, each injection's coefficient, and each branch's status."""
        case, running = self.case, inputs["gen_status"] * 1.0
        fixed = np.where(self.free, 0.0, _output_limits(case, self.network.kind)[0])
        demand = np.zeros((len(running), case.N, 2))
        for side, name in enumerate(("pd",) if self.network.kind == DC else ("pd", "qd")):
            supplied = at_buses(case, running * fixed[:, side], case.gen_bus)
            demand[..., side] = at_buses(case, np.asarray(inputs[name], float), case.load_bus) - supplied
        signs = np.tile([1.0, -1.0], (len(running), self.slacks // 2))
        coefficients = np.concatenate([running[:, np.nonzero(self.free)[0]], signs], axis=1)
        return demand, np.ascontiguousarray(coefficients), np.ascontiguousarray(inputs["branch_status"], float)


def build_model(case: Case, kind: int, elastic: bool = False) -> Model:
    """In an `elastic` model, generation is free, and power can be added or removed at each bus for a price of 1."""
    least, most = _output_limits(case, kind)
    free = most - least > _SLIVER
    gens, sides = np.nonzero(free)
    costs = np.stack([case.c1, case.quadratic_cost], axis=1) * (not elastic) / price_scale(case)
    balances = np.arange(0, 2 * case.N, 2 if kind == DC else 1)
    slacks = np.repeat(balances, 2 * elastic)

    each = np.arange(case.E)
    ends = np.stack([case.bus_fr, case.bus_to], axis=1)
    local = 2 * ends[:, [0, 0, 1, 1]] + [0, 1, 0, 1]
    fixed = np.zeros((case.N, 2), bool)
    fixed[:, 0], fixed[:, 1] = kind == DC, (np.arange(case.N) == case.ref_bus) | (kind == SOC)
    ohm = flow_coefficients(case).transpose(2, 0, 1)
    limits = np.stack([case.smax**-2.0, case.dvamin, case.dvamax], axis=1)

    # The lower limit, upper limit and start of each variable.
    voltages = np.tile([-np.inf, np.inf, 0.0], (case.N, 2, 1))
    voltages[:, 0, 2] = 1.0
    if kind != DC:
        magnitudes, angles, shifts = _idle_voltages(case)
        voltages[:, 0, 2], voltages[:, 1, 2] = magnitudes, angles * (kind == AC)
        voltages[:, 0, 0], voltages[:, 0, 1] = case.vmin, case.vmax
    products = np.empty((case.E if kind == SOC else 0, 2, 3))
    if kind == SOC:
        local[:, 1], local[:, 3] = 2 * (case.N + each), 2 * (case.N + each) + 1
        limits[:, 1] = SOCOPF().bounds(case, {})["wr"][0]
        products[:, 0] = -np.inf, 0.0, 0.0
        products[:, 1] = np.stack([case.dvamin, case.dvamax, shifts], axis=1)
    if kind == DC:
        ohm = np.zeros_like(ohm)
        ohm[:, 0, 2], ohm[:, 2, 2] = -case.b, case.b
        limits[:, 1], limits[:, 2] = dc_angle_limits(case)
    middle = (least.clip(min=-1e3) + most.clip(max=1e3)) / 2
    outputs = np.stack([least, most, np.where(np.isfinite(most - least), middle, np.clip(0, least, most))], axis=2)[
        free
    ]
    variables = [voltages.reshape(-1, 3), products.reshape(-1, 3), outputs, np.tile([0, np.inf, 0], (len(slacks), 1))]
    lower, upper, start = np.concatenate(variables).T
    widen = _SLIVER * (upper - lower < _SLIVER)
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    signs = np.repeat([-1.0, 1.0], [len(below), len(above)])

    network = Network(
        kind=kind,
        rows={AC: 4, SOC: 3, DC: 2}[kind],
        ends=ends.astype(np.uint32, order="C"),
        local=local.astype(np.uint32, order="C"),
        ohm=np.ascontiguousarray(ohm),
        limits=limits,
        shunt=np.stack([case.gs, -case.bs * (kind != DC)], axis=1),
        fixed=fixed,
        injection_row=np.concatenate([2 * case.gen_bus[gens] + sides, slacks]).astype(np.uint32),
        cost=np.concatenate([costs[gens] * (sides == 0)[:, None], np.tile([1, 0], (len(slacks), 1))]),
        bound_variable=np.concatenate([below, above]).astype(np.uint32),
        bound=np.stack([signs, np.concatenate([(lower - widen)[below], (upper + widen)[above]])], axis=1),
    )
    return Model(case, network, np.ascontiguousarray(start), free, len(slacks), price_scale(case))


def dc_angle_limits(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """In DC a rating is one more limit on the angle difference; these are the tighter of the two."""
    with np.errstate(divide="ignore"):
        rated = case.smax / np.abs(case.b)
    return np.maximum(case.dvamin, -rated), np.minimum(case.dvamax, rated)


def _idle_voltages(case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Magnitudes and angles at which little flows, and each branch's phase shift.

    At a flat start, a stiff transformer off its nominal ratio would carry a thousand times its rating.
    """
    series = case.g + 1j * case.b
    log_ratio = np.log(np.conj(-series / (case.gft + 1j * case.bft)))
    weighted = case.A.T @ sparse.diags_array(np.abs(series))
    laplacian = weighted @ case.A
    pull = np.median(np.abs(series)) / 10
    middle = np.log((case.vmin + case.vmax) / 2)
    magnitudes = spsolve(laplacian + pull * sparse.eye_array(case.N), weighted @ log_ratio.real + pull * middle)
    angles = spsolve(laplacian + 1e-6 * pull * sparse.eye_array(case.N), weighted @ log_ratio.imag)
    return np.exp(magnitudes), angles - angles[case.ref_bus], log_ratio.imag


def _output_limits(case: Case, kind: int) -> tuple[np.ndarray, np.ndarray]:
    """The (G, 2) lower and upper limits of pg and qg."""
    qgmin, qgmax = (np.zeros(case.G),) * 2 if kind == DC else (case.qgmin, case.qgmax)
    return np.stack([case.pgmin, qgmin], axis=1), np.stack([case.pgmax, qgmax], axis=1)
