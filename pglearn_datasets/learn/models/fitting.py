"""The training loop, whose whole state between two epochs can be saved and taken up again."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.learn.models.optimizers import scheduled
from pglearn_datasets.learn.models.recipes import Recipe
from pglearn_datasets.learn.models.sources import Lesson
from pglearn_datasets.learn.models.task import ProxyTask


class Fitting:
    """Each lesson has its task, and their models share their weights. A batch is from one lesson."""

    def __init__(
        self, tasks: Sequence[ProxyTask], lessons: Sequence[Lesson], recipe: Recipe, seed: int, device: torch.device
    ) -> None:
        self._tasks, self._lessons, self._recipe, self._seed, self._device = tasks, lessons, recipe, seed, device
        self._modules = nn.ModuleList(tasks).to(device)
        self._turns = np.repeat(np.arange(len(lessons)), [len(lesson.train) for lesson in lessons])
        steps = recipe.epochs * len(self._turns)
        self._optimizer, self._schedule = scheduled(self._modules, recipe.optimizer, recipe.learning_rate, steps)
        self.history: list[dict[str, float]] = []
        self.seconds = 0.0
        self._best: dict[str, Any] = {"score": math.inf, "epoch": recipe.epochs, "weights": None}

    def run_epoch(self) -> None:
        start, epoch = time.perf_counter(), len(self.history) + 1
        self._modules.train()
        for task, batch in self._batches(epoch):
            self._optimizer.zero_grad()
            task.training_step(self._moved(batch)).backward()
            if self._recipe.largest_gradient:
                nn.utils.clip_grad_norm_(self._modules.parameters(), self._recipe.largest_gradient)
            self._optimizer.step()
            self._schedule.step()
        for task in self._tasks:
            task.finish_epoch(epoch)
        scores = self._validate()
        self.history.append({"epoch": epoch, **scores})
        if scores and self._recipe.keep == "best":
            self._note(scores[self._recipe.best_by or next(iter(scores))])
        self.seconds += time.perf_counter() - start

    def take_best(self) -> int:
        """Give the model the weights to keep, and return their epoch."""
        if self._best["weights"] is not None:
            self._tasks[0].model.load_state_dict(self._best["weights"])
        return int(self._best["epoch"])

    def state(self) -> dict[str, Any]:
        """Only tensors, numbers and text."""
        parts = {name: part.state_dict() for name, part in self._parts().items()}
        own = {"history": self.history, "seconds": self.seconds, "best": self._best}
        return parts | own | {"random": torch.get_rng_state()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            part.load_state_dict(state[name])
        self.history, self.seconds, self._best = state["history"], state["seconds"], state["best"]
        torch.set_rng_state(state["random"])

    def _parts(self) -> dict[str, Any]:
        return {"weights": self._modules, "optimizer": self._optimizer, "schedule": self._schedule}

    def _batches(self, epoch: int) -> Iterator[tuple[ProxyTask, dict[str, Tensor]]]:
        for lesson in self._lessons:
            lesson.train.set_epoch(epoch)
        batches = [iter(lesson.train) for lesson in self._lessons]
        for turn in np.random.default_rng([self._seed, epoch]).permutation(self._turns):
            yield self._tasks[turn], next(batches[turn])

    @torch.no_grad()
    def _validate(self) -> dict[str, float]:
        """The means over each lesson's samples, and then over the lessons."""
        self._modules.eval()
        means: dict[str, float] = {}
        for task, lesson in zip(self._tasks, self._lessons, strict=True):
            if (held := lesson.validation) is None:
                continue
            for batch in held:
                share = len(batch["input/pd"]) / len(held.rows) / len(self._lessons)
                for name, value in task.validation_scores(self._moved(batch)).items():
                    means[name] = means.get(name, 0.0) + share * float(value)
        return means

    def _note(self, score: float) -> None:
        if score <= self._best["score"]:
            weights = {name: values.clone() for name, values in self._tasks[0].model.state_dict().items()}
            self._best = {"score": score, "epoch": len(self.history), "weights": weights}

    def _moved(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        return {name: values.to(self._device) for name, values in batch.items()}
