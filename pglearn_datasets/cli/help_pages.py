"""How the help of the commands is laid out."""

import inspect
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

Sections = dict[str, list[tuple[str, str]]]


class HelpedCommand(TyperCommand):
    """A command whose usage line names the required flags, and whose flags are listed by heading."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        declared = inspect.signature(options["callback"]).parameters
        for part in options["params"]:
            if part.param_type_name == "argument":  # a new Click under an old Typer drops their help
                part.help = declared[part.name].annotation.__metadata__[0].help

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [str(part.metavar) for part in self.params if part.param_type_name == "argument"]
        needed = [f"{part.opts[0]} {part.metavar}" for part in self.params if part.required and takes_value(part)]
        return [*arguments, *needed, "[OPTIONS]"]

    def sections(self, ctx: Any) -> Sections:
        """Each argument and flag with its help, by heading."""
        found: Sections = {}
        for part in self.params:
            described: Any = part
            if part.param_type_name == "argument":
                found.setdefault("Arguments", []).append((str(part.metavar), described.help))
            elif record := part.get_help_record(ctx):
                found.setdefault(described.rich_help_panel or "Options", []).append((record[0], described.help))
        return found

    def format_arguments(self, ctx: Any, formatter: Any) -> None:
        """They are among the sections."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write(self.sections(ctx), formatter)


class Group(TyperGroup):
    """The commands of `pglearn`, listed by heading, each with the whole first line of its help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections: Sections = {}
        commands: Iterable[tuple[str, Any]] = self.commands.items()
        for name, command in commands:
            sections.setdefault(command.rich_help_panel, []).append((name, command.help.partition("\n")[0]))
        _write(sections, formatter)


def takes_value(part: Any) -> bool:
    return part.param_type_name == "option" and not part.is_flag


def _write(sections: Sections, formatter: Any) -> None:
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows, col_max=22)
