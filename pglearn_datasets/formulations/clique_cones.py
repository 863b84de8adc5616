"""Clarabel's cones for the cliques of a `Pattern`, which the SDP's solver and its check share."""

from typing import Any

import numpy as np
from scipy import sparse

from pglearn_datasets.formulations.cliques import Pattern

_NEXT_TO_NOTHING = 1e-30
_QDLDL_UP_TO = 8  # buses in a clique
_CONES = {1: np.ones((1, 1)), 2: np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5], [0, 1, 0, 0], [0, -1j, 0, 0]])}


def cone_rows(pattern: Pattern, bases: list[np.ndarray] | None = None) -> sparse.csr_array:
    """What `cones` hold, as a linear map of (diagonal, real parts, imaginary parts), the fill included.

    With `bases`, a clique's cone holds T·block·Tᴴ for its invertible T, which is the same condition.
    """
    entries = sparse.eye_array(pattern.ends.shape[1])
    both = sparse.block_array([[entries, 1j * entries], [entries, -1j * entries]])
    elements, rows = sparse.block_diag([sparse.eye_array(pattern.buses), both], format="csr"), []
    for group, blocks in enumerate(pattern.blocks):
        count, size, _ = blocks.shape
        picked = elements[blocks.ravel()]
        if bases:
            picked = _congruences(bases[group]) @ picked
        each, form = sparse.eye_array(count), _real_form(size)
        held = (sparse.kron(each, form, format="csr") @ picked).real
        # Clarabel orders its pivots by the pattern alone. With a dense block for each cone, it takes the cones before
        # the variables that they share, which is faster, and does not divide by its own regularisation.
        within = sparse.kron(each, np.ones((form.shape[0], 1)), format="csr")
        rows.append(held + (within @ (within.T @ abs(held))).sign() * _NEXT_TO_NOTHING)
    return sparse.csr_array(sparse.vstack(rows))


def cones(pattern: Pattern) -> list[Any]:
    """Clarabel's, one for each clique."""
    import clarabel

    small = {1: clarabel.NonnegativeConeT(1), 2: clarabel.SecondOrderConeT(4)}
    return [
        small.get(len(buses)) or clarabel.PSDTriangleConeT(2 * len(buses)) for each in pattern.cliques for buses in each
    ]


def solver_settings(pattern: Pattern) -> dict[str, Any]:
    """Clarabel's attributes for `cone_rows`, which are scaled and decomposed already. Refinement gains nothing."""
    off = ("equilibrate_enable", "chordal_decomposition_enable", "iterative_refinement_enable")
    method = "qdldl" if pattern.cliques[-1].shape[1] <= _QDLDL_UP_TO else "faer"
    return dict.fromkeys(off, False) | {"direct_solve_method": method}


def clarabel_solution(*problem: Any) -> Any:
    """None if Clarabel panics, as it does when LAPACK fails on a cone."""
    import clarabel

    try:
        return clarabel.DefaultSolver(*problem).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # which cannot be imported
            raise
        return None


def _real_form(size: int) -> sparse.csr_array:
    """A cone's rows are the real part of this times the flattened block: the upper triangle of [Re, Im; −Im, Re]."""
    if size in _CONES:
        return sparse.csr_array(_CONES[size])
    column, row = np.tril_indices(2 * size)
    factor = np.where(row == column, 1, np.sqrt(2)) * np.where(row // size == column // size, 1, -1j)
    places = np.arange(len(row)), row % size * size + column % size
    return sparse.csr_array((factor, places), shape=(len(row), size**2))


def _congruences(bases: np.ndarray) -> sparse.csr_array:
    """The map from each flattened block B to T·B·Tᴴ."""
    count, size, _ = bases.shape
    clique, row, column = (index[:, None] for index in np.nonzero(bases))
    values, each, shape = bases[clique, row, column].repeat(size, 1).ravel(), np.arange(size), (count * size**2,) * 2
    places = ((((clique * size + index) * size + each).ravel()) for index in (row, column))
    left = sparse.csr_array((values, tuple(places)), shape=shape)
    places = ((((clique * size + each) * size + index).ravel()) for index in (row, column))
    return left @ sparse.csr_array((values.conj(), tuple(places)), shape=shape)
