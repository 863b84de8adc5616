"""From a trained model to a file of timed predictions."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch

from pglearn_datasets.builders.splits import split_names
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.loading.tensors import TensorLoader
from pglearn_datasets.learn.models.checkpoint import load_model
from pglearn_datasets.learn.models.devices import chosen_device, describe
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.physics import Tensors
from pglearn_datasets.metrics import measure, save_predictions
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import library_bars, notices, progress_bar
from pglearn_datasets.storage import Source, open_store

_TIMED_INSTANCES = 200


def predict(
    run: str | os.PathLike[str],
    source: Source,
    out: str | os.PathLike[str],
    *,
    split: str = "test",
    device: str | torch.device | None = None,
    progress: bool = True,
) -> Path:
    """Write a trained model's predictions for a dataset, with the time that they take.

    Args:
        run: The folder that `train` wrote, or its `model.pt`.
        source: A dataset of the model's grid. For the model `graph`, that of any grid.
        out: The file to write, which must not exist.
        split: The samples to predict, such as `test` or `test[:100]`. They must be of one stored split.
        device: `cpu`, `cuda`, `cuda:N` or `mps`. Default: `cuda` if there is one.
        progress: Whether to show a bar.

    Returns:
        The file's path, which `evaluate` takes.

    Example:
        ```python
        from pglearn_datasets import evaluate
        from pglearn_datasets.learn import predict

        path = predict("runs/mlp", "data/14_ieee", out="on-train.h5", split="train")
        print(evaluate(path)["optimality_gap"])
        ```
    """
    path, chosen = local_path(out, "file to save the predictions in"), chosen_device(device)
    if path.exists():
        raise PGLearnError(f"{path}: exists, and nothing is overwritten. Give a new file.")
    model = load_model(run, source)
    folder = local_path(run, "run").resolve()
    name = (folder if folder.is_dir() else folder.parent).name
    with library_bars(progress), notices(progress):
        return Questions(source, model.physics.name, split).answer(model, path, chosen, progress, model=name)


class Questions:
    """The inputs of a split, loaded before there is a model to answer them."""

    def __init__(self, source: Source, formulation: str, split: str = "test") -> None:
        self._source, self._formulation = source, formulation
        self._loader = TensorLoader(source, formulation=formulation, split=split, parts=())
        self._split, *others = set(split_names(str(split)))
        if others or self._split not in (store := open_store(source)).splits:
            raise PGLearnError(f"Predictions are for one stored split, such as test or test[:100]; got {split!r}.")
        self._stamp = store.stamp(self._split, ["input"])

    def answer(self, solver: Model, path: Path, device: torch.device, progress: bool, /, **about: Any) -> Path:
        """Save the predictions, with `about` and the times."""
        self._require_unchanged()
        with progress_bar("Predicting", len(self._loader.rows), progress) as advance:
            predictions = solver.to(device).eval().predict(self._batches(advance))
        about |= {"dataset": self._source, "formulation": self._formulation, "split": self._split}
        return save_predictions(path, predictions, device=describe(device), **about, **self._speed(solver, device))

    def _batches(self, advance: Callable[[int], None]) -> Iterator[Tensors]:
        for batch in self._loader:
            yield batch
            advance(len(batch["input/pd"]))

    def _require_unchanged(self) -> None:
        """Predictions get the fingerprint of the inputs as they are when saved, which must be those loaded."""
        now = self._stamp
        with contextlib.suppress(PGLearnError):  # saving warns of a dataset that is out of reach
            now = open_store(self._source).stamp(self._split, ["input"])
        if now != self._stamp:
            raise PGLearnError(
                f"{self._source}: its {self._split} split was written anew during training, so nothing is predicted."
            )

    @torch.no_grad()
    def _speed(self, model: Model, device: torch.device) -> dict[str, Any]:
        """The time for one instance at a time, and the throughput of whole batches, with the inputs on the device."""
        batch = {name: values.to(device) for name, values in next(iter(self._loader)).items()}
        count = len(batch["input/pd"])
        singles = itertools.cycle([{name: values[i : i + 1] for name, values in batch.items()} for i in range(count)])
        return {
            "inference_time": measure(lambda: model(next(singles)), repeats=min(_TIMED_INSTANCES, count)),
            "throughput": measure(lambda: model(batch), instances=count)["throughput"],
        }
