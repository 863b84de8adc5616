import sys
from typing import Annotated

from pglearn_datasets.cli.names import predictions_of
from pglearn_datasets.cli.options import HUB_ID, JsonOption, ToleranceOption, argument, option
from pglearn_datasets.cli.printing import show, show_json, show_table, show_written
from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn leaderboard runs/mlp runs/penalty
pglearn-eval runs/mlp --json > mlp.json  # a saved report is not scored again
pglearn leaderboard mlp.json runs/penalty --format markdown
"""

_FORMATS = ("table", "markdown", "csv")
_OWN = "Default: what each file says"


def command(
    reports: Annotated[
        list[str],
        argument(
            "RESULT...",
            "One for each model: a report saved from pglearn-eval --json, or else a run's folder or an .h5, .h5.gz or "
            ".npz file of predictions, which is scored first.",
        ),
    ],
    form: Annotated[
        str, option("|".join(_FORMATS), "How to print the ranking. Default: table.", names=("--format",))
    ] = "table",
    json: JsonOption = False,
    html: Annotated[str | None, option("FILE", "Also write the ranking as a page. Needs the plot extra.")] = None,
    dataset: Annotated[
        str | None, option("SOURCE", f"The dataset to score predictions against: a folder, or {HUB_ID}. {_OWN}.")
    ] = None,
    formulation: Annotated[str | None, option("NAME", f"The problem that was predicted. {_OWN}.")] = None,
    split: Annotated[str | None, option("NAME", f"The split that was predicted. {_OWN}, or test.")] = None,
    tolerance: ToleranceOption = None,
) -> None:
    """Rank several models by their scores.

    The score is the optimality gap plus a penalty on violations. Models on different data are ranked apart.
    """
    from pglearn_datasets.metrics.leaderboard import formats
    from pglearn_datasets.metrics.leaderboard.ranking import RULE, rank
    from pglearn_datasets.metrics.rendering import pages

    reports, form = [*map(predictions_of, reports)], form.lower()
    if form not in _FORMATS:
        raise PGLearnError(f"{unknown('format', form, _FORMATS)} For HTML use --html FILE, and for JSON --json.")
    if json and form != "table":
        raise PGLearnError("--json and --format both say what to print. Give one of them.")
    if html is not None:
        pages.check_target(html, reports)
    status("Reading the results")
    scoring = {"dataset": dataset, "formulation": formulation, "split": split, "tolerance": tolerance}
    given = {name: value for name, value in scoring.items() if value is not None}
    boards = rank(reports, progress=sys.stderr.isatty(), **given)
    if html is not None:
        pages.write_page(html, formats.leaderboard_page(boards))
    if json:
        show_json({"rule": RULE, "boards": boards})
    elif form != "table":
        show(formats.as_csv(boards) if form == "csv" else formats.as_markdown(boards))
    else:
        for table in map(formats.board_table, boards):
            show(table.title)
            show_table(table.headings, table.rows, table.text_columns)
            show()
        show("\n".join(formats.LEGEND))
        show_written(html)
