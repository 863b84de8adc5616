"""The repair that ends in a feasible AC solution."""

import torch
from torch import nn

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import ACOPF
from pglearn_datasets.learn.checks import require_positive
from pglearn_datasets.learn.layers.implicit import Solution, as_array, solver_inputs
from pglearn_datasets.learn.physics import Physics, Tensors, require_physics


class Repair(nn.Module):
    """Finds a feasible AC point near any prediction, by Newton steps and if need be an interior-point method.

    It reads no cost, so the point is only as cheap as the prediction was good. It has no gradient: use it after
    training. It runs on the CPU in float64, wherever the tensors are.

    Args:
        physics: The `Physics` of ACOPF.
        tolerance: By how much, in per unit, the result may break a constraint.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, TensorLoader, layers

        physics, batch = Physics("data/14_ieee"), next(iter(TensorLoader("data/14_ieee", 4)))
        guess = {name: values.round(decimals=1) for name, values in physics.labels(batch).items()}
        x = layers.Repair(physics)(batch, guess)
        print(x.solved, physics.violations(batch, x)["kcl_p"].max())
        ```
    """

    def __init__(self, physics: Physics, tolerance: float = 1e-4) -> None:
        super().__init__()
        if not isinstance(require_physics(physics).formulation, ACOPF):
            raise PGLearnError(f"This repair is for ACOPF, not for {physics.name}.")
        require_positive("tolerance", tolerance)
        self.physics, self.tolerance = physics, tolerance

    def forward(self, batch: Tensors, x: Tensors) -> Solution:
        """Repair each instance.

        Args:
            batch: A batch in per unit. Only its `input/` columns are read.
            x: The predicted `pg` and `qg` (samples, generators), and `vm` and `va` (samples, buses).

        Returns:
            A dictionary of every AC variable. Its attribute `solved` (samples,) marks the instances that are feasible,
            and `iterations` counts their steps. Any other instance has the iterate with the least violation.
        """
        from pglearn_datasets.solvers.repair import repair

        physics, inputs = self.physics, solver_inputs(self.physics, batch)
        physics._check(x, physics.independent)
        start = {name: as_array(x[name]) for name in physics.independent}
        found, like = repair(physics.case, inputs, start, self.tolerance), batch["input/pd"]
        result = Solution({name: torch.from_numpy(found.x[name]).to(like) for name in physics.formulation.primal})
        result.solved, result.iterations = torch.from_numpy(found.feasible), torch.from_numpy(found.iterations)
        return result
