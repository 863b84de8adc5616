"""Any programme, with some of its rows and bounds free to give way at a price, and that price as its only cost."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.schema import Bounds
from pglearn_datasets.solvers.reference.ac_program import ACProgram, entries
from pglearn_datasets.solvers.reference.blocks import Cost
from pglearn_datasets.solvers.reference.conic_program import ConicProgram


class _Elastic:
    """The variables are the programme's and then the slacks. The rows are the bounds that give way, and then its own.

    `prices` names rows or, where there is no such row, variables. An infinite price holds. `firm` replaces bounds.
    """

    def __init__(
        self,
        program: ACProgram | ConicProgram,
        rows: Mapping[str, np.ndarray],
        limits: tuple[np.ndarray, np.ndarray],
        prices: Arrays,
        firm: Bounds,
    ) -> None:
        self._size, own = program.x.size, np.full(len(limits[0]), np.inf)
        for name in prices.keys() & rows.keys():
            own[rows[name]] = prices[name]
        of_bounds = program.x.join({name: prices[name] for name in prices.keys() - rows.keys()}, np.inf)
        soft = np.flatnonzero(np.isfinite(of_bounds))
        self.lower, self.upper = (
            np.append(program.x_lower[soft], limits[0]),
            np.append(program.x_upper[soft], limits[1]),
        )
        price = np.append(of_bounds[soft], own)
        giving = np.flatnonzero(np.isfinite(price) & (np.isfinite(self.lower) | np.isfinite(self.upper)))

        self.x, self._bounds = program.x.extended("slack", (2, len(giving))), len(soft)
        self.cost = Cost({"slack": price[giving]}, {})
        at_rows, columns, values = entries(
            (np.arange(len(soft)), soft, 1.0), (giving, self.x["slack"], [[1.0], [-1.0]])
        )
        self._added = sparse.coo_array((values, (at_rows, columns)), shape=(len(price), self.x.size))
        self.x_lower, self.x_upper = self.x.join({"slack": 0.0}, -np.inf), np.full(self.x.size, np.inf)
        held = np.flatnonzero(np.isinf(of_bounds))
        self.x_lower[held], self.x_upper[held] = program.x_lower[held], program.x_upper[held]
        for name, (lower, upper) in firm.items():
            self.x_lower[self.x[name]], self.x_upper[self.x[name]] = lower, upper


class ElasticConic(_Elastic, ConicProgram):
    """For HiGHS and Clarabel. It has no duals."""

    def __init__(self, program: ConicProgram, prices: Arrays, firm: Bounds) -> None:
        self._matrix, lower, upper = program.matrices()
        super().__init__(program, program.positions(), (lower, upper), prices, firm)
        self.formulation, self.cone_sizes = program.formulation, program.cone_sizes
        self.linear_rows = self._bounds + program.linear_rows

    def matrices(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        own = self._matrix.tocoo()
        moved = sparse.coo_array((own.data, (own.row + self._bounds, own.col)), shape=self._added.shape)
        return sparse.csr_array(moved + self._added), self.lower, self.upper

    def duals(self, of_rows: np.ndarray, of_bounds: np.ndarray) -> dict[str, np.ndarray]:
        return {}


class ElasticAC(_Elastic):
    """For Ipopt."""

    def __init__(self, program: ACProgram, prices: Arrays, firm: Bounds) -> None:
        rows = {name: program.rows[name] for name in program.formulation.rows}
        super().__init__(program, rows, (program.lower, program.upper), prices, firm)
        # Ipopt starts each slack at 0.01, which is a thousand loads on some feeders. So its unit is what costs 1.
        self._added.data /= self.x.join(self.cost.linear, 1.0)[self._added.col]
        self._program, self._price = program, self.x.join({"slack": 1.0})
        self.start = np.append(program.start, np.zeros(self.x["slack"].size))

    def objective(self, x: np.ndarray) -> float:
        return float(self._price @ x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._price

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._added @ x + np.append(np.zeros(self._bounds), self._program.constraints(x[: self._size]))

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self._program.jacobianstructure()
        return np.append(self._added.row, rows + self._bounds), np.append(self._added.col, columns)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return np.append(self._added.data, self._program.jacobian(x[: self._size]))

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._program.hessianstructure()

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, cost_weight: float) -> np.ndarray:
        return self._program.hessian(x[: self._size], multipliers[self._bounds :], 0.0)
