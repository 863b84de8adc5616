"""An endless dataset of samples that are solved as they are read."""

from collections.abc import Iterator, Sequence
from typing import Any

import datasets
import pyarrow as pa
from datasets.builder import Key

from pglearn_datasets.builders.features import features_of
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.drawing.random_stream import MAX_SEED
from pglearn_datasets.generation.in_memory import FreshSamples
from pglearn_datasets.grid.case import DCModel, Network
from pglearn_datasets.grid.formats.cost_table import Costs
from pglearn_datasets.grid.reader import Choices
from pglearn_datasets.storage import Column
from pglearn_datasets.storage.cases import GivenCase
from pglearn_datasets.storage.parquet.arrow import to_table

SHARDS = 3840  # divides evenly among most numbers of ranks and workers, and leaves each shard a million seeds
_FIRST_ROWS = 32  # so that the first sample comes soon
_MOST_INFEASIBLE = 2000  # in a row


def stream(
    case: GivenCase,
    *,
    formulation: str | Sequence[str] = "ACOPF",
    network: Network | None = None,
    costs: Costs | None = None,
    dc_model: DCModel | None = None,
    **options: Any,
) -> datasets.IterableDataset:
    """An endless dataset of feasible samples, which are drawn and solved as they are read.

    Read by one process, it gives the samples of `generate` in the order of their seeds, less the infeasible ones. Each
    iteration begins at the same seed, so give a later `first_seed` to keep a test set unseen. DataLoader workers and
    ranks each solve seeds of their own. Read it in batches: row by row, `datasets` takes longer than the solver.

    Args:
        case: The grid or config, as in `generate`, but not one that follows a time series.
        formulation: One name or several. A sample comes only if all of them solved it.
        network: `basic` or `exact`, as in `load_case`.
        costs: Costs in place of the grid's own, as in `load_case`.
        dc_model: `powermodels` or `matpower`, as in `load_case`.
        **options: Those of `generate` that decide a sample, with the same meanings and defaults: `range`, `noise`,
            `noise_type`, `n_minus_1`, `outages`, `outage_odds`, `branch_share`, `vary`, `reserves`, `first_seed`,
            `dtype`, `solver`, `starts`, `commit` and `sampler`.

    Returns:
        A `datasets.IterableDataset` with the columns of `load_dataset`. It ends only when the 2³² seeds do.

    Raises:
        PGLearnError: While it is read, if 2,000 samples in a row are infeasible.

    Example:
        ```python
        from pglearn_datasets import stream

        fresh = stream("14_ieee", formulation="DCOPF", n_minus_1=True, first_seed=1_000_000)
        batch = next(fresh.with_format("numpy").iter(16))
        print(batch["input/pd"].shape, batch["DCOPF/primal/pg"].shape)
        ```
    """
    samples = FreshSamples(case, formulation, Choices(network, costs, dc_model), options)
    features = features_of(Column.of(samples.blank()), "stream")
    return _Builder(samples, features).as_streaming_dataset("train")


class _Builder(datasets.ArrowBasedBuilder):
    def __init__(self, samples: FreshSamples, features: datasets.Features) -> None:
        self._samples = samples
        super().__init__(dataset_name="pglearn_stream", config_id="fresh", features=features)

    def _info(self) -> datasets.DatasetInfo:
        return datasets.DatasetInfo()

    def _split_generators(self, dl_manager: Any) -> list[datasets.SplitGenerator]:
        return [datasets.SplitGenerator("train", {"shards": list(range(SHARDS))})]

    def _generate_tables(self, shards: list[int]) -> Iterator[tuple[Key, pa.Table]]:
        every, schema = range(self._samples.first_seed, MAX_SEED + 1), self.info.features.arrow_schema
        for place, shard in enumerate(shards):
            seeds = every[len(every) * shard // SHARDS : len(every) * (shard + 1) // SHARDS]
            rows, count, infeasible = min(_FIRST_ROWS, self._samples.rows), 0, 0
            while seeds:
                table = to_table(self._samples(seeds[:rows]), schema)
                infeasible = 0 if len(table) else infeasible + rows
                if infeasible >= _MOST_INFEASIBLE:
                    raise PGLearnError(f"{infeasible} samples in a row are not feasible. pglearn generate says why.")
                if len(table):
                    yield Key(place, count), table
                seeds, rows, count = seeds[rows:], min(2 * rows, self._samples.rows), count + 1
