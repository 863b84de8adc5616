"""How every command reads its line."""

import os
import re
from decimal import Decimal
from typing import Any

from pglearn_datasets.cli.help_pages import HelpedCommand, takes_value
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.progress import as_command

_AUTO = ["--range", "auto"]
_FORMULATION_FLAGS = ("--formulation", "--formulations")
_PATH_OR_GRID = re.compile(r"[/.]|^\d")
_COUNTS = ("N", "K", "SEED", "N|all")
_WRITTEN_COUNT = re.compile(r"[1-9]\d{0,2}([,_]\d{3}){1,5}|\d{1,9}(\.\d{1,9})?[eE]\+?\d{1,2}")
# The further values of these flags, which no case looks like.
_FURTHER = {"--vary": r"\w+=[\w.,=+-]*", "--outage-odds": r"[\d.,]+", "--zones": r"[^/]+=[\w +]+,?"}


class Command(HelpedCommand):
    """Click has no option with a varying number of values, so those are rewritten for it.

    A flag's metavar says how it is read: one that ends in ` ...` takes a list, and a count may be 1e4 or 10,000.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._valued = {flag: part for part in self.params for flag in part.opts if takes_value(part)}
        options, positional = self._grouped(args)
        positional = positional or self._take_argument(options)
        if options and self._lacks_value(options[-1]):
            return super().parse_args(ctx, options[-1])  # Click says so
        words = [word for option in self._joined(options) for word in self._for_click(*option)]
        return super().parse_args(ctx, [*words, "--", *positional])

    def invoke(self, ctx: Any) -> Any:
        with as_command(json=ctx.params.get("json", False)):
            return super().invoke(ctx)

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

    def _take_argument(self, options: list[list[str]]) -> list[str]:
        """The argument may follow a list of names. Of several lists, it ends the first that ends in a path or grid."""
        lists = [option for option in options if self._lists_names(option[0]) and len(option) > 2]
        likely = [option for option in lists if _PATH_OR_GRID.search(option[-1]) or os.path.isdir(option[-1])]  # noqa: PTH112
        return [option.pop() for option in (likely or lists)[:1]]

    def _joined(self, options: list[list[str]]) -> list[list[str]]:
        """Each `--formulation` adds to the list, also for `generate`, where a later `--formulations` replaces it."""
        if not self._lists_names("--formulation") or all(flag != "--formulation" for flag, *_ in options):
            return options
        names = [name for flag, *values in options if flag in _FORMULATION_FLAGS for name in values]
        return [option for option in options if option[0] not in _FORMULATION_FLAGS] + [["--formulation", *names]]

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
        if not values:
            return [flag]
        if [flag, *values] == _AUTO:
            return [flag, "auto", "auto"]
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


def _count(text: str) -> str:
    if _WRITTEN_COUNT.fullmatch(text) and (number := Decimal(text.replace(",", ""))) == int(number):
        return str(int(number))
    return text
