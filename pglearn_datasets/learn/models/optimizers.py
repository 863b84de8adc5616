"""The optimisers, and the one schedule of their learning rate."""

from typing import Any

import torch
from torch import nn
from torch.optim.lr_scheduler import LambdaLR

OPTIMIZERS: dict[str, Any] = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW, "sgd": torch.optim.SGD}


def scheduled(module: nn.Module, name: str, peak: float, steps: float) -> tuple[torch.optim.Optimizer, LambdaLR]:
    """The rate rises to `peak` over the first tenth of the steps, and then falls to 0."""
    weights = list(module.parameters())
    optimizer = OPTIMIZERS[name](weights, peak, fused=weights[0].device.type in ("cpu", "cuda"))
    rise = max(1, steps // 10)
    return optimizer, LambdaLR(optimizer, lambda step: min((step + 1) / rise, (steps - step) / max(1, steps - rise)))
