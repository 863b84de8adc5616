"""Which rows go into which batch: shuffling, sharding and the validation split."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from torch import distributed

from pglearn_datasets.builders.splits import split_names
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.checks import require_count, shown
from pglearn_datasets.learn.loading.splits import VALIDATION, held_out


class Loader(ABC):
    """An iterable of whole batches. Each pass is a new epoch, with an order that `seed` and the epoch fix.

    Under `torch.distributed`, or given `rank` and `world_size`, each rank gets its own share of every epoch. A few
    rows are repeated to make the shares equal, or dropped if `drop_last`.
    """

    def __init__(
        self,
        rows: np.ndarray,
        split: str | None,
        batch_size: int,
        shuffle: bool,
        drop_last: bool,
        seed: int,
        rank: int | None,
        world_size: int | None,
        transform: Callable[[Any], Any] | None,
    ) -> None:
        require_count("batch_size", batch_size)
        require_count("seed", seed, 0)
        if (rank, world_size) != (None, None):
            require_count("world_size", world_size)
            if rank not in range(world_size or 0):
                raise PGLearnError(f"rank must be 0 or more and less than world_size, {world_size}; got {shown(rank)}.")
        self.rows, self.split, self.batch_size, self.transform = rows, split, batch_size, transform
        self._shuffle, self._drop_last, self._seed, self._epoch = shuffle, drop_last, seed, 0
        self._shard = None if rank is None or world_size is None else (rank, world_size)

    @abstractmethod
    def _build(self, rows: np.ndarray) -> Any:
        """The batch of these rows, before `transform`."""

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({len(self.rows):,} samples, split={self.split}, "
            f"batch_size={self.batch_size}, shuffle={self._shuffle})"
        )

    def __len__(self) -> int:
        return self._divided(self._divided(len(self.rows), self._place()[1]), self.batch_size)

    def __iter__(self) -> Iterator[Any]:
        rows = np.random.default_rng([self._seed, self._epoch]).permutation(self.rows) if self._shuffle else self.rows
        self._epoch += 1
        rank, ranks = self._place()
        rows = np.resize(rows, self._divided(len(rows), ranks) * ranks)[rank::ranks]
        batches = (self._build(rows[i * self.batch_size : (i + 1) * self.batch_size]) for i in range(len(self)))
        return batches if self.transform is None else map(self.transform, batches)

    def set_epoch(self, epoch: int) -> None:
        """Give the next pass the order of this epoch, as when a run is resumed. Otherwise the loader counts by itself.

        Args:
            epoch: The epoch's number, from 0.
        """
        require_count("epoch", epoch, 0)
        self._epoch = epoch

    def hold_out(self, fraction: float = 0.1, seed: int = 0) -> tuple[Self, Self]:
        """Split a loader of training data in two, with no sample in both.

        Args:
            fraction: The share of the samples to validate on, above 0 and below 1.
            seed: Fixes which samples those are.

        Returns:
            The loader to train on, and the one to validate on, which neither shuffles nor drops a batch.
        """
        require_training(self, "A validation split is carved from")
        held = held_out(len(self.rows), fraction, seed)
        train, validation = copy.copy(self), copy.copy(self)
        train.rows, validation.rows = self.rows[~held], self.rows[held]
        validation.split, validation._shuffle, validation._drop_last = "validation", False, False
        return train, validation

    def _place(self) -> tuple[int, int]:
        # Asked at each pass: Lightning starts the process group after the loaders are made.
        if self._shard is None and distributed.is_available() and distributed.is_initialized():
            return distributed.get_rank(), distributed.get_world_size()
        return self._shard or (0, 1)

    def _divided(self, count: int, size: int) -> int:
        return count // size if self._drop_last else -(-count // size)


def require_training(loader: Loader, action: str) -> None:
    if not isinstance(loader, Loader):
        raise PGLearnError(f"{action} a TensorLoader or a GraphLoader, not a {type(loader).__name__}.")
    if not {*VALIDATION, "test", "infeasible"}.isdisjoint(split_names(str(loader.split))):
        raise PGLearnError(f"{action} training data only, but this loader holds the {loader.split} split.")
