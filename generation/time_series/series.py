"""Recorded demand, interpolated by natural cubic splines, and the availability of generators."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.generation.time_series.times.spacing import usual_step

# A knot's pull on a spline falls by 0.27 a knot, so beyond this margin it is far below rounding.
_BLOCK, _MARGIN = 256, 40


@dataclass(frozen=True)
class Availability:
    """The case's limits, with a column of `values` as the `pgmax` of each of `units`."""

    pgmin: np.ndarray
    pgmax: np.ndarray
    units: np.ndarray
    values: np.ndarray

    def __call__(self, knots: np.ndarray, fractions: np.ndarray) -> Batch:
        """Linear between the knots, since a spline would give sun at night. A minimum output gives way."""
        before, after = self.values[knots], self.values[knots + (fractions > 0)]
        pgmax = np.tile(self.pgmax, (len(knots), 1))
        pgmax[:, self.units] = before + fractions[:, None] * (after - before)
        return {"pgmax": pgmax} | ({"pgmin": np.minimum(self.pgmin, pgmax)} if self._below_minimum else {})

    @cached_property
    def _below_minimum(self) -> bool:
        return bool((self.values < self.pgmin[self.units]).any())


@dataclass
class Series:
    """The demand (pd, then qd) is `constant + values @ shares`, with a row of `values` for each of `stamps`.

    That map is linear, so the spline of each recorded column gives the spline of each load. Seed 1 is the first
    stamp, and each further seed is `step` seconds later.
    """

    stamps: np.ndarray
    values: np.ndarray
    shares: sparse.csr_array
    constant: np.ndarray
    step: int
    availability: Availability | None = None
    _spline: tuple[int, CubicSpline] | None = field(default=None, init=False)

    def __len__(self) -> int:
        return (len(self.stamps) - 1) * usual_step(self.stamps) // self.step + 1

    def __call__(self, seeds: range) -> Batch:
        if not np.iterable(seeds) or (len(seeds) and not 1 <= min(seeds) <= max(seeds) <= len(self)):
            raise PGLearnError(f"Give a range of this series' steps, which are 1 to {len(self)}; got {seeds!r:.60}.")
        recorded = usual_step(self.stamps)
        knots, seconds = np.divmod((np.array(seeds) - 1) * self.step, recorded)
        values = self.values[knots]
        for block in np.unique(knots[seconds > 0] // _BLOCK) if values.size else ():
            between = (knots // _BLOCK == block) & (seconds > 0)
            values[between] = self._block(int(block))(knots[between] + seconds[between] / recorded)
        pd, qd = np.split(self.constant + values @ self.shares, 2, axis=1)
        stamps = (self.stamps[knots] + seconds).astype("datetime64[s]")
        limits = self.availability(knots, seconds / recorded) if self.availability else {}
        return {"pd": np.ascontiguousarray(pd), "qd": np.ascontiguousarray(qd), "timestamp": stamps} | limits

    def _block(self, block: int) -> CubicSpline:
        """The spline of a whole year of 10,000 columns would take gigabytes."""
        if not self._spline or self._spline[0] != block:
            knots = np.arange(max(0, block * _BLOCK - _MARGIN), min(len(self.stamps), (block + 1) * _BLOCK + _MARGIN))
            self._spline = block, CubicSpline(knots, self.values[knots], bc_type="natural")
        return self._spline[1]

    def describe(self) -> dict[str, Any]:
        """The `[sampler.load]` table. The digest tells other data apart, however the files were named or spelt."""
        digest = hashlib.sha256(self.stamps.tobytes())
        for start in range(0, len(self.values), _BLOCK):
            demand = self.constant + self.values[start : start + _BLOCK] @ self.shares
            digest.update(np.ascontiguousarray(demand, np.float32).tobytes())
        if self.availability:
            digest.update(self.availability.units.astype(np.int64).tobytes())
            digest.update(np.ascontiguousarray(self.availability.values, np.float32).tobytes())
        start_time = str(np.datetime64(int(self.stamps[0]), "s"))
        return {
            "noise_type": "TimeSeries",
            "start": start_time,
            "step_seconds": self.step,
            "data": digest.hexdigest()[:16],
        }
