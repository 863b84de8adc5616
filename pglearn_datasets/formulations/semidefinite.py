"""Whether a matrix on a grid's `Pattern` is positive semidefinite, or has a completion that is.

The functions take one matrix, as its diagonal and its complex entries.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from pglearn_datasets.formulations.clique_cones import clarabel_solution, cone_rows, cones, solver_settings
from pglearn_datasets.formulations.cliques import Pattern

_EPSILON = float(np.finfo(float).eps)
_DENSE_UP_TO = 150  # buses: beyond, fifty sparse factorisations take less time than the eigenvalues
_SETTLED = 1e-6  # a tenth of what a label may lack


def hermitian(pattern: Pattern, diagonal: np.ndarray, entries: np.ndarray) -> sparse.csc_array:
    """With 0 wherever two buses have no branch."""
    each, (rows, columns) = np.arange(pattern.buses), pattern.ends[:, : len(entries)]
    places = np.concatenate([each, rows, columns]), np.concatenate([each, columns, rows])
    return sparse.csc_array((_elements(diagonal, entries), places), shape=(pattern.buses,) * 2)


def least_eigenvalue(matrix: sparse.csc_array) -> float:
    """A number that is not above it, in spite of rounding, and within 10·N·ε·‖matrix‖ of it."""
    from scipy.sparse.linalg import splu

    size, norm = matrix.shape[0], float(abs(matrix).sum(0).max())
    if not norm < 1e150:
        return np.nan
    margin = 4 * size * _EPSILON * norm
    if size <= _DENSE_UP_TO:
        return float(np.linalg.eigvalsh(matrix.toarray())[0]) - margin

    def is_below(value: float) -> bool:
        """Without pivoting, this is Cholesky's method, which succeeds only on a definite matrix."""
        shifted = sparse.csc_matrix(matrix - value * sparse.eye_array(size))
        try:
            factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        return np.array_equal(factors.perm_r, factors.perm_c) and bool((factors.U.diagonal().real > 0).all())

    # Optimal duals have it next to 0, so search on a scale that is logarithmic on either side of that.
    low, high = -norm, norm
    while high - low > margin:
        middle = margin * np.sinh((np.arcsinh(low / margin) + np.arcsinh(high / margin)) / 2)
        low, high = (middle, high) if is_below(middle) else (low, middle)
    return low - margin


def shortfall(
    pattern: Pattern, diagonal: np.ndarray, entries: np.ndarray, free: np.ndarray, fill: np.ndarray | None = None
) -> tuple[float, np.ndarray]:
    """The least t ≥ 0 for which the matrix plus t·I has a semidefinite completion, to 1e-6, and t's gradient.

    `entries` lacks the fill, and the completion may replace those that are `free`. The t returned is never too low,
    since it comes from the eigenvalues of an actual completion: the given `fill` or that of rank 1 if it will do, and
    otherwise the best that Clarabel finds. The gradient is by the diagonal, the real parts, then the imaginary parts.
    """
    flat = np.zeros(len(diagonal) + 2 * len(entries))
    if not np.isfinite(diagonal.sum() + entries.sum()):
        return np.nan, flat

    def lacking(whole: np.ndarray) -> float:
        elements = _elements(diagonal, whole)
        return max(0.0, *(-np.linalg.eigvalsh(elements[block]).min() for block in pattern.blocks))

    whole = np.concatenate([entries, _rank_one(pattern, diagonal, entries) if fill is None else fill])
    if (least := lacking(whole)) <= _SETTLED:
        return least, flat
    is_fill = np.arange(len(whole)) >= len(entries)
    whole, gradient = _best_completion(pattern, diagonal, whole, np.append(free, is_fill[is_fill]))
    least = min(least, lacking(whole))
    return least, gradient[~np.concatenate([np.zeros(len(diagonal), bool), is_fill, is_fill])] * (least > _SETTLED)


def _elements(diagonal: np.ndarray, entries: np.ndarray) -> np.ndarray:
    return np.concatenate([diagonal, entries, entries.conj()])


def _rank_one(pattern: Pattern, diagonal: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """The fill of the voltages whose angles agree with the entries along a spanning tree."""
    angles, turns = np.zeros(pattern.buses), np.angle(entries)
    for bus, parent, entry in _tree(pattern):
        angles[bus] = angles[parent] + (turns[entry] if bus < parent else -turns[entry])
    voltages = np.sqrt(diagonal.clip(min=0)) * np.exp(1j * angles)
    rows, columns = pattern.ends[:, len(entries) :]
    return np.asarray(voltages[rows] * voltages[columns].conj())


@lru_cache(maxsize=4)
def _tree(pattern: Pattern) -> list[tuple[int, int, int]]:
    """Each bus but the first of an island, after its parent, with the entry between the two."""
    near: list[list[tuple[int, int]]] = [[] for _ in range(pattern.buses)]
    for entry, (row, column) in enumerate(pattern.ends[:, : len(pattern.lead)].T.tolist()):
        near[row].append((column, entry))
        near[column].append((row, entry))
    found, unseen = [], set(range(pattern.buses))
    while unseen:
        reached = [unseen.pop()]
        for parent in reached:
            for bus, entry in near[parent]:
                if bus in unseen:
                    unseen.remove(bus)
                    reached.append(bus)
                    found.append((bus, parent, entry))
    return found


@lru_cache(maxsize=4)
def _plain_rows(pattern: Pattern) -> sparse.csc_array:
    return sparse.csc_array(cone_rows(pattern))


def _best_completion(
    pattern: Pattern, diagonal: np.ndarray, entries: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All entries, with the `free` ones chosen for the least t, and t's gradient."""
    import clarabel

    rows, is_free = _plain_rows(pattern), np.concatenate([np.zeros(pattern.buses, bool), free, free])
    values = np.concatenate([diagonal, entries.real, entries.imag]) * ~is_free
    by_shift = sparse.csc_array(rows[:, : pattern.buses].sum(1)[:, None])
    by_free, scale = sparse.hstack([by_shift, rows[:, is_free]], format="csc"), np.abs(values).max() or 1.0
    size, settings = by_free.shape[1], clarabel.DefaultSettings()
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_feas"), _SETTLED / 10)
    for name, value in ({"verbose": False, "max_threads": 1} | solver_settings(pattern) | tolerances).items():
        setattr(settings, name, value)
    problem = sparse.csc_array((size, size)), np.eye(1, size)[0], -by_free, rows @ values / scale, cones(pattern)
    if not (solution := clarabel_solution(*problem, settings)):
        return entries, np.zeros(len(values))
    values[is_free] = scale * np.nan_to_num(solution.x[1:])
    real, imaginary = values[pattern.buses :].reshape(2, -1)
    return real + 1j * imaginary, -rows.T @ np.nan_to_num(solution.z) * ~is_free
