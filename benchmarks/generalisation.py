"""Train one model on plain demand and on varied scenarios of 118_ieee, and score each on the others' test samples.

    OMP_NUM_THREADS=1 python benchmarks/generalisation.py [--out runs/generalisation]

OUT gets the datasets, a run for each, and generalisation.md with the scores and the datasets' diversity.
The model has its default settings. The same command again continues after whatever finished last.
"""

import argparse
from pathlib import Path
from typing import Any

from baselines import BASELINES, SOLVER, answered, markdown, run_script, speedup, total_violation, trained

from pglearn_datasets import evaluate, generate
from pglearn_datasets.learn import load_model
from pglearn_datasets.metrics.inspection.diversity import diversities
from pglearn_datasets.metrics.inspection.relaxation_gaps import gap_figures, relaxation_gaps
from pglearn_datasets.metrics.inspection.summary import summarize
from pglearn_datasets.metrics.rendering.diversity_tables import diversity_tables
from pglearn_datasets.storage import open_store

SCENARIOS: dict[str, dict[str, Any]] = {
    "plain": {},
    "costs": {"vary": "cost=0.3"},
    "N-2": {"outage_odds": [0, 1]},
    "everything": {"vary": "cost=0.3,rating=0.2,capacity=0.2,impedance=0.1,voltage=0.01", "outages": 2},
}


def board(data: Path, runs: dict[str, Path], out: Path) -> list[list[str]]:
    """The scores on one dataset: of the solver, of a regression fitted to it, and of these runs."""
    files = {name: save(data, "ACOPF", out / f"{name}-{data.name}") for name, save in BASELINES.items()}
    files |= {
        name: answered(load_model(run), data, "ACOPF", out / f"{run.name}-on-{data.name}") for name, run in runs.items()
    }
    reports = {name: evaluate(file) for name, file in files.items()}
    return [[name, *scores(report), speedup(report, reports[SOLVER])] for name, report in reports.items()]


def scores(report: dict[str, Any]) -> list[str]:
    gap, violations = report["optimality_gap"], report["violations"]
    figures = [total_violation(report), violations["kcl_p"]["max"]["mean"]]
    figures.append(report["distance_to_optimal"]["mean"])
    return [f"{gap['mean']:.2%}", f"{gap['max']:.1%}", *(f"{figure:.3g}" for figure in figures)]


def diversity(plain: Path, varied: Path) -> list[str]:
    """What `pglearn info PLAIN VARIED` prints."""
    stores = [open_store(plain), open_store(varied)]
    descriptions = [
        summarize(store) | gap_figures(relaxation_gaps(store)) | {"diversity": found}
        for store, found in zip(stores, diversities(stores), strict=True)
    ]
    return [f"{table.title}\n\n{markdown([table.headings, *table.rows])}" for table in diversity_tables(descriptions)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("runs/generalisation"))
    parser.add_argument("--samples", type=int, default=12500, help="drawn for each dataset")
    parser.add_argument("--model", default="penalty")
    parser.add_argument("--epochs", type=int, help="for a quick trial")
    given = parser.parse_args()
    data, runs = {}, {name: given.out / f"{given.model}-{name}" for name in SCENARIOS}
    for at, (name, options) in enumerate(SCENARIOS.items()):
        # Seeds of its own, so that no model has trained on the demand of another dataset's test sample.
        data[name] = generate("118_ieee", given.samples, given.out / name, first_seed=1 + at * given.samples, **options)
        trained(data[name], given.model, runs[name], epochs=given.epochs)
    sizes = [[name, *(f"{rows:,}" for rows in summarize(folder)["splits"].values())] for name, folder in data.items()]
    rows = [
        [tested, *row]
        for tested in SCENARIOS
        for row in board(data[tested], {name: runs[name] for name in ("plain", tested, "everything")}, given.out)
    ]
    headings = ["Scored on", "Baseline, or trained on", "Mean gap", "Max gap", "Total violation", "Worst `kcl_p`"]
    headings += ["Distance", "Speed-up"]
    tables = [markdown([["Dataset", "Train", "Test", "Infeasible"], *sizes]), markdown([headings, *rows], 2)]
    text = "\n".join([*tables, *diversity(data["plain"], data["everything"])])
    (given.out / "generalisation.md").write_text(text)
    print(text)


if __name__ == "__main__":
    run_script(main)
