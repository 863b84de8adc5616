import sys
from typing import Annotated

import typer

from pglearn_datasets.cli.options import JsonOption, SourceArgument, argument, option
from pglearn_datasets.cli.printing import show_json, show_written
from pglearn_datasets.cli.summary import show_descriptions
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn info data/14_ieee
pglearn info data/14_ieee data/14_ieee-nminus1  # side by side
"""


def command(
    source: SourceArgument,
    other: Annotated[str | None, argument("[OTHER]", "A second dataset, to compare the first with.")] = None,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="Measure diversity on at most this many samples; 0 skips it. "
            "Default: 2000, or 500 above 2,000 buses, or 0 for a dataset on the Hub.",
        ),
    ] = None,
    split: Annotated[str | None, option("train|test", "The split to measure diversity on. Default: train.")] = None,
    json: JsonOption = False,
    html: Annotated[
        str | None,
        option("FILE", "Also write a page with plots. For one dataset, that reads every sample. Needs the plot extra."),
    ] = None,
) -> None:
    """Describe a dataset, or compare two.

    It prints the grid, the splits, each formulation's statuses and solve times, and how diverse the solutions are.
    """
    from pglearn_datasets.metrics.inspection.diversity import diversities
    from pglearn_datasets.metrics.inspection.relaxation_gaps import gap_figures, relaxation_gaps
    from pglearn_datasets.metrics.inspection.summary import summarize
    from pglearn_datasets.metrics.rendering import pages
    from pglearn_datasets.storage import open_store

    if html is not None:
        pages.check_target(html)
    status("Reading the dataset")
    stores, progress = [open_store(given) for given in (source, other) if given is not None], sys.stderr.isatty()
    reads_all = html is not None and other is None
    measured = diversities(stores, split, samples, at_any_cost=reads_all, progress=progress)
    gaps = [relaxation_gaps(store) for store in stores]
    descriptions = [
        summarize(store) | gap_figures(gap) | {"diversity": diversity}
        for store, gap, diversity in zip(stores, gaps, measured, strict=True)
    ]
    if html is not None:
        from pglearn_datasets.metrics.inspection.distributions import distributions
        from pglearn_datasets.metrics.rendering.dataset_page import comparison_page, dataset_page

        status("Drawing the page")
        if reads_all:
            page = dataset_page(stores[0].case, descriptions[0], gaps[0], distributions(stores[0], progress))
        else:
            page = comparison_page(descriptions, gaps)
        pages.write_page(html, page)
    if json:
        show_json(descriptions[0] if other is None else {"datasets": descriptions})
    else:
        show_descriptions(descriptions)
        show_written(html)
