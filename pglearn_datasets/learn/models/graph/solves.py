"""The two sparse systems of a decoupled power flow, for each sample's own branches."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.grid import Case
from pglearn_datasets.grid.case import PUBLISHED_ARRAYS
from pglearn_datasets.learn.dc_flows import DCFlows


class Solves(nn.Module):
    """L is the grid's Laplacian with the branches' `weights`."""

    def __init__(self, case: Case) -> None:
        super().__init__()
        self.plain, self.grounded = DCFlows(case), DCFlows(_with_ground(case))

    def angles(self, weights: Tensor, power: Tensor) -> Tensor:
        """L⁻¹·power, with 0 at each reference bus."""
        return self.plain.angles(weights, power).to(power.dtype)

    def voltages(self, weights: Tensor, stiffness: Tensor, power: Tensor) -> Tensor:
        """(L + diag(stiffness))⁻¹·power."""
        links = torch.cat([weights.expand(len(power), -1), stiffness], -1)
        return self.grounded.angles(links, nn.functional.pad(power, (0, 1)))[:, :-1].to(power.dtype)


def _with_ground(case: Case) -> Case:
    """One more bus, which is the only reference and has a branch from every other. Only the branches' ends count."""
    arrays = {name: np.ones(case.N + 1) for name in PUBLISHED_ARRAYS["bus"]}
    arrays |= {name: np.ones(case.E + case.N) for name in PUBLISHED_ARRAYS["branch"]}
    arrays["bus_fr"] = np.append(case.bus_fr, np.arange(case.N))
    arrays["bus_to"] = np.append(case.bus_to, np.full(case.N, case.N))
    none = np.zeros(0)
    return replace(case, **arrays, ref_bus=case.N, other_refs=none, dc_shorts=none, extras={})  # type: ignore[arg-type]
