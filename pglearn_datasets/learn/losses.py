"""Training losses. Each is a module, and `loss(batch, x)` is its mean over the batch.

A penalty or a Lagrangian wraps another loss: `PenaltyLoss(physics, ObjectiveLoss(physics))` needs no labels.
"""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, distributed, nn

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.learn.checks import shown
from pglearn_datasets.learn.physics import Physics, Tensors, require_physics, sizes_of

__all__ = ["LagrangianDualLoss", "ObjectiveLoss", "PenaltyLoss", "SupervisedLoss"]
ERRORS: Mapping[str, Callable[[Tensor, float], Tensor]] = {
    "l1": lambda difference, scale: difference.abs().mean() / scale,
    "mse": lambda difference, scale: difference.square().mean() / scale**2,
}


class SupervisedLoss(nn.Module):
    """The error against the labels: the mean of |x − label| / scale for each variable, averaged over the variables.

    Args:
        physics: The `Physics` of the dataset and formulation.
        scales: The variables that count, each with the size of a typical error in per unit, such as `Proxy.scales`.
            Default: the independent variables, each with a scale of 1.
        error: `l1`, or `mse` to square each |x − label| / scale.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, TensorLoader, losses

        physics, batch = Physics("data/14_ieee"), next(iter(TensorLoader("data/14_ieee")))
        x = {"pg": physics.labels(batch)["pg"] + 0.01}
        print(losses.SupervisedLoss(physics, {"pg": 0.1})(batch, x))  # 0.1
        ```
    """

    def __init__(self, physics: Physics, scales: Mapping[str, float] | None = None, error: str = "l1") -> None:
        super().__init__()
        if error not in ERRORS:
            raise unknown("error", error, ERRORS)
        self.physics, self.error = require_physics(physics), error
        self.scales = _named(scales or dict.fromkeys(physics.independent, 1.0), "variable", physics.formulation.primal)
        for name, scale in self.scales.items():
            if not scale > 0:
                raise PGLearnError(f"The scale of {name} must be a positive number; got {scale}.")

    def forward(self, batch: Tensors, x: Tensors) -> Tensor:
        """The loss of a batch, as a scalar tensor.

        Args:
            batch: A batch in per unit, with its labels.
            x: The predicted variables by name, each (samples, parts). Those in `scales` are needed.
        """
        labels, error = self.physics.labels(batch), ERRORS[self.error]
        self.physics._check(x, tuple(self.scales), constants=True)  # a wrong shape may broadcast
        return torch.stack([error(x[name] - labels[name], scale) for name, scale in self.scales.items()]).mean()


class ObjectiveLoss(nn.Module):
    """The mean cost over a scale. It needs no labels.

    Alone, it is least when too little is generated. Use it after a repair, or as the base of a penalty.

    Args:
        physics: The `Physics` of the dataset and formulation.
        scale: A typical cost. Default: the case's own demand at the generators' mean price, which makes the loss
            of the order of 1.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, TensorLoader, losses

        physics, batch = Physics("data/14_ieee"), next(iter(TensorLoader("data/14_ieee")))
        print(losses.ObjectiveLoss(physics)(batch, physics.labels(batch)))
        ```
    """

    def __init__(self, physics: Physics, scale: float | None = None) -> None:
        super().__init__()
        self.physics = require_physics(physics)
        price = np.abs(np.append(physics.case.c1, physics.case.kink_slope))
        self.scale = scale or float(price.sum() / max(1, np.count_nonzero(price)) * abs(physics.case.pd.sum())) or 1.0

    def forward(self, batch: Tensors, x: Tensors) -> Tensor:
        """The loss of a batch, as a scalar tensor.

        Args:
            batch: A batch in per unit. It needs no labels.
            x: The predicted variables by name, as `Physics.objective` takes them.
        """
        return self.physics.objective(batch, x).mean() / self.scale


class PenaltyLoss(nn.Module):
    """Another loss, plus the mean violation of each group of constraints times its weight.

    Args:
        physics: The `Physics` of the dataset and formulation.
        base: The loss to add to, called as `base(batch, x)`.
        weight: One weight for all groups, or a weight for each group that counts, under the names that
            `Physics.violations` gives.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, TensorLoader, losses

        physics, batch = Physics("data/14_ieee"), next(iter(TensorLoader("data/14_ieee")))
        loss = losses.PenaltyLoss(physics, losses.ObjectiveLoss(physics), {"kcl_p": 100})
        x = physics.labels(batch)
        print(loss(batch, x), loss(batch, x | {"pg": 0.9 * x["pg"]}))  # falling short does not pay
        ```
    """

    def __init__(self, physics: Physics, base: nn.Module, weight: float | Mapping[str, float] = 1.0) -> None:
        super().__init__()
        self.physics, self.base = require_physics(physics), _wrapped(base)
        groups = physics.formulation.dual
        self.weights = _named(weight if isinstance(weight, Mapping) else dict.fromkeys(groups, weight), "group", groups)

    def forward(self, batch: Tensors, x: Tensors) -> Tensor:
        """The loss of a batch, as a scalar tensor.

        Args:
            batch: A batch in per unit, with labels if `base` needs them.
            x: Every variable by name, as `Physics.complete` gives them.
        """
        violations = self.physics.violations(batch, x)
        return self.base(batch, x) + sum(weight * violations[name].mean() for name, weight in self.weights.items())


class LagrangianDualLoss(nn.Module):
    """Another loss, plus violations that are priced by one multiplier for each constraint.

    Each group of constraints adds the mean of multiplier times violation. The multipliers start at 0, and `update`
    raises those of the constraints that were broken. So the weights need no tuning by group.

    Args:
        physics: The `Physics` of the dataset and formulation.
        base: The loss to add to, called as `base(batch, x)`.
        step: By how much a mean violation of 1 per unit raises a multiplier.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, TensorLoader, losses

        physics, batch = Physics("data/14_ieee"), next(iter(TensorLoader("data/14_ieee")))
        loss = losses.LagrangianDualLoss(physics, losses.SupervisedLoss(physics), step=100)
        x = physics.labels(batch)
        x["pg"] = 0.9 * x["pg"]
        print(loss(batch, x))
        loss.update()  # after each epoch
        print(loss(batch, x))  # the same mistake costs more
        ```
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
        """The loss of a batch, as a scalar tensor. In training mode, its violations are noted for `update`.

        Args:
            batch: A batch in per unit, with labels if `base` needs them.
            x: Every variable by name, as `Physics.complete` gives them.
        """
        violations = self.physics.violations(batch, x)
        rows = [violations[name].reshape(-1, size) for name, size in self.sizes.items()]
        means = [row.mean(0) for row in rows]
        if self.training:
            seen = torch.cat([*means, means[0].new_ones(1)]).detach() * len(rows[0])
            self._total = self._total.to(seen) + seen
        weights = self.multipliers.split(list(self.sizes.values()))
        return self.base(batch, x) + sum((weight * mean).mean() for weight, mean in zip(weights, means, strict=True))

    def update(self) -> None:
        """Raise each multiplier by `step` times its mean violation in the training batches since the last update.

        Call it after each epoch, on every rank. `ProxyTask` does so by itself.
        """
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
