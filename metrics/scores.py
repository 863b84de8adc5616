"""Every per-instance figure of a report, for one chunk of instances."""

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import Batch, concatenate
from pglearn_datasets.grid import Case
from pglearn_datasets.metrics.completion import complete
from pglearn_datasets.metrics.pairing import LARGEST, Pairing, Pairs

AGGREGATES = ("mean", "max", "total", "proportion")
_BLOCK_VALUES = 2**15  # per array, so that the temporaries of a formula stay in the cache


def score(pairing: Pairing, pairs: Pairs, tolerance: float) -> Batch:
    step = max(16, _BLOCK_VALUES // max(pairing.case.E, 1))
    size = -(-len(pairs) // -(-len(pairs) // step))  # blocks of equal size
    starts = range(0, len(pairs), size)
    with np.errstate(all="ignore"):
        return concatenate(_block(pairing, pairs.take(slice(at, at + size)), tolerance) for at in starts)


def violation_scores(formulation: Formulation, case: Case, inputs: Batch, x: Batch, tolerance: float) -> Batch:
    from pglearn_datasets.metrics.kernels import tally

    tallies = {name: tally(group, tolerance) for name, group in formulation.groups(case, inputs, x).items()}
    worst = np.array([rows[AGGREGATES.index("max")] for rows in tallies.values()])
    scores = {
        f"violations/{name}/{kind}": row
        for name, rows in tallies.items()
        for kind, row in zip(AGGREGATES, rows, strict=True)
    }
    return scores | {"max_violation": worst.max(0), "feasible": worst.max(0) <= tolerance}


def widened(arrays: Batch) -> Batch:
    """In float64, less statuses with nothing out. Instances lie side by side, so picking a bus copies one run."""
    statuses = {name: array for name, array in arrays.items() if name.endswith("_status")}
    numbers = {name: np.asarray(array, float, order="F") for name, array in arrays.items() if name not in statuses}
    return numbers | {name: np.asarray(array, bool, order="F") for name, array in statuses.items() if not array.all()}


def relative(difference: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """difference / |reference|, or the difference itself where the reference is 0."""
    return difference / np.where(reference == 0, 1, np.abs(reference))


def _block(pairing: Pairing, pairs: Pairs, tolerance: float) -> Batch:
    formulation, case, inputs = pairing.formulation, pairing.case, widened(pairs.inputs)
    # The labels are left as stored: the case's float64 coefficients widen the few that have a cost.
    optimum = {name: array if name != "δf" else array.astype(float) for name, array in pairs.optimum.items()}
    best = formulation.objective(case, inputs, optimum)
    scores = pairs.facts | {"optimal_cost": best, "total_demand": inputs["pd"].sum(-1)}
    if pairs.x:
        scores |= _primal_scores(pairing, pairs, inputs, best, tolerance)
    if pairs.y:
        from pglearn_datasets.metrics.duals import dual_scores

        pairing.refuse_unusable(pairs)
        scores |= dual_scores(formulation, case, inputs, widened(pairs.y), widened(pairs.optimal_dual), scores)
    if len(unlabelled := pairs.facts["seed"][~np.isfinite(best + scores.get("distance_to_optimal", 0))]):
        raise PGLearnError(f"{pairing.table.label}: seed {unlabelled[0]} has no label. Run pglearn verify.")
    return scores


def _primal_scores(pairing: Pairing, pairs: Pairs, inputs: Batch, best: np.ndarray, tolerance: float) -> Batch:
    from pglearn_datasets.metrics.kernels import squared_distance

    formulation, case, wide = pairing.formulation, pairing.case, widened(pairs.x)
    # A value that is not finite shows in its distance, which saves a pass over the predictions.
    squares = {name: squared_distance(x, pairs.optimum.get(name, x)) for name, x in pairs.x.items()}
    if not all(square.max() < (LARGEST / 2) ** 2 for square in squares.values()):
        pairing.refuse_unusable(pairs)
    x, diverged = complete(formulation, case, inputs, wide)
    squares = {
        name: squares[name] if x[name] is wide.get(name) else squared_distance(x[name], pairs.optimum[name])
        for name in formulation.primal
    }
    cost = formulation.objective(case, inputs, x)
    gap = relative(cost - best, best)
    return {
        "cost": cost,
        "signed_gap": gap,
        "optimality_gap": np.abs(gap),
        "diverged": diverged,
        "distance_to_optimal": np.sqrt(sum(squares.values())),
        **{f"distance/{name}": np.sqrt(square) for name, square in squares.items()},
        **violation_scores(formulation, case, inputs, x, tolerance),
    }
