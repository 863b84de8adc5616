"""The Lightning module that trains any model with any loss."""

from collections.abc import Callable, Mapping
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.checks import require_positive
from pglearn_datasets.learn.losses import LagrangianDualLoss, optimality_gap
from pglearn_datasets.learn.models.optimizers import scheduled
from pglearn_datasets.learn.physics import Physics, Tensors


class DivergedError(PGLearnError):
    """The weights are no longer finite."""


class ProxyTask(lightning.LightningModule):
    """A Lightning module that trains any model with any loss.

    It minimises `loss(batch, model(batch))` with Adam. After each epoch it updates any `LagrangianDualLoss`, and
    stops with an error if the weights are no longer finite.

    Args:
        physics: The `Physics` of the dataset and formulation.
        model: A `Proxy`, or any module that maps a batch to every variable, as `Physics.complete` gives them.
        loss: A module that is called as `loss(batch, x)`.
        learning_rate: The rate rises to this over the first tenth of the steps, and then falls to 0.
        scores: A function `scores(model, batch)` that returns scalar tensors by name. Validation logs these in place
            of its own.

    Example:
        ```python
        import logging
        import lightning
        from pglearn_datasets.learn import Physics, Proxy, ProxyTask, TensorLoader, losses

        physics = Physics("data/14_ieee")
        train, validation = TensorLoader("data/14_ieee", 32, shuffle=True).hold_out(0.1)
        model = Proxy(physics, width=64).calibrate(train)
        task = ProxyTask(physics, model, losses.SupervisedLoss(physics, model.scales))
        logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)  # hides its tips
        trainer = lightning.Trainer(max_epochs=5, logger=False, enable_checkpointing=False)
        trainer.fit(task, train, validation)
        print(trainer.callback_metrics)
        ```
    """

    def __init__(
        self,
        physics: Physics,
        model: nn.Module,
        loss: nn.Module,
        learning_rate: float = 1e-3,
        *,
        scores: Callable[[Any, Tensors], Mapping[str, Tensor]] | None = None,
    ) -> None:
        super().__init__()
        require_positive("learning_rate", learning_rate)
        self.physics, self.model, self.loss, self.learning_rate = physics, model, loss, learning_rate
        self.scores = scores

    def forward(self, batch: Tensors) -> dict[str, Tensor]:
        """The model's prediction.

        Args:
            batch: A batch in per unit.
        """
        return self.model(batch)

    def training_step(self, batch: Tensors) -> Tensor:
        """Lightning's hook for the loss of a training batch.

        Args:
            batch: A batch in per unit.
        """
        return self.loss(batch, self(batch))

    def on_train_epoch_end(self) -> None:
        """Lightning's hook after an epoch. It checks the weights, and updates the multipliers."""
        self.finish_epoch(self.current_epoch + 1)

    def finish_epoch(self, number: int) -> None:
        """Refuse weights that have diverged, and update the multipliers."""
        if not all(weights.isfinite().all() for weights in self.parameters()):
            raise DivergedError(
                f"Training diverged in epoch {number}: the weights are no longer finite. "
                "Lower the learning rate, and check the data with pglearn verify."
            )
        for loss in self.loss.modules():
            if isinstance(loss, LagrangianDualLoss):
                loss.update()

    def validation_step(self, batch: Tensors) -> None:
        """Lightning's hook that logs the means of a validation batch.

        They are `val_loss`, `val_violation`, which is the sum over all constraints in per unit, and with labels
        `val_gap`, the optimality gap as a fraction.

        Args:
            batch: A batch in per unit.
        """
        self.log_dict(self.validation_scores(batch), prog_bar=True, batch_size=len(batch["input/pd"]), sync_dist=True)

    def validation_scores(self, batch: Tensors) -> Mapping[str, Tensor]:
        """The batch's means, by name."""
        if self.scores is not None:
            return self.scores(self.model, batch)
        x = self(batch)
        scores = {"val_loss": self.loss(batch, x)}
        if f"{self.physics.name}/primal/pg" in batch:
            scores["val_gap"] = optimality_gap(self.physics, batch, x).mean()
        violation = sum(group.sum() for group in self.physics.violations(batch, x).values())
        return scores | {"val_violation": torch.as_tensor(violation) / len(x["pg"])}

    def configure_optimizers(self) -> Any:
        """Lightning's hook for Adam and its schedule, which needs the Trainer's `max_epochs` or `max_steps`."""
        steps = self.trainer.estimated_stepping_batches
        if not 0 < steps < float("inf"):
            raise PGLearnError("The learning rate's cycle needs a length. Give the Trainer max_epochs or max_steps.")
        optimizer, schedule = scheduled(self, "adam", self.learning_rate, steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
