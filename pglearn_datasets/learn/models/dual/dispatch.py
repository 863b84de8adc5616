"""The primal side of the model `dual`: a dispatch that meets every constraint but perhaps the branches' limits."""

import torch
from torch import Tensor

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Grid, at_buses, in_service
from pglearn_datasets.formulations.ptdf import shift_flows, susceptances
from pglearn_datasets.learn import layers
from pglearn_datasets.learn.models.balancing import balanced
from pglearn_datasets.learn.models.dual_heads import flow_limits, working_range
from pglearn_datasets.learn.physics import Physics, Tensors

_MARGIN = 0.02  # of a branch's limit, which training keeps free so that an error does not reach it


def dispatched(physics: Physics, batch: Tensors, grid: Grid, inputs: Tensors, share: Tensor) -> dict[str, Tensor]:
    """All variables, from the share of its range at which each unit would run."""
    lower, upper = working_range(grid, inputs)
    if physics.is_dispatch:
        reserves = physics.formulation.bounds(grid, inputs)["r"]
        limits = network.switched_bounds(grid.pgmin, grid.pgmax - reserves[0], inputs.get("gen_status"))
        pg = torch.lerp(lower, upper - reserves[0], share)
        return physics.complete(batch, {"pg": balanced(grid, inputs, pg, {"pg": limits, "r": reserves})})
    pg = _balanced_by_island(grid, inputs, torch.lerp(lower, upper, share), lower, upper)
    susceptance, held = susceptances(grid, inputs), shift_flows(grid, inputs)
    va = grid.dc_flows.angles(susceptance, _surplus(grid, inputs, pg) + network.outflow(grid, held))
    return {"pg": pg, "va": va.to(pg), "pf": (susceptance * grid.dc_flows.across(va) - held).to(pg)}


def overloads(physics: Physics, grid: Grid, inputs: Tensors, pf: Tensor) -> Tensor:
    """How far each flow reaches into the margin of its limits."""
    least, most = (-grid.smax, grid.smax) if physics.is_dispatch else flow_limits(grid)
    margin = _MARGIN * (most - least) / 2
    return in_service(torch.maximum(pf - most + margin, least + margin - pf).clamp(min=0), inputs.get("branch_status"))


def _surplus(grid: Grid, inputs: Tensors, pg: Tensor) -> Tensor:
    return network.net_injection(grid, inputs, pg, inputs["pd"]) - grid.gs


def _balanced_by_island(grid: Grid, inputs: Tensors, pg: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """DC lines keep their flows, and each island's own generators make up what it lacks."""
    surplus = at_buses(grid, _surplus(grid, inputs, pg), grid.island_ref)[..., grid.ref_buses]
    own = (grid.island_ref[grid.gen_bus] == grid.ref_buses[:, None]) & ~grid.is_terminal
    start, lower, upper = (values[:, None] * own for values in (pg, lower, upper))
    return layers.power_balance(start, lower, upper, start.sum(-1) - surplus).sum(1) + pg * grid.is_terminal
