"""The commands of `pglearn` and `pglearn-eval`, and where their messages go."""

import importlib
import logging
import shlex
import sys
import textwrap
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import typer

from pglearn_datasets import PGLearnError, PGLearnWarning
from pglearn_datasets.cli.help_pages import Group
from pglearn_datasets.cli.options import VersionOption
from pglearn_datasets.cli.parsing import Command
from pglearn_datasets.cli.printing import notify

_HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
_STYLE: dict[str, Any] = {"add_completion": False, "pretty_exceptions_enable": False, "rich_markup_mode": None}
# Click keeps the lines of a paragraph that begins with \b.
_BEGINNING = """\b
Scoring is a program of its own, pglearn-eval. To begin:
  pglearn generate 14_ieee --samples 1000 --out data/14_ieee
  pglearn train data/14_ieee --model mlp --out runs/mlp  # needs the torch extra
  pglearn-eval runs/mlp

pglearn COMMAND --help explains a command, with an example."""


def pglearn(commands: Mapping[str, str]) -> None:
    """`commands` has the heading of each."""
    words = sys.argv[1:]
    if words[:1] == ["help"]:
        words = [*words[1:2], "--help"]
    if words[:1] in (["eval"], ["evaluate"], ["score"]):
        raise PGLearnError(f"Scoring is a program of its own. Run: pglearn-eval {shlex.join(words[1:] or ['--help'])}")
    app = typer.Typer(cls=Group, no_args_is_help=True, epilog=_BEGINNING, context_settings=_HELP, **_STYLE)
    app.callback()(_about)
    for name in {*words[:1]} & {*commands} or commands:  # building them all takes a twentieth of a second
        _add(app, name)
        app.registered_commands[-1].rich_help_panel = commands[name]
    _run(app, "pglearn", words)


def pglearn_eval() -> None:
    app = typer.Typer(**_STYLE)
    _add(app, "evaluate")
    _run(app, "pglearn-eval", sys.argv[1:])


def described(name: str) -> Any:
    """A command with its help and its `params`, for the manual."""
    app = typer.Typer(**_STYLE)
    _add(app, name)
    return typer.main.get_command(app)


def example(name: str) -> str:
    return str(_module(name).EXAMPLE).strip()


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"pglearn_datasets.cli.commands.{name}")


def _add(app: typer.Typer, name: str) -> None:
    epilog = "\b\nExample:\n" + textwrap.indent(example(name), "  ")
    app.command(name, cls=Command, epilog=epilog, context_settings=_HELP)(_module(name).command)


def _about(version: VersionOption = False) -> None:
    """Generate, load and score datasets for machine learning on optimal power flow."""


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notify(record.getMessage())


def _run(app: typer.Typer, name: str, words: list[str]) -> None:
    """Messages go to stderr, one line each."""
    logger = logging.getLogger("pglearn_datasets")
    logger.handlers, logger.propagate = [_Notices()], False
    logger.setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.simplefilter("default", PGLearnWarning)
        warnings.showwarning = lambda message, *_, **__: notify(f"Warning: {message}")
        app(None if words == sys.argv[1:] else words, prog_name=name)  # on Windows, Click expands * only in its own
