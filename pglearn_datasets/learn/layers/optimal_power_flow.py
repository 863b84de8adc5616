"""The solver as a layer."""

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.arrays import at_buses, in_service, summed
from pglearn_datasets.formulations.columns import solved, under
from pglearn_datasets.formulations.instance import resolve, varied
from pglearn_datasets.learn.layers.implicit import Solution, implicitly, solver_inputs
from pglearn_datasets.learn.physics import Physics, Tensors, require_physics

_KINDS = ("ACOPF", "SOCOPF", "DCOPF")
_COSTS = ("c0", "c1", "c2", "kink_slope")


class OptimalPowerFlow(nn.Module):
    """The solver as a layer: the optimum of each instance, differentiable in its demand and costs.

    Gradients reach `input/pd`, `input/qd`, `input/c1`, `input/c2` and `input/kink_slope`, through the KKT system.
    Outages and other fields are respected, but may not require a gradient. Where an optimum is not unique, or a limit
    is just about to bind, the derivative is that of the interior-point method's path. It runs on the CPU in float64,
    wherever the tensors are.

    Args:
        physics: The `Physics` of ACOPF, SOCOPF or DCOPF.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, TensorLoader, layers

        physics, batch = Physics("data/14_ieee"), next(iter(TensorLoader("data/14_ieee", 4)))
        pd = batch["input/pd"].requires_grad_()
        x = layers.OptimalPowerFlow(physics)(batch)
        physics.objective(batch, x).sum().backward()
        print(pd.grad[0], x.prices[0, physics.grid.load_bus])  # the same: a price is the cost of one more unit
        ```
    """

    def __init__(self, physics: Physics) -> None:
        from pglearn_datasets.solvers import BatchSolver, ModelSpec
        from pglearn_datasets.solvers.segments import Segments

        super().__init__()
        if (kind := require_physics(physics).formulation.kind) not in _KINDS:
            raise PGLearnError(f"OptimalPowerFlow takes the physics of {', '.join(_KINDS)}, not of {physics.name}.")
        self.physics, self._segments = physics, Segments(physics.case)
        self._solver = BatchSolver(self._segments.case, [ModelSpec(kind, physics.formulation)], "fast")

    def forward(self, batch: Tensors) -> Solution:
        """Solve each instance.

        Args:
            batch: A batch in per unit. Only its `input/` columns are read.

        Returns:
            A dictionary of every variable. Its attribute `solved` (samples,) marks the instances that have a solution,
            and `prices` (samples, buses) is the cost of one more per unit of active demand. Any other instance is NaN,
            and passes no gradient.
        """
        from pglearn_datasets.solvers.sensitivity import Optimum

        physics, given = self.physics, self.physics.inputs(batch)
        if others := [name for name in varied(given) if name not in _COSTS and given[name].requires_grad]:
            raise PGLearnError(
                f"OptimalPowerFlow is differentiable in demand and costs only. Detach 'input/{others[0]}'."
            )
        formulation, case, like = physics.formulation, self._segments.case, given["pd"]
        inputs = self._segments.split(solver_inputs(physics, batch))
        columns = self._solver.solve(inputs)
        good = solved(under(columns, f"{formulation.kind}/meta"))
        x, y = (under(columns, f"{formulation.kind}/{part}") for part in ("primal", "dual"))
        with np.errstate(all="ignore"):
            optimum = Optimum(formulation, case, inputs, x, y)

        def backward(*gradients: np.ndarray) -> list[np.ndarray]:
            return [np.where(good[:, None], each, 0.0) for each in optimum.backward(*gradients)]

        model, grid = optimum.model, resolve(physics.grid, given)
        own, price = (np.where(good[:, None], each, 1.0) for each in (optimum.x, optimum.price))
        outputs = like.new_tensor(model.outputs(resolve(case, inputs), own))
        free, (gens, sides) = torch.tensor(model.free, device=like.device), np.nonzero(model.free)
        slopes = [
            grid.c1 + 2 * grid.quadratic_cost * outputs[:, : physics.case.G, 0],
            grid.kink_slope.expand(len(like), -1),
        ]
        demand = [at_buses(grid, given[name], grid.load_bus) for name in ("pd", "qd")[: model.network.balances]]
        causes = torch.stack(demand, -1).flatten(1), torch.cat(slopes, -1)[:, gens] * like.new_tensor(sides == 0)
        state, prices = implicitly((own, price), causes, backward)

        outputs = outputs.masked_scatter(free, state[:, state.shape[1] - len(gens) :])
        owner = torch.tensor(self._segments.owner, device=like.device)
        found = self._voltages(state, given)
        for side, name in enumerate(("pg", "qg")[: model.network.balances]):
            found[name] = in_service(summed(outputs[..., side], owner, physics.case.G), given.get("gen_status"))
        rows = torch.tensor(good, device=like.device)[:, None]
        result = Solution(
            {name: values.where(rows, torch.nan) for name, values in physics.complete(batch, found).items()}
        )
        result.solved, result.prices = torch.tensor(good), prices[:, :: model.network.balances].where(rows, torch.nan)
        return result

    def _voltages(self, state: Tensor, given: Tensors) -> dict[str, Tensor]:
        from pglearn_datasets.solvers.fast.polar import Polar

        case, grid, kind = self.physics.case, self.physics.grid, self.physics.formulation.kind
        if kind == "DCOPF":
            return {"va": state[:, : case.N]}
        if kind == "ACOPF":
            return {"vm": state[:, : 2 * case.N : 2], "va": state[:, 1 : 2 * case.N : 2]}
        return Polar(grid, state).variables(given.get("branch_status"))
