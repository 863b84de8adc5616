"""The model `graph`, trained on 118_ieee with one outage: there, with two outages, and on grids that it never saw."""

from pathlib import Path
from typing import Any

import torch
from baselines import BASELINES, SOLVER, answered, markdown, speedup, total_violation, trained

from pglearn_datasets import evaluate, generate
from pglearn_datasets.learn import Physics, layers, load_model
from pglearn_datasets.learn.models.graph.model import GraphModel

UNSEEN = ("57_ieee", "300_ieee")
FINE_TUNING = {"split": "train[:200]", "epochs": 10, "batch_size": 16}
OTHER_SAMPLES = 1000
EPOCHS = {"mlp": 50, "penalty": 50, "graph": 2}


def then_power_flow(model: Any, data: Path) -> Any:
    """Only the model's pg and vm count."""
    flow = layers.PowerFlow(Physics(data).double())

    def answer(batch: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
        x = model(batch)
        return flow({name: values.double() for name, values in batch.items()}, x["pg"].double(), x["vm"].double())

    return answer


def compared(title: str, runs: dict[str, Path], data: Path, out: Path, flows: tuple[str, ...] = ()) -> list[list[str]]:
    """The baselines, what the steps of `graph` reach without any learning, and each run."""
    models = {"graph, untrained": GraphModel(Physics(data)).eval()}
    for name, run in runs.items():
        models[name] = load_model(run, data)
        if name in flows:
            models[f"{name}, then a power flow"] = then_power_flow(models[name], data)
    files = {name: save(data, "ACOPF", out / f"{name}-{data.name}") for name, save in BASELINES.items()}
    files |= {name: answered(model, data, "ACOPF", out / f"{name} on {data.name}") for name, model in models.items()}
    reports = {name: evaluate(file) for name, file in files.items()}
    rows = []
    for name, report in reports.items():
        figures = total_violation(report), *(report["violations"][group]["max"]["mean"] for group in ("kcl_p", "sm_fr"))
        rows.append(
            ["" if rows else f"{report['samples']:,} of {title}", name, f"{report['optimality_gap']['mean']:.3%}"]
        )
        rows[-1] += [*(f"{figure:.3g}" for figure in figures), speedup(report, reports[SOLVER])]
    return rows


def graph_table(data: Path, out: Path, epochs: int | None) -> str:
    """`data` has 118_ieee with one outage in each sample."""
    runs = {name: trained(data, name, out / name, epochs=epochs or own) for name, own in EPOCHS.items()}
    # Seeds of its own, so that no model has trained on the demand of a test sample.
    two = generate("118_ieee", OTHER_SAMPLES, out / "118_ieee-nminus2", outage_odds=[0, 1], first_seed=10**6)
    rows = [["Test samples", "Model", "Mean gap", "Total violation", "Worst `kcl_p`", "Worst `sm_fr`", "Speed-up"]]
    rows += compared("118_ieee, N-1", runs, data, out, ("mlp", "graph")) + compared("118_ieee, N-2", runs, two, out)
    settings = FINE_TUNING | ({"epochs": epochs} if epochs else {})
    for grid in UNSEEN:
        other = generate(grid, OTHER_SAMPLES, out / grid)
        own = {
            "graph": runs["graph"],
            "graph, fine-tuned": trained(other, "graph", out / f"graph-{grid}", start=runs["graph"], **settings),
            "mlp on 200 samples": trained(other, "mlp", out / f"mlp-{grid}", **settings | {"epochs": epochs or 50}),
        }
        rows += compared(grid, own, other, out)
    times = ", ".join(f"{file.stem} {file.read_text()}" for file in sorted(out.glob("*.seconds")))
    return f"{markdown(rows, 2)}\nCPU-seconds of each run, its timed predictions included: {times}.\n"
