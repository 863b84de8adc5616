"""The attempts that a sample goes through, cheapest first. Nothing is accepted that the checks do not confirm."""

import time
from collections.abc import Callable

import numpy as np

from pglearn_datasets.formulations import SOCOPF, Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Result, Termination, take
from pglearn_datasets.formulations.duality import proves_infeasibility
from pglearn_datasets.formulations.kkt import kkt_errors, passes
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.interior_point import InteriorPoint, Settings
from pglearn_datasets.solvers.fast.model import AC, DC, KINDS, SOC, build_model
from pglearn_datasets.solvers.fast.recover import Label, recover
from pglearn_datasets.solvers.fast.restoration import restore
from pglearn_datasets.solvers.fast.simplex import Simplex
from pglearn_datasets.solvers.outcome import FAST, SOC_CERTIFICATE, Labels, Outcome
from pglearn_datasets.solvers.spec import ModelSpec

Method = Callable[[Arrays], tuple[Label, np.ndarray]]  # labels, and the work that each took

_CONIC = Settings(start_barrier=0.1, start_slack=0.1, softness=1e-5, iterations=80)
_USUAL = {AC: Settings(), SOC: _CONIC, DC: Settings(softness=1e-10)}
_PATIENT = Settings(centring=1.0, iterations=300, largest_price=1e9)
_OTHER_STARTS = {
    "central": _PATIENT._replace(start_barrier=100.0),
    "far": _PATIENT._replace(start_barrier=1e4, start_slack=10.0, boundary=0.9),
    "slow": _PATIENT._replace(start_barrier=10.0, centring=0.5, boundary=0.8),
}
_VALUES_AT_ONCE = 2**14  # per array, so that the check's temporaries stay in the cache
_LEAST_VIOLATION = 1e-5  # per unit: with less, the sample is probably feasible after all


class FastSolver:
    def __init__(self, case: Case, heartbeat: Callable[[], None]) -> None:
        self._case, self._heartbeat = case, heartbeat
        self._solvers: dict[tuple[int, str], InteriorPoint] = {}
        self._simplex: Simplex | None = None

    def label(self, spec: ModelSpec, inputs: Arrays, labels: Labels) -> list[int]:
        """Fill in `labels`, and return the rows that are left for the reference solver."""
        rows, step = np.arange(len(inputs["pd"])), max(1, _VALUES_AT_ONCE // (self._case.E + 1))
        kind = KINDS[spec.formulation.kind]
        methods = [self._method(kind, "usual")]
        if kind == DC and not self._case.quadratic_cost.any():
            methods.insert(0, self._by_simplex)
        if kind == SOC:
            methods.append(self._method(SOC, "softer"))
        with np.errstate(all="ignore"):  # the iterates of infeasible samples diverge
            for method in methods:
                rows = self._attempt(spec.formulation, method, inputs, rows, labels, step)
            if kind == AC:
                # The relaxation's proof is a proof for AC too.
                for name in ("usual", "elastic"):
                    rows = self._attempt(SOCOPF(), self._method(SOC, name), inputs, rows, labels, step, relaxed=True)
            else:
                rows = self._attempt(spec.formulation, self._method(kind, "elastic"), inputs, rows, labels, step)
            rows = self._attempt(spec.formulation, self._method(kind, "careful"), inputs, rows, labels, step)
            if kind == AC:
                rows = np.array(
                    [row for row in rows.tolist() if not self._ipopt_rejects(spec, inputs, row, labels)], int
                )
                # What is left is probably feasible, and a cold Ipopt costs as much as a hundred more attempts.
                for name in _OTHER_STARTS:
                    rows = self._attempt(spec.formulation, self._method(AC, name), inputs, rows, labels, step)
        return rows.tolist()

    def _attempt(
        self,
        formulation: Formulation,
        method: Method,
        inputs: Arrays,
        rows: np.ndarray,
        labels: Labels,
        step: int,
        relaxed: bool = False,
    ) -> np.ndarray:
        """Record each row that the method solves or proves infeasible, and return the others."""
        left = [rows[:0]]
        if len(rows):
            method(take(inputs, rows[:0]))  # so that loading kernels and building the model is in no sample's time
        for start in range(0, len(rows), step):
            self._heartbeat()
            these, began = rows[start : start + step], time.perf_counter()
            given = take(inputs, these)
            (x, y), work = method(given)
            solved_at = time.perf_counter()
            good, proved = np.zeros((2, len(these)), bool)
            if not relaxed:
                good = passes(kkt_errors(formulation, self._case, given, x, y))
                status = Termination.OPTIMAL if formulation.linear else Termination.LOCALLY_SOLVED
                point = Result.FEASIBLE_POINT
                labels.record(these[good], Outcome(FAST, status, point, point, take(x, good), take(y, good)))
            if formulation.linear and not good.all():
                proved[~good] = proves_infeasibility(formulation, self._case, take(given, ~good), take(y, ~good))
                labels.record(these[proved], Outcome(SOC_CERTIFICATE if relaxed else FAST, Termination.INFEASIBLE))
            labels.meta["solve_time"][these] += (solved_at - began) * (work + 1) / (work + 1).sum()
            labels.meta["extract_time"][these] += (time.perf_counter() - solved_at) / len(these)
            left.append(these[~good & ~proved])
        return np.concatenate(left)

    def _ipopt_rejects(self, spec: ModelSpec, inputs: Arrays, row: int, labels: Labels) -> bool:
        """Whether Ipopt, started at our point of least violation, finds the sample locally infeasible."""
        self._heartbeat()
        instance, elastic, began = take(inputs, slice(row, row + 1)), self._solver(AC, "elastic"), time.perf_counter()
        start = elastic.solve(instance)[0].x[0]
        rejected = (
            np.isfinite(start).all()
            and start[-elastic.model.slacks :].sum() > _LEAST_VIOLATION
            and restore(self._solver(AC, "usual").model, spec, instance, start) == Termination.LOCALLY_INFEASIBLE
        )
        labels.meta["solve_time"][row] += time.perf_counter() - began
        if rejected:
            labels.record(row, Outcome("Ipopt", Termination.LOCALLY_INFEASIBLE))
        return bool(rejected)

    def _by_simplex(self, inputs: Arrays) -> tuple[Label, np.ndarray]:
        self._simplex = self._simplex or Simplex(self._case)
        return self._simplex.solve(inputs)

    def _method(self, kind: int, name: str) -> Method:
        def method(inputs: Arrays) -> tuple[Label, np.ndarray]:
            solver = self._solver(kind, name)
            point, iterations = solver.solve(inputs)
            return recover(solver.model, inputs, point), iterations

        return method

    def _solver(self, kind: int, name: str) -> InteriorPoint:
        """`careful` follows the central path closely. `elastic` ignores the cost and minimises the violation."""
        if (kind, name) not in self._solvers:
            settings = {
                "usual": _USUAL[kind]._replace(iterations=min(_USUAL[kind].iterations + self._case.N // 200, 200)),
                # Rounding stalls a stiff branch whose cone is slack and whose rating binds, unless that weighs less.
                # Tiny ratings make the first step's prices huge, even for a feasible sample.
                "softer": _CONIC._replace(softness=1e-3, iterations=100, largest_price=1e7),
                "careful": _USUAL[kind]._replace(centring=1.0, iterations=200, largest_price=1e6, softness=1e-9),
                "elastic": _USUAL[kind]._replace(primal_tolerance=1e-4 if kind == AC else 1e-2),
                **_OTHER_STARTS,
            }[name]
            self._solvers[kind, name] = InteriorPoint(build_model(self._case, kind, name == "elastic"), settings)
        return self._solvers[kind, name]
