"""Repair layers: differentiable functions whose result meets a constraint. The grid's axis comes last.

Limits are tensors, arrays or numbers that broadcast against the value. They may be equal, and they may be infinite.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from pglearn_datasets.errors import PGLearnError

Limit = Tensor | np.ndarray | float


def clamp(x: Tensor, lower: Limit | None, upper: Limit | None) -> Tensor:
    """min(max(x, lower), upper)."""
    return x.clamp(*(None if limit is None else _like(x, limit) for limit in (lower, upper)))


def sigmoid(x: Tensor, lower: Limit, upper: Limit) -> Tensor:
    """lower + (upper − lower)·σ(x). Where a limit is infinite, `softplus`."""
    return _bounded(x, lower, upper, lambda low, high: low + (high - low) * x.sigmoid())


def tanh(x: Tensor, lower: Limit, upper: Limit) -> Tensor:
    """lower + (upper − lower)·(1 + tanh x)/2. Where a limit is infinite, `softplus`."""
    return _bounded(x, lower, upper, lambda low, high: low + (high - low) * (1 + x.tanh()) / 2)


def softplus(x: Tensor, lower: Limit, upper: Limit) -> Tensor:
    """x + softplus(lower − x) − softplus(x − upper): a smooth clamp."""

    # Written as a correction to the clamp, so that a large x does not cancel itself. An absent limit adds e^(−∞) = 0.
    def bump(distance: Tensor) -> Tensor:
        return functional.softplus(torch.where(distance < 0, distance, -distance))

    lower, upper = _like(x, lower), _like(x, upper)
    hard = torch.where(x < lower, lower, torch.where(x < upper, x, upper))
    return (hard + bump(x - lower) - bump(x - upper)).clamp(lower, upper)


def power_balance(pg: Tensor, lower: Limit, upper: Limit, demand: Limit) -> Tensor:
    """Σpg = demand, by moving every unit the same share of the way to its upper limit, or to its lower one.

    `pg` must be within its limits, and stays so. If they do not allow the demand, every unit ends at its limit.
    """
    lower, upper, demand = _like(pg, lower), _like(pg, upper), _total("demand", demand, pg)
    shortage = (demand - pg.sum(-1))[..., None]
    sign = torch.where(shortage < 0, -1, 1)
    room = torch.where(shortage < 0, pg - lower, upper - pg)
    room = torch.where(room.isinf(), sign * shortage, room)  # a unit without a limit could take it all
    return (pg + sign * room * _share(sign * shortage, room.sum(-1, keepdim=True))).clamp(lower, upper)


def reserves(pg: Tensor, upper: Limit, rmax: Limit, requirement: Limit) -> Tensor:
    """A dispatch with the same total that leaves Σ min(rmax, upper − pg) ≥ requirement, if any such dispatch does.

    Power moves from the units above upper − rmax, which frees reserves, to those below it, which costs none.
    With rmax ≤ upper − lower, `pg` stays within its limits.
    """
    upper, rmax, requirement = _like(pg, upper), _like(pg, rmax), _total("requirement", requirement, pg)
    above = (pg - (upper - rmax)).clamp(min=0)
    shortage = (requirement - (rmax - above).sum(-1)).clamp(min=0)[..., None]
    below = ((upper - rmax) - pg).clamp(min=0)
    below = torch.where(below.isinf(), shortage, below)
    total_above, total_below = above.sum(-1, keepdim=True), below.sum(-1, keepdim=True)
    moved = shortage.minimum(total_above).minimum(total_below)
    return pg + below * _share(moved, total_below) - above * _share(moved, total_above)


def slack_angle(va: Tensor, ref_bus: int | Tensor) -> Tensor:
    """va − va[ref_bus], which changes no flow. With islands, give each bus's own: `physics.grid.island_ref`."""
    return va - (va[..., ref_bus] if getattr(ref_bus, "ndim", 0) else va[..., ref_bus, None])


def angle_differences(
    va: Tensor,
    bus_fr: Tensor,
    bus_to: Tensor,
    lower: Limit,
    upper: Limit,
    status: Tensor | None = None,
    anchor: Tensor | None = None,
) -> Tensor:
    """anchor + t·(va − anchor), with the largest t ≤ 1 that keeps every branch in service within its angle limits.

    `anchor` must meet the limits. The default, all zeros, does if lower ≤ 0 ≤ upper. Clamping each difference
    instead would give differences that no bus angles have, since they must add up to 0 around every loop.
    """
    anchor = torch.zeros_like(va) if anchor is None else anchor
    start = anchor[..., bus_fr] - anchor[..., bus_to]
    step = va[..., bus_fr] - va[..., bus_to] - start
    room = torch.where(step < 0, start - _like(va, lower), _like(va, upper) - start).clamp(min=0)
    over = step.abs() > room if status is None else (step.abs() > room) & (status != 0)
    t = torch.where(over, _share(room, step.abs()), 1.0).amin(-1, keepdim=True)
    return anchor + t * (va - anchor)


def _like(x: Tensor, limit: Limit) -> Tensor:
    return limit if isinstance(limit, Tensor) else x.new_tensor(limit)


def _total(name: str, value: Limit, pg: Tensor) -> Tensor:
    """A column of totals would broadcast, and pair each instance with every other's."""
    total = _like(pg, value)
    if pg.dim() > 1 and total.shape[:-1] == pg.shape[:-1]:
        raise PGLearnError(
            f"{name} has shape {tuple(total.shape)}, but is one total for each instance: {tuple(pg.shape[:-1])}."
        )
    return total


def _share(part: Tensor, whole: Tensor) -> Tensor:
    """min(part/whole, 1), and next to 0 where `whole` is. Neither the value nor its gradient overflows."""
    return part.minimum(whole) / torch.where(whole > torch.finfo(whole.dtype).tiny ** 0.5, whole, 1.0)


def _bounded(x: Tensor, lower: Limit, upper: Limit, between: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    lower, upper = _like(x, lower), _like(x, upper)
    finite = lower.isfinite() & upper.isfinite()
    inside = between(lower.where(finite, 0.0), upper.where(finite, 0.0))
    return torch.where(finite, inside.clamp(lower, upper), softplus(x, lower, upper))
