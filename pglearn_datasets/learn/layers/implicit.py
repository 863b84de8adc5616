"""What the layers that solve something share: the way to NumPy, and a gradient that comes from a linear solve."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.learn.physics import Physics, Tensors, require_batch_axis

Backward = Callable[..., Sequence[np.ndarray]]


class Solution(dict[str, Tensor]):
    """The primal variables by name. `solved` marks the instances for which they are what was asked."""

    solved: Tensor
    iterations: Tensor
    prices: Tensor


def as_array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()


def solver_inputs(physics: Physics, batch: Tensors) -> Batch:
    """The batch's inputs as the solvers take them, with every status."""
    given = physics.inputs(batch)
    require_batch_axis(given["pd"])
    count, case = len(given["pd"]), physics.case
    inputs = {"qd": np.zeros((count, case.L)), "gen_status": np.ones(case.G), "branch_status": np.ones(case.E)}
    inputs |= {name: as_array(values) for name, values in given.items()}
    inputs |= {name: values != 0 for name, values in inputs.items() if name.endswith("_status")}
    return {name: np.broadcast_to(values, (count, values.shape[-1])) for name, values in inputs.items()}


def implicitly(values: Sequence[np.ndarray], causes: Sequence[Tensor], backward: Backward) -> tuple[Tensor, ...]:
    """`values` as tensors. `backward` turns the gradients by those into the gradients by the `causes`."""
    return _Implicit.apply(values, backward, *causes)


class _Implicit(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Sequence[np.ndarray], backward: Backward, *causes: Tensor) -> tuple[Tensor, ...]:
        context.solve = backward
        return tuple(causes[0].new_tensor(value) for value in values)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *map(gradients[0].new_tensor, context.solve(*map(as_array, gradients)))
