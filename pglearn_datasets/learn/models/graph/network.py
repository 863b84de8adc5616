"""Rounds of message passing, each of which steers one step of the power flow."""

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.grid import Case
from pglearn_datasets.learn.models.activations import activation_named
from pglearn_datasets.learn.models.graph.features import BUS, FIXED, GENERATOR, features, fixed_features
from pglearn_datasets.learn.models.graph.point import VOLTAGE_STEP, Point

# A bus holds its voltage with its reactive room, and with this share of its whole range. The share falls from step to
# step, so that reactive limits bind only once the point is near a solution. At once, they would collapse the voltages.
_OPENING, _FIRST_ROUND, _LAST_ROUND, _CLOSING = (10.0, 3.0), 0.3, 0.02, (0.01, 0.0)


class Steering(nn.Module):
    """Every weight is shared by all buses, or by all generators. States are (bus, sample, channel)."""

    def __init__(self, width: int, depth: int, activation: str) -> None:
        super().__init__()
        self.encoder = nn.Linear(FIXED, width)
        shares = np.geomspace(_FIRST_ROUND, _LAST_ROUND, depth).tolist()
        self.rounds = nn.ModuleList(_Round(width, activation, share) for share in shares)

    @staticmethod
    def footprint(case: Case, width: int, depth: int) -> tuple[int, int]:
        """At least how many weights there are, and how many values of each sample a backward pass needs."""
        return 9 * depth * width**2, 8 * case.N * depth * width

    def forward(self, point: Point) -> None:
        grid = point.grid
        source, target = torch.cat([grid.bus_fr, grid.bus_to]), torch.cat([grid.bus_to, grid.bus_fr])
        size = torch.atleast_2d(point.weights.abs()).repeat(1, 2)
        share = (size / point.strength[..., target].clamp(min=1e-9)).T[..., None]
        state = self.encoder(fixed_features(point))
        with torch.no_grad():
            _settle(point, _OPENING)
        for step in self.rounds:
            heard = torch.zeros_like(state).index_add_(0, target, share * state.index_select(0, source))
            state = step(state, heard, point)
        _settle(point, _CLOSING)


def _settle(point: Point, shares: tuple[float, ...]) -> None:
    for share in shares:
        point.settle(point.q_room + share * point.q_range)


class _Round(nn.Module):
    """Untrained, it only relieves overloads and takes a plain step."""

    def __init__(self, width: int, activation: str, share: float) -> None:
        super().__init__()
        self._share = share
        self.local, self.overall = nn.Linear(2 * width + BUS, 2 * width), nn.Linear(width, 2 * width, bias=False)
        self.update = nn.Sequential(activation_named(activation), nn.Linear(2 * width, width))
        self.norm = nn.LayerNorm(width)
        self.voltage = _silent(nn.Linear(width, 3))
        self.dispatch = nn.Sequential(
            nn.Linear(width + GENERATOR, width), activation_named(activation), _silent(nn.Linear(width, 2))
        )

    def forward(self, state: Tensor, heard: Tensor, point: Point) -> Tensor:
        grid, read = point.grid, features(point)
        hidden = self.local(torch.cat([state, heard, read.bus], -1)) + self.overall(state.mean(0))
        state = self.norm(state + self.update(hidden))

        at_units = state.index_select(0, grid.gen_bus)
        if len(grid.dcline_from):  # a line's flow depends on both of its ends
            at_units = at_units + grid.far_share[:, None, None] * state.index_select(0, grid.far_bus)
        change, caution = self.dispatch(torch.cat([at_units, read.generator], -1)).permute(2, 1, 0)
        point.logit = point.logit + change + 2 * (-caution).sigmoid() * read.relief

        firmness, move, push = self.voltage(state).permute(2, 1, 0)
        hold = (3 * (firmness / 3).tanh()).exp() * (point.q_room + self._share * point.q_range)
        point.settle(hold, VOLTAGE_STEP * move, 0.1 * push * point.q_range.clamp(max=point.unit))
        return state


def _silent(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
