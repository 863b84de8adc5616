"""Batches of graphs, built whole."""

from collections.abc import Callable
from typing import Any

import numpy as np
from torch_geometric.data import Batch

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.graphs.dataset import GraphDataset
from pglearn_datasets.learn.loading.loader import Loader


class GraphLoader(Loader):
    """An iterable of the same batches as PyG's `DataLoader` gives, built whole instead of graph by graph.

    A batch is a `torch_geometric.data.Batch`. It may be changed in place. If the dataset has a `transform`, single
    graphs are needed after all, and the loader is as slow as PyG's.

    Args:
        dataset: One `GraphDataset`. To mix grids in a batch, use PyG's `DataLoader`.
        batch_size: The number of graphs in a batch.
        shuffle: Whether each pass has a new order.
        drop_last: Whether to leave out a last batch that is not full.
        seed: Fixes the order of each epoch.
        rank: This process's number, from 0. Default: that of `torch.distributed`, if it runs.
        world_size: The number of processes, which get equal shares of each epoch. To make them equal, a few samples
            are repeated, or with `drop_last` left out.
        transform: A function that is applied to each batch, such as a `Normalizer`. It may also be set later, as
            the attribute `transform`.

    Example:
        ```python
        from pglearn_datasets.learn import GraphDataset, GraphLoader

        for batch in GraphLoader(GraphDataset("data/14_ieee"), batch_size=64, shuffle=True):
            print(batch.num_graphs, batch["bus"].x.shape, batch["generator"].y.shape)
        ```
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
