"""Batches of graphs, built whole."""

from collections.abc import Callable
from typing import Any

import numpy as np
from torch_geometric.data import Batch

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.graphs.dataset import GraphDataset
from pglearn_datasets.learn.loading.loader import Loader


class GraphLoader(Loader):
    """The batches of PyG's `DataLoader`, without making and joining one graph per sample.

    `transform` is applied to each batch. A transform of the dataset needs single graphs, so it runs at PyG's speed.
    """

    def __init__(
        self,
        dataset: GraphDataset,
        batch_size: int = 256,
        shuffle: bool = False,
        *,
        drop_last: bool = False,
        seed: int = 0,
        rank: int | None = None,
        world_size: int | None = None,
        transform: Callable[[Any], Any] | None = None,
    ) -> None:
        if not isinstance(dataset, GraphDataset):
            raise PGLearnError(
                f"GraphLoader takes one GraphDataset, not a {type(dataset).__name__}. "
                "Make one with GraphDataset(source). To mix grids, use torch_geometric.loader.DataLoader."
            )
        self.dataset = dataset
        rows = np.array(dataset.indices(), np.int64)
        super().__init__(rows, dataset.split, batch_size, shuffle, drop_last, seed, rank, world_size, transform)

    def _build(self, rows: np.ndarray) -> Batch:
        return self.dataset._batch(rows)
