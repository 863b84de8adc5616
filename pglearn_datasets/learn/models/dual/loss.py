"""What the model `dual` is trained and validated on: the bound that its duals certify."""

import torch
from torch import Tensor, nn

from pglearn_datasets.formulations.columns import under
from pglearn_datasets.formulations.duality import dual_function
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.learn.losses import ObjectiveLoss
from pglearn_datasets.learn.models.dual.dispatch import overloads
from pglearn_datasets.learn.models.dual.model import DualProxy
from pglearn_datasets.learn.models.dual_heads import working_range
from pglearn_datasets.learn.physics import Physics, Tensors

PENALTY = 10.0


class DualityGapLoss(nn.Module):
    """(cost + the price of overloads − the certified bound) / scale; without variables, only the bound.

    An overload costs its branch's predicted dual, and `penalty` times the mean price more, so that it never pays.
    """

    def __init__(self, model: DualProxy, penalty: float) -> None:
        super().__init__()
        self.physics, self.scale = model.physics, ObjectiveLoss(model.physics).scale
        self._penalty = penalty * float(model.head.price)

    def forward(self, batch: Tensors, output: Tensors, bound: Tensor | None = None) -> Tensor:
        """`bound` is that of these duals, if the caller has it already."""
        physics, formulation = self.physics, self.physics.formulation
        inputs, y = physics.inputs(batch), under(output, "dual")
        grid = resolve(physics.grid, inputs)
        loss = -(_bound(physics, inputs, y) if bound is None else bound)
        if "pg" in output:
            price = (self._penalty + y["pf"].abs() + abs(y.get("va_diff", 0) / grid.dc_b).nan_to_num(0.0)).detach()
            if physics.is_dispatch and formulation.soft_thermal_limit:
                price = price.clamp(max=formulation.thermal_penalty)
            cost = formulation.objective(grid, inputs, {**output, "δf": torch.zeros_like(output["pf"])})
            loss = loss + cost + (price * overloads(physics, grid, inputs, output["pf"])).sum(-1)
        return loss.mean() / self.scale


def _bound(physics: Physics, inputs: Tensors, y: Tensors) -> Tensor:
    """Scoring's bound. An absent limit would make it −∞ here, where scoring moves the price that is at fault."""
    grid, limits = resolve(physics.grid, inputs), {}
    for name in {"pg", "qg"} & physics.formulation.primal.keys():
        limits[f"{name}min"], limits[f"{name}max"] = working_range(grid, inputs, name)
    return dual_function(physics.formulation, grid, {**inputs, **limits}, y, far=1e3)


def gap_scores(model: DualProxy, batch: Tensors) -> dict[str, Tensor]:
    """For validation, without labels: the loss at the usual penalty, the bound, and what a hybrid would keep at 1%."""
    physics, output = model.physics, model(batch)
    bound = _bound(physics, physics.inputs(batch), under(output, "dual"))
    scores = {"val_loss": DualityGapLoss(model, PENALTY)(batch, output, bound), "val_bound": bound.mean()}
    if "pg" in output:
        gap = (physics.objective(batch, output) - bound) / bound.abs().clamp(min=1e-9)
        worst = torch.stack([v.reshape(len(gap), -1).amax(-1) for v in physics.violations(batch, output).values()])
        scores |= {"val_certified_gap": gap.mean(), "val_kept": ((worst.amax(0) < 1e-4) & (gap < 0.01)).float().mean()}
    return scores
