"""Asking Ipopt whether an AC sample is infeasible, starting where our own method found the least violation.

From a cold start on the full model, Ipopt needs hundreds of iterations to reach the same verdict.
"""

import numpy as np

from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Termination
from pglearn_datasets.solvers.fast.derivatives import Linearisation, Point, Sample, linearise
from pglearn_datasets.solvers.fast.model import Model
from pglearn_datasets.solvers.reference import ipopt
from pglearn_datasets.solvers.reference.ac_program import entries
from pglearn_datasets.solvers.spec import ModelSpec

_OPTIONS = {
    "start_with_resto": "yes",
    "required_infeasibility_reduction": 1e-3,
    "max_iter": 300,
    "mu_init": 1e-6,
    "nlp_scaling_method": "none",
    **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-8),
}
_NEAR = -0.3  # limits with more room than this are left out; that only relaxes the problem
_WEIGHT = 100.0  # so that breaking a limit is dearer than breaking a balance, as it was for the start


def restore(model: Model, spec: ModelSpec, instance: Arrays, start: np.ndarray) -> Termination:
    """Ipopt's status for finding any feasible point. `instance` is a batch of one."""
    program = _Feasibility(model, Sample(*(part[0] for part in model.pose(instance))), start)
    return ipopt.run(program, {**spec.attributes, **_OPTIONS}, spec.time_limit)[0]


class _Feasibility:
    """The balances and the nearly binding limits of the small AC model, with no cost."""

    def __init__(self, model: Model, sample: Sample, start: np.ndarray) -> None:
        case, net = model.case, model.network
        self._net, self._sample = net, sample
        self.start = start[: len(model.flat_start)]
        limits = net.rows * case.E + len(net.bound)
        self._at = Point(self.start.copy(), np.zeros(2 * case.N), np.zeros(limits), np.zeros(limits))
        self._lin = Linearisation(
            np.zeros(2 * case.N), np.zeros(limits), self.start.copy(), *np.zeros((3, case.E, 4, 4))
        )
        linearise(net, sample, self._at, self._lin)
        self._kept = np.flatnonzero(self._lin.h[: net.rows * case.E] > _NEAR)
        self._branch, self._row = np.divmod(self._kept, net.rows)
        self._weight = _WEIGHT * np.where(self._row < 2, case.smax[self._branch], 1.0)

        self.x_lower, self.x_upper = np.full(len(self.start), -np.inf), np.full(len(self.start), np.inf)
        for limit, side in ((self.x_lower, net.bound[:, 0] < 0), (self.x_upper, net.bound[:, 0] > 0)):
            limit[net.bound_variable[side]] = net.bound[side, 1]
            limit[2 * case.ref_bus + 1] = 0
        self.upper = np.zeros(2 * case.N + len(self._kept))
        self.lower = np.where(np.arange(len(self.upper)) < 2 * case.N, 0, -np.inf)
        self._magnitudes = 2 * np.arange(case.N)
        self._triangle = np.tril_indices(4)

    def _move(self, x: np.ndarray, force: bool = False) -> Linearisation:
        if force or not np.array_equal(x, self._at.x):
            self._at.x[:] = x
            linearise(self._net, self._sample, self._at, self._lin)
        return self._lin

    def objective(self, x: np.ndarray) -> float:
        return 0.0

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.zeros_like(x)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        lin = self._move(x)
        return np.concatenate([lin.g, self._weight * lin.h[self._kept]])

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        net, balances = self._net, len(self._at.price)
        return entries(
            ((2 * net.ends[:, [0, 0, 1, 1]] + [0, 1, 0, 1])[..., None], net.local[:, None]),
            (np.arange(balances).reshape(-1, 2), self._magnitudes[:, None]),
            (net.injection_row, np.arange(len(self.start) - len(net.cost), len(self.start))),
            (balances + np.arange(len(self._kept))[:, None], net.local[self._branch]),
        )

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        lin = self._move(x)
        shunts = 2 * self._net.shunt * x[self._magnitudes, None]
        limits = self._weight[:, None] * lin.rows[self._branch, self._row]
        return np.concatenate([lin.flows, shunts, -self._sample.coefficient, limits], axis=None)

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = (self._net.local[:, side] for side in self._triangle)
        rows, columns = entries((first, second), (self._magnitudes, self._magnitudes))
        return np.maximum(rows, columns), np.minimum(rows, columns)

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, cost_weight: float) -> np.ndarray:
        price = self._at.price
        price[:], self._at.z[self._kept] = multipliers[: len(price)], self._weight * multipliers[len(price) :]
        branches = self._move(x, force=True).hessian[:, *self._triangle]
        return np.concatenate([branches, 2 * (self._net.shunt * price.reshape(-1, 2)).sum(axis=1)], axis=None)
