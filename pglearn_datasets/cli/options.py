"""The arguments that several commands share. Each help says what a flag does, and ends with its default."""

from typing import Annotated, Any

import typer

from pglearn_datasets import __version__
from pglearn_datasets.errors import unknown


def option(metavar: str, help: str, heading: str | None = None, names: tuple[str, ...] = ()) -> Any:
    """The metavar also decides how `parsing.Command` reads the flag's values."""
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=heading)


def switch(names: str, help: str, heading: str | None = None) -> Any:
    return typer.Option(names, help=help, rich_help_panel=heading)


def choice(what: str, choices: str, help: str, heading: str | None = None) -> Any:
    """One of `a|b|c`, in any letter case. Any other is refused before the wait for heavy imports."""
    known = choices.split("|")

    def checked(value: str | None) -> str | None:
        if value is not None and value.lower() not in known:
            raise unknown(what, value, known)
        return value and value.lower()

    metavar = choices if len(choices) < 40 else "NAME"
    return typer.Option(metavar=metavar, help=help, rich_help_panel=heading, callback=checked)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pglearn-datasets {__version__}")
        raise typer.Exit


GRID = "Reading the grid"
HUB_ID = "its id on the Hugging Face Hub"

CaseArgument = Annotated[
    str,
    argument(
        "CASE",
        "The grid: a name such as 118_ieee (see pglearn cases); a .m, .mat, .raw or .json[.gz] file; or PyPSA's "
        "folder of CSV files. A config.toml, a dataset or a published id brings its settings too.",
    ),
]
SourceArgument = Annotated[str, argument("SOURCE", f"A dataset's folder, in any layout, or {HUB_ID}.")]
NewFolderOption = Annotated[str, option("DIR", "The folder to write, which must be new or empty.")]
JsonOption = Annotated[bool, switch("--json", "Print the result as one JSON document, for programs.")]
VersionOption = Annotated[
    bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
]
FormulationsOption = Annotated[
    list[str] | None,
    option(
        "NAME ...",
        "Only these formulations, with spaces or commas between. Default: all.",
        names=("--formulation", "--formulations"),
    ),
]
DeviceOption = Annotated[
    str | None, option("cpu|cuda|cuda:N|mps", "Where the model runs. Default: cuda if there is one, else cpu.")
]
ToleranceOption = Annotated[
    float | None, option("PU", "A violation below this, in per unit, counts as feasible. Default: 0.001.")
]
NetworkOption = Annotated[
    str | None,
    choice(
        "network mode",
        "basic|exact",
        "exact takes the grid as it is written, and basic simplifies it as the published datasets do. "
        "Default: basic for the grids that pglearn cases lists, and exact for all others.",
        GRID,
    ),
]
CostsOption = Annotated[
    str | None,
    option(
        "FILE|uniform",
        "The generators' costs, from a CSV file or a workbook. uniform gives all one price, which minimises losses. "
        "Default: the grid's own.",
        GRID,
    ),
]
DCModelOption = Annotated[
    str | None,
    choice(
        "DC model",
        "powermodels|matpower",
        "Whose DC flows to use. Those of matpower follow taps and phase shifts. Default: powermodels.",
        GRID,
    ),
]
