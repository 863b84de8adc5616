"""Joining solved chunks into the splits of a dataset."""

import bisect
import os
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations.columns import take
from pglearn_datasets.formulations.tally import Tally
from pglearn_datasets.generation.drawing.split import assign_splits, train_ratio
from pglearn_datasets.generation.running.causes import FEW, why_few
from pglearn_datasets.generation.running.claiming import require_whole
from pglearn_datasets.generation.running.disk import require_room
from pglearn_datasets.generation.running.filing import file_rows
from pglearn_datasets.generation.running.ledger import Ledger, Plan
from pglearn_datasets.generation.running.solved_rows import feasible_rows, solved_rows
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage.hdf5.ptdf_file import write_ptdf
from pglearn_datasets.storage.locate import finished_store
from pglearn_datasets.storage.writing.staging import staged
from pglearn_datasets.storage.writing.work_folder import WorkFolder

_MOST_NAMED = 100


class Finished(NamedTuple):
    """`tallies` has each formulation's outcomes if the dataset was written just now."""

    folder: Path
    tallies: dict[str, Tally]


def merge(folder: str | os.PathLike[str], *, progress: bool = True) -> Path:
    """Join the shards that `generate(..., shard=...)` solved into a dataset.

    Args:
        folder: The `out` of all the shards. A finished dataset is left as it is.
        progress: Show a progress bar.

    Returns:
        The folder, which holds the same dataset as one run without shards would give.

    Raises:
        PGLearnError: If shards are missing or unfinished. The message names them.

    Example:
        ```python
        from pglearn_datasets import generate, load_dataset
        from pglearn_datasets.generation import merge

        for shard in ("1/2", "2/2"):  # usually, each is a job of its own
            generate("14_ieee", samples=20, out="data/big", formulations="DCOPF", shard=shard)
        print(load_dataset(merge("data/big")).num_rows)
        ```
    """
    return merge_shards(folder, progress).folder


def merge_shards(folder: str | os.PathLike[str], progress: bool = True, workers: int | None = None) -> Finished:
    work = WorkFolder(local_path(folder, "folder of the shards"))
    if not work.dataset.is_dir():
        raise PGLearnError(f"{folder}: there is no such folder. Give the --out folder of the shards.")
    with work.locked():
        if not (started := work.read_plan()):
            if finished_store(work.dataset):
                return Finished(work.dataset, {})
            raise PGLearnError(f"{folder}: holds no shards. Give the --out folder of pglearn generate --shard.")
        ledger = Ledger(work, started[0], Plan(**started[1]))
        require_whole(ledger)
        if ledger.plan.until_feasible:
            raise PGLearnError(f"{folder}: holds a run with --until-feasible. Run the same generate command again.")
        if late := _unfinished_shards(ledger):
            named = ", ".join(late[:_MOST_NAMED]) + f" and {len(late) - _MOST_NAMED} more" * (len(late) > _MOST_NAMED)
            raise PGLearnError(f"{folder}: these shards are missing or unfinished: {named}. Run them first.")
        if missing := sum(map(len, ledger.missing(ledger.seeds))):
            raise PGLearnError(f"{folder}: {missing} samples are not solved yet. Run the same generate command again.")
        for chunk in ledger.chunks()[:1]:
            require_room(ledger, take(work.read_chunk(chunk), slice(1)), ledger.seeds)
        return write_dataset(ledger, workers, progress)


def _unfinished_shards(ledger: Ledger) -> list[str]:
    gaps, count, late = ledger.missing(ledger.seeds), ledger.plan.shards or 0, []
    for number in range(1, count + 1):
        shard = ledger.shard(number)
        after = bisect.bisect_right(gaps, shard.start, key=lambda gap: gap.stop)
        if shard and after < len(gaps) and gaps[after].start < shard.stop:
            late.append(f"{number}/{count}")
    return late


def write_dataset(ledger: Ledger, workers: int | None, progress: bool) -> Finished:
    """Two passes: the statuses decide the split, and then every row goes to its place."""
    work, config, tallies, causes = ledger.work, ledger.header.config, {}, None
    if ledger.chunks():
        ledger.header = ledger.final_header()
        feasible = feasible_rows(ledger)
        causes = why_few(ledger) if feasible.mean() < FEW else None
        splits = assign_splits(feasible, config["split"], train_ratio(config), partial(solved_rows, ledger))
        with staged(work.dataset) as folder:
            tallies = file_rows(ledger, folder, splits, workers, progress)
            if ledger.lacks_ptdf():
                write_ptdf(folder, ledger.header)
            work.confirm()
    work.clear()
    if causes:
        warn(causes)
    return Finished(work.dataset, tallies)
