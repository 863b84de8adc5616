"""The repairs of an economic dispatch, put together for a grid."""

from torch import Tensor

from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.formulations.schema import Bounds
from pglearn_datasets.learn import layers
from pglearn_datasets.learn.physics import Tensors


def balanced(grid: Grid, inputs: Tensors, pg: Tensor, bounds: Bounds) -> Tensor:
    """E2ELR's repairs. DC lines keep their flows, and the real generators cover their losses."""
    (lower, upper), (rmin, rmax) = bounds["pg"], bounds["r"]
    demand, requirement = inputs["pd"].sum(-1), inputs["reserve_requirement"]
    if len(grid.dcline_from):
        held = grid.is_terminal
        demand = demand - (pg * grid.far_share).sum(-1)
        requirement = requirement - (held * rmax.minimum(upper + rmin - pg)).sum(-1)
        lower, upper, rmin, rmax = pg.where(held, lower), pg.where(held, upper), rmin * ~held, rmax * ~held
    return layers.reserves(layers.power_balance(pg, lower, upper, demand), upper + rmin, rmax, requirement)
