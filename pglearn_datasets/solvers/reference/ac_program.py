"""The paper's AC model, for one instance, with exact sparse derivatives in the callbacks that Ipopt takes."""

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.network import FLOWS
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.branches import flow_coefficients, flow_ends, idle_voltages
from pglearn_datasets.solvers.reference.blocks import Blocks, Cost
from pglearn_datasets.solvers.reference.programs import supply

_LARGE_SHIFT = np.deg2rad(20)  # beyond it, equal angles are no place to start


class ACProgram:
    """The four flows are stacked as (4, E) arrays. Entries that repeat in a pattern are summed by Ipopt."""

    def __init__(self, formulation: Formulation, case: Case, inputs: Arrays, cost: Cost) -> None:
        self.formulation, self.case = formulation, case
        self.x, self.rows = x, rows = Blocks(formulation.primal, case), Blocks(formulation.rows, case)
        self.x_lower, self.x_upper = x.limits(formulation.bounds(case, inputs))
        self.x_lower[x["va"][case.other_refs]] = self.x_upper[x["va"][case.other_refs]] = 0.0
        shifted = np.abs(case.shift).max(initial=0) > _LARGE_SHIFT
        self.start = x.join(cost.start or {"vm": 1.0, "va": idle_voltages(case)[1] if shifted else 0.0})
        self._linear, self._quadratic = x.join(cost.linear), x.join(cost.quadratic)
        self._curved = np.flatnonzero(self._quadratic)

        on = inputs["branch_status"] * 1.0
        self._own, self._real, self._imaginary = (flow_coefficients(case) * on).transpose(1, 0, 2)
        self._shunts = np.array([-case.gs, case.bs])
        self._flows = np.array([x[name] for name in FLOWS])
        self._own_vm = x["vm"][flow_ends(case)]
        self._ends = np.array([x[name][bus] for name in ("vm", "va") for bus in (case.bus_fr, case.bus_to)])
        self._kcl = np.array([rows["kcl_p"], rows["kcl_q"]])
        self._ohm = np.array([rows[f"ohm_{name}"] for name in FLOWS])
        self._thermal = np.array([rows["sm_fr"], rows["sm_fr"], rows["sm_to"], rows["sm_to"]])

        demand = {f"kcl_{power}": np.bincount(case.load_bus, inputs[f"{power}d"], case.N) for power in "pq"}
        self.lower = rows.join(
            demand | {"sm_fr": -np.inf, "sm_to": -np.inf, "va_diff": np.where(on, case.dvamin, -np.inf)}
        )
        self.upper = rows.join(
            demand | {"sm_fr": case.smax**2, "sm_to": case.smax**2, "va_diff": np.where(on, case.dvamax, np.inf)}
        )
        self._constant = entries(
            (rows["slack_bus"], x["va"][case.ref_bus], 1.0),
            *((rows["kcl_p"][bus], pg, share) for bus, pg, share in supply(case, x["pg"], inputs["gen_status"])),
            (rows["kcl_q"][case.gen_bus], x["qg"], inputs["gen_status"] * 1.0),
            (self._kcl[[[0], [1], [0], [1]], flow_ends(case)], self._flows, -on),
            (self._ohm, self._flows, -1.0),
            (rows["va_diff"], self._ends[2:], np.array([on, -on])),
        )

    def objective(self, x: np.ndarray) -> float:
        return float((self._quadratic * x + self._linear) @ x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return 2 * self._quadratic * x + self._linear

    def _branch_terms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """vm at both ends; the factor of vm_i·vm_j in each flow; and that factor's derivative by the angle."""
        vm_fr, vm_to, va_fr, va_to = x[self._ends]
        cos, sin = np.cos(va_fr - va_to), np.sin(va_fr - va_to)
        return vm_fr, vm_to, self._real * cos + self._imaginary * sin, self._imaginary * cos - self._real * sin

    def constraints(self, x: np.ndarray) -> np.ndarray:
        rows, columns, values = self._constant
        result = np.bincount(rows, values * x[columns], self.rows.size)
        vm_fr, vm_to, factor, _ = self._branch_terms(x)
        result[self._kcl] += self._shunts * x[self.x["vm"]] ** 2
        result[self._ohm] += self._own * x[self._own_vm] ** 2 + vm_fr * vm_to * factor
        squares = x[self._flows] ** 2
        result[self._thermal[::2]] = squares[::2] + squares[1::2]
        return result

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = entries(
            self._constant[:2],
            (self._kcl, self.x["vm"]),
            (self._thermal, self._flows),
            *((self._ohm, end) for end in self._ends),
        )
        return rows, columns

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        vm_fr, vm_to, factor, slope = self._branch_terms(x)
        by_own = 2 * self._own * x[self._own_vm]
        by_fr, by_to, by_angle = vm_to * factor, vm_fr * factor, vm_fr * vm_to * slope
        by_fr[:2] += by_own[:2]
        by_to[2:] += by_own[2:]
        parts = [self._constant[2], 2 * self._shunts * x[self.x["vm"]], 2 * x[self._flows]]
        return np.concatenate([*parts, by_fr, by_to, by_angle, -by_angle], axis=None)

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        vm_fr, vm_to, va_fr, va_to = self._ends
        pairs = [(vm_fr, vm_to), (va_fr, va_to), (va_fr, vm_fr), (va_to, vm_fr), (va_fr, vm_to), (va_to, vm_to)]
        rows, columns = entries(
            *((own, own) for own in (self._curved, self.x["vm"], self.x["va"], self._flows)), *pairs
        )
        return np.maximum(rows, columns), np.minimum(rows, columns)

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, cost_weight: float) -> np.ndarray:
        case, ohm = self.case, multipliers[self._ohm]
        vm_fr, vm_to, factor, slope = self._branch_terms(x)
        factor, slope = (ohm * factor).sum(0), (ohm * slope).sum(0)
        bend = vm_fr * vm_to * factor
        by_vm = np.bincount(flow_ends(case).ravel(), (ohm * self._own).ravel(), case.N)
        diagonal = [
            2 * cost_weight * self._quadratic[self._curved],
            2 * (by_vm + (self._shunts * multipliers[self._kcl]).sum(0)),
            -np.bincount(case.bus_fr, bend, case.N) - np.bincount(case.bus_to, bend, case.N),
            2 * multipliers[self._thermal],
        ]
        mixed = [vm_to * slope, -vm_to * slope, vm_fr * slope, -vm_fr * slope]
        return np.concatenate([*diagonal, factor, bend, *mixed], axis=None)


def entries(*blocks: tuple) -> tuple[np.ndarray, ...]:
    """Broadcast each block's arrays against each other, and chain the blocks."""
    spread = [np.broadcast_arrays(*block) for block in blocks]
    return tuple(np.concatenate(parts, axis=None) for parts in zip(*spread, strict=True))
