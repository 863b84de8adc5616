"""The one vocabulary: a batch maps the Hub's column names to batch-first arrays."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import TypeVar

import numpy as np

T = TypeVar("T")
Batch = dict[str, np.ndarray]
PARTS = ("primal", "dual", "meta")
STATUSES = ("termination_status", "primal_status", "dual_status")


class Termination(StrEnum):
    """Why a solver stopped, under MathOptInterface's names. Each equals its text in `meta/termination_status`.

    Attributes:
        OPTIMAL: It found a global optimum.
        LOCALLY_SOLVED: It found a local optimum.
        ALMOST_OPTIMAL: `OPTIMAL` to looser tolerances, which does not count as solved.
        ALMOST_LOCALLY_SOLVED: `LOCALLY_SOLVED` to looser tolerances, which does not either.
        INFEASIBLE: No feasible point exists.
        LOCALLY_INFEASIBLE: It ended at an infeasible point that it could not improve. That is no proof.
        ALMOST_INFEASIBLE: `INFEASIBLE` to looser tolerances.
        DUAL_INFEASIBLE: The dual has no feasible point, as when the cost is unbounded.
        ALMOST_DUAL_INFEASIBLE: `DUAL_INFEASIBLE` to looser tolerances.
        INFEASIBLE_OR_UNBOUNDED: It is one of the two.
        ITERATION_LIMIT: It ran out of iterations.
        TIME_LIMIT: It ran out of time.
        MEMORY_LIMIT: It ran out of memory.
        NORM_LIMIT: Its iterates grew too large.
        SLOW_PROGRESS: It stalled. That counts as solved if primal and dual are both a `FEASIBLE_POINT`.
        NUMERICAL_ERROR: It met numerical trouble, or its answer failed the check of labels.
        INVALID_MODEL: It refused the model.
        INVALID_OPTION: It refused an option.
        OTHER_ERROR: Anything else, such as a crash.

    Example:
        ```python
        from pglearn_datasets import load_case, solve
        from pglearn_datasets.extend import Termination

        case = load_case("14_ieee")
        labels = solve(case, {"pd": [case.pd, 3 * case.pd]}, formulation="DCOPF")
        print(labels["DCOPF/meta/termination_status"] == Termination.INFEASIBLE)
        ```
    """

    OPTIMAL = "OPTIMAL"
    LOCALLY_SOLVED = "LOCALLY_SOLVED"
    ALMOST_OPTIMAL = "ALMOST_OPTIMAL"
    ALMOST_LOCALLY_SOLVED = "ALMOST_LOCALLY_SOLVED"
    INFEASIBLE = "INFEASIBLE"
    LOCALLY_INFEASIBLE = "LOCALLY_INFEASIBLE"
    ALMOST_INFEASIBLE = "ALMOST_INFEASIBLE"
    DUAL_INFEASIBLE = "DUAL_INFEASIBLE"
    ALMOST_DUAL_INFEASIBLE = "ALMOST_DUAL_INFEASIBLE"
    INFEASIBLE_OR_UNBOUNDED = "INFEASIBLE_OR_UNBOUNDED"
    ITERATION_LIMIT = "ITERATION_LIMIT"
    TIME_LIMIT = "TIME_LIMIT"
    MEMORY_LIMIT = "MEMORY_LIMIT"
    NORM_LIMIT = "NORM_LIMIT"
    SLOW_PROGRESS = "SLOW_PROGRESS"
    NUMERICAL_ERROR = "NUMERICAL_ERROR"
    INVALID_MODEL = "INVALID_MODEL"
    INVALID_OPTION = "INVALID_OPTION"
    OTHER_ERROR = "OTHER_ERROR"


class Result(StrEnum):
    """What the primal or dual arrays hold. Each equals its text in `meta/primal_status` and `meta/dual_status`.

    Attributes:
        FEASIBLE_POINT: A point that meets the constraints.
        NEARLY_FEASIBLE_POINT: One that meets them only to looser tolerances.
        INFEASIBILITY_CERTIFICATE: A ray that proves infeasibility.
        NO_SOLUTION: Nothing.

    Example:
        ```python
        from pglearn_datasets import solve
        from pglearn_datasets.extend import Result

        labels = solve("14_ieee", {}, formulation="DCOPF")
        print(labels["DCOPF/meta/primal_status"] == Result.FEASIBLE_POINT)
        ```
    """

    FEASIBLE_POINT = "FEASIBLE_POINT"
    NEARLY_FEASIBLE_POINT = "NEARLY_FEASIBLE_POINT"
    INFEASIBILITY_CERTIFICATE = "INFEASIBILITY_CERTIFICATE"
    NO_SOLUTION = "NO_SOLUTION"


def under(batch: Mapping[str, T], prefix: str) -> dict[str, T]:
    """The columns below `prefix`, by their short keys: `under(batch, "ACOPF/primal")["pg"]`."""
    return {name.removeprefix(f"{prefix}/"): array for name, array in batch.items() if name.startswith(f"{prefix}/")}


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> Batch:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def take(batch: Mapping[str, np.ndarray], rows: int | slice | np.ndarray | None) -> Batch:
    return {name: array[rows] for name, array in batch.items()}


def concatenate(batches: Iterable[Mapping[str, np.ndarray]]) -> Batch:
    parts = list(batches)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def solved(meta: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which rows of a formulation's meta columns count as feasible, by the published data's rule."""
    optimal = Termination.OPTIMAL, Termination.LOCALLY_SOLVED, Termination.SLOW_PROGRESS
    primal, dual = (_is_among(meta[name], Result.FEASIBLE_POINT) for name in ("primal_status", "dual_status"))
    return _is_among(meta["termination_status"], *optimal) & primal & dual


def all_solved(batch: Mapping[str, np.ndarray], names: Iterable[str]) -> np.ndarray:
    """Which rows each of these formulations solved."""
    return np.all([solved(under(batch, f"{name}/meta")) for name in names], axis=0)


def infeasible(meta: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which rows have a verdict of infeasibility. Where a row is neither this nor `solved`, the solver failed."""
    return _is_among(meta["termination_status"], Termination.INFEASIBLE, Termination.LOCALLY_INFEASIBLE)


def _is_among(texts: np.ndarray, *wanted: StrEnum) -> np.ndarray:
    """Bytes are compared as they are, which spares decoding them."""
    texts = np.asarray(texts)
    values = [text.encode() if texts.dtype.kind == "S" else text.value for text in wanted]
    return np.asarray(np.logical_or.reduce([texts == value for value in values]))
