"""What the network reads of an operating point. No feature has a unit, or grows with the grid."""

from typing import NamedTuple

import torch
from torch import Tensor

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.instance import impedance
from pglearn_datasets.learn.models.graph.point import Point

FIXED, BUS, GENERATOR = 10, 14, 9
_LONGEST_RELIEF = 3.0


class Features(NamedTuple):
    bus: Tensor
    generator: Tensor
    relief: Tensor
    """The change of each generator's logit that would remove the overloads, to first order."""


@torch.no_grad()
def fixed_features(point: Point) -> Tensor:
    """Those of each bus that no step changes."""
    grid, on = point.grid, (point.weights != 0).to(point.pd)
    powers = point.pd, point.qd, grid.bs, point.at_buses(point.p_range), point.q_range
    return _stacked(
        *((power / point.unit).asinh() for power in powers),
        (point.strength / point.unit / 100 + 1e-3).log(),
        3 * point.at_ends(grid.g * on, grid.g * on) / point.strength.clamp(min=1e-9),
        point.at_ends(on, on).log1p() - 1,
        point.at_ends(1 - on, 1 - on),
        point.at_ends(on * (grid.inverse_tap - 1), on * (1 - grid.inverse_tap)) * 20,
    )


@torch.no_grad()
def features(point: Point) -> Features:
    """The mismatches, the room to each limit, and what power at each bus does to losses and overloads."""
    grid, flows, unit = point.grid, point.flows, point.unit
    apparent = flows["pf"].hypot(flows["qf"]).maximum(flows["pt"].hypot(flows["qt"]))
    overload, loading = (apparent - grid.smax).relu(), (apparent / grid.smax.clamp(min=1e-9)).clamp(max=1.2)
    r, direction, tight = impedance(grid)[0], flows["pf"].sign(), loading**8
    by_flow = torch.stack([r * (flows["pf"] - flows["pt"]), direction * overload, direction * tight])
    by_bus = point.angles(network.outflow(grid, point.weights * by_flow))

    # More power from one unit means less from those at the margin.
    give, by_unit = point.give, by_bus[..., grid.gen_bus]
    total_give = point.of_island(give) + 1e-6 * unit
    losses, overloads, crowding = by_unit - point.of_island(give * by_unit) / total_give
    length = overload.square().sum(-1, True) / ((give * overloads**2).sum(-1, True) + 1e-9 * unit**3)
    relief = (-length * overloads).clamp(-_LONGEST_RELIEF, _LONGEST_RELIEF) * ~grid.is_terminal
    cost = point.marginal_cost(point.pg)
    price = point.of_island(give * cost) / total_give
    dearer = (cost - price) / point.mean_price
    has_range = point.p_range > 0

    bus = _stacked(
        (point.p_mismatch() * 10 / unit).asinh(),
        (point.q_mismatch * 30 / unit).asinh(),
        (point.q_used * 3 / unit).asinh(),
        ((point.q_range - point.q_used) * 3 / unit).asinh(),
        ((point.q_used + point.q_least) / unit).asinh(),
        ((grid.vmax - point.vm) * 100).asinh() - 1.5,
        ((point.vm - grid.vmin) * 100).asinh() - 2.5,
        (point.at_buses(point.pg) / unit).asinh(),
        (point.at_buses(give) / unit).asinh(),
        (point.at_buses(dearer * has_range) * 10).asinh(),
        point.at_ends(tight, tight),
        (point.at_ends(overload, overload) * 10 / unit).asinh(),
        (point.at_ends(r * flows["qf"], r * flows["qt"]) * 300).asinh(),
        (point.at_ends(r * flows["pf"], r * flows["pt"]) * 50).asinh(),
    )
    generator = _stacked(
        (point.logit / 3).asinh(),
        (point.p_range / unit).asinh() - 2,
        (dearer * 10).asinh(),
        ((dearer + losses * price / point.mean_price) * 20).asinh(),
        (losses * 20).asinh(),
        (crowding * 3).asinh(),
        relief,
        give / total_give * 2,
        grid.is_terminal.to(give),
    )
    return Features(bus, generator, relief)


def _stacked(*columns: Tensor) -> Tensor:
    """(part, sample, feature), so that a step along a branch moves one contiguous block."""
    return torch.stack(torch.broadcast_tensors(*columns)).permute(2, 1, 0).contiguous()
