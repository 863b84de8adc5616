"""The distance to the feasible set, from projections that are solved in parallel and then checked."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from pglearn_datasets.cores import available_cores
from pglearn_datasets.errors import warn
from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import Batch, prefixed, take
from pglearn_datasets.formulations.kkt import per_sample
from pglearn_datasets.grid import Case
from pglearn_datasets.metrics.scoring.completion import complete
from pglearn_datasets.metrics.scoring.feasibility import feasible
from pglearn_datasets.metrics.scoring.instance_table import InstanceTable
from pglearn_datasets.metrics.scoring.moments import Moments
from pglearn_datasets.metrics.scoring.paired_rows import PairedRows
from pglearn_datasets.metrics.scoring.per_instance import relative, widened
from pglearn_datasets.progress import progress_bar
from pglearn_datasets.solvers.fast.model import KINDS
from pglearn_datasets.solvers.projection import project, project_batch

_SOLVER_ACCURACY = 1e-6  # no projection is asked to be more feasible than this
_BRANCHES_PER_TASK = 20_000
_BRANCHES_PER_WORKER = 400_000  # less work than this does not pay for starting a process
_REFERENCE_SLOWDOWN = 100


def projection_sections(
    pairing: PairedRows, count: int, tolerance: float, workers: int | None, progress: bool, table: InstanceTable | None
) -> dict[str, Any]:
    """The report's `distance_to_feasible` and `projection`, for a seeded choice of `count` instances."""
    positions = pairing.some(count)
    work = pairing.case.E * (1 if pairing.formulation.kind in KINDS else _REFERENCE_SLOWDOWN)
    workers = workers or max(1, min(available_cores(), count * work // _BRANCHES_PER_WORKER))
    distances, solved, failures = Moments(), Moments(), Counter[str]()
    with (
        progress_bar("Projecting", count, progress) as advance,
        # loky's workers do not import the main script, so it needs no guard.
        parallel_config("loky", inner_max_num_threads=1),
        threadpool_limits(1),
    ):
        run = Parallel(min(workers, count), return_as="generator", max_nbytes=None, batch_size=1)
        for scores in run(
            _tasks(pairing, positions, max(_BRANCHES_PER_TASK // work, 1), max(tolerance, _SOLVER_ACCURACY))
        ):
            if table:
                done = positions[distances.count : distances.count + len(scores["distance"])]
                table.add_some(done, prefixed("projection", scores))
            causes = scores.pop("failure")
            failures.update(causes[causes != ""].tolist())
            distances.add({"distance": scores["distance"]})
            solved.add(take(scores, causes == ""))
            advance(len(causes))
    if failures:
        causes = ", ".join(f"{number} {cause}" for cause, number in failures.most_common(3))
        warn(f"{failures.total()} of {count} projections failed ({causes}); each counts as far as the optimum.")
    return {
        "distance_to_feasible": distances.stat("distance"),
        "projection": {
            "samples": count,
            "failed": failures.total(),
            "failures": dict(failures),
            **{name: solved.stat(name) for name in ("optimality_gap", "signed_gap", "max_violation")},
        },
    }


def nearest_feasible(
    formulation: Formulation, case: Case, inputs: Batch, x: Batch, optimum: Batch, tolerance: float
) -> tuple[Batch, str]:
    """One instance's projection by a reference solver, and why it failed if it did. The optimum then stands in."""
    nearest, failure, reach = None, "", _distance(x, optimum)
    # A local solver can stop at a far point. Starting at the optimum, it descends from that distance.
    for start, precise in ((x, True), (optimum, True), (optimum, False)):
        if formulation.linear and start is optimum and precise:
            continue
        try:
            outcome = project(formulation, case, inputs, x, start, precise)
        except Exception as error:  # one instance must never end the scoring
            failure = type(error).__name__
            continue
        point = dict(outcome.primal)
        if (
            not point
            or not _worst_violations(formulation, case, take(inputs, np.newaxis), take(point, np.newaxis))[0]
            <= tolerance
        ):
            failure = "INFEASIBLE_POINT" if point else str(outcome.termination_status)
            continue
        nearest = point if nearest is None else min(nearest, point, key=lambda z: _distance(x, z))
        if formulation.linear or start is optimum or _distance(x, nearest) <= reach + tolerance:
            break
    return (optimum, failure) if nearest is None else (nearest, "")


def _tasks(pairing: PairedRows, positions: np.ndarray, step: int, tolerance: float) -> Iterator[Any]:
    formulation, case = pairing.formulation, pairing.case
    for pairs in pairing.picked(positions):
        for start in range(0, len(pairs), step):
            part = pairs.take(slice(start, start + step))
            yield delayed(_project_all)(formulation, case, part.inputs, part.x, part.optimum, tolerance)


def _project_all(
    formulation: Formulation, case: Case, inputs: Batch, given: Batch, optimum: Batch, tolerance: float
) -> Batch:
    inputs, optimum = inputs | widened(inputs), widened(optimum)  # the solvers want every status
    x, _ = complete(formulation, case, widened(inputs), widened(given))
    reach = _distances(x, optimum)
    with np.errstate(all="ignore"):
        points, kept = project_batch(formulation, case, inputs, x)
        points = {name: np.array(values) for name, values in points.items()}
        kept &= _worst_violations(formulation, case, inputs, points) <= tolerance
        kept &= _distances(x, points) <= reach + tolerance
    failures = np.full(len(kept), "", object)
    for row in np.flatnonzero(~kept).tolist():
        instance, predicted, best = (take(arrays, row) for arrays in (inputs, x, optimum))
        point, failures[row] = nearest_feasible(formulation, case, instance, predicted, best, tolerance)
        for name, values in points.items():
            values[row] = point[name]
    if (nearer := reach < _distances(x, points)).any():
        given, labels = take(inputs, nearer), take(optimum, nearer)
        nearer[nearer] = feasible(formulation, case, given, labels, _worst(formulation, case, given, labels), tolerance)
        points = {name: np.where(nearer[:, None], optimum[name], values) for name, values in points.items()}
    cost, least = (formulation.objective(case, inputs, z) for z in (points, optimum))
    gap, violation = relative(cost - least, least), _worst_violations(formulation, case, inputs, points)
    scores = {"distance": _distances(x, points), "signed_gap": gap, "optimality_gap": np.abs(gap)}
    return scores | {"max_violation": violation, "failure": failures.astype(str)}


def _distances(x: Batch, z: Batch) -> np.ndarray:
    return np.sqrt(sum(per_sample((x[name] - z[name]) ** 2) for name in x))


def _distance(x: Batch, z: Batch) -> float:
    return float(_distances(take(x, np.newaxis), take(z, np.newaxis))[0])


def _worst(formulation: Formulation, case: Case, inputs: Batch, x: Batch) -> Batch:
    """Each instance's largest violation, by group."""
    groups = formulation.violations(case, inputs, x)
    return {name: group.reshape(len(group), -1).max(axis=1, initial=0) for name, group in groups.items()}


def _worst_violations(formulation: Formulation, case: Case, inputs: Batch, x: Batch) -> np.ndarray:
    return np.max(list(_worst(formulation, case, inputs, x).values()), axis=0)
