"""A batch of operating points, and the physical steps that move them. Nothing here is learned."""

import numpy as np
import torch
from torch import Tensor

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import at_buses, in_service
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.models.graph.solves import Solves
from pglearn_datasets.learn.physics import Physics, Tensors

VOLTAGE_STEP = 0.01
_START_VOLTAGE, _LOWEST_VOLTAGE = 1.02, 0.1
_PRICE_BLUR = 0.02  # of the mean price: units this close in cost share the margin at the start
_BISECTIONS = 16
_MOST_LOGIT, _LONGEST_STEP = 9.0, 2.0


def power_unit(case: Case) -> float:
    """The mean apparent demand of a bus. In this unit, grids of any size and base look alike."""
    return float(np.hypot(case.pd, case.qd).sum()) / case.N or 1.0


class Point:
    """pg = lower + range·σ(logit), and the voltages. Each bus makes the reactive power that it needs, if it can.

    It starts at the merit order's dispatch, and at angles that only follow the phase shifts.
    """

    logit: Tensor

    def __init__(self, physics: Physics, solves: Solves, batch: Tensors) -> None:
        self._formulation, self._solves, self.unit = physics.formulation, solves, power_unit(physics.case)
        self.inputs = inputs = physics.inputs(batch)
        self.grid = grid = resolve(physics.grid, inputs)
        pd, bounds = inputs["pd"], physics.bounds(batch)
        plenty = 2 * pd.hypot(inputs["qd"]).detach().sum(-1, keepdim=True) + self.unit
        self._p_lower, self.p_range = _finite(*bounds["pg"], plenty)
        self._q_lower, self._q_range = _finite(*bounds["qg"], plenty)
        self.q_least, self.q_range = self.at_buses(self._q_lower), self.at_buses(self._q_range)
        self.pd, self.qd = (at_buses(grid, inputs[name], grid.load_bus) for name in ("pd", "qd"))
        # |y| rather than 1/x, with which decoupled steps would fail where r is as large as x.
        self.weights = in_service(grid.g.hypot(grid.b).copysign(0 - grid.b), inputs.get("branch_status"))
        self.strength = self.at_ends(self.weights.abs(), self.weights.abs())
        self._island = grid.island_ref[grid.gen_bus]

        self._dispatch_by_merit()
        self.vm = torch.full_like(self.pd, _START_VOLTAGE).clamp(grid.vmin, grid.vmax)
        self.va = self.angles(network.outflow(grid, self.weights * grid.shift).expand_as(self.pd))
        self._measure()

    @property
    def pg(self) -> Tensor:
        return self._p_lower + self.p_range * self.logit.sigmoid()

    @property
    def give(self) -> Tensor:
        """d pg / d logit, for the generators that balance their island. DC lines do not."""
        share = self.logit.sigmoid()
        return self.p_range * share * (1 - share) * ~self.grid.is_terminal

    @property
    def q_room(self) -> Tensor:
        """How far each bus is from the nearer limit of its reactive power."""
        return self.q_used.minimum(self.q_range - self.q_used)

    def variables(self) -> dict[str, Tensor]:
        share = self.q_used / self.q_range.clamp(min=1e-12)
        qg = self._q_lower + self._q_range * share[:, self.grid.gen_bus]
        return {"pg": self.pg, "qg": qg, "vm": self.vm, "va": self.va}

    def settle(self, hold: Tensor, move: Tensor | float = 0.0, push: Tensor | float = 0.0) -> None:
        """One step of a decoupled power flow: cover demand and losses, then correct the angles, then the voltages.

        A bus spends the reactive power `hold` for each `VOLTAGE_STEP` that its change of voltage is off `move`.
        `push` is reactive power to add.
        """
        for _ in range(2):
            short = -self._by_island(self.p_mismatch())
            step = short / (self.of_island(self.give) + 1e-6 * self.unit)
            self.logit = self.logit + step.clamp(-_LONGEST_STEP, _LONGEST_STEP) * ~self.grid.is_terminal
        self.va = self.va + self.angles(self.p_mismatch() / self.vm**2)
        self._measure()
        # A bus that is pressed against a limit stays there. Its mismatch would drag its neighbours after it.
        lowest, highest = self.grid.vmin.clamp(min=_LOWEST_VOLTAGE), self.grid.vmax
        pinned = torch.where(self.q_mismatch < 0, self.vm <= lowest, (self.vm >= highest) & (self.q_mismatch > 0))
        stiffness = hold / VOLTAGE_STEP + self.unit + pinned * self.strength
        power = (self.q_mismatch * ~pinned + push) / self.vm + stiffness * move
        self.vm = (self.vm + self._solves.voltages(self.weights, stiffness, power)).clamp(lowest, highest)
        self._measure()

    def p_mismatch(self) -> Tensor:
        return network.net_injection(self.grid, self.inputs, self.pg, self.inputs["pd"]) - self._p_leaving

    def marginal_cost(self, pg: Tensor) -> Tensor:
        return self._formulation.objective_gradient(self.grid, self.inputs, {"pg": pg})["pg"]

    def angles(self, power: Tensor) -> Tensor:
        return self._solves.angles(self.weights, power)

    def at_buses(self, per_generator: Tensor) -> Tensor:
        return at_buses(self.grid, per_generator, self.grid.gen_bus)

    def at_ends(self, at_from: Tensor, at_to: Tensor) -> Tensor:
        return at_buses(self.grid, at_from, self.grid.bus_fr) + at_buses(self.grid, at_to, self.grid.bus_to)

    def of_island(self, per_generator: Tensor) -> Tensor:
        """For each generator, the sum over those of its island."""
        return at_buses(self.grid, per_generator, self._island).index_select(-1, self._island)

    def _by_island(self, per_bus: Tensor) -> Tensor:
        return at_buses(self.grid, per_bus, self.grid.island_ref).index_select(-1, self._island)

    def _measure(self) -> None:
        self.flows = flows = self._formulation.flows(self.grid, self.inputs, {"vm": self.vm, "va": self.va})
        w = self.vm**2
        self._p_leaving = self.at_ends(flows["pf"], flows["pt"]) + self.grid.gs * w
        needed = self.at_ends(flows["qf"], flows["qt"]) - self.grid.bs * w + self.qd - self.q_least
        self.q_used = needed.relu().minimum(self.q_range)
        self.q_mismatch = self.q_used - needed

    @torch.no_grad()
    def _dispatch_by_merit(self) -> None:
        """Bisect for each island's price. A cost counts as a parabola with its slopes at the two limits."""
        low, high = self.marginal_cost(self._p_lower), self.marginal_cost(self._p_lower + self.p_range)
        cost, real = (low + high) / 2, ~self.grid.is_terminal
        self.mean_price = (cost.abs() * self.p_range).sum(-1, True) / self.p_range.sum(-1, True).clamp(min=1e-9) + 1e-9
        blur = _PRICE_BLUR * self.mean_price + (high - low) / 4
        demand = self._by_island(self.pd)
        least, most = (cost - _MOST_LOGIT * blur).amin(-1, True), (cost + _MOST_LOGIT * blur).amax(-1, True)
        for _ in range(_BISECTIONS):
            self.price = (least + most) / 2
            self.logit = ((self.price - cost) / blur).clamp(-_MOST_LOGIT, _MOST_LOGIT) * real
            short = self.of_island(self.pg) < demand
            least, most = self.price.where(short, least), most.where(short, self.price)


def _finite(lower: Tensor, upper: Tensor, plenty: Tensor) -> tuple[Tensor, Tensor]:
    """The lower limit and the range, where a limit beyond `plenty` is moved there."""
    lower, upper = lower.maximum(upper.minimum(-plenty)), upper.minimum(lower.maximum(plenty))
    return lower, upper - lower
