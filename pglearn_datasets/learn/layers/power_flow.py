"""The AC power flow as a layer."""

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import ACOPF
from pglearn_datasets.formulations.arrays import at_buses
from pglearn_datasets.learn.layers.implicit import Solution, as_array, implicitly, solver_inputs
from pglearn_datasets.learn.physics import Physics, Tensors, require_physics

_UNLIMITED = 1e3  # per unit: the range by which a generator without limits shares


class PowerFlow(nn.Module):
    """A differentiable AC power flow: every AC variable from the generators' set points, by Newton's method.

    The result obeys Kirchhoff's and Ohm's laws, but may break thermal, voltage and active limits. Gradients reach
    the set points, the demand, and any impedances and limits in the batch, by the implicit function theorem. It runs
    on the CPU in float64, wherever the tensors are.

    Args:
        physics: The `Physics` of ACOPF.
        reactive_limits: Whether a bus gives up its voltage when its generators reach a limit of `qg`.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, TensorLoader, layers

        physics, batch = Physics("data/14_ieee"), next(iter(TensorLoader("data/14_ieee", 4)))
        labels = physics.labels(batch)
        pg = labels["pg"].requires_grad_()
        x = layers.PowerFlow(physics)(batch, pg, labels["vm"])
        x["pg"].sum().backward()  # how the losses depend on each generator
        print(x.solved, pg.grad[0])
        ```
    """

    def __init__(self, physics: Physics, reactive_limits: bool = True) -> None:
        super().__init__()
        if not isinstance(require_physics(physics).formulation, ACOPF):
            raise PGLearnError(f"A power flow needs the physics of ACOPF, not of {physics.name}.")
        self.physics, self.reactive_limits = physics, reactive_limits

    def forward(self, batch: Tensors, pg: Tensor, vm: Tensor) -> Solution:
        """Solve each instance.

        Args:
            batch: A batch in per unit. Only its `input/` columns are read.
            pg: The active set points, (samples, generators). Each island's slack bus adds what is missing. That is the
                reference bus or, if no generator there can move, the bus with the widest range.
            vm: The voltage set points, (samples, buses). Only buses with a generator in service read theirs.

        Returns:
            A dictionary of every AC variable. Its attribute `solved` (samples,) marks the instances that converged, and
            `iterations` counts their steps. Any other instance has its best iterate, and its gradients leave the
            voltages where they are.
        """
        from pglearn_datasets.solvers.power_flow import by_mismatch, solve_power_flow

        physics, case, inputs = self.physics, self.physics.case, solver_inputs(self.physics, batch)
        count, like = len(inputs["pd"]), batch["input/pd"]
        for name, values, size in (("pg", pg, case.G), ("vm", vm, case.N)):
            if values.shape != (count, size):
                raise PGLearnError(f"{name!r} has shape {tuple(values.shape)}; this batch needs ({count}, {size}).")
        tolerance = 1e-10 if like.dtype == torch.float64 else 1e-7
        flow = solve_power_flow(case, inputs, as_array(pg), as_array(vm), self.reactive_limits, tolerance)
        held, slack = (torch.as_tensor(mask, device=like.device) for mask in (flow.held, flow.slack))
        bounds = physics.bounds(batch)
        least, most = (physics.at_buses(batch, limit.expand_as(pg), "gen") for limit in bounds["qg"])
        limit = torch.where(like.new_tensor(flow.q) - least < most - like.new_tensor(flow.q), least, most)

        def solution(found_vm: Tensor, va: Tensor, p: Tensor, q: Tensor) -> dict[str, Tensor]:
            x = {"vm": vm.where(held, found_vm), "va": va}
            x["pg"] = self._outputs(batch, pg, p * slack, bounds["pg"], active=True)
            floor = bounds["qg"][0].nan_to_num(neginf=0.0).expand_as(pg)
            rest = q.where(held, limit.where(~held, 0.0)) - physics.at_buses(batch, floor, "gen")
            x["qg"] = self._outputs(batch, floor, rest, bounds["qg"], active=False)
            return physics.complete(batch, x)

        def backward(*gradients: np.ndarray) -> list[np.ndarray]:
            by_power = by_mismatch(case, inputs, flow, dict(zip(("vm", "va", "p", "q"), gradients, strict=True)))
            return [np.where(flow.converged[:, None], each, 0.0) for each in by_power]

        state = flow.vm, flow.va, flow.p, flow.q
        x = solution(*map(like.new_tensor, state))
        if any(values.requires_grad for values in (*x.values(), *physics.inputs(batch).values())):
            mismatch = physics.residuals(batch, x)
            x = solution(*implicitly(state, (mismatch["kcl_p"], mismatch["kcl_q"]), backward))
        result = Solution(x)
        result.solved, result.iterations = torch.tensor(flow.converged), torch.tensor(flow.iterations)
        return result

    def _outputs(
        self, batch: Tensors, base: Tensor, more: Tensor, limits: tuple[Tensor, Tensor], active: bool
    ) -> Tensor:
        """`base`, and each bus's `more` shared among its generators by their ranges. DC lines add no active power."""
        grid, status = self.physics.grid, batch.get("input/gen_status")
        running = torch.ones_like(base) if status is None else (status != 0).to(base).expand_as(base)
        weight = running * (limits[1] - limits[0]).clamp(1e-9, _UNLIMITED)
        if active:
            weight = weight * base.new_tensor(~self.physics.case.is_terminal)
        share = weight / at_buses(grid, weight, grid.gen_bus)[:, grid.gen_bus].clamp(min=1e-12)
        return running * base + share * more[:, grid.gen_bus]
