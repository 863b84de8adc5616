"""Solving the seeds that a run lacks, with the workers that its settings ask for."""

from contextlib import AbstractContextManager
from dataclasses import replace

from pglearn_datasets.cores import available_cores
from pglearn_datasets.generation.drawing.samplers import Sampler
from pglearn_datasets.generation.running.chunks import solve_missing
from pglearn_datasets.generation.running.cluster import dask_pool
from pglearn_datasets.generation.running.disk import require_room
from pglearn_datasets.generation.running.ledger import Ledger
from pglearn_datasets.generation.running.pools import Pool, local_pool
from pglearn_datasets.generation.running.sizes import chunk_rows, useful_workers
from pglearn_datasets.generation.running.until_feasible import solve_until_feasible
from pglearn_datasets.generation.running.worker import Job, as_stored
from pglearn_datasets.generation.settings import Settings
from pglearn_datasets.generation.values import table_of


def _own_seeds(ledger: Ledger, settings: Settings) -> range:
    return ledger.shard(settings.shard.number) if settings.shard else ledger.seeds


def require_room_for_run(ledger: Ledger, settings: Settings, job: Job, draw: Sampler) -> None:
    inputs = replace(draw, custom=None)(ledger.seeds[:1])  # a user's function sees each seed once
    seeds = _own_seeds(ledger, settings)
    require_room(ledger, as_stored(ledger.header.config, inputs, job.failed(1)), seeds, chunk_rows(job, len(seeds)))


def solve_run(ledger: Ledger, settings: Settings, job: Job, draw: Sampler, available: range) -> None:
    missing = sum(map(len, ledger.missing(_own_seeds(ledger, settings))))
    if not missing and not (settings.until_feasible and ledger.chunks()):
        return
    # A user's function may count on this process and on seeing each seed once. A series would be held by every worker.
    drawn_here = bool(settings.scheduler or draw.custom or draw.series is not None)
    expected = len(ledger.seeds) if settings.until_feasible else missing
    with _pool(settings, job, None if drawn_here else draw, expected) as pool:

        def solve() -> None:
            if not ledger.missing(seeds := _own_seeds(ledger, settings)):
                return
            if settings.until_feasible:
                require_room_for_run(ledger, settings, job, draw)
            solve_missing(ledger, seeds, job, draw if drawn_here else None, pool, settings.progress)

        if settings.until_feasible:
            solve_until_feasible(ledger, available, solve)
        else:
            solve()


def _pool(settings: Settings, job: Job, draw: Sampler | None, samples: int) -> AbstractContextManager[Pool]:
    if settings.scheduler:
        return dask_pool(job, settings.scheduler, table_of(settings.tables, "slurm"))
    useful = useful_workers(job, samples)
    return local_pool(job, min(useful, settings.workers or available_cores()) if useful > 1 else 1, draw)
