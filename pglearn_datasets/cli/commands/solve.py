import math
from typing import Annotated

from pglearn_datasets.cli.options import CaseArgument, CostsOption, DCModelOption, JsonOption, NetworkOption, option
from pglearn_datasets.cli.printing import show, show_json, show_table
from pglearn_datasets.cli.starting import loading_for_workers
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn solve 14_ieee
pglearn solve case9.m --formulation DCOPF --json  # a MATPOWER file of your own
"""


def command(
    case: CaseArgument,
    formulation: Annotated[
        str,
        option(
            "NAME",
            "The problem to solve: ACOPF, DCOPF, SOCOPF, ED, EDSoftThermal, SparseSDPOPF, SDPOPF or SOCOPFQuad. "
            "Default: ACOPF.",
        ),
    ] = "ACOPF",
    network: NetworkOption = None,
    costs: CostsOption = None,
    dc_model: DCModelOption = None,
    solver: Annotated[
        str,
        option(
            "fast|thorough|reference",
            "reference is Ipopt, Clarabel or HiGHS. fast and thorough are the package's own solver, as in generate, "
            "which is compiled on first use. Default: reference, which needs no such wait.",
        ),
    ] = "reference",
    json: JsonOption = False,
) -> None:
    """Solve a grid once, at its own demand.

    It prints the solver's verdict, the cost and the times in seconds. If the grid is infeasible, it says which limits
    would have to give way. Either way it exits 0.
    """
    with loading_for_workers():
        from pglearn_datasets.cli.violations import described, explanation
        from pglearn_datasets.formulations.columns import infeasible, solved
        from pglearn_datasets.generation.api import solve_base_case
        from pglearn_datasets.grid.reader import Choices
        from pglearn_datasets.solvers.infeasibility import is_explained, least_violation

    status("Solving")
    grid, spec, meta = solve_base_case(case, formulation, Choices(network, costs, dc_model), solver)  # type: ignore[arg-type]
    fields = {"case": grid.case, "network": grid.network} | {name: values[0] for name, values in meta.items()}
    fields["outcome"] = "solved" if solved(meta)[0] else "infeasible" if infeasible(meta)[0] else "solver failed"
    if not json:
        show_table(("field", "value"), [(name, _shown(name, value)) for name, value in fields.items()], text_columns=2)
    explains = infeasible(meta)[0] and is_explained(spec.formulation)
    status("Looking for the least violation" if explains else "")
    found = least_violation(spec.formulation, grid, spec.time_limit) if explains else None
    description = described(grid, found) if found else None
    if json:
        show_json(fields | {"least_violation": description})
    elif explains:
        show("\n".join(["", *explanation(spec.formulation.kind, description)]))


def _shown(name: str, value: object) -> object:
    if not isinstance(value, float):
        return value
    if math.isnan(value):
        return "-"
    return f"{value:.3g} s" if name.endswith("_time") else f"{value:.9g}"
