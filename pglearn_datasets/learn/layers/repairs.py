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
    """Cut values off at their limits: min(max(x, lower), upper).

    It reaches the limits exactly, but a value beyond them gets no gradient.

    Args:
        x: A network's output, (samples, parts) or any other shape.
        lower: The lower limits: a tensor, array or number that broadcasts against `x`. It may be −∞.
        upper: The upper limits, likewise. They may be ∞, or equal to `lower`.

    Example:
        ```python
        import torch
        from pglearn_datasets.learn import layers

        print(layers.clamp(torch.tensor([-3.0, 0.5, 3.0]), 0, 2))  # 0, 0.5, 2
        ```
    """
    return x.clamp(*(None if limit is None else _like(x, limit) for limit in (lower, upper)))


def sigmoid(x: Tensor, lower: Limit, upper: Limit) -> Tensor:
    """Map values to between their limits: lower + (upper − lower)·σ(x).

    0 goes to the middle. Where a limit is infinite, it acts as `softplus`.

    Args:
        x: A network's output, (samples, parts) or any other shape.
        lower: The lower limits: a tensor, array or number that broadcasts against `x`. It may be −∞.
        upper: The upper limits, likewise. They may be ∞, or equal to `lower`.

    Example:
        ```python
        import torch
        from pglearn_datasets.learn import layers

        print(layers.sigmoid(torch.tensor([-3.0, 0.5, 3.0]), 0, 2))  # 0.09, 1.24, 1.91
        ```
    """
    return _bounded(x, lower, upper, lambda low, high: low + (high - low) * x.sigmoid())


def tanh(x: Tensor, lower: Limit, upper: Limit) -> Tensor:
    """Map values to between their limits: lower + (upper − lower)·(1 + tanh x)/2.

    It is twice as steep as `sigmoid`. Where a limit is infinite, it acts as `softplus`.

    Args:
        x: A network's output, (samples, parts) or any other shape.
        lower: The lower limits: a tensor, array or number that broadcasts against `x`. It may be −∞.
        upper: The upper limits, likewise. They may be ∞, or equal to `lower`.

    Example:
        ```python
        import torch
        from pglearn_datasets.learn import layers

        print(layers.tanh(torch.tensor([-3.0, 0.5, 3.0]), 0, 2))  # 0.00, 1.46, 2.00
        ```
    """
    return _bounded(x, lower, upper, lambda low, high: low + (high - low) * (1 + x.tanh()) / 2)


def softplus(x: Tensor, lower: Limit, upper: Limit) -> Tensor:
    """A smooth clamp: x + softplus(lower − x) − softplus(x − upper).

    A value that is far from both limits stays as it is.

    Args:
        x: A network's output, (samples, parts) or any other shape.
        lower: The lower limits: a tensor, array or number that broadcasts against `x`. It may be −∞.
        upper: The upper limits, likewise. They may be ∞, or equal to `lower`.

    Example:
        ```python
        import torch
        from pglearn_datasets.learn import layers

        print(layers.softplus(torch.tensor([-3.0, 0.5, 3.0]), 0, 2))  # 0.04, 0.77, 1.74
        ```
    """

    # Written as a correction to the clamp, so that a large x does not cancel itself. An absent limit adds e^(−∞) = 0.
    def bump(distance: Tensor) -> Tensor:
        return functional.softplus(torch.where(distance < 0, distance, -distance))

    lower, upper = _like(x, lower), _like(x, upper)
    hard = torch.where(x < lower, lower, torch.where(x < upper, x, upper))
    return (hard + bump(x - lower) - bump(x - upper)).clamp(lower, upper)


def power_balance(pg: Tensor, lower: Limit, upper: Limit, demand: Limit) -> Tensor:
    """Make the generators meet the demand, each moving the same share of the way to its upper or its lower limit.

    Args:
        pg: The dispatch, (samples, generators). It must be within its limits.
        lower: The generators' lower limits, as `Physics.bounds` gives them.
        upper: Their upper limits.
        demand: The total to generate, (samples,).

    Returns:
        A dispatch within the limits that sums to `demand`. If they do not allow that, every generator is at its limit.

    Example:
        ```python
        import torch
        from pglearn_datasets.learn import layers

        pg, lower, upper = torch.tensor([[1.0, 1.0]]), torch.zeros(2), torch.tensor([2.0, 4.0])
        print(layers.power_balance(pg, lower, upper, demand=torch.tensor([4.0])))  # 1.5, 2.5
        ```
    """
    lower, upper, demand = _like(pg, lower), _like(pg, upper), _total("demand", demand, pg)
    shortage = (demand - pg.sum(-1))[..., None]
    sign = torch.where(shortage < 0, -1, 1)
    room = torch.where(shortage < 0, pg - lower, upper - pg)
    room = torch.where(room.isinf(), sign * shortage, room)  # a unit without a limit could take it all
    return (pg + sign * room * _share(sign * shortage, room.sum(-1, keepdim=True))).clamp(lower, upper)


def reserves(pg: Tensor, upper: Limit, rmax: Limit, requirement: Limit) -> Tensor:
    """Shift a dispatch until it leaves the required reserves: Σ min(rmax, upper − pg) ≥ requirement.

    Power moves from the generators above upper − rmax, which frees reserves, to those below it, which costs none.

    Args:
        pg: The dispatch, (samples, generators). It stays within its limits if rmax ≤ upper − lower.
        upper: The generators' upper limits.
        rmax: The most reserve that each can offer, as in `input/rmax`.
        requirement: The total reserve that is needed, (samples,).

    Returns:
        A dispatch with the same total. It meets the requirement if any such dispatch does.

    Example:
        ```python
        import torch
        from pglearn_datasets.learn import layers

        pg, upper, rmax = torch.tensor([[2.0, 0.0]]), torch.tensor([2.0, 2.0]), torch.ones(2)
        print(layers.reserves(pg, upper, rmax, requirement=torch.tensor([1.5])))  # 1.5, 0.5
        ```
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
    """Shift all angles so that the reference bus has 0. No flow changes.

    Args:
        va: The angles in radians, (samples, buses).
        ref_bus: The reference bus, from 0. For a grid with islands, give each bus's own reference bus, which is
            `physics.grid.island_ref`. That serves any other grid too.

    Example:
        ```python
        import torch
        from pglearn_datasets.learn import layers

        print(layers.slack_angle(torch.tensor([[0.1, 0.3, -0.2]]), ref_bus=0))  # 0, 0.2, -0.3
        ```
    """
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
    """Scale the angles down until every branch in service is within its angle limits.

    The result is anchor + t·(va − anchor), with the largest t ≤ 1 that will do. Clamping each difference instead
    would give differences that no bus angles have, since they must add up to 0 around every loop.

    Args:
        va: The angles in radians, (samples, buses).
        bus_fr: Each branch's from bus, as in `physics.grid.bus_fr`.
        bus_to: Each branch's to bus.
        lower: The least angle difference of each branch, as in `physics.grid.dvamin`.
        upper: The largest, as in `physics.grid.dvamax`.
        status: Which branches are in service, as in `input/branch_status`. Default: all.
        anchor: Angles that meet the limits. The default, all zeros, does so if lower ≤ 0 ≤ upper.

    Example:
        ```python
        import torch
        from pglearn_datasets.learn import layers

        va, bus_fr, bus_to = torch.tensor([[0.0, -1.0, -1.2]]), torch.tensor([0, 1]), torch.tensor([1, 2])
        print(layers.angle_differences(va, bus_fr, bus_to, -0.5, 0.5))  # 0, -0.5, -0.6
        ```
    """
    anchor = torch.zeros_like(va) if anchor is None else anchor
    start = anchor[..., bus_fr] - anchor[..., bus_to]
    step = va[..., bus_fr] - va[..., bus_to] - start
    room = torch.where(step < 0, start - _like(va, lower), _like(va, upper) - start).clamp(min=0)
    over = step.abs() > room if status is None else (step.abs() > room) & (status != 0)
    t = torch.where(over, _share(room, step.abs()), 1.0).amin(-1, keepdim=True)
    return anchor + t * (va - anchor)


def _like(x: Tensor, limit: Limit) -> Tensor:
    if isinstance(limit, Tensor):
        return limit
    return torch.tensor(limit, dtype=x.dtype if x.is_floating_point() else None, device=x.device)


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
