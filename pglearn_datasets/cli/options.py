"""The arguments that several commands share."""

from typing import Annotated

import typer

CaseArgument = Annotated[
    str,
    typer.Argument(
        metavar="CASE",
        help="A catalogue or PGLib name; a .m, .mat, .raw, .json[.gz] or config.toml file; PyPSA's CSV folder; or a "
        "dataset or published id.",
    ),
]
SourceArgument = Annotated[str, typer.Argument(metavar="SOURCE", help="A dataset folder in any layout, or a Hub id.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
NetworkOption = Annotated[
    str | None, typer.Option(metavar="basic|exact", help="Default: basic for the catalogue, exact for other grids.")
]
CostsOption = Annotated[
    str | None,
    typer.Option(metavar="FILE|uniform", help="Costs by generator, from CSV or a workbook. uniform minimises losses."),
]
DCModelOption = Annotated[
    str | None,
    typer.Option(metavar="powermodels|matpower", help="Default: powermodels. matpower's DC follows taps and shifts."),
]
