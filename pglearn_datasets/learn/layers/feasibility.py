"""The repair that ends in a feasible AC solution."""

import torch
from torch import nn

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import ACOPF
from pglearn_datasets.learn.checks import require_positive
from pglearn_datasets.learn.layers.implicit import Solution, as_array, solver_inputs
from pglearn_datasets.learn.physics import Physics, Tensors, require_physics


class Repair(nn.Module):
    """A feasible AC point near any prediction. It reads no cost, and has no gradient.

    Args:
        physics: That of ACOPF.
        tolerance: By how much, in per unit, the result may break a constraint.

    Example:
        ```python
        import torch
        from pglearn_datasets import load_case
        from pglearn_datasets.learn import Physics, layers

        case = load_case("14_ieee")
        batch = {"input/pd": torch.tensor(case.pd[None]), "input/qd": torch.tensor(case.qd[None])}
        outputs, buses = torch.zeros(1, case.G), torch.ones(1, case.N)
        x = layers.Repair(Physics(case))(batch, {"pg": outputs, "qg": outputs, "vm": buses, "va": 0 * buses})
        print(x.solved, x.iterations)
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
            batch: The `input/` columns.
            x: The predicted `pg`, `qg`, `vm` and `va`.

        Returns:
            Every variable by name, with the attributes `solved` and `iterations`. An instance that is not solved has
            the iterate with the least violation.
        """
        from pglearn_datasets.solvers.repair import repair

        physics, inputs = self.physics, solver_inputs(self.physics, batch)
        physics._check(x, physics.independent)
        start = {name: as_array(x[name]) for name in physics.independent}
        found, like = repair(physics.case, inputs, start, self.tolerance), batch["input/pd"]
        result = Solution({name: torch.from_numpy(found.x[name]).to(like) for name in physics.formulation.primal})
        result.solved, result.iterations = torch.from_numpy(found.feasible), torch.from_numpy(found.iterations)
        return result
