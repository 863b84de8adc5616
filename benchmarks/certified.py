"""The bounds of the model `dual`, and the hybrid at a certified 1% against the solvers."""

from pathlib import Path

import numpy as np
from baselines import markdown, solver_of, split_inputs, timed

from pglearn_datasets import evaluate
from pglearn_datasets.formulations.columns import Batch, take
from pglearn_datasets.learn import Hybrid
from pglearn_datasets.storage import open_store

FORMULATIONS = ("DCOPF", "EDSoftThermal", "SOCOPF")
GAP = 0.01
_REFERENCE_SAMPLES = {"ACOPF": 10}  # of the reference solver, which takes them one by one; otherwise 100


def bounds_table(data: Path, runs: dict[str, Path]) -> str:
    rows = [["Formulation", "Mean bound gap", "Max", "Price error", "Feasible", "Mean gap", "Training, CPU-s"]]
    for name, run in runs.items():
        report = evaluate(run / "predictions.h5", data, tolerance=1e-4)
        duals, gap = report["duals"], report["optimality_gap"]
        rows.append([name, f"{duals['bound_gap']['mean']:.3%}", f"{duals['bound_gap']['max']:.2%}"])
        rows[-1] += [f"{duals['price_error']['relative']['mean']:.2%}"]
        rows[-1] += [f"{report['feasible_share']:.1%}", f"{gap['mean']:.3%}"] if gap else ["", ""]
        rows[-1] += [run.with_suffix(".seconds").read_text()]
    return markdown(rows)


def hybrid_table(data: Path, runs: dict[str, Path], feasible: Path | None = None) -> str:
    """Times are for an instance, in batches. A hybrid falls back on the solver that it is compared with."""
    models = {name: (run, None) for name, run in runs.items() if name != "SOCOPF"}
    models |= {"ACOPF": (runs["SOCOPF"], feasible)} if feasible else {}
    rows = [
        ["Formulation", "Solver", "Kept", "Mean certified gap", "Max true gap", "Hybrid, µs", "Solver, µs", "Speed-up"]
    ]
    inputs = split_inputs(data)
    del inputs["seed"]
    for name, (dual, primal) in models.items():
        with open_store(data).open("test", [f"{name}/meta"]) as table:
            optimum = table.read()[f"{name}/meta/primal_objective_value"]
        for solver in ("fast", "reference"):
            answers, hybrid = _answered(Hybrid(dual, primal, gap=GAP, solver=solver), inputs)
            solving = _solving(data, name, solver, inputs)
            label = "fast" if solver == "fast" else "Ipopt" if name == "ACOPF" else "HiGHS"
            rows.append([name, label, f"{1 - answers['solved'].mean():.1%}", f"{np.nanmean(answers['gap']):.3%}"])
            rows[-1] += [
                f"{np.nanmax(answers['cost'] / optimum - 1):.2%}",
                f"{hybrid * 1e6:,.0f}",
                f"{solving * 1e6:,.0f}",
            ]
            rows[-1] += [f"{solving / hybrid:.3g}" + " (slower than solving)" * (solving < hybrid)]
    return markdown(rows)


def _answered(hybrid: Hybrid, inputs: Batch) -> tuple[Batch, float]:
    def figures(batch: Batch) -> Batch:
        answers = hybrid(batch)
        return {"cost": answers.cost, "gap": answers.gap, "solved": answers.solved}

    answers, speed = timed(figures, inputs)
    return answers, 1 / speed["throughput"]


def _solving(data: Path, name: str, solver: str, inputs: Batch) -> float:
    count = None if solver == "fast" else _REFERENCE_SAMPLES.get(name, 100)
    return 1 / timed(solver_of(data, name, solver).solve, take(inputs, slice(count)))[1]["throughput"]
