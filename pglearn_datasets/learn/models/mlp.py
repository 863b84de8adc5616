"""A multilayer perceptron that learns what a linear regression leaves over."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from pglearn_datasets.formulations import Key
from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.models.activations import activation_named
from pglearn_datasets.learn.physics import Physics, Tensors, sizes_of

_LARGEST_REGRESSION = 2**25  # coefficients; a larger grid goes without


class MLP(nn.Module):
    """output = z·regression + layers(z)·basis. With depth 0 there are no layers, and it is the regression alone.

    `fit_linear` sets the two matrices, which training leaves alone. The basis holds the principal directions of the
    regression's errors. The labels obey the network's equations, so moving along them keeps a prediction near
    feasible, where independent errors of the same size would be multiplied by the line admittances.
    """

    regression: Tensor | None
    basis: Tensor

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
        self._inputs, self._outputs = sizes_of(physics.case, inputs), sizes_of(physics.case, outputs)
        features, targets = sum(self._inputs.values()), sum(self._outputs.values())
        rank = min(width, targets)
        self.layers = nn.Sequential()
        for size in [features, *[width] * depth][:depth]:
            self.layers.extend([nn.Linear(size, width), activation_named(activation)])
        if depth:
            self.layers.append(head := nn.Linear(width, rank))
            nn.init.zeros_(head.weight)
            nn.init.zeros_(head.bias)
        fits = features * targets <= _LARGEST_REGRESSION
        self.register_buffer("regression", torch.zeros(features, targets) if fits else None)
        self.register_buffer("basis", torch.eye(rank) if rank == targets else torch.randn(rank, targets) / rank**0.5)

    @staticmethod
    def footprint(case: Case, width: int, depth: int) -> tuple[int, int]:
        """At least how many weights there are, and how many values of each sample a backward pass needs."""
        return (case.L + (depth - 1) * width) * width if depth else 0, 2 * depth * width

    def forward(self, features: Tensors, _: Grid = None) -> dict[str, Tensor]:
        z = torch.cat([features[name] for name in self._inputs], -1)
        output = self.layers(z) @ self.basis if len(self.layers) else z.new_zeros(len(z), self.basis.shape[1])
        if self.regression is not None:
            output = torch.addmm(output, z, self.regression)
        return dict(zip(self._outputs, output.split(list(self._outputs.values()), -1), strict=True))

    def fit_linear(self, features: Tensors, targets: Tensors) -> None:
        z = torch.cat([features[name] for name in self._inputs], -1).cpu().double()
        errors = torch.cat([targets[name] for name in self._outputs], -1).cpu().double()
        if self.regression is not None:
            coefficients = _ridge(z, errors)
            self.regression.copy_(coefficients)
            errors = errors - z @ coefficients
        _, sizes, directions = torch.svd_lowrank(errors, min(len(self.basis), len(errors)))
        self.basis.zero_()[: len(sizes)] = (sizes * directions).T / len(errors) ** 0.5


def _ridge(z: Tensor, y: Tensor) -> Tensor:
    """argmin ‖z·W − y‖² + λ‖W‖², with λ by generalised cross-validation, so that few samples do not overfit."""
    u, s, vh = torch.linalg.svd(z, full_matrices=False)
    along = u.T @ y
    penalties = (s[0] ** 2 + 1) * torch.logspace(-10, 0, 41, dtype=s.dtype)[:, None]
    kept = s**2 / (s**2 + penalties)
    error = (y - u @ along).square().sum() + ((1 - kept) ** 2 * along.square().sum(1)).sum(1)
    freedom = (len(z) - 1 - kept.sum(1)).clamp(min=1e-9)  # the mean has taken one
    return vh.T @ ((s / (s**2 + penalties[(error / freedom**2).argmin()]))[:, None] * along)
