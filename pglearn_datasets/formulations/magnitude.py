"""How large the terms of an expression are, which is what its rounding error is proportional to."""

from typing import Any

import numpy as np


class Magnitude(np.ndarray):
    """An array whose arithmetic never cancels: run a formula on these, and it returns Σ|terms| instead of the sum."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> "Magnitude":
        sizes = [_size(value) for value in inputs]
        if ufunc in (np.negative, np.absolute, np.sin):  # |sin x| ≤ |x|
            result = sizes[0]
        elif ufunc is np.cos:
            result = 1 + sizes[0] ** 2
        else:
            result = getattr(np.add if ufunc is np.subtract else ufunc, method)(*sizes, **kwargs)
        return np.asarray(result).view(Magnitude)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        result = super().__array_function__(function, types, args, kwargs)
        return result.view(Magnitude) if function is np.where else result

    def clip(self, min: Any = None, max: Any = None, **kwargs: Any) -> "Magnitude":  # type: ignore[override]
        return self if np.ndim(min) == 0 else np.maximum(self, min)


def magnitude(values: np.ndarray) -> Magnitude:
    return np.abs(values).view(Magnitude)


def _size(value: Any) -> np.ndarray:
    if isinstance(value, Magnitude):
        return value.view(np.ndarray)
    size = np.abs(value)
    return np.where(np.isinf(size), 0.0, size)  # an absent limit is no term
