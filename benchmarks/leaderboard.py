"""Generate 12,500 samples of 118_ieee, train every model and a linear regression, and write a leaderboard.

    python benchmarks/leaderboard.py [--out runs/leaderboard] [--data DIR]

OUT gets the dataset (unless --data names one), a run and a report for each model, and leaderboard.md. Every model
has its default settings. The same command again continues after the last model that finished.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from baselines import BASELINES

from pglearn_datasets import PGLearnError, evaluate, generate
from pglearn_datasets.learn import train

Report = dict[str, Any]
MODELS = {"ACOPF": (*BASELINES, "mlp", "penalty", "ldf", "gnn"), "EDSoftThermal": (*BASELINES, "mlp", "e2elr")}
GROUPS = {"ACOPF": ("kcl_p", "kcl_q", "sm_fr"), "EDSoftThermal": ("power_balance", "reserve_requirement")}


def scored(data: Path, formulation: str, model: str, out: Path, epochs: int | None) -> Report:
    run = out / f"{formulation}-{model}"
    if model in BASELINES:
        BASELINES[model](data, formulation, run)
    elif not (run / "predictions.h5").exists():
        train(data, model, run, formulation=formulation, epochs=epochs)
    report = evaluate(run / "predictions.h5", data)
    run.with_suffix(".json").write_text(json.dumps(report, indent=2))
    return report


def table(formulation: str, reports: dict[str, Report]) -> str:
    groups = GROUPS[formulation]
    lines = [["Model", "Mean gap", "Max gap", "Total violation", *(f"Worst `{group}`" for group in groups), "Distance"]]
    lines.append(["---", *["---:"] * (len(lines[0]) - 1)])
    for model, report in reports.items():
        gap, violations = report["optimality_gap"], report["violations"]
        figures = [sum(group["total"]["mean"] for group in violations.values())]
        figures += [*(violations[group]["max"]["mean"] for group in groups), report["distance_to_optimal"]["mean"]]
        lines.append([model, f"{gap['mean']:.3%}", f"{gap['max']:.2%}", *(f"{figure:.3g}" for figure in figures)])
    title = f"### {formulation}, {reports['linear']['samples']:,} test samples"
    return "\n".join([title, "", *(f"| {' | '.join(line)} |" for line in lines), ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--data", type=Path, help="a dataset with ACOPF and EDSoftThermal, instead of generating one")
    parser.add_argument("--epochs", type=int, help="for a quick trial")
    given = parser.parse_args()
    formulations = "ACOPF,DCOPF,SOCOPF,EDSoftThermal"  # all of them decide which samples are feasible, and so the split
    data = given.data or generate(
        "118_ieee", 12500, given.out / "118_ieee", formulations=formulations, reserves=(0.5, 1)
    )
    text = "\n".join(
        table(formulation, {model: scored(data, formulation, model, given.out, given.epochs) for model in models})
        for formulation, models in MODELS.items()
    )
    (given.out / "leaderboard.md").write_text(text)
    print(text)


if __name__ == "__main__":
    try:
        main()
    except PGLearnError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
