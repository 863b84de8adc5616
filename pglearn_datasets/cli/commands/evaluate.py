import sys
from typing import Annotated, Any

from pglearn_datasets.cli.names import predictions_of
from pglearn_datasets.cli.options import HUB_ID, JsonOption, ToleranceOption, VersionOption, argument, option, switch
from pglearn_datasets.cli.printing import show, show_json, show_table, show_written
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn-eval runs/mlp/predictions.h5
pglearn-eval runs/mlp --project 100 --json > report.json  # also the distance to the feasible set
"""

_OWN = "Default: what the file says"


def command(
    predictions: Annotated[
        str,
        argument("PREDICTIONS", "An .h5, .h5.gz or .npz file of predictions, or the folder that pglearn train wrote."),
    ],
    dataset: Annotated[
        str | None, option("SOURCE", f"The dataset to score against: a folder, or {HUB_ID}. {_OWN}.")
    ] = None,
    formulation: Annotated[
        str | None, option("NAME", f"The problem that was predicted, such as ACOPF. {_OWN}.")
    ] = None,
    split: Annotated[str | None, option("NAME", f"The split that was predicted. {_OWN}, or test.")] = None,
    project: Annotated[
        str | None,
        option("N|all", "Find the nearest feasible point for this many instances, with a solve each. Default: none."),
    ] = None,
    warm_start: Annotated[
        str | None,
        option("N|all", "Start the solver from this many predictions, and count the iterations saved. Default: none."),
    ] = None,
    tolerance: ToleranceOption = None,
    partial: Annotated[bool, switch("--partial", "Accept predictions for only some of the split's samples.")] = False,
    workers: Annotated[int | None, option("K", "How many cores to score and project on. Default: all.")] = None,
    json: JsonOption = False,
    html: Annotated[str | None, option("FILE", "Also write the report as a page. Needs the plot extra.")] = None,
    per_instance: Annotated[
        str | None, option("FILE", "Also write every instance's scores, to a .csv or .parquet file.")
    ] = None,
    version: VersionOption = False,
) -> None:
    """Score a model's predictions against a dataset's optimal solutions.

    It reports the optimality gap, the violations of constraints, distances, bounds from duals, and timing.
    """
    from pglearn_datasets.metrics.evaluation import TOLERANCE, evaluate
    from pglearn_datasets.metrics.rendering.tables import describe, percent, report_tables

    status("Scoring")
    report = evaluate(
        predictions_of(predictions),
        dataset,
        formulation=formulation,
        split=split,
        project=_count(project),
        warm_start=_count(warm_start),
        tolerance=TOLERANCE if tolerance is None else tolerance,
        partial=partial,
        workers=workers,
        html=html,
        per_instance=per_instance,
        progress=sys.stderr.isatty() or (bool(_count(project)) and not json),
    )
    if json:
        show_json(report)
        return
    for line in [*([f"Model: {report['model']}"] if report["model"] else []), *describe(report)]:
        show(line.replace("\n", " "))
    for table in report_tables(report).values():
        show(f"\n{table.title}")
        show_table(table.headings, table.rows, table.text_columns)
        if table.note:
            show(table.note)
    if report["violations"] and not report.get("caveat"):
        gap, feasible = percent(report["optimality_gap"]["mean"]), percent(report["feasible_share"])
        show(f"\nIn short: the mean optimality gap is {gap}, and {feasible} of the answers are feasible.")
    show_written(html, per_instance)


def _count(text: str | None) -> Any:
    if text and text.isdecimal():
        return int(text.lstrip("0")[:19] or 0)  # no split is longer, and Python refuses thousands of digits
    return text and text.lower()
