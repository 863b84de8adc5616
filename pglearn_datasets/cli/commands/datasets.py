from dataclasses import asdict

from pglearn_datasets.cli.options import JsonOption
from pglearn_datasets.cli.printing import show, show_json, show_table

EXAMPLE = "pglearn datasets"


def command(json: JsonOption = False) -> None:
    """List the published datasets, with their sizes and recipes.

    It needs no network. Give one of these ids to download to fetch the data, or to generate to rebuild it.
    """
    from pglearn_datasets.generation.published import FORMULATIONS, NOISE, PUBLISHED

    if json:
        show_json([asdict(e) | {"buses": e.grid.N, "recipe": e.recipe() if e.has_recipe else None} for e in PUBLISHED])
        return
    rows = [
        (
            e.id,
            "{} to {}".format(*e.range) if e.range else "time series",
            e.evidence,
            "yes" if e.has_recipe else "no",
            f"{e.grid.N:,}",
            "not seen" if e.rows is None else f"about {e.rows / 1000:,g}k" if e.rows_rounded else f"{e.rows:,}",
            "not seen" if e.samples is None else f"{'inferred ' * e.samples_inferred}{e.samples:,}",
        )
        for e in PUBLISHED
    ]
    show_table(("id", "range", "the range is", "offline", "buses", "rows", "samples"), rows, text_columns=4)
    show("\nRows are train plus test, as the Hub listed them; samples add the infeasible ones.")
    show(f"Each recipe has uniform noise of {NOISE} and solves {', '.join(FORMULATIONS)}; -nminus1 adds one outage.")
    show("Rebuild one with: pglearn generate ID --samples N --out DIR")
