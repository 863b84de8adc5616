"""Generate 12,500 samples of each grid, train every model, and write the leaderboards.

    OMP_NUM_THREADS=1 python benchmarks/leaderboard.py [PART ...] [--out runs/leaderboard]

The parts are `models`, `feasible`, `dual` and `graph`; by default all, in about an hour. OUT gets the datasets, a run
and a report for each model, and PART.md. Every model has its default settings. The same command again keeps the
datasets and runs that are finished, and scores and times them anew.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import certified
import feasible_model
import graph_model
from baselines import BASELINES, SOLVER, answered, markdown, run_script, speedup, total_violation, trained

from pglearn_datasets import evaluate, generate
from pglearn_datasets.learn import load_model

Report = dict[str, Any]
DATASETS: dict[str, dict[str, Any]] = {
    # All of the formulations decide which samples are feasible, and so the split.
    "118_ieee": {"formulations": "ACOPF,DCOPF,SOCOPF,EDSoftThermal", "reserves": (0.5, 1)},
    "118_ieee-nminus1": {"formulations": "ACOPF", "n_minus_1": True},
    "300_ieee": {"formulations": "ACOPF"},
    "1354_pegase": {"formulations": "ACOPF"},
}
MODELS = {"ACOPF": ("mlp", "penalty", "ldf", "gnn", "feasible"), "EDSoftThermal": ("mlp", "e2elr")}
GROUPS = {"ACOPF": ("kcl_p", "kcl_q", "sm_fr"), "EDSoftThermal": ("power_balance", "reserve_requirement")}


class Bench:
    def __init__(self, out: Path, epochs: int | None, own: Path | None = None) -> None:
        self.out, self.epochs, self.own = out, epochs, own

    def data(self, name: str) -> Path:
        if self.own and name == "118_ieee":
            return self.own
        return generate(name.removesuffix("-nminus1"), 12500, self.out / name, **DATASETS[name])

    def run(self, name: str, model: str, formulation: str = "ACOPF") -> Path:
        folder = self.out / f"{name}-{formulation}-{model}"
        return trained(self.data(name), model, folder, formulation=formulation, epochs=self.epochs)

    def models(self) -> Iterator[str]:
        for formulation, models in MODELS.items():
            data, scored = self.data("118_ieee"), self.out / formulation
            files = {name: save(data, formulation, scored / name) for name, save in BASELINES.items()}
            runs = {name: self.run("118_ieee", name, formulation) for name in models}
            files |= {name: answered(load_model(run), data, formulation, scored / name) for name, run in runs.items()}
            reports = {name: evaluate(file) for name, file in files.items()}
            for name, report in reports.items():
                (scored / f"{name}.json").write_text(json.dumps(report, indent=2))
            yield f"### {formulation}, {reports[SOLVER]['samples']:,} test samples\n"
            yield markdown(table(GROUPS[formulation], reports))

    def feasible(self) -> Iterator[str]:
        runs = {name: self.run(name, "feasible") for name in DATASETS}
        for name, run in runs.items():
            yield f"### {name}, trained in {run.with_suffix('.seconds').read_text()} CPU-seconds\n"
            yield markdown(feasible_model.repairs(self.data(name), run))
        yield "### Warm starts on 118_ieee\n"
        yield markdown(feasible_model.warm_starts(self.data("118_ieee"), runs["118_ieee"]))

    def dual(self) -> Iterator[str]:
        data = self.data("118_ieee")
        runs = {name: self.run("118_ieee", "dual", name) for name in certified.FORMULATIONS}
        yield certified.bounds_table(data, runs)
        yield certified.hybrid_table(data, runs, self.run("118_ieee", "feasible"))

    def graph(self) -> Iterator[str]:
        yield graph_model.graph_table(self.data("118_ieee-nminus1"), self.out / "graph", self.epochs)


def table(groups: tuple[str, ...], reports: dict[str, Report]) -> list[list[str]]:
    worst = (f"Worst `{group}`" for group in groups)
    rows = [["Model", "Feasible", "Mean gap", "Max gap", "Total violation", *worst, "Distance", "Speed-up"]]
    for model, report in reports.items():
        gap, violations = report["optimality_gap"], report["violations"]
        figures = [total_violation(report)]
        figures += [*(violations[group]["max"]["mean"] for group in groups), report["distance_to_optimal"]["mean"]]
        rows.append([model, f"{report['feasible_share']:.1%}", f"{gap['mean']:.3%}", f"{gap['max']:.2%}"])
        rows[-1] += [*(f"{figure:.3g}" for figure in figures), speedup(report, reports[SOLVER])]
    return rows


def main() -> None:
    parts = ["models", "feasible", "dual", "graph"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", default=parts)
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--data", type=Path, help="a dataset with the same formulations, in place of plain 118_ieee")
    parser.add_argument("--epochs", type=int, help="for a quick trial")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for part in given.parts:
        text = "\n".join(getattr(Bench(given.out, given.epochs, given.data), part)())
        (given.out / f"{part}.md").write_text(text)
        print(text)


if __name__ == "__main__":
    run_script(main)
