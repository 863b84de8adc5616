"""A message-passing network on the buses of one grid."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from pglearn_datasets.formulations import Key
from pglearn_datasets.formulations.arrays import Grid, at_buses
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.models.activations import activation_named
from pglearn_datasets.learn.physics import Physics, Tensors


class GNN(nn.Module):
    """Each round, a bus reads its own state, its neighbours' over the branches in service, and the grid's mean.

    The mean is there because dispatch depends on the total demand, which is many hops away. Every bus, branch and
    output has a learned embedding. All samples share one edge list: states are (bus, sample, channel).
    """

    def __init__(
        self,
        physics: Physics,
        inputs: Mapping[str, Key],
        outputs: Mapping[str, Key],
        width: int,
        depth: int,
        activation: str,
    ) -> None:
        super().__init__()
        case, self.grid = physics.case, physics.grid
        self._inputs = {name: key.axis for name, key in inputs.items()}
        self._outputs = {name: key.axis for name, key in outputs.items()}
        self.embedding = nn.Parameter(torch.randn(case.N, 1, width) / 2)
        self.encoder = nn.Linear(2 * len(inputs), width)
        self.pooling = nn.Parameter(torch.randn(case.N, 1, width))
        self.coupling = nn.Parameter(torch.ones(2 * case.E, 1, width))
        self.rounds = nn.ModuleList(_Round(width, activation) for _ in range(depth))
        sizes = {name: (*torch.stack(self._ends(axis)).shape, width) for name, axis in self._outputs.items()}
        self.readout = nn.ParameterDict({name: torch.zeros(size) for name, size in sizes.items()})

    @staticmethod
    def footprint(case: Case, width: int, depth: int) -> tuple[int, int]:
        """At least how many weights there are, and how many values of each sample a backward pass needs."""
        return (2 * case.N + 2 * case.E + 11 * depth * width) * width, (4 * case.N + 2 * case.E) * depth * width

    def forward(self, features: Tensors, grid: Grid = None) -> dict[str, Tensor]:
        grid = self.grid if grid is None else grid
        local = torch.stack([self._at_buses(features[name], axis).T for name, axis in self._inputs.items()], -1)
        totals = local.mean(0, keepdim=True).expand_as(local)
        state = self.embedding + self.encoder(torch.cat([local, totals], -1))

        source, target = torch.cat([grid.bus_fr, grid.bus_to]), torch.cat([grid.bus_to, grid.bus_fr])
        admittance = torch.atleast_2d(grid.g.hypot(grid.b)).repeat(1, 2)  # one row, or one for each sample
        weight = self.coupling * (admittance / at_buses(grid, admittance, target)[:, target]).T[..., None]
        if "branch_status" in features:  # as a feature, 1 means out
            weight = weight * (1 - features["branch_status"].T).repeat(2, 1)[..., None]
        for step in self.rounds:
            heard = torch.zeros_like(state).index_add_(0, target, weight * state.index_select(0, source))
            state = state + step(state, heard, (self.pooling * state).mean(0))
        return {name: self._read(state, name, axis) for name, axis in self._outputs.items()}

    def _ends(self, axis: str | None) -> list[Tensor]:
        """The buses that each part of this axis is at. A value of the whole grid is read at the reference bus."""
        grid = self.grid
        if axis is None:
            return [grid.bus_fr.new_full((1,), grid.ref_bus)]
        if axis == "bus":
            return [torch.arange(len(grid.vmin), device=grid.vmin.device)]
        if axis == "kink":
            return [grid.gen_bus[grid.kink_gen]]
        return {"gen": [grid.gen_bus], "load": [grid.load_bus], "branch": [grid.bus_fr, grid.bus_to]}[axis]

    def _at_buses(self, values: Tensor, axis: str | None) -> Tensor:
        if axis is None:
            return values.expand(-1, len(self.embedding))
        return torch.stack([at_buses(self.grid, values, buses) for buses in self._ends(axis)]).sum(0)

    def _read(self, state: Tensor, name: str, axis: str | None) -> Tensor:
        ends = torch.stack([state.index_select(0, buses) for buses in self._ends(axis)])
        return (ends * self.readout[name][:, :, None]).sum((0, -1)).T


class _Round(nn.Module):
    def __init__(self, width: int, activation: str) -> None:
        super().__init__()
        self.own, self.neighbours = (nn.Linear(width, width, bias=False) for _ in range(2))
        self.activation = activation_named(activation)
        self.overall = nn.Sequential(nn.Linear(width, 4 * width), self.activation, nn.Linear(4 * width, width))
        self.update = nn.Linear(width, width, bias=False)

    def forward(self, state: Tensor, heard: Tensor, mean: Tensor) -> Tensor:
        return self.update(self.activation(self.own(state) + self.neighbours(heard) + self.overall(mean)))
