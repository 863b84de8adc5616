"""What all commands share in reading their line and in printing their help."""

import inspect
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from typer.core import TyperCommand, TyperGroup

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.progress import as_command

Sections = dict[str, list[tuple[str, str]]]

_AUTO = ["--range", "auto"]
_COUNTS = ("N", "K", "SEED", "N|all")
_WRITTEN_COUNT = re.compile(r"[1-9]\d{0,2}([,_]\d{3}){1,5}|\d{1,9}(\.\d{1,9})?[eE]\+?\d{1,2}")
# The further values of these flags, which no case looks like.
_FURTHER = {"--vary": r"\w+=[\w.,=+-]*", "--outage-odds": r"[\d.,]+", "--zones": r"[^/]+=[\w +]+,?"}


class Command(TyperCommand):
    """Click has no option with a varying number of values, so those are rewritten for it.

    A flag's metavar says how it is read: one that ends in ` ...` takes a list, and a count may be 1e4 or 10,000.
    """

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        declared = inspect.signature(options["callback"]).parameters
        for part in options["params"]:
            if part.param_type_name == "argument":  # a new Click under an old Typer drops their help
                part.help = declared[part.name].annotation.__metadata__[0].help

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._valued = {flag: part for part in self.params for flag in part.opts if _takes_value(part)}
        options, positional = self._grouped(args)
        for option in reversed(options):  # the argument may follow a list of names
            if self._lists_names(option[0]) and len(option) > 2 and not positional:
                positional.append(option.pop())
        if options and self._lacks_value(options[-1]):
            return super().parse_args(ctx, options[-1])  # Click says so
        # It may be repeated wherever it takes a list, though Click keeps only the last for `generate`.
        names = [name for flag, *values in options if flag == "--formulation" for name in values]
        if names and self._lists_names("--formulation"):
            options = [option for option in options if option[0] != "--formulation"] + [["--formulation", *names]]
        words = [word for option in options for word in self._for_click(*option)]
        return super().parse_args(ctx, [*words, "--", *positional])

    def invoke(self, ctx: Any) -> Any:
        with as_command(json=ctx.params.get("json", False)):
            return super().invoke(ctx)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [str(part.metavar) for part in self.params if part.param_type_name == "argument"]
        needed = [f"{part.opts[0]} {part.metavar}" for part in self.params if part.required and _takes_value(part)]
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

    def _grouped(self, args: list[str]) -> tuple[list[list[str]], list[str]]:
        """Each flag with its values, and the words that belong to none."""
        options: list[list[str]] = []
        positional: list[str] = []
        for place, arg in enumerate(args):
            if options and self._lacks_value(options[-1]):
                options[-1].append(arg)
            elif arg == "--":
                return options, positional + args[place + 1 :]
            elif arg.startswith("-"):
                options.append(arg.split("=", 1) if arg.partition("=")[0] in self._valued else [arg])
            elif options and self._continues(options[-1][0], arg):
                options[-1].append(arg)
            else:
                positional.append(arg)
        return options, positional

    def _metavar(self, flag: str) -> str:
        return (self._valued[flag].metavar or "") if flag in self._valued else ""

    def _lists_names(self, flag: str) -> bool:
        return self._metavar(flag).endswith(" ...") and self._metavar(flag) != "FILE ..."

    def _lacks_value(self, option: list[str]) -> bool:
        return option[0] in self._valued and len(option) <= self._valued[option[0]].nargs and option != _AUTO

    def _continues(self, flag: str, arg: str) -> bool:
        return self._metavar(flag).endswith(" ...") or bool(flag in _FURTHER and re.fullmatch(_FURTHER[flag], arg))

    def _for_click(self, flag: str, *given: str) -> list[str]:
        values = list(given)
        if self._metavar(flag) != "N|all" and any(re.fullmatch(r"[-+]?\d{301,}", value.strip()) for value in values):
            raise PGLearnError(f"{flag} has a number of more than 300 digits.")
        if not values or [flag, *values] == _AUTO:
            return [flag, *values, *values]
        if self._metavar(flag) in _COUNTS:
            return [flag, _count(values[0])]
        if self._valued[flag].nargs > 1:
            return [flag, *values]
        if flag == "--zones":
            return [flag, ",".join(value.rstrip(",") for value in values)]
        if not self._valued[flag].multiple:
            return [flag, ",".join(values)]
        if self._lists_names(flag):
            values = [name.strip() for value in values for name in value.split(",") if name.strip()] or values
        return [word for value in values for word in (flag, value)]


class Group(TyperGroup):
    """The commands of `pglearn`, listed by heading, each with the whole first line of its help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections: Sections = {}
        commands: Iterable[tuple[str, Any]] = self.commands.items()
        for name, command in commands:
            sections.setdefault(command.rich_help_panel, []).append((name, command.help.partition("\n")[0]))
        _write(sections, formatter)


def _takes_value(part: Any) -> bool:
    return part.param_type_name == "option" and not part.is_flag


def _count(text: str) -> str:
    if _WRITTEN_COUNT.fullmatch(text) and (number := Decimal(text.replace(",", ""))) == int(number):
        return str(int(number))
    return text


def _write(sections: Sections, formatter: Any) -> None:
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows, col_max=22)
