from typing import Annotated

import typer

from pglearn_datasets.cli.options import CaseArgument, CostsOption, DCModelOption, JsonOption, NetworkOption
from pglearn_datasets.cli.printing import show, show_json, show_table
from pglearn_datasets.cli.starting import loading_for_workers


def command(
    case: CaseArgument,
    formulation: Annotated[str, typer.Option(metavar="NAME", help="ACOPF, SOCOPF, DCOPF, ED, ...")] = "ACOPF",
    network: NetworkOption = None,
    costs: CostsOption = None,
    dc_model: DCModelOption = None,
    solver: Annotated[str, typer.Option(metavar="fast|thorough|reference")] = "reference",
    json: JsonOption = False,
) -> None:
    """Solve a case at its own demand, and print the meta fields. If it is infeasible, say why."""
    with loading_for_workers():
        from pglearn_datasets.cli.violations import described, explanation
        from pglearn_datasets.formulations.columns import infeasible, solved
        from pglearn_datasets.generation.api import solve_base_case
        from pglearn_datasets.grid.reader import Choices
        from pglearn_datasets.solvers.infeasibility import is_explained, least_violation

    grid, spec, meta = solve_base_case(case, formulation, Choices(network, costs, dc_model), solver)  # type: ignore[arg-type]
    fields = {"case": grid.case, "network": grid.network} | {name: values[0] for name, values in meta.items()}
    fields["outcome"] = "solved" if solved(meta)[0] else "infeasible" if infeasible(meta)[0] else "solver failed"
    if not json:
        rows = [(name, f"{value:.9g}" if isinstance(value, float) else value) for name, value in fields.items()]
        show_table(("field", "value"), rows, text_columns=2)
    explains = infeasible(meta)[0] and is_explained(spec.formulation)
    found = least_violation(spec.formulation, grid, spec.time_limit) if explains else None
    description = described(grid, found) if found else None
    if json:
        show_json(fields | {"least_violation": description})
    elif explains:
        show("\n".join(["", *explanation(spec.formulation.kind, description)]))
