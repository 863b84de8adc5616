import sys
from typing import Annotated

import typer

from pglearn_datasets.cli.options import JsonOption, SourceArgument
from pglearn_datasets.cli.printing import show_json
from pglearn_datasets.cli.summary import show_descriptions


def command(
    source: SourceArgument,
    other: Annotated[str | None, typer.Argument(metavar="[OTHER]", help="A second dataset, to compare with.")] = None,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="Measure diversity on at most this many. Default: 2000; 500 above 2,000 buses; 0 for a Hub id.",
        ),
    ] = None,
    split: Annotated[
        str | None, typer.Option(metavar="train|test", help="Where to measure diversity. Default: train.")
    ] = None,
    json: JsonOption = False,
    html: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write a page. For one dataset, that reads every sample.")
    ] = None,
) -> None:
    """Describe a dataset, or compare two: grid, splits, statuses, solve times and diversity."""
    from pglearn_datasets.metrics.inspection.diversity import diversities
    from pglearn_datasets.metrics.inspection.relaxation_gaps import gap_figures, relaxation_gaps
    from pglearn_datasets.metrics.inspection.summary import summarize
    from pglearn_datasets.metrics.rendering import pages
    from pglearn_datasets.storage import open_store

    if html is not None:
        pages.check_target(html)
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

        if reads_all:
            page = dataset_page(stores[0].case, descriptions[0], gaps[0], distributions(stores[0], progress))
        else:
            page = comparison_page(descriptions, gaps)
        pages.write_page(html, page)
    if json:
        show_json(descriptions[0] if other is None else {"datasets": descriptions})
    else:
        show_descriptions(descriptions)
