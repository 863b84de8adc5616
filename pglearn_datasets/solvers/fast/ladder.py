"""Taking samples through the attempts of `steps`. Nothing is accepted that the checks do not confirm."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pglearn_datasets.formulations import SOCOPF
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Result, Termination, concatenate, solved, take
from pglearn_datasets.formulations.duality import proves_infeasibility, shows_local_infeasibility
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.checker import Checker
from pglearn_datasets.solvers.fast.interior_point import Central, InteriorPoint
from pglearn_datasets.solvers.fast.kernels.arrays import AC, DC, REACTIVE, SOC, Point
from pglearn_datasets.solvers.fast.model import KINDS, build_model
from pglearn_datasets.solvers.fast.recover import Label, recover
from pglearn_datasets.solvers.fast.simplex import Simplex, suits_simplex
from pglearn_datasets.solvers.fast.standing import Standing
from pglearn_datasets.solvers.fast.steps import RUGGED_STARTS, Step, ac_ladder, central, convex_ladder
from pglearn_datasets.solvers.outcome import FAST, SOC_CERTIFICATE, Labels, Outcome
from pglearn_datasets.solvers.spec import ModelSpec

# Branches times samples, and samples: many more than there are lanes, so that few idle at the end.
_SOLVED_VALUES, _SOLVED_ROWS = 2**21, 512
_TYPICAL_SAMPLES, _LEAST_TYPICAL_ROUNDS = 30, 15  # what one sample may cost. Checking and storing count as rounds
_SEARCHING = 0.75  # of that. The rest is kept for a verdict
_SAME_COST = 1e-6
_FEASIBLE, _HOPELESS = 1e-5, 1e-2  # of an iterate's violation
# A price of reactive power, in units of the largest cost. Below it, losses pay, and there are many ways to cause them.
_RUGGED_PRICE = -5.0


class FastSolver:
    def __init__(self, case: Case, heartbeat: Callable[[], None]) -> None:
        self._case, self._heartbeat = case, heartbeat
        self._solvers: dict[tuple[int, bool], InteriorPoint] = {}
        self._simplex: Simplex | None = None
        self._checkers: dict[str, Checker] = {}
        self._suited: dict[str, bool] = {}

    def label(self, spec: ModelSpec, inputs: Arrays, labels: Labels) -> Standing:
        """Fill in `labels`, but for the rows that stay `open`."""
        checker = self._checkers.setdefault(spec.name, Checker(spec.formulation, self._case))
        standing = Standing(spec.formulation, checker, inputs, labels)
        with np.errstate(all="ignore"):  # the iterates of infeasible samples diverge
            self._by_simplex(standing)
            if spec.formulation.kind in KINDS and standing.open.any():
                self._climb(standing, KINDS[spec.formulation.kind], spec.starts)
        return standing

    def suits_grid(self, spec: ModelSpec) -> bool:
        """Whether AC or SOC is solved at most of the grid's levels of demand that have a warm start."""
        if spec.name not in self._suited:
            inputs = self._central(KINDS[spec.formulation.kind], {}).inputs
            labels = Labels.blank(spec.formulation, self._case, len(inputs["pd"]))
            self.label(replace(spec, starts=1), inputs, labels)
            self._suited[spec.name] = 2 * solved(labels.meta).sum() > len(inputs["pd"])
        return self._suited[spec.name]

    def _climb(self, standing: Standing, kind: int, starts: int | None) -> None:
        buses, budget = self._case.N, np.inf
        if kind == DC:
            steps = convex_ladder(DC, buses, 0)
        else:
            _, points, rounds = self._central(kind, standing.inputs)
            rugged = bool(_is_rugged(points.price).any())
            steps = (
                ac_ladder(buses, len(rounds), rugged, starts or 1)
                if kind == AC
                else convex_ladder(SOC, buses, len(rounds))
            )
            budget = _TYPICAL_SAMPLES * max(np.median(rounds) if len(rounds) else 0, _LEAST_TYPICAL_ROUNDS)
            budget *= max(1, (starts or 1) / RUGGED_STARTS)
        searches = 0
        for step in steps:
            due = standing.open & ~standing.relaxation_feasible if step.kind != kind else standing.open.copy()
            if step.kind == AC and not step.elastic:
                searches += 1
                due |= np.isfinite(standing.cost) & (
                    searches <= (starts or np.where(standing.rugged, RUGGED_STARTS, 1))
                )
            most = budget * (1 if step.elastic else _SEARCHING) - standing.rounds
            for rows in _blocks(due & (most > 0), min(_SOLVED_VALUES // (self._case.E + 1) + 1, _SOLVED_ROWS)):
                self._attempt(step, standing, rows, most[rows])

    def _solver(self, kind: int, elastic: bool = False) -> InteriorPoint:
        if (kind, elastic) not in self._solvers:
            self._solvers[kind, elastic] = InteriorPoint(build_model(self._case, kind, elastic))
        return self._solvers[kind, elastic]

    def _central(self, kind: int, inputs: Arrays) -> Central:
        self._heartbeat()
        return self._solver(kind).warm_starts(central(kind, self._case.N, bool(varied(inputs))))

    def _by_simplex(self, standing: Standing) -> None:
        formulation, inputs = standing.formulation, standing.inputs
        rays: list[tuple[np.ndarray, Arrays]] = []  # checked together, since a few take as long as a block
        for rows in _blocks(suits_simplex(formulation, self._case, inputs), standing.check.rows):
            if self._simplex is None:
                self._simplex = Simplex(self._case)
                self._simplex.solve(formulation, take(inputs, slice(0)))  # loading its kernels is in no sample's time
            self._heartbeat()
            standing.start_clock()
            given = take(inputs, rows)
            label, pivots = self._simplex.solve(formulation, given)
            standing.charge("solve_time", rows, pivots + 1)
            if (others := ~self._keep_optima(standing, given, label, rows)).any():
                rays.append((rows[others], take(label[1], others)))
            standing.charge("extract_time", rows)
        if rays:
            left, y = np.concatenate([rows for rows, _ in rays]), concatenate(duals for _, duals in rays)
            for block in _blocks(np.ones(len(left), bool), standing.check.rows):
                rows = left[block]
                self._keep_verdicts(standing, take(inputs, rows), ({}, take(y, block)), rows, relaxed=False)
                standing.charge("extract_time", rows)

    def _attempt(self, step: Step, standing: Standing, rows: np.ndarray, most: np.ndarray) -> None:
        """Run the step on these rows, for `most` rounds at most, and record what it settles."""
        self._heartbeat()
        formulation, solver = standing.formulation, self._solver(step.kind, step.elastic)
        relaxes = step.kind != KINDS[formulation.kind]
        solver.flat_start(step.settings)  # so that it is in no sample's time
        warm = (self._central(step.kind, standing.inputs), step.warm) if step.warm else None
        standing.start_clock()
        points, ends = solver.solve(take(standing.inputs, rows), step.settings, warm, most)
        standing.charge("solve_time", rows, ends.rounds)
        standing.rounds[rows] += ends.rounds
        standing.relaxation_feasible[rows] |= ends.converged & relaxes if step.elastic else ends.violation < _FEASIBLE
        if step.kind == SOC and not relaxes:
            standing.confined[rows] |= solver.model.confined(points.x)
        candidates = (ends.violation < _HOPELESS) & (not relaxes and not step.elastic)
        suspects = ~ends.converged & (step.kind != AC) | step.elastic

        def labels(chosen: np.ndarray) -> Iterator[tuple[np.ndarray, Arrays, Label]]:
            for block in _blocks(chosen, standing.check.rows):
                given = take(standing.inputs, rows[block])
                yield block, given, recover(solver.model, given, Point(*(part[block] for part in points)))

        for block, given, label in labels(candidates):
            kept = self._keep_optima(standing, given, label, rows[block])
            standing.rugged[rows[block]] |= kept & (step.kind == AC) & _is_rugged(points.price[block])
        for block, given, label in labels(suspects & standing.open[rows]):
            self._keep_verdicts(standing, given, label, rows[block], relaxes)
        standing.charge("extract_time", rows)

    def _keep_optima(self, standing: Standing, given: Arrays, label: Label, rows: np.ndarray) -> np.ndarray:
        """Record each label that is a cheaper optimum than any so far, and return which are."""
        formulation, (x, y), point = standing.formulation, label, Result.FEASIBLE_POINT
        cost = formulation.objective(self._case, given, x)
        good = cost + _SAME_COST * np.abs(cost) < standing.cost[rows]
        if good.any():
            good &= standing.check(given, x, y)
        if not good.all():
            x, y = take(x, good), take(y, good)
        status = Termination.OPTIMAL if formulation.linear else Termination.LOCALLY_SOLVED
        standing.close(rows[good], Outcome(FAST, status, point, point, x, y))
        standing.cost[rows[good]] = cost[good]
        return np.asarray(good)

    def _keep_verdicts(self, standing: Standing, given: Arrays, label: Label, rows: np.ndarray, relaxed: bool) -> None:
        """Record the samples that the duals show to be infeasible. Those of a `relaxed` label are SOC's."""
        formulation = SOCOPF() if relaxed else standing.formulation
        if formulation.linear:
            shown = proves_infeasibility(formulation, self._case, given, label[1])
            standing.close(rows[shown], Outcome(SOC_CERTIFICATE if relaxed else FAST, Termination.INFEASIBLE))
        else:
            shown = shows_local_infeasibility(formulation, self._case, given, *label)
            standing.close(rows[shown], Outcome(FAST, Termination.LOCALLY_INFEASIBLE))


def _blocks(chosen: np.ndarray, size: int) -> list[np.ndarray]:
    rows = np.flatnonzero(chosen)
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _is_rugged(prices: np.ndarray) -> np.ndarray:
    return np.asarray(prices[:, REACTIVE::2].min(axis=1, initial=0) < _RUGGED_PRICE)
