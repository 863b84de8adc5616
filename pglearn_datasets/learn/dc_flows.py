"""DC flows in torch, without a PTDF matrix.

On a CPU, the angles come from the compiled code that scoring uses. On other devices, and under `torch.compile`,
tensor operations carry out the same `star_mesh.Plan`, a round at a time for the whole batch.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.formulations.ptdf import solve_angles
from pglearn_datasets.formulations.star_mesh import LEAST_PIVOT, plan_of
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.parts import placed


class DCFlows(nn.Module):
    """Φ·injection for each sample's own susceptances, differentiable by both. NaN where they cut the grid."""

    order: Tensor
    rank: Tensor
    bus_fr: Tensor
    bus_to: Tensor
    branch_link: Tensor

    def __init__(self, case: Case) -> None:
        super().__init__()
        order, start, neighbour, targets, branch_link, rounds = (part.astype(np.int64) for part in plan_of(case))
        # All reference buses have one angle, so the last bus of the order stands for the others.
        rank, degrees = placed(np.full(case.N, len(order) - 1), order, np.arange(len(order))), np.diff(start)
        _hold(self, order=order, rank=rank, bus_fr=case.bus_fr, bus_to=case.bus_to, branch_link=branch_link)
        self.case, self._links, self.rounds = case, len(neighbour) + 1, nn.ModuleList()
        first_pair = np.cumsum([0, *(degrees * (degrees - 1) // 2)])
        for first, end in pairwise(rounds):
            neighbours = rank[neighbour[start[first] : start[end]]] - end
            reached = targets[first_pair[first] : first_pair[end]] - start[end]
            self.rounds.append(_Round(degrees[first:end], neighbours, reached))

    def forward(self, susceptance: Tensor, injection: Tensor) -> Tensor:
        va = self.angles(susceptance, injection)
        return (susceptance.to(va.dtype) * self.across(va)).to(injection.dtype)

    def angles(self, susceptance: Tensor, injection: Tensor) -> Tensor:
        """B⁻¹·injection, in the widest type that the device has."""
        # In float32, a stiff branch would multiply the angles' rounding. Apple's GPUs have nothing wider.
        dtype = torch.float32 if injection.device.type == "mps" else torch.float64
        batch = torch.broadcast_shapes(susceptance.shape[:-1], injection.shape[:-1])
        b, x = susceptance.to(dtype), injection.to(dtype).expand(*batch, -1)
        if x.device.type == "cpu" and not (torch.compiler.is_compiling() or torch.jit.is_tracing()):
            return _CompiledAngles.apply(b.expand(*batch, -1), x, self)
        return self._by_rounds(b[(None,) * (x.ndim - b.ndim)], x)

    def across(self, va: Tensor) -> Tensor:
        return va.index_select(-1, self.bus_fr) - va.index_select(-1, self.bus_to)

    def _by_rounds(self, susceptance: Tensor, injection: Tensor) -> Tensor:
        # With the grid's axis first, each index moves a contiguous row.
        b, x = susceptance.movedim(-1, 0).contiguous(), injection.movedim(-1, 0).index_select(0, self.order)
        w = b.new_zeros((self._links, *b.shape[1:])).index_add(0, self.branch_link, b)
        eliminated = []
        for step in self.rounds:
            w, x, share, own = step(w, x)
            eliminated.append((step, share, own))
        va = 0 * x  # an island's NaN has reached the reference bus, and spreads from there to the whole sample
        for step, share, own in reversed(eliminated):
            va = torch.cat([own.index_add(0, step.owner, share * va.index_select(0, step.neighbour)), va])
        return va.index_select(0, self.rank).movedim(0, -1)


class _CompiledAngles(torch.autograd.Function):
    """va = B⁻¹·injection. B is symmetric, so each derivative is one more such solve."""

    @staticmethod
    def forward(susceptance: Tensor, injection: Tensor, grid: DCFlows) -> Tensor:
        return torch.from_numpy(solve_angles(grid.case, susceptance.detach().numpy(), injection.detach().numpy()))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        susceptance, _, ctx.grid = inputs
        ctx.save_for_backward(susceptance, output)
        ctx.save_for_forward(susceptance, output)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, None]:
        (susceptance, va), grid = ctx.saved_tensors, ctx.grid
        adjoint = _CompiledAngles.apply(susceptance, gradient, grid)
        return -grid.across(adjoint) * grid.across(va) if ctx.needs_input_grad[0] else None, adjoint, None

    @staticmethod
    def jvp(ctx: Any, by_susceptance: Tensor, by_injection: Tensor, _: None) -> Tensor:
        (susceptance, va), grid = ctx.saved_tensors, ctx.grid
        flows = by_susceptance * grid.across(va)
        change = by_injection.index_add(-1, grid.bus_fr, -flows).index_add(-1, grid.bus_to, flows)
        return _CompiledAngles.apply(susceptance, change, grid)

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
        tensors = (
            part.expand(info.batch_size, *part.shape) if axis is None else part.movedim(axis, 0)
            for part, axis in zip(inputs[:2], axes[:2], strict=True)
        )
        return _CompiledAngles.apply(*tensors, inputs[2]), 0


class _Round(nn.Module):
    """Eliminates the first buses and links of those that are left. `neighbour` and `targets` count in the rest."""

    owner: Tensor
    neighbour: Tensor
    targets: Tensor
    first: Tensor
    second: Tensor

    def __init__(self, degrees: np.ndarray, neighbour: np.ndarray, targets: np.ndarray) -> None:
        super().__init__()
        self._buses, self._links = len(degrees), len(neighbour)
        owner = np.repeat(np.arange(len(degrees)), degrees)
        later = np.cumsum(degrees)[owner] - np.arange(len(owner)) - 1  # the links of the same bus after each
        first = np.repeat(np.arange(len(owner)), later)
        second = first + 1 + np.arange(len(first)) - (np.cumsum(later) - later)[first]
        _hold(self, owner=owner, neighbour=neighbour, targets=targets, first=first, second=second)

    def forward(self, w: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The links and injections that are left, each link's share, and each bus's angle above its neighbours'."""
        (star, w), (own, x) = w.tensor_split([self._links]), x.tensor_split([self._buses])
        zeros = w.new_zeros((self._buses, *w.shape[1:]))
        total, size = zeros.index_add(0, self.owner, star), zeros.index_add(0, self.owner, star.abs())
        total = total.where(total.abs() > LEAST_PIVOT * size, torch.nan)
        share = star / total.index_select(0, self.owner)
        w = w.index_add(0, self.targets, share.index_select(0, self.first) * star.index_select(0, self.second))
        return w, x.index_add(0, self.neighbour, share * own.index_select(0, self.owner)), share, own / total


def _hold(module: nn.Module, **indices: np.ndarray) -> None:
    for name, array in indices.items():
        module.register_buffer(name, torch.tensor(array), persistent=False)
