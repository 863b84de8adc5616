"""From the arrays or tensors that a model returns to a file of predictions."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.metrics.scoring import input_record
from pglearn_datasets.metrics.scoring.validation import count_rows
from pglearn_datasets.paths import local_path, path_text
from pglearn_datasets.storage import Source
from pglearn_datasets.storage.predictions.entries import TEXTS, Predictions, gather
from pglearn_datasets.storage.predictions.files import check_destination, write_predictions


def save_predictions(
    path: str | os.PathLike[str],
    predictions: Mapping[str, Any],
    *,
    dataset: Source | None = None,
    formulation: str | None = None,
    split: str = "test",
    seed: Any = None,
    dual: Mapping[str, Any] | None = None,
    model: str | None = None,
    device: Any = None,
    training_time: float | None = None,
    inference_time: Any = None,
    throughput: float | None = None,
) -> Path:
    """Write predictions to a file that `evaluate`, `pglearn-eval` and `pglearn leaderboard` score.

    With `dataset` and `formulation`, the file needs no further flags. It then records a fingerprint of the inputs that
    the dataset has, and is not scored against other ones.

    Args:
        path: The HDF5 file to write, such as `predictions.h5`.
        predictions: (n, ...) arrays or tensors in per unit and radians, under names such as `pg`, `primal/pg` or
            `ACOPF/primal/pg`.
        dataset: The folder or Hub id of the dataset that they are for.
        formulation: The formulation's name in that dataset.
        split: The split that they are for.
        seed: (n,) The `input/seed` of each row. Without it, the rows follow the split's order.
        dual: Predicted duals, under names such as `kcl_p`.
        model: The model's name, for reports and leaderboards.
        device: What it ran on, such as `"cpu"` or a `torch.device`.
        training_time: Seconds, summed over the CPU cores or GPUs used.
        inference_time: Seconds per instance: one number, one for each row, or the result of `metrics.measure`.
        throughput: Instances per second.

    Returns:
        The file's path.

    Example:
        ```python
        from pglearn_datasets import evaluate, load_dataset, save_predictions

        test = load_dataset("data/14_ieee", split="test").with_format("numpy")[:]
        guess = {"pg": 1.01 * test["DCOPF/primal/pg"]}
        save_predictions("guess.h5", guess, dataset="data/14_ieee", formulation="DCOPF")
        print(evaluate("guess.h5")["optimality_gap"])
        ```
    """
    path = local_path(path, "file to save the predictions in")
    if not isinstance(predictions, Mapping) or not isinstance(dual, Mapping | None):
        raise PGLearnError(f'{path}: predictions and duals must map names to arrays, as in {{"pg": pg}}.')
    duals = {name if "/" in name else f"dual/{name}": array for name, array in (dual or {}).items()}
    given = {
        "dataset": dataset,
        "formulation": formulation,
        "split": split,
        "seed": seed,
        "model": model,
        "device": device,
        "training_time": training_time,
        "inference_time": inference_time,
        "throughput": throughput,
    }
    entries = {**predictions, **duals} | {name: value for name, value in given.items() if value is not None}
    if seed is not None:
        entries.pop("input/seed", None)
    found = in_memory(str(path), entries, formulation)
    if formulation is not None and str(formulation).lower() != found.about.get("formulation", "").lower():
        raise PGLearnError(f"{path}: the arrays are named for {found.about['formulation']}, not for {formulation}.")
    arrays = found.primal | {f"dual/{name}": array for name, array in found.dual.items()}
    rows = count_rows(found.label, arrays | found.per_instance)
    check_destination(path, found)
    unrecorded = None
    if "dataset" in found.about and input_record.ENTRY not in found.about:
        unrecorded = input_record.record_inputs(found, rows, dataset or found.about["dataset"])
    write_predictions(path, found)
    if unrecorded is not None:
        warn(f"{path}: is saved without its inputs' fingerprint, so scoring cannot tell if they change. {unrecorded}")
    return path


def in_memory(label: str, entries: Mapping[str, Any], formulation: str | None) -> Predictions:
    """Predictions from a mapping that has the names of a file's arrays and attributes."""
    entries = {name: value for name, value in entries.items() if value is not None}
    if isinstance(measured := entries.get("inference_time"), Mapping):
        names = {"inference_time": "mean", "inference_std": "std", "inference_max": "max"}
        entries |= {name: measured.get(key, np.nan) for name, key in names.items()}
    converted = {name: (_as_text if name in TEXTS else _as_array)(label, name, v) for name, v in entries.items()}
    return gather(label, converted, formulation)


def _as_text(label: str, name: str, value: Any) -> str:
    if name == "dataset":
        return path_text(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value, "dataset")
    try:
        return str(value)
    except ValueError:  # an integer with thousands of digits
        raise PGLearnError(f"{label}: '{name}' must be text.") from None


def _as_array(label: str, name: str, value: Any) -> np.ndarray:
    if hasattr(value, "detach"):  # a torch tensor, on any device
        value = value.detach().cpu()
        narrow = value.is_floating_point() and value.element_size() < 4  # NumPy has no bfloat16
        return np.asarray((value.float() if narrow else value).numpy())
    try:
        return np.asarray(value)
    except MemoryError:
        raise PGLearnError(f"{label}: '{name}' does not fit in memory. Give the path of an HDF5 file.") from None
    except (ValueError, TypeError, RuntimeError):
        raise PGLearnError(f"{label}: '{name}' is not one array. Concatenate its batches first.") from None
