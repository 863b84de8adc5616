"""What the model `feasible` is trained on before its repair, and validated on after it."""

from typing import Any

import torch
from torch import Tensor, nn

from pglearn_datasets.learn.layers.implicit import Solution
from pglearn_datasets.learn.losses import optimality_gap
from pglearn_datasets.learn.models.feasible.model import FeasibleModel
from pglearn_datasets.learn.physics import Tensors


class BeyondLimitLoss(nn.Module):
    """The absolute error before the clamp. Where a label is at a limit, anything beyond that is right.

    So the network learns which limits bind, and a wrongly clamped output still has a gradient.
    """

    def __init__(self, model: FeasibleModel) -> None:
        super().__init__()
        self._model: Any = lambda: model  # not a submodule, whose weights would be saved twice

    def forward(self, batch: Tensors, output: Tensors) -> Tensor:
        model = self._model()
        label, lower, upper = (values[..., model.varies] for values in (model.labels(batch), *model.limits(batch)))
        least = label.masked_fill(label <= lower + model.alike, -torch.inf)
        most = label.masked_fill(label >= upper - model.alike, torch.inf)
        return ((output["raw"] - output["raw"].detach().clamp(least, most)).abs() @ model.weight).mean()


def repaired_scores(model: FeasibleModel, batch: Tensors) -> dict[str, Tensor]:
    """`val_loss` is the gap, in which an instance that stays infeasible counts as 10%."""
    x: Solution = model(batch)
    gap = optimality_gap(model.physics, batch, x)
    solved = x.solved.to(gap.device)
    scores = {
        "val_loss": gap.where(solved, 0.1),
        "val_gap": gap,
        "val_feasible": solved,
        "val_iterations": x.iterations,
    }
    return {name: values.to(gap).mean() for name, values in scores.items()}
