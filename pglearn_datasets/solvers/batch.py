"""A batch of instances in; every formulation's primal, dual and meta columns out."""

import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pglearn_datasets.errors import MissingExtraError, PGLearnError, warn
from pglearn_datasets.formulations import SOCOPF
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Batch, Result, Termination, solved, take
from pglearn_datasets.formulations.duality import dual_objective
from pglearn_datasets.formulations.instance import check_fields, resolve
from pglearn_datasets.formulations.kkt import allowed_gap, as_float64, is_optimal, passes
from pglearn_datasets.formulations.registry import built_in_kind
from pglearn_datasets.formulations.socopf_quad import SOCOPFQuad, quadratic_duals
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.outcome import FAST, FAST_KINDS, Labels, Outcome
from pglearn_datasets.solvers.reference import ipopt, solve_reference
from pglearn_datasets.solvers.reference.verdicts import label_errors
from pglearn_datasets.solvers.segments import Segments
from pglearn_datasets.solvers.spec import TIGHTEST_USUAL, ModelSpec

METHODS = ("fast", "thorough", "reference")
_CAPPED = ("ACOPF", "SOCOPF")  # whose reference solvers take as long as hundreds of fast samples


class BatchSolver:
    """Labels instances of one case. A label depends on its instance alone, never on the batch or on earlier calls."""

    def __init__(
        self, case: Case, specs: Sequence[ModelSpec], method: str, heartbeat: Callable[[], None] = lambda: None
    ) -> None:
        """`heartbeat` is called before each step that may take up to a time limit."""
        self._case, self._specs, self._heartbeat = case, specs, heartbeat
        self._fast, self._capped = None, method == "fast"
        for spec in specs:
            spec.formulation.check_case(case)
        self._segments = Segments(case) if len(case.kink_gen) else None
        if self._segments:
            self._of_segments = BatchSolver(self._segments.case, specs, method, heartbeat)
        elif method != "reference":
            from pglearn_datasets.solvers.fast.ladder import FastSolver

            self._fast = FastSolver(case, heartbeat)

    def solve(self, inputs: Arrays) -> Batch:
        check_fields(self._case, inputs)
        columns: Batch = {}
        for spec in self._specs:
            columns |= self._labels(spec, inputs).columns(spec.name)
        return columns

    def _labels(self, spec: ModelSpec, inputs: Arrays) -> Labels:
        if self._segments and not spec.plugin:
            return self._by_segments(spec, inputs, self._segments)
        if self._fast and _suits_fast(spec) and spec.formulation.kind == SOCOPFQuad.kind:
            return self._by_cones(spec, inputs)
        labels = Labels.blank(spec.formulation, self._case, len(inputs["pd"]))
        for row in self._left_by_fast(spec, inputs, labels):
            labels.record(row, self._reference(spec, take(inputs, row), defer=True))
        self._add_objectives(spec, inputs, labels)
        if doubtful := self._doubtful(spec, inputs, labels):
            for row in doubtful:
                labels.record(row, self._reference(spec, take(inputs, row), defer=False))
            self._add_objectives(spec, inputs, labels)
        return labels

    def _by_segments(self, spec: ModelSpec, inputs: Arrays, segments: Segments) -> Labels:
        """The joined labels are checked again, as what they are stored as."""
        split = self._of_segments._labels(spec, segments.split(inputs))
        labels = Labels(*segments.joined(spec.formulation, inputs, split.primal, split.dual), split.meta)
        for row in self._refuted(spec, inputs, labels):
            labels.record(row, Outcome(labels.meta["solver"][row], Termination.NUMERICAL_ERROR))
        self._add_objectives(spec, inputs, labels)
        return labels

    def _by_cones(self, spec: ModelSpec, inputs: Arrays) -> Labels:
        """SOCOPFQuad's labels are SOC's with other duals, and are checked again as such."""
        labels = self._labels(replace(spec, formulation=SOCOPF()), inputs)
        labels.dual = quadratic_duals(resolve(self._case, inputs), labels.primal, labels.dual)
        labels.meta["formulation"][:], labels.meta["dual_objective_value"][:] = spec.formulation.kind, np.nan
        for row in self._refuted(spec, inputs, labels):
            labels.record(row, self._reference(spec, take(inputs, row), defer=False))
        self._add_objectives(spec, inputs, labels)
        return labels

    def _refuted(self, spec: ModelSpec, inputs: Arrays, labels: Labels) -> list[int]:
        """The rows that are marked as solved, and fail the check."""
        if not len(rows := np.flatnonzero(solved(labels.meta))):
            return []
        given, x, y = (take(arrays, rows) for arrays in (inputs, labels.primal, labels.dual))
        return rows[~is_optimal(spec.formulation, self._case, as_float64(given), x, y)].tolist()

    def _left_by_fast(self, spec: ModelSpec, inputs: Arrays, labels: Labels) -> Sequence[int]:
        """The rows for the reference solver. On a grid that the fast one cannot solve, that is the typical cost."""
        if not (self._fast and _suits_fast(spec)):
            return range(len(inputs["pd"]))
        standing = self._fast.label(spec, inputs, labels)
        given_up = standing.open & ~standing.confined
        if given_up.any() and self._capped and spec.formulation.kind in _CAPPED and self._fast.suits_grid(spec):
            standing.close(np.flatnonzero(given_up), Outcome(FAST, Termination.ITERATION_LIMIT))
        return np.flatnonzero(standing.open).tolist()

    def _doubtful(self, spec: ModelSpec, inputs: Arrays, labels: Labels) -> list[int]:
        """The rows that fail what is left of the check: all of it for HiGHS, the dual objective for the fast solver."""
        meta, formulation = labels.meta, spec.formulation
        if not formulation.linear:
            return []
        value, good = meta["primal_objective_value"], solved(meta)
        closed = np.abs(value - meta["dual_objective_value"]) <= allowed_gap(resolve(self._case, inputs), value)
        doubtful = good & ~closed & (meta["solver"] == FAST)
        if len(rows := np.flatnonzero(good & (meta["solver"] == "HiGHS"))):
            given, x, y = (take(arrays, rows) for arrays in (inputs, labels.primal, labels.dual))
            doubtful[rows] = ~passes(label_errors(formulation, self._case, given, x, y))
        return np.flatnonzero(doubtful).tolist()

    def _reference(self, spec: ModelSpec, instance: Arrays, defer: bool) -> Outcome:
        self._heartbeat()
        try:
            return solve_reference(spec, self._case, instance, None, defer)
        except MissingExtraError:  # it says nothing of the sample, which must not be filed as infeasible
            raise
        except MemoryError:
            return Outcome(spec.solver or "none", Termination.MEMORY_LIMIT)
        except Exception as error:  # one sample must never end a run
            warn(f"{spec.name} failed on a sample, which is recorded as OTHER_ERROR: {error!r}")
            return Outcome(spec.solver or "none", Termination.OTHER_ERROR)

    def _add_objectives(self, spec: ModelSpec, inputs: Arrays, labels: Labels) -> None:
        """A non-convex model has no dual objective that bounds anything, so that one stays NaN."""
        formulation, case = spec.formulation, resolve(self._case, inputs)
        exists = labels.meta["primal_status"] != Result.NO_SOLUTION
        labels.meta["primal_objective_value"] = np.where(
            exists, formulation.objective(case, inputs, labels.primal), np.nan
        )
        if formulation.linear:
            labels.meta["dual_objective_value"] = np.where(
                exists, dual_objective(formulation, case, inputs, labels.primal, labels.dual), np.nan
            )


def check_starts(specs: Sequence[ModelSpec], method: str) -> None:
    if any((spec.starts or 1) > 1 for spec in specs):
        searched = [spec for spec in specs if spec.formulation.kind == "ACOPF"]
        if not searched:  # as when a dataset's config is used for another model
            warn("Several starts are for ACOPF, which is not among the formulations, so they have no effect.")
        elif method == "reference" or not all(map(_suits_fast, searched)):
            raise PGLearnError("Several starts need the fast solver, but ACOPF goes to Ipopt here. Give --starts 1.")


def check_installed(specs: Sequence[ModelSpec], method: str) -> None:
    """Without Ipopt, the fast solver gives the labels that it would give with it, or stops: it has no substitute."""
    wanting = [spec for spec in specs if spec.formulation.kind == "ACOPF"]
    if not wanting:
        return
    if method == "reference" or not all(map(_suits_fast, wanting)):
        ipopt.binding("The reference solver for ACOPF")
    elif method == "thorough" and not importlib.util.find_spec("cyipopt"):  # not imported, since few runs need it
        warn(f"Ipopt is not installed, so this stops if an AC sample needs it. {ipopt.ADVICE}")


def _suits_fast(spec: ModelSpec) -> bool:
    """A config that asks its solver for much more than 1e-6 gets that solver."""
    return not spec.plugin and built_in_kind(spec.formulation) in FAST_KINDS and spec.tolerance >= TIGHTEST_USUAL


def default_inputs(case: Case, samples: int = 1, with_reserves: bool = True) -> Batch:
    """The case's own demand, with everything in service and no reserves."""
    one = {"pd": case.pd, "qd": case.qd, "gen_status": np.ones(case.G, bool), "branch_status": np.ones(case.E, bool)}
    if with_reserves:
        one |= {"reserve_requirement": np.zeros(()), "rmin": np.zeros(case.G), "rmax": np.zeros(case.G)}
    return {name: np.repeat(array[None], samples, axis=0) for name, array in one.items()}
