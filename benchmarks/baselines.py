"""What every leaderboard has: trained runs, tables, and the timed predictions of the solver and a regression."""

import itertools
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pglearn_datasets import PGLearnError, PGLearnWarning, save_predictions
from pglearn_datasets.formulations.columns import Batch, concatenate, take, under
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.learn import Physics, Proxy, TensorLoader, train
from pglearn_datasets.metrics import measure
from pglearn_datasets.metrics.leaderboard.ranking import SOLVER
from pglearn_datasets.solvers import BatchSolver
from pglearn_datasets.solvers.spec import ModelSpec
from pglearn_datasets.storage import open_store

BATCH = 256  # as `pglearn train` times its models
_SINGLES = 20


def run_script(main: Callable[[], None]) -> None:
    """A refusal ends the script as it ends `pglearn`: with one line, and the exit code 2."""
    try:
        main()
    except PGLearnError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def trained(data: Path, model: str, run: Path, **settings: Any) -> Path:
    """The run, beside which a file has the CPU time that `train` took."""
    if not (run / "predictions.h5").exists():
        start = time.process_time()
        train(data, model, run, resume=True, **settings)
        run.with_suffix(".seconds").write_text(f"{time.process_time() - start:.0f}")
    return run


def markdown(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """The first row has the headings."""
    rule = ["---" if at < text_columns else "---:" for at in range(len(rows[0]))]
    return "".join(f"| {' | '.join(line)} |\n" for line in (rows[0], rule, *rows[1:]))


def split_inputs(data: Path, split: str = "test") -> Batch:
    """A split's inputs by their short keys, with `seed`."""
    with open_store(data).open(split, ["input"]) as table:
        inputs = under(table.read(), "input")
    return {name: array.astype(float) if array.dtype.kind == "f" else array for name, array in inputs.items()}


def timed(function: Callable[[Any], Mapping[str, Any]], inputs: Mapping[str, Any]) -> tuple[Batch, dict[str, Any]]:
    """The results for all instances, and the `inference_time` of single ones and the `throughput` of batches."""
    count = len(next(iter(inputs.values())))
    batches = [take(inputs, slice(start, start + BATCH)) for start in range(0, count, BATCH)]
    function(batches[0])  # loads the compiled code
    start = time.perf_counter()
    results = [function(batch) for batch in batches]
    throughput = count / (time.perf_counter() - start)
    singles = itertools.cycle([take(inputs, slice(row, row + 1)) for row in range(min(count, _SINGLES))])
    single = measure(lambda: function(next(singles)), repeats=_SINGLES)
    return concatenate(results), {"inference_time": single, "throughput": throughput}


def speedup(report: Mapping[str, Any], solver: Mapping[str, Any]) -> str:
    """A table's cell for one report's throughput over that in the solver's."""
    ratio = report["timing"]["throughput"] / solver["timing"]["throughput"]
    return f"{ratio:.3g}" + " (slower than solving)" * (ratio < 1)


def solver_of(data: Path, formulation: str, method: str = "fast") -> BatchSolver:
    store = open_store(data)
    return BatchSolver(store.case, [ModelSpec(formulation, store.formulation(formulation))], method)


def fast_solver(data: Path, formulation: str, run: Path) -> Path:
    """Solve the test inputs again on one thread. The time includes the check that every label must pass."""
    inputs = split_inputs(data)
    seed = inputs.pop("seed")
    columns, speed = timed(solver_of(data, formulation).solve, inputs)
    about = {"dataset": data, "formulation": formulation, "model": SOLVER, "device": "CPU, 1 thread"}
    return save_predictions(
        run / "predictions.h5", under(columns, f"{formulation}/primal"), seed=seed, **about, **speed
    )


def regression(data: Path, formulation: str) -> Proxy:
    """A model without hidden layers, on the others' training rows, and with the same clamps and derived flows."""
    rows, _ = TensorLoader(data, formulation=formulation).hold_out()
    inputs = split_inputs(data, "train")
    outages = not all(np.all(array) for name, array in inputs.items() if name.endswith("_status"))
    return Proxy(Physics(data, formulation), depth=0, outages=outages, fields=varied(inputs)).calibrate(rows).eval()


def linear_regression(data: Path, formulation: str, run: Path) -> Path:
    return answered(regression(data, formulation), data, formulation, run)


def test_batch(data: Path, formulation: str = "ACOPF") -> dict[str, torch.Tensor]:
    """The inputs of the whole test split."""
    (test,) = TensorLoader(data, open_store(data).rows("test"), formulation=formulation, split="test", parts=())
    return test


@torch.no_grad()
def answered(model: Callable[[Any], Mapping[str, Any]], data: Path, formulation: str, run: Path) -> Path:
    """A model's predictions, timed as the solver's are."""
    test, threads = test_batch(data, formulation), torch.get_num_threads()
    with warnings.catch_warnings(action="ignore", category=PGLearnWarning):  # a model may be blind to what varies
        predictions, speed = timed(model, test)
    about = {"dataset": data, "formulation": formulation, "device": f"CPU, {threads} thread{'s' * (threads != 1)}"}
    return save_predictions(
        run / "predictions.h5", predictions, seed=test["input/seed"], model=run.name, **about, **speed
    )


def total_violation(report: Mapping[str, Any]) -> float:
    return sum(group["total"]["mean"] for group in report["violations"].values())


BASELINES = {SOLVER: fast_solver, "linear": linear_regression}
"""By the row's name, a function of the dataset, the formulation and a folder. It returns the predictions' path."""
