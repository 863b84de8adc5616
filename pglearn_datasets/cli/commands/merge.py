from typing import Annotated

from pglearn_datasets.cli.options import argument, option
from pglearn_datasets.cli.starting import loading_for_workers
from pglearn_datasets.cli.summary import show_finished
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn generate 14_ieee --samples 200 --out data/halves --shard 1/2
pglearn generate 14_ieee --samples 200 --out data/halves --shard 2/2
pglearn merge data/halves
"""


def command(
    folder: Annotated[str, argument("DIR", "The folder that all shards had as their --out.")],
    workers: Annotated[int | None, option("K", "How many processes write at once. Default: one per core.")] = None,
) -> None:
    """Join the shards of generate --shard into a dataset.

    It names any shard that is missing or unfinished.
    """
    with loading_for_workers():
        from pglearn_datasets.generation.running.merge import merge_shards
        from pglearn_datasets.generation.settings import read_settings

    status("Reading the shards")
    show_finished(*merge_shards(folder, workers=read_settings({"workers": workers}, {}).workers))
