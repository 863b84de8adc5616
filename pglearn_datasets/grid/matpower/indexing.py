"""Reading, writing and deleting parts of a matrix by MATLAB's 1-based subscripts."""

import numpy as np

from pglearn_datasets.grid.matpower import limits
from pglearn_datasets.grid.matpower.arithmetic import Reserve, shape_of
from pglearn_datasets.grid.matpower.scanner import ScriptError, unsupported

# None is the bare colon.
Subscript = np.ndarray | None


def select(matrix: np.ndarray, subscripts: list[Subscript], reserve: Reserve) -> np.ndarray:
    positions = _positions(matrix, subscripts, reserve)
    if len(positions) == 2:
        return matrix[np.ix_(*positions)]
    values, subscript = matrix.T.flat[positions[0]], subscripts[0]
    if subscript is None:
        return values[:, None]
    if matrix.size > 1 and 1 in matrix.shape and 1 in subscript.shape:
        return values[None, :] if len(matrix) == 1 else values[:, None]
    if subscript.dtype == bool:
        return values[None, :] if len(subscript) == 1 else values[:, None]
    return values.reshape(subscript.shape, order="F")


def assign(matrix: np.ndarray, subscripts: list[Subscript], value: np.ndarray, reserve: Reserve) -> np.ndarray:
    """Write in place where possible. Subscripts beyond the end of a row or a column add zeros first."""
    if len(subscripts) == 1 and subscripts[0] is not None and (1 in matrix.shape or matrix.shape == (0, 0)):
        first, is_row = np.ones((1, 1)), len(matrix) <= 1
        subscripts, value = (
            [first, subscripts[0]] if is_row else [subscripts[0], first],
            value.reshape(-1, 1, order="F"),
        )
    positions = _positions(matrix, subscripts, reserve, may_grow=len(subscripts) == 2)
    shape = [len(axis) for axis in positions]
    if len(shape) == 1:
        fits = value.size == shape[0]
    else:
        fits = [n for n in value.shape if n != 1] == [n for n in shape if n != 1]
    if not fits and value.size != 1:
        places = "×".join(map(str, shape))
        raise ScriptError(f"assigns a {shape_of(value)} matrix to {places} places. Match the sizes.")
    if matrix.dtype == bool and value.dtype != bool:
        matrix = matrix.astype(float)
    if len(positions) == 1:
        matrix.T.flat[positions[0]] = value.flatten(order="F")
        return matrix
    needed = [max(size, int(axis.max(initial=-1)) + 1) for axis, size in zip(positions, matrix.shape, strict=True)]
    if needed != list(matrix.shape):
        reserve(needed[0] * needed[1])
        matrix = np.pad(matrix, [(0, new - old) for new, old in zip(needed, matrix.shape, strict=True)])
    matrix[np.ix_(*positions)] = value.item() if value.size == 1 else value.reshape(shape).copy()
    return matrix


def delete(matrix: np.ndarray, subscripts: list[Subscript], reserve: Reserve) -> np.ndarray:
    """`matrix(rows, :) = []` or `matrix(:, columns) = []`."""
    if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
        raise unsupported("deleting anything but whole rows or columns")
    axis = 0 if subscripts[1] is None else 1
    reserve(matrix.size)
    return np.delete(matrix, _positions(matrix, subscripts, reserve)[axis], axis=axis)


def _positions(
    matrix: np.ndarray, subscripts: list[Subscript], reserve: Reserve, may_grow: bool = False
) -> list[np.ndarray]:
    if len(subscripts) not in (1, 2):
        raise unsupported(f"indexing with {len(subscripts)} subscripts")
    positions, count = [], 1
    for subscript, size in zip(subscripts, matrix.shape if len(subscripts) == 2 else [matrix.size], strict=True):
        if subscript is None:
            wanted = np.arange(1, size + 1)
        else:
            reserve(subscript.size)
            wanted = np.flatnonzero(subscript.T) + 1 if subscript.dtype == bool else subscript.ravel(order="F")
        bad = (wanted != np.round(wanted)) | (wanted < 1) | (wanted > (limits.NUMBERS if may_grow else size))
        if bad.any():
            raise ScriptError(f"a {shape_of(matrix)} matrix has no subscript {wanted[bad][0]:g}. Correct the index.")
        positions.append(wanted.astype(np.intp) - 1)
        count *= max(len(wanted), 1)
    reserve(count)
    return positions
