"""The three formulations as the kernels' one small model, which has no flow variables."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from pglearn_datasets.formulations import SOCOPF, network
from pglearn_datasets.formulations.arrays import Arrays, Grid, end_to_end
from pglearn_datasets.formulations.kkt import price_scale
from pglearn_datasets.formulations.ptdf import shift_flows
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.parts import placed
from pglearn_datasets.solvers.branches import flow_coefficients, idle_voltages
from pglearn_datasets.solvers.fast.kernels import ac, dc, soc
from pglearn_datasets.solvers.fast.kernels.arrays import AC, DC, REACTIVE, SOC, Network, Sample
from pglearn_datasets.solvers.fast.polar import soc_centres, soc_parts

KINDS = {"ACOPF": AC, "SOCOPF": SOC, "DCOPF": DC}
BRANCHES: dict[int, ModuleType] = {AC: ac, SOC: soc, DC: dc}
_NONE = np.empty(0)
_SLIVER = 1e-7  # limits that coincide are moved this far apart, to give them an interior
# An angle limit that only the kernels need is this far from the shift. A label at it fails the check.
_ANGLE_REACH = {AC: np.pi, SOC: np.pi / 2 - 1e-3, DC: 1e4}
_NEAR_EDGE = 0.02


@dataclass(frozen=True)
class Model:
    """A `Network` with what is needed to pose samples to it and to read its solutions."""

    case: Case
    network: Network
    flat_start: np.ndarray
    free: np.ndarray  # (G, 2): which pg and qg are variables; the others are fixed by their limits
    slacks: int  # how many injections, after those of the generators, are there only to absorb infeasibility

    def outputs(self, grid: Grid, x: np.ndarray) -> np.ndarray:
        """The (samples, G, 2) values of pg and qg."""
        outputs = np.broadcast_to(_output_limits(grid, self.network.kind)[0], (len(x), *self.free.shape)).copy()
        outputs[:, self.free] = x[:, x.shape[1] - len(self.network.injection_row) : x.shape[1] - self.slacks]
        return outputs

    def confined(self, x: np.ndarray) -> np.ndarray:
        """Which samples of SOC lie at the edge of the half plane that stands in for a branch's absent angle limits."""
        theta, rho = (part[:, ~self.case.has_sector] for part in soc_parts(self.case, x)[1:])
        return np.asarray(((1 + rho) * np.cos(theta) < _NEAR_EDGE).any(axis=1))

    def pose(self, grid: Grid, inputs: Arrays) -> Sample:
        """Each field is flat, with a row for each sample unless all share it."""
        net, kind, running = self.network, self.network.kind, inputs["gen_status"] * 1.0
        fixed = np.where(self.free, 0.0, _output_limits(grid, kind)[0])
        demand = [
            -network.net_injection(grid, inputs, fixed[..., side], np.asarray(inputs[name], float), side == REACTIVE)
            for side, name in enumerate(("pd", "qd")[: net.balances])
        ]
        if kind == DC and grid.dc_shift.any():
            demand[0] = demand[0] - network.outflow(grid, shift_flows(grid, inputs))
        gens, sides = np.nonzero(self.free)
        costs = _last_axis(grid.c1, grid.quadratic_cost)[..., gens, :] * (sides == 0)[:, None]
        if len(grid.qcost_gen):
            reactive = placed(np.zeros((grid.G, 2)), grid.qcost_gen, _last_axis(grid.qcost_1, grid.qcost_2))
            costs = costs + reactive[gens] * (sides == REACTIVE)[:, None]
        costs = _flat(costs, 2) * (not self.slacks) / np.asarray(price_scale(grid))[..., None]
        lower, upper = _variable_limits(grid, kind, self.free, self.slacks)
        widen, below = _SLIVER * (upper - lower < _SLIVER), net.bound_sign < 0
        return Sample(
            demand=demand[0] + grid.gs if kind == DC else _flat(_last_axis(*demand), 2),
            shunt=_flat(_last_axis(grid.gs, -grid.bs), 2),
            coefficient=end_to_end(running[..., gens], np.tile([1.0, -1.0], self.slacks // 2)),
            cost=end_to_end(costs, np.tile([1.0, 0.0], self.slacks)),
            status=np.ones(grid.E) if inputs["branch_status"].all() else inputs["branch_status"] * 1.0,
            ohm=grid.dc_b if kind == DC else _flat(_ohm(grid, kind), 3),
            limits=_flat(branch_limits(grid, kind), 2),
            bound=np.where(below, (lower - widen)[..., net.bound_variable], (upper + widen)[..., net.bound_variable]),
            weight=_NONE,
            target=_NONE,
            near=_NONE,
        )


def build_model(case: Case, kind: int, elastic: bool = False) -> Model:
    """In an `elastic` model, generation is free, and power can be added or removed at each bus for a price of 1."""
    branches, (least, most) = BRANCHES[kind], _output_limits(case, kind)
    free = most - least > _SLIVER
    gens, sides = np.nonzero(free)
    slacks = np.repeat(np.arange(branches.BALANCES * case.N), 2 * elastic)
    lower, upper = _variable_limits(case, kind, free, len(slacks))
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    cones = len(below) + np.searchsorted(above, case.N + 1 + 2 * np.arange(case.E if kind == SOC else 0))
    links = np.flatnonzero(free[case.dcline_from, 0])
    indices = {
        "ends": np.stack([case.bus_fr, case.bus_to], axis=1),
        "fixed": {AC: 2 * case.ref_buses + 1, SOC: np.zeros(0), DC: case.ref_buses}[kind],
        "link_injection": np.searchsorted(2 * gens + sides, 2 * case.dcline_from[links]),
        "link_row": branches.BALANCES * case.far_bus[case.dcline_from[links]],
        "link_edge": case.E + links,
        "injection_row": np.concatenate([branches.BALANCES * case.gen_bus[gens] + sides, slacks]),
        "bound_variable": np.concatenate([below, above]),
        "cone_row": branches.ROWS * case.E + cones,
    }
    net = Network(
        kind=kind,
        variables=branches.VARIABLES,
        balances=branches.BALANCES,
        rows=branches.ROWS,
        link_share=case.far_share[case.dcline_from[links]],
        bound_sign=np.repeat([-1.0, 1.0], [len(below), len(above)]),
        **{name: array.astype(np.uint32, order="C") for name, array in indices.items()},
    )
    middle = np.where(
        np.isfinite(most - least), (least.clip(min=-1e3) + most.clip(max=1e3)) / 2, np.clip(0, least, most)
    )
    start = np.concatenate([_voltage_start(case, kind), middle[free], np.zeros(len(slacks))])
    return Model(case, net, start, free, len(slacks))


def branch_limits(grid: Grid, kind: int) -> np.ndarray:
    """(..., E, 4), as the kernels read them."""
    lower, upper = dc_angle_limits(grid) if kind == DC else angle_limits(grid, kind)
    least_wr = SOCOPF().bounds(grid, {})["wr"][0] * ~grid.is_wide if kind == SOC else lower
    return _last_axis(grid.smax**-2.0, least_wr, upper, 2 / (upper - lower))


def angle_limits(grid: Grid, kind: int) -> tuple[np.ndarray, np.ndarray]:
    """Finite limits of the kernels' θ. In SOC, that is measured from `soc_centres`."""
    if not len(grid.wide_branches):
        return grid.dvamin, grid.dvamax
    reach = _ANGLE_REACH[kind]
    if kind == SOC:
        return np.where(grid.has_sector, grid.sector_low, -reach), np.where(grid.has_sector, grid.sector_high, reach)
    centre = grid.shift.clip(grid.dvamin, grid.dvamax)
    lower, upper = np.isinf(grid.dvamin), np.isinf(grid.dvamax)
    return np.where(lower, centre - reach, grid.dvamin), np.where(upper, centre + reach, grid.dvamax)


def _ohm(grid: Grid, kind: int) -> np.ndarray:
    """(..., E, 4, 3)."""
    ohm = np.moveaxis(flow_coefficients(grid), -1, -3)
    if kind == SOC and len(grid.wide_branches):
        turned = (ohm[..., 1] + 1j * ohm[..., 2]) * np.exp(-1j * soc_centres(grid))[:, None]
        ohm[..., 1], ohm[..., 2] = turned.real, turned.imag
    return ohm


def _variable_limits(grid: Grid, kind: int, free: np.ndarray, slacks: int) -> tuple[np.ndarray, ...]:
    """The lower and the upper limit of each entry of x."""

    def side(
        v: np.ndarray, theta: np.ndarray, rho: float, outputs: np.ndarray, slack: float, none: float
    ) -> np.ndarray:
        at_buses = {AC: _flat(_last_axis(v, none), 2), SOC: v, DC: np.full(v.shape[-1], none)}[kind]
        own = _flat(_last_axis(theta, rho), 2) if kind == SOC else np.empty(0)
        return end_to_end(at_buses, own, outputs[..., free], np.full(slacks, slack))

    (least, most), (low, high) = _output_limits(grid, kind), angle_limits(grid, SOC)
    return side(grid.vmin, low, -np.inf, least, 0.0, -np.inf), side(grid.vmax, high, 0.0, most, np.inf, np.inf)


def _voltage_start(case: Case, kind: int) -> np.ndarray:
    if kind == DC:
        return idle_voltages(case)[1] if case.dc_shift.any() else np.zeros(case.N)
    magnitudes, angles = idle_voltages(case)
    if kind == AC:
        return _flat(_last_axis(magnitudes, angles), 2)
    return end_to_end(magnitudes, _flat(_last_axis(case.shift - soc_centres(case), 0), 2))


def dc_angle_limits(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """In DC a rating is one more limit on the angle difference; these are the tighter of the two."""
    with np.errstate(divide="ignore"):
        rated = case.smax / np.abs(case.dc_b)
    lower, upper = angle_limits(case, DC)
    return np.maximum(lower, case.dc_shift - rated), np.minimum(upper, case.dc_shift + rated)


def _output_limits(grid: Grid, kind: int) -> tuple[np.ndarray, np.ndarray]:
    """The (..., G, 2) lower and upper limits of pg and qg."""
    qgmin, qgmax = (0.0, 0.0) if kind == DC else (grid.qgmin, grid.qgmax)
    return _last_axis(grid.pgmin, qgmin), _last_axis(grid.pgmax, qgmax)


def _last_axis(*arrays: np.ndarray | float) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*arrays), axis=-1)


def _flat(array: np.ndarray, axes: int) -> np.ndarray:
    """With its last axes as one."""
    return array.reshape(*array.shape[:-axes], int(np.prod(array.shape[-axes:])))
