"""From a prediction for AC to a feasible point near it. No cost is read: a cheap result is the prediction's doing."""

from typing import NamedTuple

import numpy as np

from pglearn_datasets.formulations.arrays import Arrays, end_to_end
from pglearn_datasets.formulations.columns import Batch, take
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.interior_point import interior_point
from pglearn_datasets.solvers.fast.kernels.arrays import AC, ANGLE_SCALE, REPAIR, Point, Sample, Settings
from pglearn_datasets.solvers.fast.lifting import around, variables, woven
from pglearn_datasets.solvers.fast.model import Model
from pglearn_datasets.solvers.fast.recover import primal

NEWTON_ROUNDS = 6
# How readily a limit lets go, in per unit and radians: of a rating, an angle, a voltage, pg and qg.
_GIVE = 0.03, 0.1, 0.003, 0.01, 0.03
_VOLTAGE_WEIGHT = 100.0
_NEARBY = Settings(gap_tolerance=1e-2, dual_tolerance=1e3, iterations=60, largest_price=1e7)
_FROM_AFAR = _NEARBY._replace(gap_tolerance=1e-4, iterations=150, centring=1.2, boundary=0.95, lead=1.0)


class Repaired(NamedTuple):
    x: Batch
    feasible: np.ndarray
    iterations: np.ndarray


def repair(case: Case, inputs: Arrays, x: Arrays, tolerance: float = 1e-4) -> Repaired:
    """Newton steps, and where a few do not suffice, the interior-point method on the distance from `x`.

    An instance that stays infeasible has the Newton iterate with the least violation.
    """
    solver, grid = interior_point(case, AC), resolve(case, inputs)
    model = solver.model
    posed, start = model.pose(grid, inputs), variables(model, grid, x)
    posed = posed._replace(cost=np.zeros(posed.cost.shape[-1]), weight=_by_variable(model, _VOLTAGE_WEIGHT, 1.0, 1.0))
    # A tenth of the tolerance is left for rounding the result.
    settings = Settings(task=REPAIR, iterations=NEWTON_ROUNDS, primal_tolerance=0.9 * tolerance, softness=0.0)
    point, ends = solver.run(posed, Point(start, 0.0, 1.0, _gives(model, grid.smax, posed)), settings)
    found, feasible, rounds = point.x, ends.converged, ends.rounds
    for attempt in (_NEARBY, _FROM_AFAR):
        if not len(rows := np.flatnonzero(~feasible & np.isfinite(start).all(axis=1))):
            break
        some = posed.take(rows)._replace(weight=_by_variable(model, 1.0, 1.0, 0.01), target=start[rows])
        # A rating's row is relative, so it must be met more closely than the others.
        settings = attempt._replace(primal_tolerance=tolerance / 1000)
        if attempt is _NEARBY:
            begin = around(model, resolve(case, take(inputs, rows)), some, start[rows])
        else:
            begin = solver.flat_start(attempt)._replace(price=0.0)
        point, ends = solver.run(some, begin, settings)
        kept = ends.violation < 30 * settings.primal_tolerance
        found[rows[kept]], feasible[rows], rounds[rows] = point.x[kept], kept, rounds[rows] + ends.rounds
    return Repaired(primal(model, grid, inputs, found), feasible, rounds.astype(int))


def _by_variable(model: Model, vm: float, pg: float, qg: float) -> np.ndarray:
    """Angles get 0."""
    return np.concatenate([np.tile([vm, 0.0], model.case.N), np.array([pg, qg])[model.network.injection_row % 2]])


def _gives(model: Model, smax: np.ndarray, posed: Sample) -> np.ndarray:
    """In the units of h."""
    rating, angle = 2 * _GIVE[0] / smax, _GIVE[1] * posed.limits[..., ANGLE_SCALE::4]
    rows = woven(*np.broadcast_arrays(*np.atleast_2d(rating, rating, angle, angle)))
    return end_to_end(rows, _by_variable(model, *_GIVE[2:])[model.network.bound_variable])
