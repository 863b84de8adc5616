"""The ready-made models. Each is a choice of network, repairs and loss, and works with every formulation it can."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from pglearn_datasets.formulations import EconomicDispatch
from pglearn_datasets.learn.losses import LagrangianDualLoss, ObjectiveLoss, PenaltyLoss, SupervisedLoss
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.models.proxy import Proxy
from pglearn_datasets.learn.physics import Physics, Tensors
from pglearn_datasets.storage import Store


def _preferring(*names: str) -> Callable[[Store], str]:
    """A dataset's only formulation, or else the first of these that it has."""

    def choose(store: Store) -> str:
        if len(store.names) == 1:
            return store.names[0]
        return next((name for name in names if name in store.names), names[0])

    return choose


_AC = _preferring("ACOPF")


def _dispatch(store: Store) -> str:
    """An economic dispatch, with soft limits if there is a choice."""
    found = {name: store.header.formulation(name) for name in store.names}
    soft = {name: kind.soft_thermal_limit for name, kind in found.items() if isinstance(kind, EconomicDispatch)}
    return max(soft, key=soft.__getitem__) if soft else _AC(store)


@dataclass(frozen=True)
class Recipe:
    """How a model is built and trained.

    Attributes:
        loss: Makes the loss from the calibrated model and `penalty`, which is None for a loss without such a setting.
        kind: The model's class, which `checkpoint.KINDS` lists. `build` says what it is given.
        formulation: Chooses among a dataset's formulations, if the user does not.
        parts: The labels that training and validation load; `()` for none.
        scores: `scores(model, batch)` gives a validation batch's means by name, in place of the loss, the gap and the
            violation. The first is the one that the best epoch has least of.
    """

    loss: Callable[[Any, float], nn.Module]
    penalty: float | None = None
    network: str = "mlp"
    bounds: str = "clamp"
    balance: bool = False
    width: int = 256
    depth: int = 3
    epochs: int = 50
    batch_size: int = 128
    learning_rate: float = 3e-3
    kind: type[Model] = Proxy
    formulation: Callable[[Store], str] = _AC
    parts: tuple[str, ...] = ("primal",)
    scores: Callable[[Any, Tensors], Mapping[str, Tensor]] | None = None

    def build(self, physics: Physics, **data: Any) -> Model:
        """The model, given whichever its class takes of these settings, and of the data's `outages` and `fields`."""
        offered = vars(self) | data
        taken = inspect.signature(self.kind).parameters
        return self.kind(physics, **{name: value for name, value in offered.items() if name in taken})

    @property
    def settings(self) -> dict[str, Any]:
        """Those that are numbers or text, for a run's record."""
        return {name: value for name, value in vars(self).items() if name not in _CODE}


_CODE = ("loss", "kind", "formulation", "parts", "scores")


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
    "e2elr": Recipe(_self_supervised, bounds="sigmoid", balance=True, formulation=_dispatch),
    "gnn": Recipe(_supervised, network="gnn", width=32, depth=4, epochs=20, batch_size=32, learning_rate=1e-2),
}
