"""What a solve returns, and how it becomes the columns of a dataset."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import Batch, Result, Termination, prefixed
from pglearn_datasets.grid import Case

FAST_KINDS = ("ACOPF", "SOCOPF", "SOCOPFQuad", "DCOPF", "EconomicDispatch")
# What `meta/solver` says when no reference solver was needed.
FAST, SOC_CERTIFICATE = FAST_SOLVERS = ("fast", "SOC certificate")

_TEXT = ("formulation", "termination_status", "primal_status", "dual_status", "solver")
_TIMES = ("build_time", "solve_time", "extract_time")


@dataclass
class Outcome:
    """A solver's result for one instance, which the `solve` of `register_formulation` returns.

    Attributes:
        solver: The solver's name, for `meta/solver`.
        termination_status: Why it stopped.
        primal_status: What `primal` holds.
        dual_status: What `dual` holds.
        primal: The variables by name, without an axis of samples. Empty if there are none.
        dual: Likewise the duals of the formulation's `rows` and `bounded`, or a certificate of infeasibility. A dual is
            ≥ 0 at a lower limit and ≤ 0 at an upper one.
        build_time: Seconds to build the model.
        solve_time: Seconds to solve it.
        extract_time: Seconds to read its solution.

    Example:
        ```python
        from pglearn_datasets.extend import Outcome, Termination

        print(Outcome("my solver", Termination.TIME_LIMIT, solve_time=60.0))
        ```
    """

    solver: str
    termination_status: Termination
    primal_status: Result = Result.NO_SOLUTION
    dual_status: Result = Result.NO_SOLUTION
    primal: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    dual: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    build_time: float = 0.0
    solve_time: float = 0.0
    extract_time: float = 0.0


@dataclass
class Labels:
    """One formulation's results for a batch. What is never filled in stays NaN."""

    primal: Batch
    dual: Batch
    meta: Batch

    @classmethod
    def blank(cls, formulation: Formulation, case: Case, samples: int) -> "Labels":
        """Labels of samples that all failed."""
        primal, dual = (
            {name: np.full((samples, *key.shape(case)), np.nan) for name, key in keys.items()}
            for keys in (formulation.primal, formulation.dual)
        )
        texts = (formulation.kind, Termination.OTHER_ERROR, Result.NO_SOLUTION, Result.NO_SOLUTION, "none")
        meta = {name: np.full(samples, str(text), dtype=object) for name, text in zip(_TEXT, texts, strict=True)}
        meta |= {name: np.zeros(samples) for name in _TIMES}
        meta |= {f"{side}_objective_value": np.full(samples, np.nan) for side in ("primal", "dual")}
        return cls(primal, dual, meta)

    def record(self, rows: int | np.ndarray, outcome: Outcome) -> None:
        """Store an outcome. Its times add to those of earlier attempts."""
        for arrays, values in ((self.primal, outcome.primal), (self.dual, outcome.dual)):
            for name, array in arrays.items():
                array[rows] = values.get(name, np.nan)
        for name in _TEXT[1:]:
            self.meta[name][rows] = str(getattr(outcome, name))
        for name in _TIMES:
            self.meta[name][rows] += getattr(outcome, name)

    def columns(self, name: str) -> Batch:
        parts = {"primal": self.primal, "dual": self.dual, "meta": self.meta}
        return {column: array for part, by in parts.items() for column, array in prefixed(f"{name}/{part}", by).items()}
