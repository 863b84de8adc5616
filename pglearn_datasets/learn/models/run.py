"""From datasets to a run: a checkpoint, and timed predictions for each test split."""

import hashlib
import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.learn.checks import require_count, require_fraction
from pglearn_datasets.learn.losses import SupervisedLoss
from pglearn_datasets.learn.models import run_folder
from pglearn_datasets.learn.models.checkpoint import CHECKPOINT, load_model, save_model
from pglearn_datasets.learn.models.devices import chosen_device, threads_of
from pglearn_datasets.learn.models.memory import require_memory, within_memory
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.models.options import chosen_recipe
from pglearn_datasets.learn.models.predicting import Questions
from pglearn_datasets.learn.models.recipes import Recipe
from pglearn_datasets.learn.models.run_folder import LOOSE_PREDICTIONS, PREDICTIONS, RECORD
from pglearn_datasets.learn.models.sources import Lesson, lessons
from pglearn_datasets.learn.physics import Physics
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import library_bars, notices, progress_bar
from pglearn_datasets.storage import Source, Store, open_store
from pglearn_datasets.storage.writing.atomic import replacing


def train(
    source: Source | Sequence[Source],
    model: str,
    out: str | os.PathLike[str],
    *,
    formulation: str | None = None,
    epochs: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    width: int | None = None,
    depth: int | None = None,
    penalty: float | None = None,
    validation: float = 0.1,
    seed: int = 0,
    device: str | torch.device | None = None,
    progress: bool = True,
    optimizer: str | None = None,
    activation: str | None = None,
    loss: str | None = None,
    keep: str | None = None,
    split: str = "train",
    start: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Path:
    """Train a ready-made model, and predict the test split with it. A setting that is None is the model's own.

    Args:
        source: A dataset's folder or Hub id, or a list of them. They must be of one grid, unless the model is `graph`.
        model: One of `mlp`, `penalty`, `ldf`, `e2elr`, `gnn`, `graph`, `feasible` or `dual`.
        out: A new or empty folder, or that of an interrupted run. It gets `model.pt`, `training.json` and
            `predictions.h5`, and `predictions-2.h5` and so on for further sources.
        formulation: Default: that of `start`, or the dataset's only one, or ACOPF. `e2elr` prefers economic dispatch,
            with soft limits if both exist. `dual` prefers DCOPF, then SOCOPF, then economic dispatch.
        epochs: The number of passes over the training samples.
        batch_size: The number of samples in a step.
        learning_rate: The rate rises to this over the first tenth of the steps, and then falls to 0.
        width: The units in each hidden layer.
        depth: The number of hidden layers, residual blocks or rounds of message passing, up to 1,000.
        penalty: The weight of violations for `penalty`, `graph` and `dual`, or the dual step for `ldf`.
        validation: The share of the training samples to hold out and score after each epoch. A stored validation split
            takes their place. 0 turns validation off.
        seed: Fixes the weights, the shuffling and the validation samples.
        device: `cpu`, `cuda`, `cuda:N` or `mps`. Default: `cuda` if there is one.
        progress: Whether to show bars.
        optimizer: `adam` (the default), `adamw` with a weight decay of 0.01, or `sgd` without momentum. The models'
            own learning rates are meant for Adam.
        activation: `silu` (the default), `relu`, `gelu`, `tanh` or `sigmoid`.
        loss: The error against the labels, `l1` (the default) or `mse`. `e2elr`, `dual` and `feasible` have no choice.
        keep: The epoch whose weights are kept: the `best` by validation (the default), or the `last`.
        split: The samples to learn from, such as `train[:200]`. Test samples are refused.
        start: The folder of a run to fine-tune, whose model is the first guess.
        resume: Whether to insist on the run in `out`: it is continued, or returned if it is complete, and other
            settings than its own are refused.

    Returns:
        The path of `predictions.h5`, which `evaluate` takes.

    Example:
        ```python
        from pglearn_datasets import evaluate
        from pglearn_datasets.learn import train

        predictions = train("data/14_ieee", "penalty", out="runs/penalty", epochs=20)
        print(evaluate(predictions)["optimality_gap"])
        ```
    """
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise PGLearnError("There is no dataset to train on. Give at least one.")
    first = None if start is None else load_model(start)
    recipe = chosen_recipe(
        model, first, epochs=epochs, batch_size=batch_size, learning_rate=learning_rate, width=width, depth=depth,
        penalty=penalty, optimizer=optimizer, activation=activation, error=loss, keep=keep,
    )  # fmt: skip
    require_count("seed", seed, 0)
    if validation:
        require_fraction("The validation fraction", validation)
    elif keep == "best":
        raise PGLearnError("The best epoch is chosen by validation. Give a validation fraction above 0.")
    folder, device, stores = local_path(out, "output folder"), chosen_device(device), [*map(open_store, sources)]
    name = stores[0].spelled(formulation or (first.physics.name if first else recipe.formulation(stores[0])))
    physics = [Physics(each, name) for each in sources]
    weights = max(_require_room(recipe, store, validation, device) for store in stores)

    def load() -> tuple[list[Lesson], dict[str, Any]]:
        """The data, and all that the result depends on."""
        with library_bars(progress):
            found = lessons(sources, physics, recipe, split, validation, seed)
        identity = {"model": model, "formulation": name, **recipe.settings, "validation": validation, "seed": seed}
        identity |= {"data": [lesson.fingerprint() for lesson in found], "start": first and _fingerprint(first)}
        return found, json.loads(json.dumps(identity, default=lambda number: number.item()))

    if resume and (record := run_folder.finished(folder)) is not None:
        _require_same(folder, record, load()[1])
        return folder / PREDICTIONS

    with (
        notices(progress),
        run_folder.claimed(folder, 4 * weights) as draft,
        within_memory(),
        torch.random.fork_rng(devices=[]),
    ):
        torch.default_generator.manual_seed(seed)
        found, identity = load()
        with library_bars(progress):
            tests = [Questions(each, name) for each in sources]
        learner = _first_guess(recipe, found[0], first)
        # Imported last, so that bad input is answered without the wait.
        from pglearn_datasets.learn.models.fitting import Fitting
        from pglearn_datasets.learn.models.resuming import Saved

        began = time.perf_counter()
        learners = [learner if first else learner.calibrate(found[0].train)]
        learners += [learner.on(lesson.physics) for lesson in found[1:]]
        fitting = Fitting([_task(recipe, each, model) for each in learners], found, recipe, seed, device)
        fitting.seconds = time.perf_counter() - began
        saved = Saved(run_folder.states(folder), identity, fitting)
        saved.take_up(required=resume)
        with saved.kept():
            with progress_bar("Training", recipe.epochs, progress, len(fitting.history)) as advance:
                while len(fitting.history) < recipe.epochs:
                    fitting.run_epoch()
                    saved.save()
                    advance(1)
            record = identity | {"split": str(split), "kept_epoch": fitting.take_best(), "history": fitting.history}
            save_model(learner, stores[0].header, draft / CHECKPOINT)
            with replacing(draft / RECORD) as partial:
                partial.write_text(json.dumps(record, indent=2))
            about = {"model": model, "training_time": fitting.seconds * threads_of(device)}
            for place, (test, own) in enumerate(zip(tests, physics, strict=True)):
                answers = test.answer(
                    learner.on(own) if place else learner, folder / LOOSE_PREDICTIONS, device, progress, **about
                )
                answers.rename(draft / run_folder.predictions_name(place))
    return folder / PREDICTIONS


def _first_guess(recipe: Recipe, lesson: Lesson, start: Model | None) -> Model:
    if start is None:
        return recipe.build(lesson.physics, outages=lesson.outages, fields=lesson.fields)
    if lesson.outages and start.settings.get("outages") is False:
        warn("The data has outages. Repairs and flows respect them, but the network to start from does not read them.")
    return start.on(lesson.physics)


def _task(recipe: Recipe, model: Model, name: str) -> Any:
    from pglearn_datasets.learn.models.task import ProxyTask

    loss = recipe.loss(model, recipe.penalty or 0.0)
    supervised = [part for part in loss.modules() if isinstance(part, SupervisedLoss)]
    if recipe.error != Recipe.error and not supervised:
        raise PGLearnError(f"The model {name} has no error against labels to choose. Leave the loss out.")
    for part in supervised:
        part.error = recipe.error
    return ProxyTask(model.physics, model, loss, recipe.learning_rate, scores=recipe.scores)


def _require_room(recipe: Recipe, store: Store, validation: float, device: torch.device) -> int:
    """Before any data is loaded. Returns the number of weights."""
    weights, kept = recipe.footprint(store.case)
    batch = min(int(recipe.batch_size), int(store.rows("train") * (1 - (validation or 0))))
    # Each weight comes with Adam's two moments, and then with either its gradient or the batch's values.
    size = 4 * (3 * weights + max(weights, batch * kept))
    require_memory(f"Training with width {recipe.width}, depth {recipe.depth} and batches of {batch}", size, device)
    return weights


def _require_same(folder: Path, record: dict[str, Any], identity: dict[str, Any]) -> None:
    from pglearn_datasets.learn.models.resuming import differences

    if found := differences(record, identity):
        raise PGLearnError(
            f"{folder}: holds a complete run with {found}, and nothing is overwritten. "
            "To train on from its model, give it as the start, and a new folder."
        )


def _fingerprint(model: Model) -> str:
    weights = b"".join(values.cpu().numpy().tobytes() for values in model.state_dict().values())
    return hashlib.sha256(weights).hexdigest()[:16]
