from typing import Annotated, Any

import typer

from pglearn_datasets.cli.options import JsonOption, SourceArgument
from pglearn_datasets.cli.printing import show, show_json, show_table


def command(
    source: SourceArgument,
    formulation: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Default: all. May be repeated.")
    ] = None,
    split: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Default: all. May be repeated.")] = None,
    json: JsonOption = False,
) -> None:
    """Check that a dataset is whole and that every label is optimal. Exits 1 if not."""
    from pglearn_datasets.metrics.inspection.verify import verify

    report = verify(source, formulations=formulation, splits=split, progress=not json)
    if json:
        show_json(report)
    else:
        rows = [
            (
                c["formulation"],
                c["split"],
                c["worst_condition"] or "-",
                f"{c['worst_error']:.2g}",
                c["labels"],
                c["failed"],
            )
            for c in report["checks"]
        ]
        show_table(("formulation", "split", "worst condition", "error/tolerance", "labels", "failed"), rows, 3)
        for check in report["checks"]:
            if check["failed"]:
                seeds, conditions = (", ".join(map(str, check[key])) for key in ("failed_seeds", "failed_conditions"))
                show(f"{check['formulation']}/{check['split']} breaks {conditions}. First seeds: {seeds}")
            if beyond := ", ".join(f"{name} in {count}" for name, count in check["beyond_limits"].items()):
                show(f"{check['formulation']}/{check['split']} has power flows beyond their limits: {beyond}.")
        for key, heading in (("damaged", "Damaged or edited"), ("missing", "Incomplete"), ("unchecked", "Not checked")):
            for finding in report[key]:
                show(f"{heading}: {finding.removesuffix('.')}.")
        show(_verdict(report))
    raise typer.Exit(0 if report["passed"] else 1)


def _verdict(report: dict[str, Any]) -> str:
    part = "This is only a part of a dataset. " * report["part"]
    if any(check["failed"] for check in report["checks"]):
        return f"{part}Some labels fail."
    if report["damaged"] or report["missing"]:
        return (
            f"{part or 'The dataset is not as it was written. '}Copy, download or generate it again. "
            "If you changed it on purpose, pglearn convert makes a copy that records it as it is now."
        )
    if not any(check["labels"] for check in report["checks"]):
        return f"{part}There is no label to check."
    scopes = {check["scope"] for check in report["checks"]}
    if scopes != {"optimality"}:
        finding = "solves the power flow equations" if "power flow" in scopes else "is feasible"
        return f"{part}Every label {finding}, and has the cost that it states."
    return f"{part}The labels that it has pass." if part else "Every label passes."
