"""The kinds of constraint, each holding its two sides at one point.

`violation` and `priced_slack`, which is y·(left side − right side), take NumPy arrays or torch tensors. The others are
not for torch: `on_dual` is the constraint that a dual y must meet, and `nearest_dual` moves y to where it does.
"""

from dataclasses import dataclass

import numpy as np

from pglearn_datasets.formulations.arrays import Array, namespace


@dataclass(frozen=True)
class Equal:
    """value = 0."""

    value: Array

    def violation(self) -> Array:
        return abs(self.value)

    def priced_slack(self, y: Array) -> Array:
        return y * self.value

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        return y


@dataclass(frozen=True)
class Between:
    """lower ≤ value ≤ upper. The dual is ≥ 0 at the lower limit and ≤ 0 at the upper one."""

    lower: Array
    value: Array
    upper: Array

    def violation(self) -> Array:
        return (self.lower - self.value).clip(min=0) + (self.value - self.upper).clip(min=0)

    def priced_slack(self, y: Array) -> Array:
        return y.clip(min=0) * (self.value - _finite(self.lower)) + y.clip(max=0) * (self.value - _finite(self.upper))

    def on_dual(self, y: Array) -> "Between":
        return Between(np.where(_absent(self.upper), 0, -np.inf), y, np.where(_absent(self.lower), 0, np.inf))

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        allowed = self.on_dual(y)
        return y.clip(allowed.lower, allowed.upper)


@dataclass(frozen=True)
class Disk:
    """p² + q² ≤ radius², with a dual ≤ 0. The violation is the excess of √(p² + q²)."""

    radius: Array
    p: Array
    q: Array

    def violation(self) -> Array:
        # Clipping under the root keeps the gradient finite at p = q = 0.
        limit = self.radius**2
        return (self.p**2 + self.q**2).clip(min=limit) ** 0.5 - limit**0.5

    def priced_slack(self, y: Array) -> Array:
        return y * (self.p**2 + self.q**2 - self.radius**2)

    def on_dual(self, y: Array) -> Between:
        return Between(-np.inf, y, 0.0)

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        return y.clip(max=0)


class Cone(Disk):
    """The same set as (radius, p, q) in the second-order cone, with a dual in that cone."""

    def priced_slack(self, y: Array) -> Array:
        return y[..., 0] * self.radius + y[..., 1] * self.p + y[..., 2] * self.q

    def on_dual(self, y: Array) -> Between:
        return Between((y[..., 1] ** 2 + y[..., 2] ** 2) ** 0.5, y[..., 0], np.inf)

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        moved = y.copy()
        moved[..., 0] += self.on_dual(y).violation()
        return moved


@dataclass(frozen=True)
class RotatedCone:
    """(u/√2, v/√2, p, q) in the rotated cone, that is p² + q² ≤ u·v, with a dual in that cone."""

    u: Array
    v: Array
    p: Array
    q: Array

    def violation(self) -> Array:
        return (self.p**2 + self.q**2 - self.u * self.v).clip(min=0)

    def priced_slack(self, y: Array) -> Array:
        return (y[..., 0] * self.u + y[..., 1] * self.v) * 0.5**0.5 + y[..., 2] * self.p + y[..., 3] * self.q

    def on_dual(self, y: Array) -> Between:
        norm = (((y[..., 0] - y[..., 1]) * 0.5) ** 2 + (y[..., 2] ** 2 + y[..., 3] ** 2) * 0.5) ** 0.5
        return Between(norm, (y[..., 0] + y[..., 1]) * 0.5, np.inf)

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        # Along the cone's axis (1, 1, 0, 0), as `Cone` does along (1, 0, 0).
        moved = y.copy()
        moved[..., :2] += self.on_dual(y).violation()[..., None]
        return moved


Constraint = Equal | Between | Disk | RotatedCone


def _absent(limit: Array) -> Array:
    """A traced limit counts as finite. If it is not, its gap is not either, and the check is left to NumPy."""
    return np.isinf(limit) if isinstance(limit, np.ndarray | float) else np.False_


def _finite(limit: Array) -> Array:
    """An absent limit has no dual, so any finite number can stand in for it."""
    if namespace(limit) is not np:
        return limit.nan_to_num(np.nan, 0.0, 0.0)
    if isinstance(limit, float):  # which suits a tensor on any device
        return 0.0 if np.isinf(limit) else limit
    return np.where(absent, 0.0, limit) if (absent := _absent(limit)).any() else limit
