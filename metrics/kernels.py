"""The statistics of a block in one pass each, where NumPy would take five. Other threads run meanwhile."""

import numpy as np
from numba import njit

from pglearn_datasets.formulations.constraints import Between, Constraint, Equal

_ZERO = np.zeros(1)


def tally(group: Constraint, tolerance: float) -> np.ndarray:
    """The rows mean, max, total and proportion violated of `group.violation()`, with a column per instance."""
    if type(group) is Equal:
        lower, values, upper = _ZERO, group.value, _ZERO
    elif type(group) is Between and np.ndim(group.lower) == np.ndim(group.upper) == 1 < group.value.ndim:
        lower, values, upper = group.lower, group.value, group.upper
    else:
        lower, values, upper = _ZERO, group.violation(), _ZERO
    by_part = np.ascontiguousarray(values.reshape(len(values), -1).T, float)
    limits = np.empty((2, len(by_part)))
    limits[0], limits[1] = lower, upper
    return _tally(by_part, limits, tolerance)


def squared_distance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Σ (x − y)² by instance, in float64."""
    kind = np.float32 if x.dtype == y.dtype == np.float32 else np.float64
    return _squared_distance(*(np.ascontiguousarray(array.reshape(len(array), -1), kind) for array in (x, y)))


@njit(cache=True, nogil=True)
def _tally(by_part: np.ndarray, limits: np.ndarray, tolerance: float) -> np.ndarray:
    parts, instances = by_part.shape
    worst, total, count = np.zeros(instances), np.zeros(instances), np.zeros(instances)
    for part in range(parts):
        lower, upper, values = limits[0, part], limits[1, part], by_part[part]
        for i in range(instances):
            below, above = lower - values[i], values[i] - upper
            excess = (0.0 if below < 0 else below) + (0.0 if above < 0 else above)
            worst[i] = excess if excess > worst[i] else worst[i]
            total[i] += excess
            count[i] += 0.0 if excess <= tolerance else 1.0
    result = np.empty((4, instances))
    for i in range(instances):
        result[0, i], result[2, i], result[3, i] = total[i] / max(parts, 1), total[i], count[i] / max(parts, 1)
        result[1, i] = np.inf if np.isnan(total[i]) else worst[i]
    return result


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _squared_distance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    result = np.empty(len(x))
    for i in range(len(x)):
        total = 0.0
        for j in range(x.shape[1]):
            difference = np.float64(x[i, j]) - np.float64(y[i, j])
            total += difference * difference
        result[i] = total
    return result
