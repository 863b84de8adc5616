"""From a dataset to a run: a checkpoint, and timed predictions for the test split."""

import contextlib
import dataclasses
import itertools
import json
import os
import time
from pathlib import Path
from typing import Any

import torch

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.learn.checks import require_count, require_fraction, require_positive, shown
from pglearn_datasets.learn.loading.tensors import TensorLoader
from pglearn_datasets.learn.models.checkpoint import CHECKPOINT, save_model
from pglearn_datasets.learn.models.memory import require_memory, within_memory
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.models.proxy import MOST_LAYERS, NETWORKS
from pglearn_datasets.learn.models.recipes import RECIPES, Recipe
from pglearn_datasets.learn.models.run_folder import LOOSE_PREDICTIONS, PREDICTIONS, RECORD, claimed
from pglearn_datasets.learn.physics import STATUSES, Physics
from pglearn_datasets.metrics import measure, save_predictions
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage import Source, Store, open_store
from pglearn_datasets.storage.writing.atomic import replacing

_TIMED_INSTANCES = 200


def train(
    source: Source,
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
) -> Path:
    """Train `mlp`, `penalty`, `ldf`, `e2elr` or `gnn`, and return the path of its `predictions.h5`.

    `out` must be a new or empty folder. It also gets `model.pt` and `training.json`. A setting left at None takes
    the model's default. `penalty` is the penalty method's weight, or LDF's dual step.
    """
    recipe = _recipe(
        model, epochs=epochs, batch_size=batch_size, learning_rate=learning_rate, width=width, depth=depth,
        penalty=penalty,
    )  # fmt: skip
    require_count("seed", seed, 0)
    if validation:
        require_fraction("The validation fraction", validation)
    folder, device, store = local_path(out, "output folder"), _device(device), open_store(source)
    name = formulation or recipe.formulation(store)
    physics = Physics(source, name)
    weights = _require_room(recipe, store, validation, device)

    with claimed(folder, 4 * weights) as draft, within_memory(), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        learning = TensorLoader(
            source, recipe.batch_size, shuffle=True, formulation=name, parts=recipe.parts, seed=seed
        )
        test = TensorLoader(source, formulation=name, split="test", parts=())
        if not len(test.rows) or not len(learning.rows):
            raise PGLearnError(f"{source}: the train or test split is empty. Generate more feasible samples.")
        stamp = store.stamp("test", ["input"])
        outages = _drop_idle_statuses(learning)
        fields = varied(under(learning.dataset.features, "input"))
        learning, held = learning.hold_out(validation, seed) if validation else (learning, None)
        proxy = recipe.build(physics, outages=outages, fields=fields)
        # Imported last, so that bad input is answered without the wait.
        from pglearn_datasets.learn.models.fitting import fit
        from pglearn_datasets.learn.models.task import ProxyTask

        start = time.perf_counter()
        loss = recipe.loss(proxy.calibrate(learning), recipe.penalty or 0.0)
        task = ProxyTask(physics, proxy, loss, recipe.learning_rate, scores=recipe.scores)
        history = fit(task, learning, held, recipe.epochs, device, progress)
        seconds = time.perf_counter() - start

        save_model(proxy, store.header, draft / CHECKPOINT)
        record = {"model": model, "formulation": name, **recipe.settings, "validation": validation, "seed": seed}
        with replacing(draft / RECORD) as partial:
            partial.write_text(json.dumps(record | {"history": history}, indent=2, default=lambda n: n.item()))
        _require_unchanged(source, stamp)
        threads = torch.get_num_threads() if device.type == "cpu" else 1
        save_predictions(
            folder / LOOSE_PREDICTIONS,
            proxy.to(device).eval().predict(test),
            dataset=source,
            formulation=name,
            model=model,
            device=_describe(device, threads),
            training_time=seconds * threads,
            **_speed(proxy, test, device),
        ).rename(draft / PREDICTIONS)
    return folder / PREDICTIONS


def _recipe(model: str, **given: Any) -> Recipe:
    if not isinstance(model, str) or model not in RECIPES:
        raise unknown("model", model, RECIPES)
    given = {name: value for name, value in given.items() if value is not None}
    if "penalty" in given and RECIPES[model].penalty is None:
        raise PGLearnError(f"The model {model} has no penalty setting. Leave it out, or train penalty or ldf.")
    for name, value in given.items():
        if name == "depth":
            require_count(name, value, most=MOST_LAYERS)
        else:
            (require_positive if name in ("learning_rate", "penalty") else require_count)(name, value)
    return dataclasses.replace(RECIPES[model], **given)


def _require_room(recipe: Recipe, store: Store, validation: float, device: torch.device) -> int:
    """Before any data is loaded. Returns the number of weights."""
    weights, kept = NETWORKS[recipe.network].footprint(store.case, int(recipe.width), int(recipe.depth))
    batch = min(int(recipe.batch_size), int(store.rows("train") * (1 - (validation or 0))))
    # Each weight comes with Adam's two moments, and then with either its gradient or the batch's values.
    size = 4 * (3 * weights + max(weights, batch * kept))
    require_memory(f"Training with width {recipe.width}, depth {recipe.depth} and batches of {batch}", size, device)
    return weights


def _require_unchanged(source: Source, stamp: str) -> None:
    """Predictions get the fingerprint of the inputs as they are when saved, which must be those that were loaded."""
    now = stamp
    with contextlib.suppress(PGLearnError):  # saving warns of a dataset that is out of reach
        now = open_store(source).stamp("test", ["input"])
    if now != stamp:
        raise PGLearnError(f"{source}: its test split was written anew during training, so no predictions are saved.")


def _drop_idle_statuses(loader: TensorLoader) -> bool:
    """Whether the data has outages. If not, training is spared masks that are true throughout."""
    columns, statuses = loader._columns, [f"input/{name}" for name in STATUSES.values()]
    outages = not all(columns.all_true(name) for name in statuses if name in columns.names)
    columns.names = [name for name in columns.names if outages or name not in statuses]
    return outages


def _device(name: str | torch.device | None) -> torch.device:
    if name is None:
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(name)
        if device.type in ("cpu", "cuda", "mps"):
            return torch.zeros(1, device=device).device
    except (RuntimeError, AssertionError, TypeError, ValueError):
        pass
    raise PGLearnError(f"The device {shown(name)} is not available. Use cpu, or cuda, cuda:N or mps if you have one.")


def _describe(device: torch.device, threads: int) -> str:
    if device.type == "cpu":
        return f"CPU, {threads} thread{'s' * (threads != 1)}"
    return f"GPU, {torch.cuda.get_device_name(device) if device.type == 'cuda' else device.type}"


@torch.no_grad()
def _speed(proxy: Model, test: TensorLoader, device: torch.device) -> dict[str, Any]:
    """The time for one instance at a time, and the throughput of whole batches, with the inputs on the device."""
    batch = {name: values.to(device) for name, values in next(iter(test)).items()}
    count = len(batch["input/pd"])
    singles = itertools.cycle([{name: values[i : i + 1] for name, values in batch.items()} for i in range(count)])
    return {
        "inference_time": measure(lambda: proxy(next(singles)), repeats=_TIMED_INSTANCES),
        "throughput": measure(lambda: proxy(batch), instances=count)["throughput"],
    }
