"""The kinds of constraint, each holding its two sides at one point.

`violation` and `priced_slack`, which is y·(left side − right side), take NumPy arrays or torch tensors. The others are
not for torch: `on_dual` is the constraint that a dual y must meet, and `nearest_dual` moves y to where it does.
"""

from dataclasses import dataclass

import numpy as np

from pglearn_datasets.formulations.arrays import Array, Arrays, like, namespace, summed
from pglearn_datasets.formulations.cliques import Pattern
from pglearn_datasets.formulations.magnitude import Magnitude
from pglearn_datasets.formulations.semidefinite import hermitian, least_eigenvalue, shortfall

_ORDINARY_PRICES = 40  # the size of s, in largest prices, at which float32's allowance equals the duals' tolerance


@dataclass(frozen=True)
class Equal:
    """The constraint value = 0, at one point. `Formulation.constraints` returns it for a row of equalities.

    Attributes:
        value: The left side less the right side, with a row for each sample.

    Example:
        ```python
        import numpy as np

        from pglearn_datasets.extend import Equal

        supply, demand = np.array([2.0, 1.5]), np.array([2.0, 2.0])
        print(Equal(supply - demand).violation())
        ```
    """

    value: Array

    def violation(self) -> Array:
        """The magnitude of `value`."""
        return abs(self.value)

    def priced_slack(self, y: Array) -> Array:
        """y·value, which is this constraint's term in the Lagrangian.

        Args:
            y: The duals, shaped like `value`.
        """
        return y * self.value

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        """y itself, since the dual of an equality may have either sign.

        Args:
            y: The duals, shaped like `value`.
        """
        return y


@dataclass(frozen=True)
class Between:
    """The constraint lower ≤ value ≤ upper, at one point. Its dual is ≥ 0 at the lower limit and ≤ 0 at the upper one.

    Attributes:
        lower: A number or an array; `-np.inf` for none.
        value: What is limited, with a row for each sample.
        upper: A number or an array; `np.inf` for none.

    Example:
        ```python
        import numpy as np

        from pglearn_datasets.extend import Between

        emissions = np.array([1.5, 2.5])
        print(Between(-np.inf, emissions, 2.0).violation())
        ```
    """

    lower: Array
    value: Array
    upper: Array

    def violation(self) -> Array:
        """How far `value` is outside its limits; 0 within them."""
        return (self.lower - self.value).clip(min=0) + (self.value - self.upper).clip(min=0)

    def priced_slack(self, y: Array) -> Array:
        """y·(value − limit), with the limit that the sign of y belongs to. It is 0 at an optimum.

        Args:
            y: The duals, shaped like `value`.
        """
        return y.clip(min=0) * (self.value - _finite(self.lower)) + y.clip(max=0) * (self.value - _finite(self.upper))

    def on_dual(self, y: Array) -> "Between":
        return Between(np.where(_absent(self.upper), 0, -np.inf), y, np.where(_absent(self.lower), 0, np.inf))

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        """y, with 0 where its sign belongs to a limit that is absent.

        Args:
            y: The duals, shaped like `value`.
        """
        allowed = self.on_dual(y)
        return y.clip(allowed.lower, allowed.upper)


@dataclass(frozen=True)
class Repeated(Between):
    """Limits that several parts repeat, with their dual. Each part counts for its `share`."""

    share: np.ndarray

    def priced_slack(self, y: Array) -> Array:
        return super().priced_slack(y) * self.share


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


class Hyperbolic(RotatedCone):
    """The same set as the row p² + q² − u·v ≤ 0, with a dual ≤ 0."""

    def priced_slack(self, y: Array) -> Array:
        return y * (self.p**2 + self.q**2 - self.u * self.v)

    def on_dual(self, y: Array) -> Between:
        return Between(-np.inf, y, 0.0)

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        return y.clip(max=0)


@dataclass(frozen=True)
class Semidefinite:
    """The Hermitian matrix with w on its diagonal and wr + j·wi on the branches has a completion W ⪰ 0.

    Its dual S ⪰ 0 is stored in three arrays. `on_duals` and `inner` take them all, the other methods only `s`.
    """

    pattern: Pattern
    w: Array
    wr: Array
    wi: Array
    free: Array | None = None  # by branch: whose wr and wi the completion may replace
    fill: np.ndarray | None = None

    def violation(self) -> Array:
        """The least that must be added to every w, at each bus. That takes a small SDP for each instance."""
        if isinstance(self.w, Magnitude):
            return self.w
        parts = [self.w, self.wr, self.wi]
        w, wr, wi = map(_as_numpy, parts)
        free = np.broadcast_to(self.free is not None and _as_numpy(self.free) != 0, wr.shape)[..., self.pattern.lead]
        entries = _entries(self.pattern, wr, wi)
        least, gradient = np.zeros((*w.shape[:-1], 1)), np.zeros((*w.shape[:-1], w.shape[-1] + 2 * entries.shape[-1]))
        for at in np.ndindex(w.shape[:-1]):
            fill = None if self.fill is None else self.fill[at][:, 0] + 1j * self.fill[at][:, 1]
            least[at], gradient[at] = shortfall(self.pattern, w[at], entries[at], free[at], fill)
        if isinstance(self.w, np.ndarray):
            return least + np.zeros(w.shape)
        by_w, *by_entry = np.split(gradient, [w.shape[-1], w.shape[-1] + entries.shape[-1]], axis=-1)
        by_wr, by_wi = (by[..., self.pattern.pair] * self.pattern.share for by in by_entry)
        slopes = by_w, by_wr, by_wi * self.pattern.sign
        change = sum(((part - part.detach()) * like(part, by)).sum(-1) for part, by in zip(parts, slopes, strict=True))
        return (like(self.w, least) + change[..., None]).expand_as(self.w)  # type: ignore[index]

    def priced_slack(self, y: Array) -> Array:
        return 2 * y * self.w

    def nearest_dual(self, y: np.ndarray) -> np.ndarray:
        return y

    def inner(self, y: Arrays) -> np.ndarray:
        """2·⟨S, W⟩, which is the inner product of their real forms."""
        off_diagonal = (y["sr"] * self.wr + y["si"] * self.wi) * 2 * self.pattern.share
        return np.asarray(2 * ((y["s"] * self.w).sum(-1) + off_diagonal.sum(-1)))[..., None]

    def on_duals(self, y: Arrays, price: Array) -> Equal:
        """What each s lacks for S ⪰ 0. That is shared out by size, since a stiff bus's s has the most rounding."""
        weights = np.abs(y["s"]) + _ORDINARY_PRICES * np.reshape(price, (-1, 1))
        across = np.sqrt(weights[:, self.pattern.bus_fr] * weights[:, self.pattern.bus_to])
        scaled = {"s": y["s"] / weights, "sr": y["sr"] / across, "si": y["si"] / across}
        return Equal(weights * self.least_eigenvalues(self.pattern, scaled).clip(max=0)[:, None])

    @staticmethod
    def least_eigenvalues(pattern: Pattern, y: Arrays) -> np.ndarray:
        """Of S, by sample."""
        matrices = zip(y["s"], _entries(pattern, y["sr"], y["si"]), strict=True)
        return np.array([least_eigenvalue(hermitian(pattern, *parts)) for parts in matrices])


Constraint = Equal | Between | Disk | RotatedCone | Semidefinite


def _as_numpy(values: Array) -> np.ndarray:
    return np.asarray(values if isinstance(values, np.ndarray) else values.detach().cpu().double(), float)


def _entries(pattern: Pattern, real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """By pair of buses: the mean over its branches."""
    return np.asarray(summed((real + 1j * pattern.sign * imaginary) * pattern.share, pattern.pair, len(pattern.lead)))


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
