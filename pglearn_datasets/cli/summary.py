"""Printing what `info`, `generate` and `merge` say about a dataset."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pglearn_datasets.cli.printing import show, show_next_step, show_table

_PARTS = {"bus": "buses", "load": "loads", "generator": "generators", "branch": "branches"}


def show_finished(folder: Path, tallies: dict[str, Any]) -> None:
    """What `generate` and `merge` end with."""
    from pglearn_datasets.metrics.inspection.summary import summarize

    show_summary(summarize(folder, tallies))
    show()
    show_next_step(folder)


def show_descriptions(descriptions: Sequence[Mapping[str, Any]]) -> None:
    """The summaries of one or two datasets, and then their diversity."""
    from pglearn_datasets.metrics.rendering.diversity_tables import diversity_notes, diversity_tables, lettered

    for letter, description in lettered(descriptions).items():
        show_summary(description, {"A": "A = ", "B": "\nB = "}.get(letter, ""))
    for table in diversity_tables(descriptions):
        show(f"\n{table.title}")
        show_table(table.headings, table.rows)
    if notes := diversity_notes(descriptions):
        show("\n".join(["", *notes]))


def show_summary(summary: Mapping[str, Any], lead: str = "") -> None:
    show(f"{lead}{summary['source']}: {summary['case']}, {summary['network']} network, {summary['layout']} layout")
    show(", ".join(_counted(summary[several], one, several) for one, several in _PARTS.items()))
    if summary["further_parts"]:
        show(summary["further_parts"])
    if origin := summary["provenance"]:
        show(f"Converted from {origin['format']}. Licence: {origin['license'] or 'not stated'}. {origin['credit']}")
    if summary["caveat"]:
        show(f"{summary['caveat']}.")
    if summary["sampler"]:
        show(f"Demand: {summary['sampler']}")
    splits = ", ".join(f"{rows} {split}" for split, rows in summary["splits"].items())
    show(f"{_counted(summary['samples'], 'sample', 'samples')}: {splits}")
    if (causes := summary["infeasible_split"]) and causes["failed"]:
        refuted = _counted(causes["infeasible"], "is infeasible", "are infeasible")
        show(f"Of the infeasible split, {refuted}, and the solver failed on {causes['failed']}")
    show()
    rows = [
        (
            name,
            ", ".join(f"{count} {status}" for status, count in model["termination_status"].items()),
            *(model[outcome] for outcome in ("solved", "infeasible", "failed")),
            "-" if model["mean_objective"] is None else f"{model['mean_objective']:.7g}",
            "-" if model["mean_solve_time"] is None else f"{1000 * model['mean_solve_time']:.3g}",
            "-" if model["fallback_share"] is None else f"{model['fallback_share']:.1%}",
        )
        for name, model in summary["formulations"].items()
    ]
    outcomes = ("solved", "infeasible", "solver failed")
    show_table(("formulation", "statuses", *outcomes, "mean cost", "mean solve ms", "fallbacks"), rows, text_columns=2)
    models = summary["formulations"].values()
    if any(model["fallback_share"] == 0 and "ITERATION_LIMIT" in model["termination_status"] for model in models):
        show("Samples at ITERATION_LIMIT are undecided. With --solver thorough, they go on to the reference solver.")


def _counted(count: int, one: str, several: str) -> str:
    return f"{count} {one if count == 1 else several}"
