"""A network for AC, and a repair that ends feasible."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import price_scale
from pglearn_datasets.learn import layers
from pglearn_datasets.learn.loading.loader import Loader
from pglearn_datasets.learn.models.activations import DEFAULT, activation_named
from pglearn_datasets.learn.models.flat_proxy import FlatProxy
from pglearn_datasets.learn.physics import Physics, Tensors

# The weight of each output's error. The duals are for warm starts: the repair does not read them.
_VARIABLES = {"pg": 1.0, "qg": 0.3, "vm": 0.3, "va": 0.3}
_DUALS = {"dual/kcl_p": 0.3} | {f"dual/{name}": 0.1 for name in ("kcl_q", "sm_fr", "sm_to", "va_diff", "vm")}
_ALIKE = 1e-3  # of a variable's mean spread: what differs by less is constant, or at its limit
_LEAST_SPREAD = 1e-5


class FeasibleModel(FlatProxy):
    """Predicts AC's variables and main duals. In eval mode, `layers.Repair` then makes the variables feasible.

    Args:
        physics: That of ACOPF.
        width: The units in each hidden layer.
        depth: The number of residual blocks.
        outages: Whether the network reads the statuses.
        fields: The fields of the case that it reads, such as `c1`.
        activation: The hidden layers' nonlinearity.
        duals: Whether it predicts duals. `calibrate` sets it to whether the data has them.
        varying: How many outputs are not constant. `calibrate` sets it.
    """

    centre: Tensor
    spread: Tensor
    weight: Tensor
    alike: Tensor
    varies: Tensor

    def __init__(
        self,
        physics: Physics,
        *,
        width: int = 256,
        depth: int = 2,
        outages: bool = False,
        fields: Sequence[str] = (),
        activation: str = DEFAULT,
        duals: bool = False,
        varying: int = 1,
    ) -> None:
        repair = layers.Repair(physics)
        super().__init__(physics, width=width, depth=depth, outages=outages, fields=fields, activation=activation)
        self.repair = repair
        self._shape_outputs(duals, varying)

    def _build(self, network: str, width: int, depth: int, activation: str) -> nn.Module:
        first = nn.Linear(self._feature_count(), width)
        return nn.Sequential(first, *(_Residual(width, activation) for _ in range(depth)))

    def _shape_outputs(self, duals: bool, varying: int) -> None:
        formulation, like = self.physics.formulation, self.physics.grid.vmin
        keys = formulation.primal | {f"dual/{name}": key for name, key in formulation.dual.items()}
        self._sizes = {name: self.physics.case.size(keys[name].axis) for name in _VARIABLES | (_DUALS if duals else {})}
        self.settings |= {"duals": bool(duals), "varying": int(varying)}
        self.head = nn.Linear(self.settings["width"], varying).to(like)
        for weights in self.head.parameters():
            nn.init.zeros_(weights)
        self.register_buffer("centre", like.new_zeros(sum(self._sizes.values())))
        self.register_buffer("varies", torch.zeros(varying, dtype=torch.long, device=like.device))
        for name in ("spread", "weight", "alike"):
            self.register_buffer(name, like.new_zeros(varying))

    def forward(self, batch: Tensors) -> dict[str, Tensor]:
        """In training mode, the outputs that vary, before any limit, under `raw`."""
        if self.training:
            return {"raw": self._raw(batch)}
        guess = self.guess(batch)
        solution = self.repair(batch, guess)
        solution.update({name: values for name, values in guess.items() if name in _DUALS})
        return solution

    def guess(self, batch: Tensors) -> dict[str, Tensor]:
        """The network's own prediction, within the variables' limits."""
        raw = self._raw(batch)
        values = self.centre.repeat(len(raw), 1).index_copy_(1, self.varies, raw).clamp_(*self.limits(batch))
        return dict(zip(self._sizes, values.split(list(self._sizes.values()), 1), strict=True))

    def _raw(self, batch: Tensors) -> Tensor:
        inputs = self.physics.inputs(self._narrowed(batch))
        hidden = self.network(self._flat_features(inputs, resolve(self.physics.grid, inputs)))
        return self.centre[self.varies] + self.head(hidden) * self.spread

    def limits(self, batch: Tensors) -> tuple[Tensor, Tensor]:
        """Of all outputs, side by side."""
        bounds, none = self.physics.bounds(batch), self.centre.new_tensor(torch.inf)
        bounds |= dict.fromkeys(("dual/sm_fr", "dual/sm_to"), (-none, torch.zeros_like(none)))
        pairs = [(bounds.get(name, (-none, none)), size) for name, size in self._sizes.items()]
        rows = torch.broadcast_shapes(*(limit.shape[:-1] for pair, _ in pairs for limit in pair))
        lower, upper = (torch.cat([pair[side].expand(*rows, size) for pair, size in pairs], -1) for side in (0, 1))
        return lower, upper

    def labels(self, batch: Tensors) -> Tensor:
        """Of all outputs, side by side."""
        columns = (f"{self.physics.name}/{'' if name in _DUALS else 'primal/'}{name}" for name in self._sizes)
        return torch.cat([batch[column] for column in columns], -1)

    @torch.no_grad()
    def calibrate(self, train: Loader) -> Self:
        """Fit the scales of inputs and outputs, and leave out the outputs that never vary. Call it first."""
        batch = self._sample(train)
        self._fit_scalers(self._read(self.physics.inputs(batch), self.physics.grid_of(batch)))
        duals = f"{self.physics.name}/dual/kcl_p" in batch
        self._shape_outputs(duals, 1)
        labels, sizes = self.labels(batch), list(self._sizes.values())
        centre = labels.median(0).values
        apart = (labels - centre).abs()
        mean, weights = apart.mean(0), _VARIABLES | _DUALS
        parts = dict(zip(self._sizes, mean.split(sizes), strict=True))
        # The duals of limits that never bind are the solver's noise, which is small beside the prices.
        least = {name: _LEAST_SPREAD * (price_scale(self.physics.case) if name in _DUALS else 1) for name in parts}
        usual = torch.cat([part.mean().clamp(min=least[name]).expand_as(part) for name, part in parts.items()])
        weight = torch.cat([torch.full_like(part, weights[name] / len(part)) for name, part in parts.items()]) / usual
        varies = (mean > _ALIKE * usual).nonzero()[:, 0]
        varies = varies if len(varies) else varies.new_zeros(1)
        self._shape_outputs(duals, len(varies))
        self.centre, self.varies, self.weight, self.alike = centre, varies, weight[varies], _ALIKE * usual[varies]
        self.spread = apart[:, varies].kthvalue(max(1, len(apart) * 9 // 10), 0).values.maximum(2 * mean[varies])
        return self


class _Residual(nn.Sequential):
    def __init__(self, width: int, activation: str) -> None:
        super().__init__(nn.Linear(width, width), activation_named(activation), nn.Linear(width, width))

    def forward(self, values: Tensor) -> Tensor:
        return values + super().forward(values)
