import sys
from typing import Annotated, Any

import typer

from pglearn_datasets.cli.options import JsonOption
from pglearn_datasets.cli.printing import show, show_json, show_table


def command(
    predictions: Annotated[str, typer.Argument(metavar="PREDICTIONS", help="An .h5, .h5.gz or .npz file.")],
    dataset: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="A dataset folder or a Hub id. Default: what the file says.")
    ] = None,
    formulation: Annotated[str | None, typer.Option(metavar="NAME", help="Default: what the file says.")] = None,
    split: Annotated[str | None, typer.Option(metavar="NAME", help="Default: what the file says, or test.")] = None,
    project: Annotated[
        str | None, typer.Option(metavar="N|all", help="Project this many instances onto the feasible set.")
    ] = None,
    warm_start: Annotated[
        str | None, typer.Option(metavar="N|all", help="Count the iterations saved by starting the solver from these.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="PU", help="Smaller violations count as feasible. Default: 0.001.")
    ] = None,
    partial: Annotated[bool, typer.Option("--partial", help="Accept seeds that cover only part of the split.")] = False,
    workers: Annotated[int | None, typer.Option(metavar="K", help="Default: one per core.")] = None,
    json: JsonOption = False,
    html: Annotated[str | None, typer.Option(metavar="FILE", help="Also write the report as a page.")] = None,
    per_instance: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write every instance's scores, as .csv or .parquet.")
    ] = None,
) -> None:
    """Score predictions: optimality gap, violations, distances, dual bounds and timing."""
    from pglearn_datasets.metrics.evaluation import TOLERANCE, evaluate
    from pglearn_datasets.metrics.rendering.tables import describe, report_tables

    report = evaluate(
        predictions,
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


def _count(text: str | None) -> Any:
    if text and text.isdecimal():
        return int(text.lstrip("0")[:19] or 0)  # no split is longer, and Python refuses thousands of digits
    return text and text.lower()
