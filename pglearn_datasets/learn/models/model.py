"""What training, checkpoints and users need of every kind of model."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.case import ARRAYS
from pglearn_datasets.learn.loading.loader import Loader
from pglearn_datasets.learn.physics import Physics, Tensors, require_tensors


class Model(nn.Module):
    """`model(batch)` maps primal variables (`pg`) and duals (`dual/kcl`) to tensors, from a batch's `input/` columns.

    `type(model)(physics, **model.settings)` must build one that takes the same weights. A step that has no gradient
    runs only if `self.training` is false.
    """

    physics: Physics
    settings: dict[str, Any]
    transfers: ClassVar[bool] = False
    """Whether its weights serve any grid."""

    def on(self, physics: Physics) -> Self:
        """This model with the physics of another dataset of its grid."""
        require_same_grid(self.physics, physics)
        other = type(self)(physics.to(self.physics.grid.vmin), **self.settings)
        other.load_state_dict(self.state_dict())
        return other.train(self.training)

    def calibrate(self, train: Loader) -> Self:
        """Fit whatever is not learned by gradients on the training data. Call it first."""
        return self

    @torch.no_grad()
    def predict(self, batches: Iterable[Tensors] | Tensors) -> dict[str, Tensor]:
        """Predict many batches, in eval mode and without gradients.

        Args:
            batches: A `TensorLoader`, any other iterable of batches, or one batch. They are moved to the model's device
                and type.

        Returns:
            The variables by name on the CPU, with `input/seed` if the batches have it. `evaluate` and
            `save_predictions` take them as they are.
        """
        like, parts, training = self.physics.grid.vmin, [], self.training
        self.eval()
        try:
            for batch in map(require_tensors, [batches] if isinstance(batches, Mapping) else batches):
                x = self({name: values.to(like) for name, values in batch.items() if name.startswith("input/")})
                seed = {"input/seed": batch["input/seed"]} if "input/seed" in batch else {}
                parts.append({name: values.cpu() for name, values in (x | seed).items()})
        finally:
            self.train(training)
        if not parts:
            raise PGLearnError("There is nothing to predict: the loader has no batches.")
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

    def _narrowed(self, batch: Tensors) -> Tensors:
        """The inputs in the weights' type, if they are in float64, as whatever comes from NumPy is."""
        dtype, pd = self.physics.grid.vmin.dtype, require_tensors(batch).get("input/pd")
        if pd is None or pd.dtype != torch.float64 or dtype == torch.float64:
            return batch
        inputs = self.physics.inputs(batch)
        return {f"input/{name}": v.to(dtype) if v.is_floating_point() else v for name, v in inputs.items()}


def require_same_grid(own: Physics, other: Physics) -> None:
    """The nominal demand may differ, since each sample has its own."""
    if own.formulation.kind != other.formulation.kind:
        raise PGLearnError(f"The model is for {own.name}, not for {other.name}.")
    for name in (name for names in ARRAYS.values() for name in names if name not in ("pd", "qd")):
        ours, theirs = getattr(own.case, name), getattr(other.case, name)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=1e-9):
            raise PGLearnError(
                f"The model's weights belong to the grid {own.case.case}, and {other.case.case} has another {name!r}. "
                "Only the model graph serves several grids."
            )
