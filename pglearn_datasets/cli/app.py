"""The entry points. They import little until `ending` is in place, so that an early Ctrl-C ends well too."""

from pglearn_datasets.cli.ending import ending

_GROUPS = {
    "Grids": ("cases", "solve"),
    "Making data": ("generate", "merge"),
    "Looking at data": ("info", "verify"),
    "Sharing data": ("datasets", "download", "convert", "push"),
    "Models": ("train", "predict", "leaderboard"),
}
_COMMANDS = {name: heading for heading, names in _GROUPS.items() for name in names}


def main() -> None:
    with ending():
        from pglearn_datasets.cli.programs import pglearn

        pglearn(_COMMANDS)


def main_eval() -> None:
    with ending():
        from pglearn_datasets.cli.programs import pglearn_eval

        pglearn_eval()
