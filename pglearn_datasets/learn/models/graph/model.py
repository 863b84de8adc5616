"""The network, put to work on one grid."""

from typing import Self

from torch import Tensor

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import ACOPF
from pglearn_datasets.learn.models.activations import DEFAULT
from pglearn_datasets.learn.models.graph.network import Steering
from pglearn_datasets.learn.models.graph.point import Point, power_unit
from pglearn_datasets.learn.models.graph.solves import Solves
from pglearn_datasets.learn.models.memory import require_network
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.physics import Physics, Tensors, require_batch_axis


class GraphModel(Model):
    """Reads the grid's parameters and each sample's own, and its outages. `network` has all the weights."""

    transfers = True

    def __init__(self, physics: Physics, *, width: int = 32, depth: int = 5, activation: str = DEFAULT) -> None:
        super().__init__()
        if physics.formulation.kind != ACOPF.kind:
            raise PGLearnError(f"The model graph is for ACOPF, not {physics.name}. For that, train gnn or mlp.")
        require_network(Steering, physics.case, width, depth, least_depth=1)
        self.physics, self.solves = physics, Solves(physics.case)
        self.settings = {"width": int(width), "depth": int(depth), "activation": activation}
        self.network = Steering(int(width), int(depth), activation)
        self.to(physics.grid.vmin)

    def forward(self, batch: Tensors) -> dict[str, Tensor]:
        """Every primal variable, from a batch's `input/` columns."""
        batch = self._narrowed(batch)
        require_batch_axis(self.physics.inputs(batch)["pd"])
        self.network(point := Point(self.physics, self.solves, batch))
        return self.physics.complete(batch, point.variables())

    def on(self, physics: Physics) -> Self:
        """The model of another grid, which shares these weights."""
        other = type(self)(physics.to(self.physics.grid.vmin), **self.settings)
        other.network = self.network
        return other.train(self.training)

    @property
    def scales(self) -> dict[str, float]:
        """What counts as a large error, for `SupervisedLoss`."""
        unit = power_unit(self.physics.case)
        return {"pg": unit / 4, "qg": 2 * unit, "vm": 0.05}
