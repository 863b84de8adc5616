"""The ready-made models. Each is a choice of network, repairs and loss, and works with every formulation it can."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import nn

from pglearn_datasets.learn.losses import LagrangianDualLoss, ObjectiveLoss, PenaltyLoss, SupervisedLoss
from pglearn_datasets.learn.models.proxy import Proxy


@dataclass(frozen=True)
class Recipe:
    """`loss` takes the calibrated model and `penalty`, which is None for a loss that has no such setting."""

    loss: Callable[[Proxy, float], nn.Module]
    penalty: float | None = None
    network: str = "mlp"
    bounds: str = "clamp"
    balance: bool = False
    width: int = 256
    depth: int = 3
    epochs: int = 50
    batch_size: int = 128
    learning_rate: float = 3e-3


def _supervised(model: Proxy, _: float = 0) -> nn.Module:
    return SupervisedLoss(model.physics, model.scales)


def _penalised(model: Proxy, weight: float) -> nn.Module:
    return PenaltyLoss(model.physics, _supervised(model), weight)


def _lagrangian(model: Proxy, step: float) -> nn.Module:
    return LagrangianDualLoss(model.physics, _supervised(model), step)


def _self_supervised(model: Proxy, _: float) -> nn.Module:
    """The cost. Overloads of hard limits are priced as those of soft ones, which the objective includes."""
    physics, cost = model.physics, ObjectiveLoss(model.physics)
    price = physics.formulation.thermal_penalty * physics.case.E / cost.scale
    return cost if physics.formulation.soft_thermal_limit else PenaltyLoss(physics, cost, {"pf": price})


RECIPES = {
    "mlp": Recipe(_supervised),
    "penalty": Recipe(_penalised, penalty=10.0),
    "ldf": Recipe(_lagrangian, penalty=100.0),
    "e2elr": Recipe(_self_supervised, bounds="sigmoid", balance=True),
    "gnn": Recipe(_supervised, network="gnn", width=32, depth=4, epochs=20, batch_size=32, learning_rate=1e-2),
}
