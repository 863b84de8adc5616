"""Training losses. Each is a module, and `loss(batch, x)` is its mean over the batch.

A penalty or a Lagrangian wraps another loss: `PenaltyLoss(physics, ObjectiveLoss(physics))` needs no labels.
"""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, distributed, nn

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.learn.checks import require_positive, shown
from pglearn_datasets.learn.physics import Physics, Tensors, require_physics, sizes_of

__all__ = ["LagrangianDualLoss", "ObjectiveLoss", "PenaltyLoss", "SupervisedLoss"]
ERRORS: Mapping[str, Callable[[Tensor, float], Tensor]] = {
    "l1": lambda difference, scale: difference.abs().mean() / scale,
    "mse": lambda difference, scale: difference.square().mean() / scale**2,
}


class SupervisedLoss(nn.Module):
    """The mean over the variables in `scales` of mean |x − label| / scale. By default, the independent ones at 1.

    With `error="mse"`, each |x − label| / scale is squared.
    """

    def __init__(self, physics: Physics, scales: Mapping[str, float] | None = None, error: str = "l1") -> None:
        super().__init__()
        if error not in ERRORS:
            raise unknown("error", error, ERRORS)
        self.physics, self.error = require_physics(physics), error
        self.scales = _named(scales or dict.fromkeys(physics.independent, 1.0), "variable", physics.formulation.primal)
        for name, scale in self.scales.items():
            require_positive(f"The scale of {name}", scale)

    def forward(self, batch: Tensors, x: Tensors) -> Tensor:
        labels, error = self.physics.labels(batch), ERRORS[self.error]
        self.physics._check(x, tuple(self.scales))  # a wrong shape may broadcast
        return torch.stack([error(x[name] - labels[name], scale) for name, scale in self.scales.items()]).mean()


class ObjectiveLoss(nn.Module):
    """f(x) / scale. The default scale is the base case's demand at the mean price, which makes the loss about 1."""

    def __init__(self, physics: Physics, scale: float | None = None) -> None:
        super().__init__()
        self.physics = require_physics(physics)
        price = np.abs(np.append(physics.case.c1, physics.case.kink_slope))
        self.scale = scale or float(price.sum() / max(1, np.count_nonzero(price)) * abs(physics.case.pd.sum())) or 1.0

    def forward(self, batch: Tensors, x: Tensors) -> Tensor:
        return self.physics.objective(batch, x).mean() / self.scale


class PenaltyLoss(nn.Module):
    """base + Σ weight·mean(violation) over constraint groups. `weight` is one number, or a mapping by group."""

    def __init__(self, physics: Physics, base: nn.Module, weight: float | Mapping[str, float] = 1.0) -> None:
        super().__init__()
        self.physics, self.base = require_physics(physics), _wrapped(base)
        groups = physics.formulation.dual
        self.weights = _named(weight if isinstance(weight, Mapping) else dict.fromkeys(groups, weight), "group", groups)

    def forward(self, batch: Tensors, x: Tensors) -> Tensor:
        violations = self.physics.violations(batch, x)
        return self.base(batch, x) + sum(weight * violations[name].mean() for name, weight in self.weights.items())


class LagrangianDualLoss(nn.Module):
    """base + Σ mean(λ·violation) over constraint groups, with one multiplier λ per constraint, from 0.

    `update` is the step of dual ascent: λ += step·(the mean violation over the training batches since the last one).
    """

    multipliers: Tensor
    _total: Tensor

    def __init__(self, physics: Physics, base: nn.Module, step: float = 1.0) -> None:
        super().__init__()
        self.physics, self.base, self.step = require_physics(physics), _wrapped(base), step
        self.sizes = sizes_of(physics.case, physics.formulation.dual)
        """How many of `multipliers` belong to each group, in order."""
        like = physics.grid.vmin
        self.register_buffer("multipliers", like.new_zeros(sum(self.sizes.values())))
        # A plain attribute: distributed training overwrites each rank's buffers with those of rank 0.
        self._total = like.new_zeros(len(self.multipliers) + 1)

    def forward(self, batch: Tensors, x: Tensors) -> Tensor:
        violations = self.physics.violations(batch, x)
        rows = [violations[name].reshape(-1, size) for name, size in self.sizes.items()]
        means = [row.mean(0) for row in rows]
        if self.training:
            seen = torch.cat([*means, means[0].new_ones(1)]).detach() * len(rows[0])
            self._total = self._total.to(seen) + seen
        weights = self.multipliers.split(list(self.sizes.values()))
        return self.base(batch, x) + sum((weight * mean).mean() for weight, mean in zip(weights, means, strict=True))

    def update(self) -> None:
        total = self._total.to(self.multipliers, copy=True)
        if distributed.is_available() and distributed.is_initialized():
            distributed.all_reduce(total)
        self.multipliers += self.step * total[:-1] / total[-1].clamp(min=1)
        self._total = torch.zeros_like(total)


def optimality_gap(physics: Physics, batch: Tensors, x: Tensors) -> Tensor:
    """|cost − the label's cost| of each instance, over the label's cost unless that is 0."""
    cost, best = physics.objective(batch, x), physics.objective(batch, physics.labels(batch))
    return (cost - best).abs() / best.abs().where(best != 0, 1.0)


def _wrapped(base: nn.Module) -> nn.Module:
    if isinstance(base, type) or not callable(base):
        raise PGLearnError(f"base is the loss to add to, such as SupervisedLoss(physics); got {shown(base)}.")
    return base


def _named(values: Mapping[str, float], what: str, known: Mapping[str, object]) -> dict[str, float]:
    if not hasattr(values, "items"):
        raise PGLearnError(f"Give a number for each {what}, as in {{'pg': 1.0}}; got {shown(values)}.")
    for name in values:
        if name not in known:
            raise unknown(what, name, known)
    return {name: float(value) for name, value in values.items()}
