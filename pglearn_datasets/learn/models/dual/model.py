"""A model of the duals, which is trained without labels on the bound that they certify."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations import DCOPF, SOCOPF, EconomicDispatch, network
from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.formulations.columns import solved, under
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import price_scale
from pglearn_datasets.learn.dc_flows import DCFlows
from pglearn_datasets.learn.loading.loader import Loader
from pglearn_datasets.learn.models.activations import DEFAULT, activation_named
from pglearn_datasets.learn.models.dual.dispatch import dispatched
from pglearn_datasets.learn.models.dual_heads import DCHead, DispatchHead, SOCHead, working_range
from pglearn_datasets.learn.models.flat_proxy import FlatProxy
from pglearn_datasets.learn.physics import Physics, Tensors
from pglearn_datasets.solvers import BatchSolver
from pglearn_datasets.solvers.batch import default_inputs
from pglearn_datasets.solvers.spec import ModelSpec

_HEADS: dict[type, Any] = {DCOPF: DCHead, EconomicDispatch: DispatchHead, SOCOPF: SOCHead}
_EAGERNESS = 10.0  # how far a unit's sigmoid moves if it earns the mean price


class DualProxy(FlatProxy):
    """Predicts all duals as `dual/NAME`, and for DC-OPF and economic dispatch also the variables.

    Args:
        physics: That of DCOPF, SOCOPF or an economic dispatch.
        width: The units in each hidden layer.
        depth: The number of hidden layers.
        outages: Whether the network reads the statuses.
        fields: The fields of the case that it reads, such as `c1`.
        activation: The hidden layers' nonlinearity.
    """

    def __init__(
        self,
        physics: Physics,
        *,
        width: int = 128,
        depth: int = 3,
        outages: bool = False,
        fields: Sequence[str] = (),
        activation: str = DEFAULT,
    ) -> None:
        if type(physics.formulation) not in _HEADS:
            raise PGLearnError(
                f"The model dual is for DCOPF, SOCOPF and economic dispatch, not {physics.name}. "
                "For a lower bound on the AC cost, train it on SOCOPF."
            )
        super().__init__(physics, width=width, depth=depth, outages=outages, fields=fields, activation=activation)
        if isinstance(physics.formulation, DCOPF):
            physics.grid.dc_flows = DCFlows(physics.case).to(physics.grid.vmin.device)

    def _build(self, network: str, width: int, depth: int, activation: str) -> nn.Module:
        case, formulation = self.physics.case, self.physics.formulation
        self.head: Any = _HEADS[type(formulation)](formulation, case)
        self._units = 0 if isinstance(formulation, SOCOPF) else case.G
        sizes = [self._feature_count(), *[width] * depth]
        hidden = [part for size in sizes[:-1] for part in (nn.Linear(size, width), activation_named(activation))]
        last = nn.Linear(sizes[-1], len(self.head.centre) + self._units)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        return nn.Sequential(*hidden, last)

    def forward(self, batch: Tensors) -> dict[str, Tensor]:
        batch = self._narrowed(batch)
        inputs = self.physics.inputs(batch)
        grid = resolve(self.physics.grid, inputs)
        features = self._flat_features(inputs, grid)
        for_duals, for_units = self.network(features).split([len(self.head.centre), self._units], -1)
        y = self.head(grid, inputs, for_duals)
        duals = {f"dual/{name}": values for name, values in y.items()}
        if not self._units:
            return duals
        share = (for_units + _EAGERNESS * self._earnings(grid, inputs, y) / self.head.price).sigmoid()
        return dispatched(self.physics, batch, grid, inputs, share) | duals

    @torch.no_grad()
    def _earnings(self, grid: Grid, inputs: Tensors, y: Tensors) -> Tensor:
        """Each unit's price less its mean marginal cost. It has no gradient, so only the bound shapes the duals."""
        formulation, (lower, upper) = self.physics.formulation, working_range(grid, inputs)
        x = {"pg": (lower + upper) / 2, "δf": torch.zeros_like(y["pf"])}
        prices = network.generator_prices(grid, inputs, formulation.nodal_prices(grid, inputs, y))
        return prices - formulation.objective_gradient(grid, inputs, x)["pg"]

    @torch.no_grad()
    def calibrate(self, train: Loader) -> Self:
        """Fit the scales of the inputs, and start from the duals of their mean, which is solved. No label is read."""
        physics, like = self.physics, self.physics.grid.vmin
        inputs = physics.inputs(self._sample(train))
        self._fit_scalers(self._read(inputs, resolve(physics.grid, inputs)))
        mean = {name: values.cpu().double().mean(0, keepdim=True).numpy() for name, values in inputs.items()}
        mean = default_inputs(physics.case) | {name: values for name, values in mean.items() if "status" not in name}
        labels = BatchSolver(physics.case, [ModelSpec("mean", physics.formulation)], "fast").solve(mean)
        dearest, duals = price_scale(physics.case), under(labels, "mean/dual")
        if not solved(under(labels, "mean/meta")).all():
            warn(
                "The mean of the training inputs has no solution, so the duals start from one price. Train for longer."
            )
            duals = {
                name: np.full_like(v, dearest / 2 * (name in ("kcl_p", "power_balance"))) for name, v in duals.items()
            }
        given, y = ({name: like.new_tensor(values) for name, values in part.items()} for part in (mean, duals))
        grid = resolve(physics.grid, given)
        price = physics.formulation.nodal_prices(grid, given, y).abs().mean()
        self.head.price.fill_(max(float(price), dearest / 100))  # free power may set the price at the mean demand
        self.head.start(grid, given, y)
        return self
