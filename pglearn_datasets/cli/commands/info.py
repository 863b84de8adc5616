from pglearn_datasets.cli.options import JsonOption, SourceArgument
from pglearn_datasets.cli.printing import show_json
from pglearn_datasets.cli.summary import show_summary


def command(source: SourceArgument, json: JsonOption = False) -> None:
    """Describe a dataset: its grid, splits, statuses and solve times."""
    from pglearn_datasets.metrics.summary import summarize

    (show_json if json else show_summary)(summarize(source))
