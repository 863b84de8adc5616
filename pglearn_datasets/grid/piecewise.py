"""A piecewise linear cost, from its points to the convex curve that a `Case` can hold."""

from typing import NamedTuple

import numpy as np

_SAME_SLOPE = 1e-12


class Curve(NamedTuple):
    """`slopes[k]` holds from `starts[k]` on, and the first also before. At `starts[0]`, the cost is `first_cost`.

    `error` is how far at most this lies below the given curve, within the limits of the output.
    """

    starts: np.ndarray
    slopes: np.ndarray
    first_cost: float
    error: float = 0.0


def convex_curve(power: np.ndarray, cost: np.ndarray, least: float, most: float) -> Curve:
    """The curve through points sorted by power. One that is not convex becomes its hull from `least` to `most`."""
    wide = np.flatnonzero(np.diff(power) > 0)
    if not len(wide):  # a unit with a fixed output, whose cost is a constant
        return Curve(power[:1], np.zeros(1), cost[0])
    x, y = (np.column_stack([values[wide], values[wide + 1]]) for values in (power, cost))
    curve = _lower_hull(x.ravel(), y.ravel())
    return _lower_hull(*_between(x, y, least, most)) if curve.error else curve


def _between(x: np.ndarray, y: np.ndarray, least: float, most: float) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the segments that the output can reach, the outer two moved along theirs to its limits."""
    first = min(int(np.searchsorted(x[:, 1], least, "right")), len(x) - 1)
    last = max(int(np.searchsorted(x[:, 0], most)) - 1, first)
    x, y = x[first : last + 1].copy(), y[first : last + 1].copy()
    for end, limit in ((0, least), (-1, most)):
        if len(x) > 1 and np.isfinite(limit):
            y[end, end] += (limit - x[end, end]) * (y[end, 1] - y[end, 0]) / (x[end, 1] - x[end, 0])
            x[end, end] = limit
    return x.ravel(), y.ravel()


def _lower_hull(x: np.ndarray, y: np.ndarray) -> Curve:
    order = np.lexsort((y, x))
    corners, slopes = [order[0]], list[float]()
    for point in order[1:][np.diff(x[order]) > 0]:
        while True:
            slope = (y[point] - y[corners[-1]]) / (x[point] - x[corners[-1]])
            if not slopes or slope > slopes[-1] + _SAME_SLOPE * abs(slope):
                break
            del corners[-1], slopes[-1]
        corners.append(point)
        slopes.append(slope)
    error = float((y - np.interp(x, x[corners], y[corners])).max())
    return Curve(x[corners[:-1]], np.array(slopes), y[corners[0]], error * (error > _SAME_SLOPE * np.abs(y).max()))
