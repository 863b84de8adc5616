"""Train the model `graph` on 118_ieee with one outage, and score it there, with two outages, and on other grids.

    OMP_NUM_THREADS=1 python benchmarks/graph_model.py [--out runs/graph] [--data DIR]

OUT gets the datasets (but for the first, if --data names it), the runs, a report for each row, and graph_model.md.
The same command again continues where it stopped.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import torch

from pglearn_datasets import PGLearnError, evaluate, generate
from pglearn_datasets.learn import Physics, TensorLoader, layers, load_model, train
from pglearn_datasets.learn.models.graph.model import GraphModel

Report = dict[str, Any]
UNSEEN = ("57_ieee", "300_ieee")
FINE_TUNING = {"split": "train[:200]", "epochs": 10, "batch_size": 16}
OTHER_SAMPLES = 1000
EPOCHS = {"mlp": 50, "penalty": 50, "graph": 2}


def trained(data: Path, model: str, run: Path, **settings: Any) -> Path:
    """The run, beside which a file has the CPU time that `train` took."""
    if not (run / "predictions.h5").exists():
        start = time.process_time()
        train(data, model, run, resume=True, **settings)
        run.with_suffix(".seconds").write_text(f"{time.process_time() - start:.0f}")
    return run


def scored(model: Callable[[], Any], data: Path, file: Path, power_flow: bool = False) -> Report:
    """On the test split. With `power_flow`, only the model's pg and vm count, and a power flow gives the rest."""
    if not file.exists():
        test = TensorLoader(data, split="test", parts=())
        x = model().predict(test)
        if power_flow:
            (whole,) = TensorLoader(data, len(test.rows), split="test", parts=(), dtype=torch.float64)
            x |= layers.PowerFlow(Physics(data).double())(whole, x["pg"].double(), x["vm"].double())
        file.write_text(json.dumps(evaluate(x, data, formulation="ACOPF"), indent=2))
    return json.loads(file.read_text())


def compared(runs: dict[str, Path], data: Path, out: Path, power_flow: Iterable[str] = ()) -> dict[str, Report]:
    """Each run on this dataset, and what the steps of `graph` reach without any learning."""

    def report(name: str, model: Callable[[], Any], flow: bool = False) -> Report:
        return scored(model, data, out / f"{data.name} {name}{' flow' * flow}.json", flow)

    reports = {"graph, untrained": report("untrained", lambda: GraphModel(Physics(data)))}
    for name, run in runs.items():
        for flow in (False, True) if name in power_flow else (False,):
            reports[name + ", then a power flow" * flow] = report(run.name, lambda run=run: load_model(run, data), flow)
    return reports


def graph_reports(out: Path, data: Path | None = None, epochs: int | None = None) -> dict[str, dict[str, Report]]:
    """The reports by dataset and model. `data` has 118_ieee with one outage in each sample."""
    data = data or generate("118_ieee", 12500, out / "118_ieee-nminus1", n_minus_1=True)
    runs = {name: trained(data, name, out / name, epochs=epochs or own) for name, own in EPOCHS.items()}
    # Seeds of its own, so that no model has trained on the demand of a test sample.
    two = generate("118_ieee", OTHER_SAMPLES, out / "118_ieee-nminus2", outage_odds=[0, 1], first_seed=10**6)
    reports = {"118_ieee, N-1": compared(runs, data, out, ("mlp", "graph")), "118_ieee, N-2": compared(runs, two, out)}
    settings = FINE_TUNING | ({"epochs": epochs} if epochs else {})
    for grid in UNSEEN:
        other = generate(grid, OTHER_SAMPLES, out / grid)
        own = {
            "graph": runs["graph"],
            "graph, fine-tuned": trained(other, "graph", out / f"graph-{grid}", start=runs["graph"], **settings),
            "mlp on 200 samples": trained(other, "mlp", out / f"mlp-{grid}", **settings | {"epochs": epochs or 50}),
        }
        reports[grid] = compared(own, other, out)
    return reports


def graph_table(reports: dict[str, dict[str, Report]]) -> str:
    groups = ("kcl_p", "kcl_q", "sm_fr")
    lines = [["Test samples", "Model", "Mean gap", "Total violation", *(f"Worst `{group}`" for group in groups)]]
    lines.append(["---", "---", *["---:"] * (len(lines[0]) - 2)])
    for dataset, rows in reports.items():
        for place, (model, report) in enumerate(rows.items()):
            violations = report["violations"]
            figures = [sum(group["total"]["mean"] for group in violations.values())]
            figures += [violations[group]["max"]["mean"] for group in groups]
            title = "" if place else f"{report['samples']:,} of {dataset}"
            lines.append([title, model, f"{report['optimality_gap']['mean']:.3%}", *(f"{x:.3g}" for x in figures)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("runs/graph"))
    parser.add_argument("--data", type=Path, help="118_ieee with --n-minus-1, instead of generating it")
    parser.add_argument("--epochs", type=int, help="for a quick trial")
    given = parser.parse_args()
    text = graph_table(graph_reports(given.out, given.data, given.epochs))
    times = (f"{file.stem} {file.read_text()}" for file in sorted(given.out.glob("*.seconds")))
    text += f"\nCPU seconds of each run, its timed predictions included: {', '.join(times)}.\n"
    (given.out / "graph_model.md").write_text(text)
    print(text)


if __name__ == "__main__":
    try:
        main()
    except PGLearnError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
