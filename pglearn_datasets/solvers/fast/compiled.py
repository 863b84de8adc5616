"""How the kernels are compiled."""

from typing import Any

from numba import njit

# Fused multiply-adds are the only liberty taken with the arithmetic: NaN must still fail every comparison.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
kernel: Any = njit(**_OPTIONS)
inlined: Any = njit(**_OPTIONS, forceinline=True)
