"""The few operations that NumPy and torch spell differently. The batch axes come first, the grid's axis last."""

import sys
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

Array = Any  # a NumPy array or a torch tensor
Arrays = Mapping[str, Array]
Grid = Any  # a `Case`, an object with the same attributes as torch tensors, or what `resolve` makes of either


def namespace(x: Array) -> Any:
    """torch for a tensor, and NumPy otherwise: for the functions that both spell alike."""
    torch = sys.modules.get("torch")
    return torch if torch and isinstance(x, torch.Tensor) else np


def cos(x: Array) -> Array:
    return np.cos(x) if isinstance(x, np.ndarray) else x.cos()


def sin(x: Array) -> Array:
    return np.sin(x) if isinstance(x, np.ndarray) else x.sin()


def tan(x: Array) -> Array:
    return np.tan(x) if isinstance(x, np.ndarray) else x.tan()


def where(condition: Array, x: Array, otherwise: Array) -> Array:
    return np.where(condition, x, otherwise) if isinstance(x, np.ndarray) else x.where(condition, otherwise)


def like(model: Array, values: np.ndarray) -> Array:
    """Constants, in the kind of array that `model` is."""
    return values if isinstance(model, np.ndarray) else model.new_tensor(values)


def at_buses(case: Grid, values: Array, buses: Array) -> Array:
    """result[..., i] = Σ values[..., k] over the parts k with buses[k] = i."""
    return summed(values, buses, case.vmin.shape[-1])


def summed(values: Array, places: Array, size: int) -> Array:
    """`at_buses`, for any `size` places."""
    if not isinstance(values, np.ndarray):
        return values.new_zeros((*values.shape[:-1], size)).index_add(-1, places, values)
    parts = len(places)
    incidence = _incidence(np.asarray(places, np.int64).tobytes(), size)
    rows = values.reshape(int(np.prod(values.shape[:-1])), parts)
    return (incidence @ rows.T).T.reshape(*values.shape[:-1], size).view(type(values))


@lru_cache(maxsize=16)
def _incidence(bus_bytes: bytes, size: int) -> sparse.csc_array:
    """Building it takes longer than a product with a small batch."""
    buses = np.frombuffer(bus_bytes, np.int64).copy()
    return sparse.csc_array((np.ones(len(buses)), buses, np.arange(len(buses) + 1)), shape=(size, len(buses)))


def in_service(values: Array, status: Array | None) -> Array:
    """`values`, with 0 for the parts that are out. No status means that nothing is out."""
    return values if status is None else where(status != 0, values, 0.0)


def where_running(values: Array, inputs: Arrays, gens: Array) -> Array:
    """`in_service`, where each value belongs to one of the generators `gens`."""
    status = inputs.get("gen_status")
    return in_service(values, None if status is None else status[..., gens])


def end_to_end(*arrays: np.ndarray) -> np.ndarray:
    """Joined along the last axis. If one has a row for each sample, so has the result."""
    rows = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return np.concatenate([np.broadcast_to(array, (*rows, array.shape[-1])) for array in arrays], axis=-1)
