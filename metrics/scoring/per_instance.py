"""Every per-instance figure of a report, for one chunk of instances."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Batch, concatenate, take
from pglearn_datasets.formulations.instance import check_fields
from pglearn_datasets.formulations.registry import check_batching
from pglearn_datasets.metrics.scoring.completion import complete
from pglearn_datasets.metrics.scoring.feasibility import feasible
from pglearn_datasets.metrics.scoring.paired_rows import LARGEST, PairedRows, Pairs
from pglearn_datasets.metrics.scoring.places import Places

if TYPE_CHECKING:
    from pglearn_datasets.formulations.compiled.replay import Replay

AGGREGATES = ("mean", "max", "total", "proportion")
_BLOCK_VALUES = 2**15  # per array, so that the temporaries of a formula stay in the cache
# With fewer instances, or fewer branches in all, NumPy is done before the kernels are loaded and the model is traced.
COMPILED_FROM = 2000, 2_000_000
REPLAY_FROM = 48  # instances in a block: a large grid's are fewer, and would leave most of the replay's lanes empty


class Scorer:
    def __init__(self, pairing: PairedRows, tolerance: float, places: Places | None = None) -> None:
        self._pairing, self.tolerance, self._places = pairing, tolerance, places
        self._block_rows = max(16, _BLOCK_VALUES // max(pairing.case.E, 1))
        self._formulation, self._case = pairing.formulation, pairing.case
        self._compiled = pairing.rows >= COMPILED_FROM[0] and pairing.rows * pairing.case.E >= COMPILED_FROM[1]
        self._replays: dict[tuple[str, ...], Replay | None] = {}

    def __call__(self, pairs: Pairs) -> Batch:
        check_fields(self._case, pairs.inputs)
        check_batching(self._formulation, self._case, pairs.inputs, pairs.optimum)
        only_replay = set(pairs.x) == set(self._formulation.primal) and not pairs.y and self._replay(pairs.inputs)
        blocks = 1 if only_replay else -(-len(pairs) // self._block_rows)
        size = -(-len(pairs) // blocks)
        with np.errstate(all="ignore"):
            parts = [self._block(pairs.take(slice(at, at + size))) for at in range(0, len(pairs), size)]
        return parts[0] if len(parts) == 1 else concatenate(parts)

    def violations(self, inputs: Arrays, x: Arrays) -> Batch:
        if replay := self._replay(inputs):
            tallies = dict(zip(replay.sizes, replay.tallies(inputs, x, self.tolerance), strict=True))
        else:
            groups = self._formulation.violations(self._case, widened(inputs), widened(x))
            tallies = {name: _tally(values, self.tolerance) for name, values in groups.items()}
        worst = {name: rows[AGGREGATES.index("max")] for name, rows in tallies.items()}
        scores = {
            f"violations/{name}/{kind}": row
            for name, rows in tallies.items()
            for kind, row in zip(AGGREGATES, rows, strict=True)
        }
        return scores | {
            "max_violation": np.max(list(worst.values()), axis=0),
            "feasible": feasible(self._formulation, self._case, inputs, x, worst, self.tolerance),
        }

    def _replay(self, inputs: Arrays) -> "Replay | None":
        if not self._compiled or len(inputs["pd"]) < REPLAY_FROM:
            return None
        from pglearn_datasets.formulations.compiled.replay import replay_of

        if (names := tuple(_Widened(inputs))) not in self._replays:
            self._replays[names] = replay_of(self._formulation, self._case, names)
        return self._replays[names]

    def _block(self, pairs: Pairs) -> Batch:
        inputs = _Widened(pairs.inputs)
        best = self._formulation.objective(self._case, inputs, _Widened(pairs.optimum))
        scores = pairs.facts | {"optimal_cost": best, "total_demand": pairs.inputs["pd"].sum(-1, dtype=float)}
        if pairs.x:
            scores |= self._primal(pairs, inputs, best)
        if pairs.y:
            from pglearn_datasets.metrics.scoring.dual_bounds import dual_scores

            self._pairing.refuse_unusable(pairs, primal=False)
            duals = widened(pairs.y), widened(pairs.optimal_dual)
            scores |= dual_scores(self._formulation, self._case, widened(pairs.inputs), *duals, scores)
        if len(unlabelled := pairs.facts["seed"][~np.isfinite(best + scores.get("distance_to_optimal", 0))]):
            raise PGLearnError(f"{self._pairing.table.label}: seed {unlabelled[0]} has no label. Run pglearn verify.")
        return scores

    def _primal(self, pairs: Pairs, inputs: Arrays, best: np.ndarray) -> Batch:
        x, diverged = pairs.x, np.zeros(len(pairs), bool)
        if set(x) != set(self._formulation.primal):
            self._pairing.refuse_unusable(pairs)
            x, diverged = complete(self._formulation, self._case, widened(pairs.inputs), widened(x))
        squares = {name: self._squared_distance(x[name], pairs.optimum[name]) for name in self._formulation.primal}
        distance = np.sqrt(sum(squares.values()))
        if not distance.max() < LARGEST / 2:  # an unusable value shows here, which saves a pass over the predictions
            self._pairing.refuse_unusable(pairs)
        cost = self._formulation.objective(self._case, inputs, _Widened(x))
        gap, violations = relative(cost - best, best), self.violations(pairs.inputs, x)
        if self._places:
            infeasible = np.flatnonzero(~violations["feasible"])
            for start in range(0, len(infeasible), self._block_rows):
                rows = infeasible[start : start + self._block_rows]
                self._places.add(widened(take(pairs.inputs, rows)), widened(take(x, rows)), take(violations, rows))
        return {
            "cost": cost,
            "signed_gap": gap,
            "optimality_gap": np.abs(gap),
            "diverged": diverged,
            "distance_to_optimal": distance,
            **{f"distance/{name}": np.sqrt(square) for name, square in squares.items()},
            **violations,
        }

    def _squared_distance(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self._compiled:
            from pglearn_datasets.metrics.scoring.distance import squared_distance

            return squared_distance(x, y)
        difference = np.subtract(x, y, dtype=float).reshape(len(x), -1)
        return np.asarray(np.einsum("ij,ij->i", difference, difference))


def widened(arrays: Arrays) -> Batch:
    """In float64, less statuses with nothing out. Instances lie side by side, so picking a bus copies one run."""
    return {name: np.asarray(arrays[name], _wide_type(name), order="F") for name in _Widened(arrays)}


def relative(difference: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """difference / |reference|, or the difference itself where the reference is 0."""
    return difference / np.where(reference == 0, 1, np.abs(reference))


class _Widened(Mapping[str, np.ndarray]):
    """In float64, converting only what is looked up: an objective reads few of the variables."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = {name: array for name, array in arrays.items() if not (name.endswith("_status") and array.all())}

    def __getitem__(self, name: str) -> np.ndarray:
        self._arrays[name] = np.asarray(self._arrays[name], _wide_type(name))
        return np.asarray(self._arrays[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def _wide_type(name: str) -> type:
    return bool if name.endswith("_status") else float


def _tally(violations: np.ndarray, tolerance: float) -> np.ndarray:
    """The `AGGREGATES` of one group, by instance."""
    values = violations.reshape(len(violations), -1)
    total, size = values.sum(1), max(values.shape[1], 1)
    return np.array([total / size, values.max(1, initial=0), total, (values > tolerance).sum(1) / size])
