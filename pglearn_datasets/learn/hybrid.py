"""Answers with a guarantee: a model's where its gap is certified to be small, and the solver's elsewhere."""

import copy
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations import ACOPF, SOCOPF, Formulation
from pglearn_datasets.formulations.columns import Batch, solved, take, under
from pglearn_datasets.formulations.instance import check_fields
from pglearn_datasets.generation.in_memory import whole_inputs
from pglearn_datasets.learn.checks import require_positive
from pglearn_datasets.learn.models.checkpoint import load_model
from pglearn_datasets.learn.models.dual import DualProxy
from pglearn_datasets.learn.models.model import Model, require_same_grid
from pglearn_datasets.learn.physics import Physics, require_tensors
from pglearn_datasets.metrics.scoring.dual_bounds import certified_bound
from pglearn_datasets.metrics.scoring.feasibility import feasible
from pglearn_datasets.metrics.scoring.per_instance import widened
from pglearn_datasets.solvers.batch import METHODS, BatchSolver
from pglearn_datasets.solvers.spec import ModelSpec

Run = Model | str | os.PathLike[str]


class Answers(NamedTuple):
    """What `Hybrid.__call__` returns, and describes."""

    x: Batch
    cost: np.ndarray
    lower_bound: np.ndarray
    gap: np.ndarray
    solved: np.ndarray


class Hybrid:
    """Keeps each prediction that is feasible and certified to be within `gap` of the optimum, and solves the others.

    Args:
        dual: The folder of a run of the model `dual`, or that model itself. It gives the lower bound.
        primal: The model whose predictions are kept, or its folder. It is of the same formulation, or of ACOPF if
            `dual` is of SOCOPF. Default: `dual` itself, which predicts a dispatch for DCOPF and economic dispatch.
        gap: The largest certified gap that is kept, as a fraction.
        tolerance: The largest violation that is kept, in per unit.
        solver: What solves the others: `fast`, `thorough` or `reference`.

    Example:
        ```python
        from pglearn_datasets.learn import Hybrid, TensorLoader

        hybrid = Hybrid("runs/dual", gap=0.01)
        for batch in TensorLoader("data/14_ieee", formulation="DCOPF", split="test", parts=()):
            answers = hybrid(batch)
            print(answers.x["pg"].shape, answers.gap.max(), answers.solved.mean())
        ```
    """

    def __init__(
        self, dual: Run, primal: Run | None = None, *, gap: float = 0.01, tolerance: float = 1e-4, solver: str = "fast"
    ) -> None:
        require_positive("gap", gap)
        require_positive("tolerance", tolerance)
        if gap >= 1:
            raise PGLearnError(f"gap is {gap}, but it is a fraction. For 1%, give 0.01.")
        if solver not in METHODS:
            raise unknown("solver", solver, METHODS)
        self.gap, self.tolerance, self._dual = gap, tolerance, _loaded(dual)
        self._primal = self._dual if primal is None else _loaded(primal)
        self._bounding = _bounding(self._dual, self._primal)
        self._case, self._formulation = self._primal.physics.case, self._primal.physics.formulation
        self._specs = [ModelSpec("label", self._formulation)]
        self._solver = BatchSolver(self._case, self._specs, solver)

    def __repr__(self) -> str:
        return f"Hybrid({self._case.case}, {self._primal.physics.name}, gap={self.gap}, tolerance={self.tolerance})"

    def __call__(self, batch: Mapping[str, Any]) -> Answers:
        """Answer each instance of a batch.

        Args:
            batch: A `TensorLoader`'s batch, or any inputs that `solve` takes, in per unit.

        Returns:
            A named tuple of NumPy arrays, with a row for each instance. `x` has every variable by name, and `cost` is
            their cost. No feasible point costs less than `lower_bound`. `gap` is the most that the true optimality gap
            can be. `solved` marks the instances that went to the solver. Where that finds no solution, `x`, `cost` and
            `gap` are NaN.
        """
        case, formulation = self._case, self._formulation
        whole = whole_inputs(case, self._specs, require_tensors(batch))
        if not len(whole["pd"]):
            raise PGLearnError("There is nothing to answer: the batch has no rows.")
        check_fields(case, whole)
        inputs = widened(whole)
        with np.errstate(all="ignore"):
            predicted = _predicted(self._dual, inputs)
            bound = certified_bound(self._bounding, case, inputs, under(predicted, "dual"), tries=1)
            if self._primal is not self._dual:
                predicted = _predicted(self._primal, inputs)
            x = {name: predicted[name] for name in formulation.primal}
            cost, groups = formulation.objective(case, inputs, x), formulation.violations(case, inputs, x)
            worst = {name: group.max(tuple(range(1, group.ndim)), initial=0) for name, group in groups.items()}
            kept = feasible(formulation, case, inputs, x, worst, self.tolerance) & (_gap(cost, bound) <= self.gap)
        if len(rows := np.flatnonzero(~kept)):
            self._solve(whole, rows, x, cost, bound)
        return Answers(x, cost, bound, _gap(cost, bound), ~kept)

    def _solve(self, whole: Batch, rows: np.ndarray, x: Batch, cost: np.ndarray, bound: np.ndarray) -> None:
        """Replace these rows. The duals of an AC solution prove nothing, so its bound stays the model's."""
        labels = under(self._solver.solve(take(whole, rows)), "label")
        good = solved(under(labels, "meta"))
        for name, values in (x | {"cost": cost}).items():
            values[rows] = labels["meta/primal_objective_value" if name == "cost" else f"primal/{name}"]
            values[rows[~good]] = np.nan
        if self._formulation.linear and good.any():
            inputs, y = widened(take(whole, rows[good])), take(under(labels, "dual"), good)
            proven = certified_bound(self._formulation, self._case, inputs, y, tries=1)
            bound[rows[good]] = np.maximum(bound[rows[good]], proven)


def _loaded(model: Run) -> Any:
    """A dual model is copied in float64, since float32 cannot balance a large grid within the tolerance."""
    loaded = model if isinstance(model, Model) else load_model(model)
    return copy.deepcopy(loaded).cpu().double() if isinstance(loaded, DualProxy) else loaded


def _bounding(dual: Model, primal: Model) -> Formulation:
    """The formulation whose bound is taken: that of the answers, or for AC its relaxation."""
    if not isinstance(dual, DualProxy):
        raise PGLearnError("A hybrid's first model must predict duals. Train one with --model dual.")
    if isinstance(primal, DualProxy) and isinstance(primal.physics.formulation, SOCOPF):
        raise PGLearnError("A dual model of SOCOPF predicts no solution. Give primal=, a model of ACOPF or SOCOPF.")
    physics = Physics(primal.physics.case, "SOCOPF") if type(primal.physics.formulation) is ACOPF else primal.physics
    if type(physics.formulation) is not type(dual.physics.formulation):
        raise PGLearnError(f"The duals of {dual.physics.name} do not bound the cost of {primal.physics.name}.")
    require_same_grid(dual.physics, physics)
    return physics.formulation


def _predicted(model: Model, inputs: Batch) -> Batch:
    """In float64, and laid out as scoring lays them."""
    batch = {f"input/{name}": torch.from_numpy(np.ascontiguousarray(values)) for name, values in inputs.items()}
    return widened({name: values.numpy() for name, values in model.predict([batch]).items()})


def _gap(cost: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """The optimum lies between the two. If 0 does too, no relative gap is certain."""
    excess, least = (cost - bound).clip(min=0), np.maximum(bound, -cost).clip(min=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(excess == 0, 0.0, excess / least)
