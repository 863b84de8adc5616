"""DC-OPF and economic dispatch as the offers of `lazy_limits`, and their labels from its solution."""

import numpy as np

from pglearn_datasets.formulations import DCOPF, EconomicDispatch, Formulation
from pglearn_datasets.formulations.arrays import Arrays, Grid, at_buses, in_service
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.network import angle_difference
from pglearn_datasets.formulations.ptdf import susceptances
from pglearn_datasets.formulations.star_mesh import plan_of
from pglearn_datasets.formulations.star_mesh_kernels import blank_factors
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.lazy_limits import Market, Problem, Solution, solve_each
from pglearn_datasets.solvers.fast.model import dc_angle_limits
from pglearn_datasets.solvers.fast.recover import Label, dc_duals

_UNLIMITED = 1e5  # stands in for an infinite generator limit; a label that reaches it fails the check


class Simplex:
    def __init__(self, case: Case) -> None:
        self._case, self._plan = case, plan_of(case)
        self._ends = np.stack([case.bus_fr, case.bus_to], axis=1).astype(np.uint32)
        self._factors = blank_factors(self._plan)

    def solve(self, formulation: Formulation, inputs: Arrays) -> tuple[Label, np.ndarray]:
        """Labels, whose duals are a ray where the sample is infeasible, and the number of pivots for each."""
        grid = resolve(self._case, inputs)
        demand = at_buses(grid, np.asarray(inputs["pd"], float), grid.load_bus)
        if isinstance(formulation, EconomicDispatch):
            return self._dispatch(formulation, grid, inputs, demand)
        return self._dc(grid, inputs, np.ascontiguousarray(demand + grid.gs))

    def _dc(self, grid: Grid, inputs: Arrays, demand: np.ndarray) -> tuple[Label, np.ndarray]:
        # Limits are stated on flows, which keeps all rows on one scale; a branch with x = 0 carries none.
        scale, on = np.where(grid.dc_b != 0, np.abs(grid.dc_b), 1.0), inputs["branch_status"]
        total = demand.sum(axis=1, keepdims=True)
        lower, upper = (np.hstack([output, total]) for output in _output_limits(grid, inputs))
        least, most = (on * (angle * scale) for angle in dc_angle_limits(grid))
        costs = grid.c1, grid.quadratic_cost
        problem = Problem(susceptances(grid, inputs), on * scale, demand, *costs, lower, upper, least, most)
        found = self._solved(problem, np.ones((1, grid.G)), np.inf)
        x = {"pg": found.value, "va": found.va} | DCOPF().flows(grid, inputs, {"va": found.va})
        return (x, dc_duals(grid, inputs, x, found.price, found.dual[:, 1:] * scale)), found.pivots

    def _dispatch(
        self, formulation: EconomicDispatch, grid: Grid, inputs: Arrays, demand: np.ndarray
    ) -> tuple[Label, np.ndarray]:
        """Each generator offers its output up to a knee, and then the rest, which it takes from its reserve."""
        pgmin, pgmax = _output_limits(grid, inputs)
        rmin, rmax = formulation.bounds(grid, inputs)["r"]
        knee, total = pgmax - rmax, np.ascontiguousarray(demand).sum(axis=1)
        spare = np.ascontiguousarray(rmax).sum(axis=1) - inputs["reserve_requirement"]
        lower = np.column_stack([pgmin, 0 * knee, total, spare.clip(max=0) - 1])
        upper = np.column_stack([knee, rmax - rmin, total, spare])
        cost = np.hstack([np.broadcast_to(grid.c1, knee.shape), grid.c1 + 2 * grid.quadratic_cost * knee])
        curvature, susceptance = np.tile(grid.quadratic_cost, 2), susceptances(grid, inputs)
        problem = Problem(susceptance, susceptance, demand, cost, curvature, lower, upper, -grid.smax, grid.smax)
        penalty = formulation.thermal_penalty if formulation.soft_thermal_limit else np.inf
        found = self._solved(problem, np.repeat([[1.0, 1.0], [0.0, 1.0]], grid.G, axis=1), penalty)

        pg, pf = found.value[:, : grid.G] + found.value[:, grid.G :], susceptance * angle_difference(grid, found.va)
        by_reserve, by_flow = -found.dual[:, 1], found.dual[:, 2:].clip(-penalty, penalty)
        overload = (np.abs(pf) - grid.smax).clip(min=0) * (np.abs(by_flow) == penalty)
        x = {"pg": pg, "r": (pgmax - pg).clip(rmin, rmax), "pf": pf, "δf": overload}
        marginal = np.where(found.infeasible[:, None], 0.0, formulation.objective_gradient(grid, inputs, x)["pg"])
        by_output = in_service(marginal - found.price[:, grid.gen_bus], inputs["gen_status"])
        y = {
            "power_balance": found.dual[:, 0],
            "reserve_requirement": by_reserve,
            "ptdf_flow": by_flow,
            "pg": by_output,
            "pf": by_flow,
            "r": in_service(-by_output.clip(max=0) - by_reserve[:, None], inputs["gen_status"]),
            "δf": formulation.thermal_penalty - np.abs(by_flow) * formulation.soft_thermal_limit,
        }
        return (x, y), found.pivots

    def _solved(self, problem: Problem, sums: np.ndarray, penalty: float) -> Solution:
        case, samples, offers = self._case, len(problem.demand), sums.shape[1]
        market = Market(self._plan, self._ends, np.resize(case.gen_bus, offers).astype(np.uint32), sums, float(penalty))
        arrays = (np.zeros((samples, size)) for size in (offers, len(sums) + case.E, case.N, case.N))
        found = Solution._make([*arrays, np.zeros(samples), np.zeros(samples, bool)])
        problem = Problem._make(np.require(np.atleast_2d(field), float, ["C", "W"]) for field in problem)
        solve_each(market, self._factors, problem, found)
        found.value[found.infeasible] = np.nan  # which fails the check at its first stage
        return found


def suits_simplex(formulation: Formulation, case: Case, inputs: Arrays) -> np.ndarray:
    """Which samples it takes: none with islands, DC lines or DC phase shifts, nor DC with quadratic costs."""
    linear = ~np.any(inputs.get("c2", case.quadratic_cost), axis=-1)
    suits = formulation.kind == "EconomicDispatch" or (linear & (formulation.kind == "DCOPF"))
    plain = not (len(case.other_refs) or len(case.dcline_from) or case.dc_shift.any())
    return np.broadcast_to(suits & plain, len(inputs["pd"]))


def _output_limits(grid: Grid, inputs: Arrays) -> list[np.ndarray]:
    return [inputs["gen_status"] * limit.clip(-_UNLIMITED, _UNLIMITED) for limit in (grid.pgmin, grid.pgmax)]
