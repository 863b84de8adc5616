"""How many iterations the interior-point method takes from a predicted point, and from its own starts."""

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Batch, take
from pglearn_datasets.formulations.instance import resolve, varied
from pglearn_datasets.formulations.kkt import as_float64, is_optimal
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.interior_point import Ends, interior_point
from pglearn_datasets.solvers.fast.kernels.arrays import DC, Point
from pglearn_datasets.solvers.fast.lifting import centred, lift
from pglearn_datasets.solvers.fast.model import KINDS
from pglearn_datasets.solvers.fast.recover import recover
from pglearn_datasets.solvers.fast.steps import central, usual
from pglearn_datasets.solvers.segments import Segments

BARRIERS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # s·z at a start, in units of the largest cost


class WarmStarts:
    """A run counts if it ends in a label that passes the check. Its iterations are the systems that it factorises."""

    def __init__(self, formulation: Formulation, case: Case) -> None:
        self._formulation, self._kind = formulation, KINDS[formulation.kind]
        self._segments = Segments(case) if len(case.kink_gen) else None
        self._case = self._segments.case if self._segments else case
        self._solver, self._settings = interior_point(self._case, self._kind), usual(self._kind, case.N)

    def best_barrier(self, inputs: Arrays, x: Arrays, y: Arrays) -> float:
        """The better a prediction, the nearer to the limits it may start. A failure counts as the most iterations."""
        runs = (self.predicted(inputs, x, y, barrier) for barrier in BARRIERS)
        return BARRIERS[np.argmin([np.where(good, count, self._settings.iterations).sum() for count, good in runs])]

    def predicted(self, inputs: Arrays, x: Arrays, y: Arrays, barrier: float) -> tuple[np.ndarray, np.ndarray]:
        """The iterations from each prediction, and which runs count. Without prices, it takes the flat start's."""
        if self._segments:
            x, inputs = self._segments.filled(inputs, x), self._segments.split(inputs)
        model, grid = self._solver.model, resolve(self._case, inputs)
        posed, flat = model.pose(grid, inputs), self._solver.flat_start(self._settings)
        point = lift(model, grid, posed, x, y)
        if "kcl_p" not in y:
            point = point._replace(price=flat.price, z=0 * point.z)
        with np.errstate(all="ignore"):
            return self._judged(inputs, *self._solver.run(posed, centred(point, barrier), self._settings))

    def own(self, inputs: Arrays) -> Batch:
        """The iterations from the `flat` start, and from the `warm` one that the solver has for AC and SOC, or NaN."""
        inputs, starts = self._segments.split(inputs) if self._segments else inputs, {"flat": None}
        if self._kind != DC:
            levels = self._solver.warm_starts(central(self._kind, self._case.N, bool(varied(inputs))))
            starts |= {"warm": (levels, 1)} if len(levels.rounds) else {}  # type: ignore[dict-item]
        found = {"warm": np.full(len(inputs["pd"]), np.nan)}
        for name, warm in starts.items():
            count, good = self._judged(inputs, *self._solver.solve(inputs, self._settings, warm))
            found[name] = np.where(good, count, np.nan)
        return found

    def _judged(self, inputs: Arrays, point: Point, ends: Ends) -> tuple[np.ndarray, np.ndarray]:
        good = ends.converged.copy()
        if good.any():
            given = take(inputs, good)
            x, y = recover(self._solver.model, given, Point(*(part[good] for part in point)))
            good[good] = is_optimal(self._formulation, self._case, as_float64(given), x, y)
        return ends.rounds - 1, good  # the last round only measures
