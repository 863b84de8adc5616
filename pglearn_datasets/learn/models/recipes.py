"""The ready-made models. Each is a choice of network, repairs and loss, and works with every formulation it can."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from pglearn_datasets.formulations import EconomicDispatch
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.losses import LagrangianDualLoss, ObjectiveLoss, PenaltyLoss, SupervisedLoss
from pglearn_datasets.learn.models.activations import DEFAULT
from pglearn_datasets.learn.models.dual import PENALTY, DualityGapLoss, DualProxy, gap_scores
from pglearn_datasets.learn.models.feasible import BeyondLimitLoss, FeasibleModel, repaired_scores
from pglearn_datasets.learn.models.graph.model import GraphModel
from pglearn_datasets.learn.models.graph.network import Steering
from pglearn_datasets.learn.models.graph.point import power_unit
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.models.proxy import NETWORKS, Proxy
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


def _convex(store: Store) -> str:
    return _preferring("DCOPF", "SOCOPF", _dispatch(store))(store)


@dataclass(frozen=True)
class Recipe:
    """How a model is built and trained.

    Attributes:
        loss: Makes the loss from the calibrated model and `penalty`, which is None for a loss without such a setting.
        kind: The model's class, which `checkpoint.KINDS` lists. `build` says what it is given.
        formulation: Chooses among a dataset's formulations, if the user does not.
        parts: The labels that training and validation load; `()` for none.
        scores: `scores(model, batch)` gives a validation batch's means by name, in place of the loss, the gap and the
            violation.
        best_by: The score that the best epoch has least of. Default: the first.
        error: That of each `SupervisedLoss` within the loss.
        largest_gradient: The norm to which a longer gradient is scaled down.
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
    optimizer: str = "adam"
    activation: str = DEFAULT
    error: str = "l1"
    largest_gradient: float | None = None
    keep: str = "best"
    best_by: str | None = None
    kind: type[Model] = Proxy
    formulation: Callable[[Store], str] = _AC
    parts: tuple[str, ...] = ("primal",)
    scores: Callable[[Any, Tensors], Mapping[str, Tensor]] | None = None

    def build(self, physics: Physics, **data: Any) -> Model:
        """The model, given whichever its class takes of these settings, and of the data's `outages` and `fields`."""
        return self.kind(physics, **{name: value for name, value in (vars(self) | data).items() if self.takes(name)})

    def takes(self, setting: str) -> bool:
        return setting in inspect.signature(self.kind).parameters

    def footprint(self, case: Case) -> tuple[int, int]:
        """At least how many weights there are, and how many values of each sample a backward pass needs."""
        network = Steering if self.kind is GraphModel else NETWORKS[self.network]
        return network.footprint(case, int(self.width), int(self.depth))

    @property
    def settings(self) -> dict[str, Any]:
        """Those that are numbers or text, for a run's record."""
        return {name: value for name, value in vars(self).items() if name not in _CODE}


_CODE = ("loss", "kind", "formulation", "parts", "scores")


def _supervised(model: Proxy | GraphModel, _: float = 0) -> nn.Module:
    return SupervisedLoss(model.physics, model.scales)


def _penalised(model: Proxy, weight: float) -> nn.Module:
    return PenaltyLoss(model.physics, _supervised(model), weight)


def _penalised_on_any_grid(model: GraphModel, weight: float) -> nn.Module:
    return PenaltyLoss(model.physics, _supervised(model), weight / power_unit(model.physics.case))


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
    # Its loss grows with its multipliers, so that of one epoch cannot be compared with another's.
    "ldf": Recipe(_lagrangian, penalty=100.0, best_by="val_violation"),
    "feasible": Recipe(
        lambda model, _: BeyondLimitLoss(model),
        kind=FeasibleModel,
        depth=2,
        epochs=60,
        learning_rate=2e-3,
        parts=("primal", "dual"),
        scores=repaired_scores,
    ),
    "e2elr": Recipe(_self_supervised, bounds="sigmoid", balance=True, formulation=_dispatch),
    "dual": Recipe(
        DualityGapLoss, PENALTY, kind=DualProxy, formulation=_convex, parts=(), scores=gap_scores, width=128, epochs=30
    ),
    "gnn": Recipe(_supervised, network="gnn", width=32, depth=4, epochs=20, batch_size=32, learning_rate=1e-2),
    "graph": Recipe(
        _penalised_on_any_grid,
        penalty=20.0,
        kind=GraphModel,
        network="graph",
        width=32,
        depth=5,
        epochs=5,
        batch_size=32,
        learning_rate=5e-3,
        largest_gradient=1.0,
    ),
}
