"""What the models share that read a `Proxy`'s inputs as one vector, and have outputs of their own."""

from typing import Any

import torch
from torch import Tensor, nn

from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.learn.models.proxy import Proxy
from pglearn_datasets.learn.physics import Physics, Tensors, sizes_of


class FlatProxy(Proxy):
    """A subclass has its own `_build`, `forward` and `calibrate`. The settings and scalers of the outputs go."""

    def __init__(self, physics: Physics, **settings: Any) -> None:
        super().__init__(physics, **settings)
        for name in ("network", "bounds", "balance"):
            del self.settings[name]
        self.scalers = nn.ModuleDict({name: self.scalers[name] for name in self._inputs if name in self.scalers})

    def _feature_count(self) -> int:
        return sum(sizes_of(self.physics.case, self._inputs).values())

    def _flat_features(self, inputs: Tensors, grid: Grid) -> Tensor:
        return torch.cat(list(self._features(self._read(inputs, grid)).values()), -1)
