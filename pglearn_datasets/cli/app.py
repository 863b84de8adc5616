"""The entry points. They import little until `ending` is in place, so that an early Ctrl-C ends well too."""

from pglearn_datasets.cli.ending import ending

_COMMANDS = (
    "cases",
    "datasets",
    "solve",
    "generate",
    "merge",
    "info",
    "verify",
    "convert",
    "download",
    "push",
    "train",
    "predict",
    "leaderboard",
)


def main() -> None:
    with ending():
        from pglearn_datasets.cli.programs import pglearn

        pglearn(_COMMANDS)


def main_eval() -> None:
    with ending():
        from pglearn_datasets.cli.programs import pglearn_eval

        pglearn_eval()
