"""The device that a run uses, and what its record says of it."""

import torch

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.checks import shown


def chosen_device(name: str | torch.device | None) -> torch.device:
    if name is None:
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(name)
        if device.type in ("cpu", "cuda", "mps"):
            return torch.zeros(1, device=device).device
    except (RuntimeError, AssertionError, TypeError, ValueError):
        pass
    raise PGLearnError(f"The device {shown(name)} is not available. Use cpu, or cuda, cuda:N or mps if you have one.")


def threads_of(device: torch.device) -> int:
    return torch.get_num_threads() if device.type == "cpu" else 1


def describe(device: torch.device) -> str:
    if device.type == "cpu":
        return f"CPU, {threads_of(device)} thread{'s' * (threads_of(device) != 1)}"
    return f"GPU, {torch.cuda.get_device_name(device) if device.type == 'cuda' else device.type}"
