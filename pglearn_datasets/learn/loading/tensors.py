"""Batches of dense tensors."""

from collections.abc import Callable, Sequence
from typing import Any

import datasets
import numpy as np
import torch
from torch import Tensor

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.checks import shown
from pglearn_datasets.learn.loading.columns import Columns
from pglearn_datasets.learn.loading.loader import Loader
from pglearn_datasets.learn.loading.splits import load_split
from pglearn_datasets.storage import Source


class TensorLoader(Loader):
    """Batches that map column names (`input/pd`, `ACOPF/primal/pg`) to batch-first tensors.

    `source` is a dataset's folder or Hub id, of which `formulation`, `split` and `parts` choose what to load; or a
    `datasets.Dataset`, which is taken as it is. Text columns are left out. `dtype=None` keeps the stored precision.
    `split` may be a subset, such as `train[:200]`. With `validation`, `val` is that share of `train`, which lacks it.
    """

    def __init__(
        self,
        source: Source | datasets.Dataset,
        batch_size: int = 256,
        shuffle: bool = False,
        *,
        formulation: str = "ACOPF",
        split: str = "train",
        parts: Sequence[str] = ("primal",),
        validation: float | None = None,
        columns: Sequence[str] | None = None,
        dtype: torch.dtype | None = torch.float32,
        drop_last: bool = False,
        seed: int = 0,
        rank: int | None = None,
        world_size: int | None = None,
        transform: Callable[[Any], Any] | None = None,
    ) -> None:
        if dtype is not None and not getattr(dtype, "is_floating_point", False):
            raise PGLearnError(f"dtype must be None, or a floating type such as torch.float32; got {shown(dtype)}.")
        if isinstance(source, datasets.IterableDataset | datasets.DatasetDict | datasets.IterableDatasetDict):
            raise PGLearnError("TensorLoader needs one split, not streamed. Load it with split= and no streaming.")
        if isinstance(source, datasets.Dataset):
            if validation:
                raise PGLearnError("A datasets.Dataset is taken as it is. Use hold_out for a validation split of it.")
            self.dataset, split = source, str(source.split).partition("[")[0]
        else:
            self.dataset = load_split(source, formulation, parts, split, validation)
        self._columns, self._dtype = Columns(self.dataset, [columns] if isinstance(columns, str) else columns), dtype
        rows = np.arange(len(self.dataset))
        super().__init__(rows, split, batch_size, shuffle, drop_last, seed, rank, world_size, transform)

    def _build(self, rows: np.ndarray) -> dict[str, Tensor]:
        return read_tensors(self._columns, rows, self._dtype)


def read_tensors(columns: Columns, rows: np.ndarray, dtype: torch.dtype | None) -> dict[str, Tensor]:
    batch = {name: torch.from_numpy(columns.read(name, rows)) for name in columns.names}
    return {name: t.to(dtype) if dtype and t.is_floating_point() else t for name, t in batch.items()}
