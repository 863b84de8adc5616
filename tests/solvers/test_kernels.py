"""The parts of the kernels that have an answer elsewhere, lane by lane."""

import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pglearn_datasets import load_case
from pglearn_datasets.solvers.fast.kernels import ac, lanes
from pglearn_datasets.solvers.fast.kernels.arrays import System
from pglearn_datasets.solvers.fast.kernels.branches import cos_sin
from pglearn_datasets.solvers.fast.pattern import analyse

WIDTH = 8


def in_lanes(values):
    """From an array whose first axis is the lanes."""
    array = lanes.zeros(values[0].size, WIDTH)
    lanes.by_lane(array)[:] = values.reshape(WIDTH, -1).T
    return array


@numba.njit
def _cos_sin(angles, cos, sin):
    for i in range(len(angles)):
        cos[i], sin[i] = cos_sin(angles[i])


@numba.njit
def _solve(pattern, system, negatives):
    negatives[0] = ac.factorise(pattern, system)
    ac.substitute(pattern, system)


def test_cos_and_sin_are_numpys():
    angles = np.random.default_rng(0).normal(size=(WIDTH, 500)) * np.logspace(-9, 1.5, 500)
    cos, sin = lanes.zeros(500, WIDTH), lanes.zeros(500, WIDTH)
    _cos_sin(in_lanes(angles), cos, sin)
    np.testing.assert_allclose(lanes.by_lane(cos).T, np.cos(angles), rtol=0, atol=1e-14)
    np.testing.assert_allclose(lanes.by_lane(sin).T, np.sin(angles), rtol=0, atol=1e-14)
    np.testing.assert_allclose(lanes.by_lane(sin).T[:, :400], np.sin(angles)[:, :400], rtol=5e-16)


@settings(max_examples=5)
@given(st.integers(0, 2**31))
def test_the_factorisation_solves_and_counts_negative_eigenvalues_beside_a_lane_of_nan(seed):
    case, rng = load_case("30_ieee"), np.random.default_rng(seed)
    pattern = analyse(case)
    linked = np.kron((abs(case.A.T) @ abs(case.A)).toarray() != 0, np.ones((4, 4)))
    dense = rng.normal(size=(WIDTH, *linked.shape)) * linked
    dense += dense.transpose(0, 2, 1) + np.eye(len(linked)) * rng.choice([-9, 0, 9], (WIDTH, 1, len(linked)))
    dense[seed % WIDTH] = np.nan
    columns = np.concatenate([np.arange(case.N), np.repeat(pattern.order, np.diff(pattern.start))])
    blocks = dense.reshape(-1, case.N, 4, case.N, 4).transpose(0, 1, 3, 2, 4)[:, pattern.row, columns]
    right, negatives = rng.normal(size=dense.shape[:2]), lanes.zeros(1, WIDTH)
    system = System(
        *[negatives] * 6, in_lanes(blocks), np.zeros((case.N, 6), np.uint8), in_lanes(right), negatives, negatives
    )
    _solve(pattern, system, negatives)
    for lane in set(range(WIDTH)) - {seed % WIDTH}:
        assert lanes.by_lane(negatives)[0, lane] == (np.linalg.eigvalsh(dense[lane]) < 0).sum() - 2 * case.N
        np.testing.assert_allclose(dense[lane] @ lanes.by_lane(system.right)[:, lane], right[lane], atol=1e-8)
