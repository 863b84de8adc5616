"""Building a block's tensors for a whole batch, exactly as PyG's collation would join them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pglearn_datasets.learn.graphs.layout import Block, Features, Link, Read, StoreKey

# Copy on write: a batch shares the static tensors' memory until someone changes them. Copying them for every batch
# would take several times as long as all the rest.
_lazy_clone = getattr(torch, "_lazy_clone", torch.clone)
_KEPT_SIZES = 4


class Piece(NamedTuple):
    """An attribute of a batch. PyG takes a batch apart again by `slices`, and subtracts `increments`."""

    store: StoreKey
    name: str
    value: Tensor
    slices: Tensor | None = None
    increments: Tensor | None = None


class Assembler:
    def __init__(self, block: Block, buses: int, size: int, dtype: torch.dtype) -> None:
        """`size` is the length of the block's axis."""
        self.block, self._buses = block, buses
        self._dtype = torch.empty(0, dtype=dtype).numpy().dtype
        self._whole_axis = np.array_equal(block.parts, np.arange(size))
        self._templates = {name: self._template(features) for name, features in block.attributes.items()}
        self._varying = {
            name: [(i, feature) for i, feature in enumerate(features.values()) if callable(feature)]
            for name, features in block.attributes.items()
        }
        self._intact: dict[int, list[Piece]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_intact": {}}

    def pieces(self, count: int, read: Read, status: np.ndarray | None) -> Iterator[Piece]:
        """The attributes of `count` graphs. `status` says which parts of the axis each of them has."""
        kept = None if status is None or status.all() else np.flatnonzero(self._own(status))
        if kept is None:
            share = _lazy_clone if count > 1 else torch.clone
            static = [piece._replace(value=share(piece.value)) for piece in self._static_intact(count)]
        else:
            static = list(self._static(count, kept))
        yield from static
        for name, varying in self._varying.items():
            if varying:
                values = np.empty((count, *self._templates[name].shape), self._dtype)
                if len(varying) < values.shape[-1]:
                    values[:] = self._templates[name]
                for i, feature in varying:
                    values[..., i] = self._own(feature(read))
                rows = torch.from_numpy(values.reshape(-1, values.shape[-1]))
                rows = rows if kept is None else rows.index_select(0, torch.from_numpy(kept))
                yield Piece(self.block.store, name, rows, self._slices(count, kept), _zeros(count))

    def _static_intact(self, count: int) -> list[Piece]:
        if (pieces := self._intact.get(count)) is None:
            if len(self._intact) >= _KEPT_SIZES:
                self._intact.clear()
            with torch.inference_mode(False):  # they outlive a validation loop that first asks for them
                pieces = self._intact[count] = list(self._static(count, np.arange(count * len(self.block.parts))))
        return pieces

    def _static(self, count: int, kept: np.ndarray) -> Iterator[Piece]:
        """What depends only on which rows are `kept`, of the rows of `count` intact graphs."""
        block, slices, zeros = self.block, self._slices(count, kept), _zeros(count)
        graph = np.repeat(np.arange(count), slices.diff().numpy())
        row = kept - graph * len(block.parts)
        for name, template in self._templates.items():
            if not self._varying[name]:
                yield Piece(block.store, name, torch.tensor(template)[torch.from_numpy(row)], slices, zeros)
        if block.id:
            yield Piece(block.store, block.id, torch.tensor(block.parts[row]), slices, zeros)
        for link in block.links:
            ends = [np.arange(len(row)) if end is None else end[row] + graph * self._buses for end in link.ends]
            index = torch.tensor(np.stack(ends) if len(ends) > 1 else ends[0])
            yield Piece(link.store, link.name, index, slices, self._increments(link, slices))
        if block.is_nodes:
            yield Piece(block.store, "batch", torch.tensor(graph))
            yield Piece(block.store, "ptr", slices.clone())

    def _slices(self, count: int, kept: np.ndarray | None) -> Tensor:
        starts = np.arange(count + 1) * len(self.block.parts)
        return torch.from_numpy(starts if kept is None else np.searchsorted(kept, starts))

    def _increments(self, link: Link, slices: Tensor) -> Tensor:
        buses = torch.arange(len(slices) - 1) * self._buses
        if link.store is None:
            return buses
        return torch.stack([slices[:-1] if end is None else buses for end in link.ends], 1)[..., None]

    def _own(self, values: np.ndarray) -> np.ndarray:
        return values if self._whole_axis else values[:, self.block.parts]

    def _template(self, features: Features) -> np.ndarray:
        columns = [np.zeros(len(self.block.parts)) if callable(feature) else feature for feature in features.values()]
        return np.stack(columns, -1).astype(self._dtype)


def per_graph(name: str, values: Tensor) -> Piece:
    return Piece(None, name, values, torch.arange(len(values) + 1), _zeros(len(values)))


def _zeros(count: int) -> Tensor:
    return torch.zeros(count, dtype=torch.long)
