"""Measuring a model's speed, and comparing it with the solver times that a dataset stores."""

import re
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.metrics.scoring.moments import Stat
from pglearn_datasets.storage import Store
from pglearn_datasets.storage.tree import LocalTree

_GPU = re.compile(r"cuda|gpu|nvidia|geforce|tesla|radeon|instinct|\b(mps|xpu|rtx|[abhlv]\d{2,3})\b", re.IGNORECASE)
_CPU = re.compile(r"cpu|xeon|epyc|ryzen|\bcore\b", re.IGNORECASE)


def measure(
    fn: Callable[[], Any],
    *,
    instances: int = 1,
    warmup: int = 3,
    repeats: int = 20,
    synchronize: Callable[[], Any] | None = None,
) -> dict[str, float]:
    """Time a model, for the `inference_time` and `throughput` of `save_predictions`.

    Args:
        fn: A function without arguments that runs the model once.
        instances: How many instances one call handles.
        warmup: How many calls come first, and do not count.
        repeats: How many calls are timed.
        synchronize: A function that waits until the device has finished. By default, torch's CUDA or MPS device is
            waited for. JAX's results always are.

    Returns:
        The `mean`, `std` and `max` over the calls in seconds per instance, and the `throughput` in instances per
            second.

    Example:
        ```python
        import numpy as np

        from pglearn_datasets.metrics import measure

        demand, weights = np.ones((256, 11)), np.ones((11, 5))
        print(measure(lambda: demand @ weights, instances=len(demand)))
        ```
    """
    if instances < 1 or repeats < 1 or warmup < 0:
        raise PGLearnError("measure needs instances and repeats of at least 1, and a warmup of at least 0.")
    wait = synchronize or _wait_for_torch
    seconds = []
    for _ in range(warmup + repeats):
        wait()
        start = time.perf_counter()
        result = fn()
        if "jax" in sys.modules:
            sys.modules["jax"].block_until_ready(result)
        wait()
        seconds.append(time.perf_counter() - start)
    each = np.maximum(seconds[warmup:], time.get_clock_info("perf_counter").resolution) / instances
    mean = float(each.mean())
    return {"mean": mean, "std": float(each.std()), "max": float(each.max()), "throughput": 1 / mean}


def _wait_for_torch() -> None:
    torch = sys.modules.get("torch")
    if torch is not None and torch.cuda.is_initialized():
        torch.cuda.synchronize()
    elif torch is not None and torch.backends.mps.is_available():
        torch.mps.synchronize()


def timing_section(
    about: Mapping[str, Any], inference: Stat | None, solver: Stat | None, generation_seconds: float | None
) -> dict[str, Any]:
    """The report's `timing`. What was not supplied is None."""
    device, training, throughput = (about.get(name) for name in ("device", "training_time", "throughput"))
    if inference is None and "inference_time" in about:
        inference = {"mean": about["inference_time"], **{key: about.get(f"inference_{key}") for key in ("std", "max")}}
    solve_time, inference_time = solver and solver["mean"], inference and inference["mean"]
    unit = "GPU" if _GPU.search(device or "") else "CPU" if _CPU.search(device or "") else "device"
    return {
        "device": device,
        "data_generation_cpu_hours": None if generation_seconds is None else generation_seconds / 3600,
        "training_hours": None if training is None else training / 3600,
        "training_unit": None if training is None else f"{unit}-hours",
        "inference_time": inference,
        "throughput": throughput,
        "solver_time": solver,
        "solver_throughput": 1 / solve_time if solve_time else None,
        "speedup": solve_time / inference_time if solve_time and inference_time else None,
        "throughput_speedup": solve_time * throughput if solve_time and throughput else None,
    }


def generation_seconds(store: Store, name: str) -> float | None:
    """What labelling the training split took, on one thread. None if that part of the dataset is not at hand."""
    if store.layout == "parquet" and not isinstance(store.tree, LocalTree):
        return None  # it would take a request for every row group of the training split
    try:
        with store.open("train", [f"{name}/meta"]) as table:
            steps = [f"{name}/meta/{step}_time" for step in ("build", "solve", "extract")]
            names = [column for column in steps if column in table.columns]
            sums = [np.nansum(times, dtype=float) for batch in table.batches(names, 2**20) for times in batch.values()]
    except PGLearnError:
        return None
    return float(sum(sums)) if sums else None
