"""MATLAB's operators, on arrays with two axes."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from pglearn_datasets.grid.matpower.scanner import ScriptError, unsupported

Reserve = Callable[[float], None]

NAMED_NUMBERS: Mapping[str, float] = {
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "pi": math.pi,
    "eps": math.ulp(1.0),
    "true": True,
    "false": False,
    "nargin": 0.0,
}
_OPERATORS: Mapping[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def scalar(value: float) -> np.ndarray:
    return np.array([[value]], dtype=bool if isinstance(value, bool) else float)


def shape_of(array: np.ndarray) -> str:
    return f"{array.shape[0]}×{array.shape[1]}"


def operate(operator: str, left: np.ndarray, right: np.ndarray, reserve: Reserve) -> np.ndarray:
    elementwise = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if operator == "*" and not elementwise["*"]:
        return _product(left, right, reserve)
    if not elementwise.get(operator, True):
        raise unsupported(f"the matrix operator {operator!r} (as opposed to '.{operator}')")
    reserve(joined_size(operator, left, right))
    result = _OPERATORS[operator.lstrip(".")](left.astype(float, copy=False), right.astype(float, copy=False))
    return real(result, left + right) if operator.endswith("^") else result


def number_range(first: np.ndarray, step: np.ndarray, last: np.ndarray, reserve: Reserve) -> np.ndarray:
    start, by, stop = (one_number(bound, "a range") for bound in (first, step, last))
    # The allowance keeps 0.3 in 0:0.1:0.3.
    steps = (stop - start) / by * (1 + 4 * math.ulp(1.0)) if by else -1.0
    if steps < 0:
        return np.zeros((1, 0))
    reserve(steps + 1)
    values = start + by * np.arange(int(steps) + 1)
    return np.clip(values, min(start, stop), max(start, stop))[None, :]


def joined_size(operator: str, left: np.ndarray, right: np.ndarray) -> int:
    try:
        return math.prod(np.broadcast_shapes(left.shape, right.shape))
    except ValueError:
        raise _mismatch(operator, left, right) from None


def _product(left: np.ndarray, right: np.ndarray, reserve: Reserve) -> np.ndarray:
    if left.shape[1] != len(right):
        raise _mismatch("*", left, right)
    reserve(len(left) * max(len(right), 1) * right.shape[1])
    return np.asarray(left.astype(float) @ right.astype(float))


def _mismatch(operator: str, left: np.ndarray, right: np.ndarray) -> ScriptError:
    return ScriptError(f"{operator!r} joins a {shape_of(left)} and a {shape_of(right)} matrix. Match them.")


def one_number(value: np.ndarray, purpose: str) -> float:
    if value.size != 1 or not np.isfinite(value).all():
        raise ScriptError(f"{purpose} needs single finite numbers. Correct the statement.")
    return float(value.item())


def real(result: np.ndarray, operand: np.ndarray) -> np.ndarray:
    """Where NumPy turns a finite number into NaN, as in sqrt(-1), MATLAB goes on with a complex one."""
    if (np.isnan(result) & np.isfinite(operand)).any():
        raise ScriptError("the result is a complex number. Check the signs.")
    return result
