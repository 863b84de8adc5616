"""How an optimum moves with demand and costs, from the KKT system at that optimum."""

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import price_scale
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.interior_point import interior_point
from pglearn_datasets.solvers.fast.kernels.arrays import RESPOND, Point, Settings
from pglearn_datasets.solvers.fast.lifting import centred, lift
from pglearn_datasets.solvers.fast.model import KINDS

# Labels stop at a tolerance, which makes them a rough function of the inputs. The points of the central path are a
# smooth one, with exactly the derivative below. At this s·z they are as near to the optimum as a label.
_BARRIER = 1e-10
_EXACT = Settings(barrier=_BARRIER, iterations=14, gap_tolerance=0.0, softness=1e-11, damping=1e-13, largest_price=1e9)
_ROUGH = 1e-6  # a polish that ends with a larger violation has failed, and the label stays


class Optimum:
    """Labels of a case without kinks, in the kernels' terms: `x`, and `price` in the case's units."""

    def __init__(self, formulation: Formulation, case: Case, inputs: Arrays, x: Arrays, y: Arrays) -> None:
        self._solver, grid = interior_point(case, KINDS[formulation.kind]), resolve(case, inputs)
        self.model, self._unit = self._solver.model, np.asarray(price_scale(grid))[..., None]
        self._posed = self.model.pose(grid, inputs)
        start = centred(lift(self.model, grid, self._posed, x, y), _BARRIER)
        polished, ends = self._solver.run(self._posed, start, _EXACT)
        kept = ((ends.violation < _ROUGH) & np.isfinite(polished.price).all(axis=1))[:, None]
        self._point = Point(*(np.where(kept, *pair) for pair in zip(polished, start, strict=True)))
        self.x, self.price = self._point.x, self._point.price * self._unit

    def backward(self, by_x: np.ndarray, by_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a loss's gradients by `x` and `price`, those by each balance's demand and each injection's slope."""
        right = self._posed._replace(target=by_x, demand=by_price * self._unit)
        found = self._solver.run(right, self._point, _EXACT._replace(task=RESPOND))[0]
        first = by_x.shape[1] - len(self.model.network.injection_row)
        return -found.price, -found.x[:, first:] * self._posed.coefficient / self._unit
