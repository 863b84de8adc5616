"""LDLᵀ of a symmetric indefinite matrix of 4×4 blocks, in a fixed order.

A bus's block holds its two voltage variables and its two prices. Pivoting inside the block pairs each price with a
voltage, as a power flow would, so no pivoting between buses is needed.
"""

import numpy as np

from pglearn_datasets.solvers.fast.compiled import inlined, kernel
from pglearn_datasets.solvers.fast.pattern import Pattern

_Four = tuple[float, float, float, float]


@kernel
def factorise(pattern: Pattern, blocks: np.ndarray, pivots: np.ndarray, count: bool) -> int:
    """Overwrite each diagonal block with its LU factors, whose row order goes to `pivots`, and the others with L.

    An explicit inverse of D would square the error that the huge weights of binding limits cause. With `count`,
    return the number of negative eigenvalues.
    """
    order, start, targets = pattern.order, pattern.start, pattern.targets
    column, work = np.empty((pattern.widest, 4, 4)), np.empty((4, 4))
    update = negatives = 0
    for step in range(len(order)):
        bus, first = order[step], np.int64(start[step])
        negatives += _negative_eigenvalues(blocks, bus, work) if count else 0
        _decompose(blocks, pivots, bus)
        k0, k1, k2, k3 = pivots[bus, 0], pivots[bus, 1], pivots[bus, 2], pivots[bus, 3]
        for a in range(np.int64(start[step + 1]) - first):
            slot = np.uint64(first + a)
            for i in range(4):
                for j in range(4):
                    column[a, j, i] = blocks[slot, i, j]
                permuted = blocks[slot, i, k0], blocks[slot, i, k1], blocks[slot, i, k2], blocks[slot, i, k3]
                solved = _divide(blocks, bus, permuted)
                blocks[slot, i, 0], blocks[slot, i, 1], blocks[slot, i, 2], blocks[slot, i, 3] = solved
            for b in range(a + 1):
                target = targets[update]
                update += 1
                for i in range(4):
                    p, q, r, s = blocks[slot, i, 0], blocks[slot, i, 1], blocks[slot, i, 2], blocks[slot, i, 3]
                    for j in range(4):
                        product = p * column[b, 0, j] + q * column[b, 1, j] + r * column[b, 2, j] + s * column[b, 3, j]
                        blocks[target, i, j] -= product
    return negatives


@inlined
def _negative_eigenvalues(blocks: np.ndarray, bus: int, work: np.ndarray) -> int:
    """By Sylvester's law, these are the negative pivots of a symmetric elimination."""
    for i in range(4):
        for j in range(i + 1):
            work[i, j] = blocks[bus, i, j]
    negatives = 0
    for k in range(4):
        negatives += work[k, k] < 0
        for i in range(k + 1, 4):
            factor = work[i, k] / work[k, k]
            for j in range(k + 1, i + 1):
                work[i, j] -= factor * work[j, k]
    return negatives


@inlined
def _decompose(blocks: np.ndarray, pivots: np.ndarray, bus: int) -> None:
    """Gaussian elimination with row pivoting. The diagonal keeps the reciprocals of the pivots."""
    for i in range(4):
        pivots[bus, i] = i
        for j in range(i):
            blocks[bus, j, i] = blocks[bus, i, j] = 0.5 * (blocks[bus, i, j] + blocks[bus, j, i])
    for k in range(4):
        best = k
        for i in range(k + 1, 4):
            if abs(blocks[bus, i, k]) > abs(blocks[bus, best, k]):
                best = i
        pivots[bus, k], pivots[bus, best] = pivots[bus, best], pivots[bus, k]
        for j in range(4):
            blocks[bus, k, j], blocks[bus, best, j] = blocks[bus, best, j], blocks[bus, k, j]
        blocks[bus, k, k] = 1 / blocks[bus, k, k]
        for i in range(k + 1, 4):
            blocks[bus, i, k] *= blocks[bus, k, k]
            for j in range(k + 1, 4):
                blocks[bus, i, j] -= blocks[bus, i, k] * blocks[bus, k, j]


@inlined
def _divide(lu: np.ndarray, bus: int, permuted: _Four) -> _Four:
    """D⁻¹ times a vector that is already in the pivots' order."""
    p, q, r, s = permuted
    q -= lu[bus, 1, 0] * p
    r -= lu[bus, 2, 0] * p + lu[bus, 2, 1] * q
    s = (s - lu[bus, 3, 0] * p - lu[bus, 3, 1] * q - lu[bus, 3, 2] * r) * lu[bus, 3, 3]
    r = (r - lu[bus, 2, 3] * s) * lu[bus, 2, 2]
    q = (q - lu[bus, 1, 3] * s - lu[bus, 1, 2] * r) * lu[bus, 1, 1]
    return (p - lu[bus, 0, 3] * s - lu[bus, 0, 2] * r - lu[bus, 0, 1] * q) * lu[bus, 0, 0], q, r, s


@kernel
def substitute(pattern: Pattern, factor: np.ndarray, pivots: np.ndarray, x: np.ndarray) -> None:
    """Overwrite the (N, 4) right side with the solution."""
    order, start, row = pattern.order, pattern.start, pattern.row
    for step in range(len(order)):
        bus = order[step]
        p, q, r, s = x[bus, 0], x[bus, 1], x[bus, 2], x[bus, 3]
        for slot in range(start[step], start[step + 1]):
            for i in range(4):
                x[row[slot], i] -= (
                    factor[slot, i, 0] * p + factor[slot, i, 1] * q + factor[slot, i, 2] * r + factor[slot, i, 3] * s
                )
        permuted = x[bus, pivots[bus, 0]], x[bus, pivots[bus, 1]], x[bus, pivots[bus, 2]], x[bus, pivots[bus, 3]]
        x[bus, 0], x[bus, 1], x[bus, 2], x[bus, 3] = _divide(factor, bus, permuted)
    for step in range(len(order) - 1, -1, -1):
        bus = order[step]
        p, q, r, s = x[bus, 0], x[bus, 1], x[bus, 2], x[bus, 3]
        for slot in range(start[step], start[step + 1]):
            for i in range(4):
                known = x[row[slot], i]
                p -= factor[slot, i, 0] * known
                q -= factor[slot, i, 1] * known
                r -= factor[slot, i, 2] * known
                s -= factor[slot, i, 3] * known
        x[bus, 0], x[bus, 1], x[bus, 2], x[bus, 3] = p, q, r, s
