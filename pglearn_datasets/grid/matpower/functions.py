"""The functions of MATLAB that case files call, on arrays with two axes."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pglearn_datasets.grid.matpower.arithmetic import NAMED_NUMBERS, Reserve, joined_size, one_number, real, scalar
from pglearn_datasets.grid.matpower.scanner import ScriptError, unsupported


def _round(values: np.ndarray) -> np.ndarray:
    """Halves go away from zero, where NumPy's go to the even number."""
    whole = np.trunc(values)
    return np.asarray(whole + np.sign(values) * (np.abs(values - whole) >= 0.5))


_OF_ONE: Mapping[str, Callable[[np.ndarray], Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sign", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "deg2rad", "rad2deg", "isinf", "isnan", "isfinite")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    **{"fix": np.trunc, "round": _round, "double": np.copy, "logical": lambda values: values != 0},
}
_OF_TWO: Mapping[str, Callable[[np.ndarray, np.ndarray], Any]] = {
    **{"min": np.fmin, "max": np.fmax, "rem": np.fmod, "hypot": np.hypot, "atan2": np.arctan2},
    "mod": lambda values, by: np.where(by == 0, values, np.mod(values, by)),
}
_ALONG_AN_AXIS: Mapping[str, np.ufunc] = {
    **{"sum": np.add, "mean": np.add, "prod": np.multiply, "min": np.fmin, "max": np.fmax},
    **{"any": np.logical_or, "all": np.logical_and},
}
_OF_THE_SHAPE: Mapping[str, Callable[[np.ndarray], float]] = {
    "numel": lambda values: values.size,
    "length": lambda values: max(values.shape) if values.size else 0,
    "isempty": lambda values: not values.size,
}
_FILLS = {"zeros": 0.0, "ones": 1.0} | {
    name: NAMED_NUMBERS[name] for name in ("Inf", "inf", "NaN", "nan", "true", "false")
}
FUNCTIONS = frozenset(("find", "size", "repmat", "ismember")).union(
    _OF_ONE, _OF_TWO, _ALONG_AN_AXIS, _OF_THE_SHAPE, _FILLS
)


def call(function: str, arguments: list[np.ndarray], reserve: Reserve) -> np.ndarray:
    match function, arguments:
        case _, [values] if function in _OF_THE_SHAPE:
            return scalar(_OF_THE_SHAPE[function](values))
        case "size", [values]:
            return np.array([values.shape], dtype=float)
        case "size", [values, axis]:
            return scalar(values.shape[_axis(axis)])
    reserve(sum(argument.size for argument in arguments))
    numbers = [argument.astype(float, copy=False) for argument in arguments]
    match function, numbers:
        case _, [values] if function in _OF_ONE:
            return real(_OF_ONE[function](values), values)
        case _, [left, right] if function in _OF_TWO:
            reserve(joined_size(function, left, right))
            return np.asarray(_OF_TWO[function](left, right))
        case _, [values] if function in _ALONG_AN_AXIS:
            if values.shape == (0, 0):
                values = values.reshape(1, 0)
            return _reduced(function, values, int(len(values) == 1), reserve)
        case _, [values, axis] if function in _ALONG_AN_AXIS:
            return _reduced(function, values, _axis(axis), reserve)
        case "min" | "max", [values, nothing, axis] if not nothing.size:
            return _reduced(function, values, _axis(axis), reserve)
        case "round", [values, digits]:
            unit = np.power(10.0, one_number(digits, "a count of digits"))
            return np.asarray(_round(values * unit) / unit)
        case "find", [values]:
            found = np.flatnonzero(values.T) + 1.0
            return found[None, :] if len(values) == 1 else found[:, None]
        case "ismember", [values, among]:
            return np.isin(values, among)
        case "repmat", [values, *counts] if len(counts) in (1, 2):
            return np.tile(arguments[0], _requested_shape(counts, reserve, values.shape))
        case _, [_] | [_, _] if function in _FILLS:
            return np.full(_requested_shape(numbers, reserve), _FILLS[function])
    raise unsupported(f"{function} with these arguments")


def _reduced(function: str, values: np.ndarray, axis: int, reserve: Reserve) -> np.ndarray:
    if function in ("min", "max") and not values.size:
        return np.zeros((0, 0))
    reserve(values.shape[1 - axis])
    result = np.asarray(_ALONG_AN_AXIS[function].reduce(values, axis, keepdims=True))
    return result / values.shape[axis] if function == "mean" else result


def _axis(axis: np.ndarray) -> int:
    if one_number(axis, "an axis") not in (1, 2):
        raise unsupported("an axis other than 1 or 2")
    return int(axis.item()) - 1


def _requested_shape(arguments: list[np.ndarray], reserve: Reserve, block: tuple[int, ...] = (1, 1)) -> tuple[int, int]:
    sizes = np.maximum(np.concatenate([argument.ravel() for argument in arguments]), 0.0)
    if len(sizes) not in (1, 2) or (sizes != np.round(sizes)).any():
        raise ScriptError("a size must be one or two whole numbers. Correct the statement.")
    reserve(math.prod(max(size, 1) for size in (sizes[0], sizes[-1], *block)))
    return int(sizes[0]), int(sizes[-1])
