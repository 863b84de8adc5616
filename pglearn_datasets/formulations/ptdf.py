"""DC flows from bus injections, with each island's reference bus taking up any imbalance.

Φ is that of each sample's own impedances and outages, and is never formed. A sample whose outages cut the grid has
no Φ, and gets NaN.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pglearn_datasets.errors import MissingExtraError, PGLearnError
from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, in_service
from pglearn_datasets.formulations.instance import Instances, resolve
from pglearn_datasets.formulations.magnitude import Magnitude
from pglearn_datasets.formulations.star_mesh import plan_of
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.parts import islands


def ptdf_flows(case: Grid, inputs: Arrays, injection: Array) -> Array:
    """Φ·injection. For torch, `case.dc_flows` is a `learn.dc_flows.DCFlows`."""
    if isinstance(injection, Magnitude):  # no entry of Φ is much above 1
        return injection.sum(-1, keepdims=True) * np.ones(case.E)
    susceptance = susceptances(case, inputs)
    if not isinstance(injection, np.ndarray):
        return case.dc_flows(susceptance, injection)
    return susceptance * network.angle_difference(case, solve_angles(case, susceptance, injection))


def ptdf_prices(case: Grid, inputs: Arrays, y: Array) -> Array:
    """Φᵀ·y: the transpose of `ptdf_flows`."""
    if isinstance(y, Magnitude):
        return y.sum(-1, keepdims=True) * np.ones(case.N)
    susceptance = susceptances(case, inputs)
    if not isinstance(y, np.ndarray):
        return case.dc_flows.angles(susceptance, network.outflow(case, susceptance * y)).to(y.dtype)
    return solve_angles(case, susceptance, network.outflow(case, susceptance * y))


def dc_angles(case: Grid, inputs: Arrays, injection: np.ndarray) -> np.ndarray:
    """The angles, 0 at the reference bus, at which the grid carries these injections."""
    return solve_angles(case, susceptances(case, inputs), injection + network.outflow(case, shift_flows(case, inputs)))


def shift_flows(case: Grid, inputs: Arrays) -> Array:
    """What each branch's phase shift takes from its flow."""
    return susceptances(case, inputs) * case.dc_shift


def susceptances(case: Grid, inputs: Arrays) -> Array:
    """Each branch's flow per radian: 0 if it is out."""
    return in_service(resolve(case, inputs).dc_b, inputs.get("branch_status"))


def is_cut(case: Grid, susceptance: np.ndarray) -> bool:
    """Whether one sample's branches that carry a flow leave an island without a reference bus."""
    on = susceptance != 0
    return bool(islands(case.N, case.bus_fr[on], case.bus_to[on]).max() >= len(case.ref_buses))


def bus_factors(case: Case, start: int, stop: int) -> np.ndarray:
    """Rows `start` to `stop` of the intact grid's Φᵀ: the flows of one unit from each of those buses."""
    if (factors := _pivoted(case, case.dc_b.tobytes())) is None:
        raise PGLearnError(f"{case.case} has no DC power flow: branches with x = 0 cut it in two.")
    injection = np.eye(stop - start, case.N, start) * (np.arange(case.N) != case.island_ref)
    return case.dc_b * network.angle_difference(case, factors.solve(injection.T).T)


def solve_angles(grid: Grid, susceptance: np.ndarray, injection: np.ndarray) -> np.ndarray:
    """B⁻¹·injection, where B is the grid's matrix of these susceptances."""
    case = grid.base if isinstance(grid, Instances) else grid
    batch = np.broadcast_shapes(susceptance.shape[:-1], injection.shape[:-1])
    x = np.array(np.broadcast_to(injection, (*batch, case.N)), float, order="C").reshape(-1, case.N)
    if susceptance.shape[:-1] not in ((), batch):
        susceptance = np.broadcast_to(susceptance, (*batch, case.E))
    each = np.require(susceptance, float, ["C", "W"]).reshape(len(x) if susceptance.ndim > 1 else 1, case.E)
    x[:, case.other_refs], done = 0.0, np.zeros(len(x), bool)
    with suppress(MissingExtraError):  # checking needs no numba, but is slower without
        from pglearn_datasets.formulations.star_mesh_kernels import blank_factors, solve_each

        solve_each(plan := plan_of(case), each, blank_factors(plan), x, done)
    for row in np.flatnonzero(~done):
        factors, x[row, case.ref_bus] = _pivoted(case, each[row % len(each)].tobytes()), 0.0
        x[row] = np.nan if factors is None else factors.solve(x[row])
    return x.reshape(*batch, case.N)


@lru_cache(maxsize=2)
def _pivoted(case: Case, susceptance_bytes: bytes) -> SuperLU | None:
    """None if the matrix is singular. Rounding can hide an island from SuperLU."""
    if is_cut(case, susceptance := np.frombuffer(susceptance_bytes)):
        return None
    others = sparse.diags_array((np.arange(case.N) != case.island_ref) * 1.0)
    matrix = others @ case.A.T @ sparse.diags_array(susceptance) @ case.A @ others
    try:
        return splu(sparse.csc_array(matrix + sparse.eye_array(case.N) - others))
    except RuntimeError:
        return None
