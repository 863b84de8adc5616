import sys
from typing import Annotated, Any

import typer

from pglearn_datasets.cli.names import stored_formulations
from pglearn_datasets.cli.options import FormulationsOption, JsonOption, SourceArgument, option
from pglearn_datasets.cli.printing import show, show_json, show_table
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn verify data/14_ieee
pglearn verify data/14_ieee --formulation ACOPF DCOPF --split test
"""


def command(
    source: SourceArgument,
    formulation: FormulationsOption = None,
    split: Annotated[
        list[str] | None, option("NAME ...", "Only these whole splits: train, test or infeasible. Default: all.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Check that a dataset is whole and that its labels are optimal.

    It tests each stored solution against the conditions of optimality, and needs no solver. A label passes if its
    error/tolerance is at most 1. The command exits 1 if a label fails, or if something is damaged or missing.
    """
    from pglearn_datasets.metrics.inspection.verify import verify

    status("Opening the dataset")
    names = stored_formulations(formulation, source)
    report = verify(source, formulations=names, splits=split, progress=not json or sys.stderr.isatty())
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
