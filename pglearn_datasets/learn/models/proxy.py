"""A model from inputs to a whole solution, for any formulation."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from pglearn_datasets.errors import PGLearnError, unknown, warn
from pglearn_datasets.formulations import Key
from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.formulations.instance import FIELDS, impedance, resolve, varied
from pglearn_datasets.learn import layers
from pglearn_datasets.learn.loading.loader import Loader, require_training
from pglearn_datasets.learn.models.activations import DEFAULT
from pglearn_datasets.learn.models.balancing import balanced
from pglearn_datasets.learn.models.gnn import GNN
from pglearn_datasets.learn.models.memory import require_network
from pglearn_datasets.learn.models.mlp import MLP
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.physics import (
    STATUSES,
    Physics,
    Tensors,
    require_batch_axis,
    require_physics,
    require_tensors,
    sizes_of,
)

NETWORKS: Mapping[str, type[MLP | GNN]] = {"mlp": MLP, "gnn": GNN}
BOUNDS = {"clamp": layers.clamp, "sigmoid": layers.sigmoid, "softplus": layers.softplus, "tanh": layers.tanh}
_CALIBRATION_VALUES = 2**24


class Proxy(Model):
    """A model from a batch's inputs to a whole solution, for one grid and any formulation.

    It standardises the inputs, runs a network, brings the outputs within their limits, and derives the other
    variables. So bounds, reference angles and Ohm's law hold by construction. Repairs and flows always respect a
    batch's outages and fields, even if the network does not read them. Call `calibrate` before you train it.

    Args:
        physics: The `Physics` of the dataset and formulation.
        network: `mlp`, or `gnn` for message passing between the buses.
        width: The units in each hidden layer.
        depth: The number of hidden layers or rounds, up to 1,000. An `mlp` of depth 0 is a linear regression.
        bounds: The layer that keeps variables within their limits: `clamp`, `sigmoid`, `tanh` or `softplus`.
        balance: Whether to add E2ELR's repairs of the power balance and the reserves. Only for economic dispatch.
        outages: Whether the network reads the statuses. Set it if the data has outages.
        fields: The fields of the case that the network reads, because they differ by sample, such as `["c1", "smax"]`.
        activation: `silu`, `relu`, `gelu`, `tanh` or `sigmoid`.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, Proxy, TensorLoader

        regression = Proxy(Physics("data/14_ieee"), depth=0).calibrate(TensorLoader("data/14_ieee"))
        predictions = regression.predict(TensorLoader("data/14_ieee", split="test"))
        print({name: values.shape for name, values in predictions.items()})
        ```
    """

    def __init__(
        self,
        physics: Physics,
        network: str = "mlp",
        *,
        width: int = 256,
        depth: int = 3,
        bounds: str = "clamp",
        balance: bool = False,
        outages: bool = False,
        fields: Sequence[str] = (),
        activation: str = DEFAULT,
    ) -> None:
        super().__init__()
        for what, name, known in (("network", network, NETWORKS), ("bound repair", bounds, BOUNDS)):
            if name not in known:
                raise unknown(what, name, known)
        physics, fields = require_physics(physics), [fields] if isinstance(fields, str) else fields
        for name in fields:
            if name not in FIELDS:
                raise unknown("field", name, FIELDS)
        require_network(NETWORKS[network], physics.case, width, depth, least_depth=0)
        if balance and not physics.is_dispatch:
            raise PGLearnError(
                f"E2ELR's repairs are for economic dispatch, not {physics.name}. Use the formulation ED or "
                "EDSoftThermal, which pglearn generate makes with --formulations EDSoftThermal."
            )
        self.physics = physics
        self.settings: dict[str, Any] = {"network": network, "width": int(width), "depth": int(depth)}
        self.settings |= {"bounds": bounds, "balance": bool(balance), "outages": bool(outages)}
        if fields:
            self.settings["fields"] = list(fields)
        if activation != DEFAULT:
            self.settings["activation"] = activation
        formulation = physics.formulation
        unread = (*(() if outages else STATUSES.values()), *(() if "qg" in formulation.primal else ("qd",)))
        self._inputs = {name: key for name, key in formulation.inputs.items() if name not in unread}
        # Under names of their own, since `r` is both a resistance and a reserve.
        self._fields = {f"case_{name}": name for name in fields}
        self._inputs |= {feature: Key(FIELDS[name]) for feature, name in self._fields.items()}
        self._outputs = {name: formulation.primal[name] for name in physics.independent}
        sizes = sizes_of(physics.case, self._inputs | self._outputs)
        scaled = {name: _Scaler(size) for name, size in sizes.items() if name not in STATUSES.values()}
        self.scalers: Any = nn.ModuleDict(scaled)
        self.network = self._build(network, width, depth, activation)
        self.to(physics.grid.vmin)

    def _build(self, network: str, width: int, depth: int, activation: str) -> nn.Module:
        return NETWORKS[network](self.physics, self._inputs, self._outputs, width, depth, activation)

    def forward(self, batch: Tensors) -> dict[str, Tensor]:
        """Predict one batch, with gradients.

        Args:
            batch: A batch in per unit, on the model's device. Only its `input/` columns are read.

        Returns:
            Every variable of the formulation by name, each (samples, parts).
        """
        batch = self._narrowed(batch)
        inputs, bounds = self.physics.inputs(batch), self.physics.bounds(batch)
        if self.settings["balance"]:  # every unit must leave room for its least reserve
            bounds["pg"] = bounds["pg"][0], bounds["pg"][1] - bounds["r"][0]
        x, grid = {}, resolve(self.physics.grid, inputs)
        for name, output in self.network(self._features(self._read(inputs, grid)), grid).items():
            # A smooth repair sets the scale itself. Clamping needs a value in the variable's own units.
            if name not in bounds or self.settings["bounds"] == "clamp":
                output = self.scalers[name].inverse(output)
            output = output if self._outputs[name].axis else output[:, 0]
            x[name] = BOUNDS[self.settings["bounds"]](output, *bounds[name]) if name in bounds else output
        if "va" in x:
            x["va"] = layers.slack_angle(x["va"], grid.island_ref)
        if self.settings["balance"]:
            x["pg"] = balanced(grid, inputs, x["pg"], bounds)
        return self.physics.complete(batch, x)

    @torch.no_grad()
    def calibrate(self, train: Loader) -> Self:
        """Fit the scales of the inputs and outputs and, for an `mlp` with `clamp`, the regression that it starts from.

        Args:
            train: A `TensorLoader` of training data, with labels. Its `transform` is not applied.

        Returns:
            The model itself.
        """
        batch = self._sample(train)
        inputs = self._read(self.physics.inputs(batch), self.physics.grid_of(batch))
        labels = self.physics.labels(batch)
        self._fit_scalers(inputs | labels)
        if isinstance(self.network, MLP) and self.settings["bounds"] == "clamp":
            targets = {name: self.scalers[name](labels[name].reshape(len(inputs["pd"]), -1)) for name in self._outputs}
            self.network.fit_linear(self._features(inputs), targets)
        return self

    @property
    def scales(self) -> dict[str, float]:
        """How much each predicted variable varies in the training data, for `SupervisedLoss`."""
        return {name: float(self.scalers[name].scale) for name in self._outputs}

    def _sample(self, train: Loader) -> dict[str, Tensor]:
        """Evenly spaced rows, whatever the rank: enough for a calibration, and bounded in memory."""
        require_training(train, "A model is calibrated on")
        if not len(train.rows):
            raise PGLearnError("The training split is empty. Generate more samples, or narrow the demand range.")
        size = sum(scaler.mean.numel() for scaler in self.scalers.values())
        stride = -(-len(train.rows) // max(256, _CALIBRATION_VALUES // size))
        like = self.physics.grid.vmin
        return {name: values.to(like) for name, values in require_tensors(train._build(train.rows[::stride])).items()}

    def _fit_scalers(self, columns: Tensors) -> None:
        for name, values in columns.items():
            if name in self.scalers:
                self.scalers[name].fit(values.reshape(len(values), -1))

    def _read(self, inputs: Tensors, grid: Grid) -> dict[str, Tensor]:
        """What the network is given. A field that the batch lacks has the case's value, and an absent limit is 0."""
        unread = [name for name in varied(inputs) if name not in self._inputs and name not in self._fields.values()]
        if unread and not torch.compiler.is_compiling():
            warn(
                f"The batch has its own {', '.join(unread)}. Repairs and flows use that, but this model's network "
                "does not read it. Train on such data, or give Proxy these names as fields."
            )
        read = {name: values for name, values in inputs.items() if name in self._inputs}
        for feature, name in self._fields.items():
            values = impedance(grid)["rx".index(name)] if name in ("r", "x") else getattr(grid, name)
            read[feature] = values.where(~values.isinf(), 0.0).expand(len(inputs["pd"]), -1)
        return read

    def _features(self, inputs: Tensors) -> dict[str, Tensor]:
        pd, features = inputs["pd"], {}
        require_batch_axis(pd)
        for name, key in self._inputs.items():
            if name in inputs and name not in self.scalers:
                features[name] = (inputs[name] == 0).to(pd.dtype)
            elif name in inputs:
                features[name] = self.scalers[name](inputs[name].reshape(len(pd), -1))
            else:  # a status that is left out
                features[name] = pd.new_zeros(len(pd), *key.shape(self.physics.case))
        return features


class _Scaler(nn.Module):
    """A mean for each part and one scale for all, so that a large load stays large beside a small one."""

    mean: Tensor
    scale: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("scale", torch.ones(()))

    def fit(self, values: Tensor) -> None:
        self.mean.copy_(values.mean(0))
        spread = (values - self.mean).square().mean().sqrt()
        self.scale.copy_(spread.where(spread > 1e-5, 1.0))

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean) / self.scale

    def inverse(self, values: Tensor) -> Tensor:
        return self.mean + values * self.scale
