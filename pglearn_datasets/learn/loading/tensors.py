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
    """An iterable of batches of tensors, read straight from a dataset's memory-mapped columns.

    A batch is a dictionary from column names to tensors, with the samples along the first axis. It has `input/pd`
    and `input/qd` (samples, loads), the booleans `input/gen_status` and `input/branch_status`, `input/seed`, any
    other inputs, and labels such as `ACOPF/primal/pg` (samples, generators). Values are in per unit and radians.
    Text columns are left out. `len(loader)` is the number of batches.

    Args:
        source: A dataset's folder or Hub id. Or a `datasets.Dataset`, which may be filtered but not streamed: it is
            taken as it is, whatever `formulation`, `split` and `parts` say.
        batch_size: The number of samples in a batch.
        shuffle: Whether each pass has a new order.
        formulation: The formulation whose labels are loaded.
        split: `train`, `val`, `test`, or a subset such as `train[:200]`.
        parts: The labels to load, of `primal`, `dual` and `meta`. `()` loads the inputs alone.
        validation: The share of the stored `train` split that is `val`, and that `train` then lacks. It has no
            effect if the dataset stores a validation split.
        columns: The names of the columns that a batch holds. Default: all numeric ones that are loaded.
        dtype: The type of the floating-point columns. `None` keeps the stored one.
        drop_last: Whether to leave out a last batch that is not full.
        seed: Fixes the order of each epoch.
        rank: This process's number, from 0. Default: that of `torch.distributed`, if it runs.
        world_size: The number of processes, which get equal shares of each epoch. To make them equal, a few samples
            are repeated, or with `drop_last` left out.
        transform: A function that is applied to each batch, such as a `Normalizer`. It may also be set later, as
            the attribute `transform`.

    Example:
        ```python
        from pglearn_datasets.learn import TensorLoader

        for batch in TensorLoader("data/14_ieee", batch_size=64, shuffle=True):
            print(batch["input/pd"].shape, batch["ACOPF/primal/pg"].shape)
        ```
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
        if dtype not in (None, False, float) and not getattr(dtype, "is_floating_point", False):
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
