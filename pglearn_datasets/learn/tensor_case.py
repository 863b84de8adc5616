"""A grid's arrays as tensors that follow a module's device and type."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.grid import Case
from pglearn_datasets.grid.case import ARRAYS, DERIVED
from pglearn_datasets.learn.dc_flows import DCFlows

_MORE = ("is_terminal", "shift")


class TensorCase(nn.Module):
    """A `Case`'s arrays as buffers under the same names."""

    vmin: Tensor

    def __init__(self, case: Case, with_ptdf: bool) -> None:
        super().__init__()
        self.ref_bus, self.network, self.dc_model = case.ref_bus, case.network, case.dc_model
        self.size = case.size
        self._exact = {name: getattr(case, name) for names in (*ARRAYS.values(), DERIVED, _MORE) for name in names}
        if with_ptdf:
            self.dc_flows = DCFlows(case)
        self._dtype = torch.get_default_dtype()
        for name, array in self._exact.items():
            dtype = self._dtype if array.dtype == np.float64 else None
            self.register_buffer(name, torch.tensor(array, dtype=dtype), persistent=False)

    def unrounded(self) -> Self:
        """A cast starts again from the case, so that `.double()` does not keep float32's rounding."""
        if self.vmin.dtype != self._dtype:
            self._dtype = self.vmin.dtype
            with torch.inference_mode(False):
                for name, array in self._exact.items():
                    if array.dtype == np.float64:
                        setattr(self, name, self.vmin.new_tensor(array))
        return self

    def _apply(self, *args: Any, **kwargs: Any) -> Self:
        # torch's private hook for casts. Should it no longer be called, `Physics` catches up at its next call.
        super()._apply(*args, **kwargs)
        return self.unrounded()
