"""From seeds to inputs: demand, then reserves, then outages, each from fixed places of the seed's stream."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations import EconomicDispatch, Formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import FIELDS, check_fields, own_fields, varied
from pglearn_datasets.formulations.schema import FIELD_KEYS
from pglearn_datasets.generation.drawing.commitment import committed
from pglearn_datasets.generation.drawing.outages import Outages
from pglearn_datasets.generation.drawing.random_stream import MAX_SEED, uniforms
from pglearn_datasets.generation.drawing.variation import varied_fields
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.batch import default_inputs

RESERVE_INPUTS = EconomicDispatch.inputs.keys() - Formulation.inputs.keys()
_SETTLING_SEEDS = 100
CustomSampler = Callable[[Case, dict[str, np.ndarray], np.random.Generator], Mapping[str, Any]]


@dataclass(frozen=True)
class Sampler:
    """`table` is a checked `[sampler]` table. A `series` replaces at least the demand. `custom` may change any input.

    Either may give fields of the case. All fields are rounded to `dtype`, so that what is solved is what is stored.
    """

    case: Case
    table: Mapping[str, Any]
    with_reserves: bool
    series: Callable[[range], Batch] | None = None
    custom: CustomSampler | None = None
    dtype: str = "float32"
    columns: tuple[str, ...] | None = None  # the fields of every batch, once they are `settled`

    def __call__(self, seeds: range) -> Batch:
        case, table = self.case, self.table
        draws = uniforms(seeds, 2 * case.L + 4)
        inputs = default_inputs(case, len(seeds), self.with_reserves)
        inputs |= self.series(seeds) if self.series else scaled_demand(case, table["load"], draws[:, :-3])
        if "noise" in table:
            factors = noise_factors(table["noise"], draws[:, 1:-3])
            inputs |= {"pd": factors[:, 0] * inputs["pd"], "qd": factors[:, 1] * inputs["qd"]}
        if draws_reserves := table.get("reserve", {}).get("type") == "E2ELR":
            inputs |= e2elr_reserves(case, table["reserve"], draws[:, -3])
        if table["status"]["type"] == "Nminus1":
            self._outages.switch_off(inputs, seeds, draws, 2 * case.L + 1 + draws_reserves)
        if "vary" in table:
            inputs |= varied_fields(case, table["vary"], seeds, inputs)
        inputs |= {name: self._rounded(inputs[name]) for name in varied(inputs)}
        drawn = list(inputs)
        inputs |= own_fields(case, [name for name in self.columns or () if name not in drawn], len(seeds))
        for row, seed in enumerate(seeds) if self.custom else ():
            self._customise(inputs, drawn, row, seed)
        if table.get("commit"):
            inputs["gen_status"] = committed(case, inputs)
        inputs["seed"] = np.array(seeds, np.int64)
        if self.series or self.custom:
            check_fields(case, inputs)
        return inputs

    def settled(self, first_seed: int) -> "Sampler":
        """One whose batches all have the same columns: those that `custom` gives for the first seeds."""
        seeds = range(first_seed, MAX_SEED + 1)[:_SETTLING_SEEDS]
        return replace(self, columns=tuple(varied(self(seeds)))) if self.custom else self

    def _rounded(self, values: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.asarray(values, self.dtype).astype(float)

    @cached_property
    def _outages(self) -> Outages:
        return Outages(self.case, self.table["status"])

    def _customise(self, inputs: Batch, drawn: list[str], row: int, seed: int) -> None:
        assert self.custom
        keys = {**(EconomicDispatch if self.with_reserves else Formulation).inputs}
        keys |= FIELD_KEYS
        sample = {name: inputs[name][row].copy() for name in drawn}
        changes = self.custom(self.case, sample, np.random.default_rng(seed))
        if not hasattr(changes, "items"):
            raise PGLearnError(f"The sampler must return a dict of the inputs that it changes; got {changes!r:.60}.")
        for name, values in changes.items():
            if name not in keys:
                raise unknown("input from the sampler:", name, keys)
            is_finite = name in FIELDS or np.isfinite(values).all()  # `check_fields` knows which limits may be absent
            if np.shape(values) != keys[name].shape(self.case) or not is_finite:
                needed = f"finite numbers of shape {keys[name].shape(self.case)}"
                raise PGLearnError(f"The sampler's {name!r} for seed {seed} must be {needed}; got {np.shape(values)}.")
            if name in FIELDS and not np.size(values):  # slopes, on a grid without kinks
                continue
            if name not in inputs and self.columns is not None:
                raise PGLearnError(
                    f"The sampler gives {name!r} for seed {seed}, but for none of the first {_SETTLING_SEEDS}, which "
                    "set a stream's columns. Return it for every sample, if only with the case's own values."
                )
            if name not in inputs:
                inputs |= own_fields(self.case, [name], len(inputs["pd"]))
            inputs[name][row] = self._rounded(values) if name in FIELDS else values


def scaled_demand(case: Case, table: Mapping[str, Any], draws: np.ndarray) -> Batch:
    """The paper's algorithm 1. The order of the operations is part of the bit-for-bit match."""
    level = table["l"] + (table["u"] - table["l"]) * draws[:, :1]
    factors = noise_factors(table, draws[:, 1:])
    return {"pd": (level * factors[:, 0]) * case.pd, "qd": (level * factors[:, 1]) * case.qd}


def noise_factors(table: Mapping[str, Any], draws: np.ndarray) -> np.ndarray:
    """The (samples, 2, loads) factors of pd and qd, whose mean is 1."""
    sigma, noise = np.asarray(table["sigma"], float), draws.reshape(len(draws), 2, draws.shape[1] // 2)
    if table["noise_type"] == "ScaledUniform":
        return (1 - sigma) + ((1 + sigma) - (1 - sigma)) * noise
    from scipy.special import ndtri

    return np.exp(sigma * ndtri(noise.clip(min=2.0**-53)) - sigma**2 / 2)


def e2elr_reserves(case: Case, table: Mapping[str, Any], draws: np.ndarray) -> Batch:
    """A requirement of U(l, u) times the largest unit; offers in proportion to range, `factor` such units in all."""
    units, offers = ~case.is_terminal, np.zeros(case.G)
    largest, spans = case.pgmax[units].max(), (case.pgmax - case.pgmin)[units]
    if not 0 < spans.sum() < np.inf:
        raise PGLearnError(f"E2ELR reserves need finite generator limits with some range, which {case.case} lacks.")
    offers[units] = np.minimum(table["factor"] * largest / spans.sum() * spans, case.pgmax[units]).clip(min=0)
    return {
        "reserve_requirement": (table["l"] + (table["u"] - table["l"]) * draws) * largest,
        "rmax": np.tile(offers, (len(draws), 1)),
    }
