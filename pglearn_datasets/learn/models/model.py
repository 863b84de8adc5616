"""What training, checkpoints and users need of every kind of model."""

from collections.abc import Iterable
from typing import Any, Self

import torch
from torch import Tensor, nn

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.loading.loader import Loader
from pglearn_datasets.learn.physics import Physics, Tensors, require_tensors


class Model(nn.Module):
    """`model(batch)` maps primal variables (`pg`) and duals (`dual/kcl`) to tensors, from a batch's `input/` columns.

    `type(model)(physics, **model.settings)` must build one that takes the same weights. A step that has no gradient
    runs only if `self.training` is false.
    """

    physics: Physics
    settings: dict[str, Any]

    def calibrate(self, train: Loader) -> Self:
        """Fit whatever is not learned by gradients on the training data. Call it first."""
        return self

    @torch.no_grad()
    def predict(self, batches: Iterable[Tensors]) -> dict[str, Tensor]:
        """The predictions for all batches, on the CPU, and `input/seed` if they have it: ready for `evaluate`."""
        like, parts, training = self.physics.grid.vmin, [], self.training
        self.eval()
        try:
            for batch in map(require_tensors, batches):
                x = self({name: values.to(like) for name, values in batch.items() if name.startswith("input/")})
                seed = {"input/seed": batch["input/seed"]} if "input/seed" in batch else {}
                parts.append({name: values.cpu() for name, values in (x | seed).items()})
        finally:
            self.train(training)
        if not parts:
            raise PGLearnError("There is nothing to predict: the loader has no batches.")
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
