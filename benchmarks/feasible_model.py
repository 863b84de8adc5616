"""The model `feasible` beside the solver, the same repair from other starts, and predictions as warm starts."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from baselines import SOLVER, regression, solver_of, split_inputs, test_batch, timed

from pglearn_datasets import evaluate
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.learn import load_model
from pglearn_datasets.solvers.repair import NEWTON_ROUNDS

TOLERANCE = 1e-4
REPEATS = 3  # of the timings, which take turns; the best counts
WARM_STARTS = 500


def flat(physics: Any, batch: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """Every output in the middle of its range, voltages of 1, and no angles."""
    bounds, ones = physics.bounds(batch), torch.ones(len(batch["input/pd"]), physics.case.N)
    outputs = {name: ((bounds[name][0] + bounds[name][1]) / 2).expand(len(ones), -1) for name in ("pg", "qg")}
    return outputs | {"vm": ones, "va": 0 * ones}


def with_iterations(x: Any) -> dict[str, torch.Tensor]:
    return {name: values for name, values in x.items() if "/" not in name} | {"iterations": x.iterations}


@torch.no_grad()
def repairs(data: Path, run: Path) -> list[list[str]]:
    """A table's headings and rows, on one thread."""
    model, linear, test = load_model(run), regression(data, "ACOPF"), test_batch(data)
    solver, inputs = solver_of(data, "ACOPF"), split_inputs(data)
    ways = {
        SOLVER: (lambda batch: under(solver.solve(batch), "ACOPF/primal"), inputs),
        "feasible": (lambda batch: with_iterations(model(batch)), test),
        "regression, repaired": (lambda batch: with_iterations(model.repair(batch, linear(batch))), test),
        "flat start, repaired": (lambda batch: with_iterations(model.repair(batch, flat(model.physics, batch))), test),
        "regression": (linear, test),
    }
    results, speeds = {}, dict.fromkeys(ways, 0.0)
    for repeat in range(REPEATS):
        for name in list(ways)[: 2 if repeat else None]:
            results[name], speed = timed(*ways[name])
            speeds[name] = max(speeds[name], speed["throughput"])
    rows = [["Model", "Feasible", "Mean gap", "Max gap", "Iterations", "Beyond Newton", "Per second", "Speed-up"]]
    for name, x in results.items():
        iterations = np.asarray(x.pop("iterations", np.nan))
        report = evaluate(x, data, formulation="ACOPF", tolerance=TOLERANCE)
        gap, ratio = report["optimality_gap"], speeds[name] / speeds[SOLVER]
        counts = [f"{iterations.mean():.1f}", f"{(iterations > NEWTON_ROUNDS).mean():.1%}"]
        row = [name, f"{report['feasible_share']:.2%}", f"{gap['mean']:.3%}", f"{gap['max']:.2%}"]
        row += counts if iterations.ndim else ["", ""]
        rows.append([*row, f"{speeds[name]:,.0f}", f"{ratio:.2f}" + " (slower than solving)" * (ratio < 1)])
    return rows


@torch.no_grad()
def warm_starts(data: Path, run: Path) -> list[list[str]]:
    model, test = load_model(run), test_batch(data)
    whole = model(test)
    starts = {
        "feasible": dict(whole),
        "feasible, without its duals": {name: values for name, values in whole.items() if "/" not in name},
        "its network alone": model.guess(test),
        "regression": regression(data, "ACOPF")(test),
    }
    rows = [["Start", "Iterations", "Failed", "Flat start", "Saved", "Solver's warm start", "Saved"]]
    for name, x in starts.items():
        found = evaluate(x, data, formulation="ACOPF", warm_start=WARM_STARTS)["warm_start"]
        rows.append([name, f"{found['flat']['from_prediction']['mean']:.1f}", str(found["failed"])])
        for against in (found["flat"], found["warm"]):
            rows[-1] += [f"{against['iterations']['mean']:.1f}", f"{against['saved']:.0%}"]
    return rows
