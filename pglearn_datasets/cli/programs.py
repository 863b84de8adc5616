"""The commands of `pglearn` and `pglearn-eval`, and where their messages go."""

import importlib
import logging
import sys
import textwrap
import warnings
from types import ModuleType
from typing import Annotated, Any

import typer

from pglearn_datasets import PGLearnWarning, __version__
from pglearn_datasets.cli.printing import notify

_STYLE = {"add_completion": False, "pretty_exceptions_enable": False, "rich_markup_mode": None}


def pglearn(commands: tuple[str, ...]) -> None:
    app = typer.Typer(no_args_is_help=True, **_STYLE)  # type: ignore[arg-type]
    app.callback()(_about)
    for name in {*sys.argv[1:2]} & {*commands} or commands:  # building them all takes a twentieth of a second
        _add(app, name)
    _run(app, "pglearn")


def pglearn_eval() -> None:
    app = typer.Typer(**_STYLE)  # type: ignore[arg-type]
    _add(app, "evaluate")
    _run(app, "pglearn-eval")


def described(name: str) -> Any:
    """A command with its help and its `params`, for the manual."""
    app = typer.Typer(**_STYLE)  # type: ignore[arg-type]
    _add(app, name)
    return typer.main.get_command(app)


def example(name: str) -> str:
    return str(getattr(_module(name), "EXAMPLE", "")).strip()


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"pglearn_datasets.cli.commands.{name}")


def _add(app: typer.Typer, name: str) -> None:
    module = _module(name)
    epilog = "\b\nExample:\n" + textwrap.indent(example(name), "  ")  # the mark keeps the lines as they are
    app.command(name, cls=getattr(module, "Parser", None), epilog=epilog)(module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pglearn-datasets {__version__}")
        raise typer.Exit


def _about(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Generate, load and score datasets for machine learning on optimal power flow."""


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notify(record.getMessage())


def _run(app: typer.Typer, name: str) -> None:
    """Messages go to stderr, one line each."""
    logger = logging.getLogger("pglearn_datasets")
    logger.handlers, logger.propagate = [_Notices()], False
    logger.setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.simplefilter("default", PGLearnWarning)
        warnings.showwarning = lambda message, *_, **__: notify(f"Warning: {message}")
        app(prog_name=name)
