"""Costs, limits and impedances that differ by sample. Each kind draws from a stream of its own.

The terminals of DC lines keep their values.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import impedance, resolve
from pglearn_datasets.generation.drawing.side_streams import side_uniforms
from pglearn_datasets.grid import Case

SHUFFLE = "shuffle"
Variation = Mapping[str, float | str]
Draw = Callable[[int], np.ndarray]  # so many uniforms for each sample


def varied_fields(case: Case, variation: Variation, seeds: range, inputs: Batch) -> Batch:
    """The fields that these kinds change. They vary about those in `inputs`, or else about the case's."""
    grid = resolve(case, inputs)
    fields: Batch = {}
    for kind, sigma in variation.items():
        draw = partial(side_uniforms, seeds, kind)
        fields |= _shuffled_costs(case, grid, draw) if isinstance(sigma, str) else KINDS[kind].vary(grid, sigma, draw)
    return fields


def _costs(grid: Grid) -> Batch:
    return {"c1": grid.c1} | ({"c2": grid.quadratic_cost} if grid.quadratic_cost.any() else {})


def _cost(grid: Grid, sigma: float, draw: Draw) -> Batch:
    factor = 1 + sigma * (2 * draw(grid.G) - 1) * ~grid.is_terminal
    slopes = {"kink_slope": factor[:, grid.kink_gen] * grid.kink_slope} if len(grid.kink_gen) else {}
    return {name: factor * values for name, values in _costs(grid).items()} | slopes


def _shuffled_costs(case: Case, grid: Grid, draw: Draw) -> Batch:
    """Among the units that can produce. A condenser's cost of 0 would make most power free.

    Kinks lie at their own unit's outputs. So on a grid with some, only c1 moves, and every curve keeps its bends.
    """
    units = np.flatnonzero((case.pgmax > 0) & ~case.is_terminal)
    shuffled = units[draw(len(units)).argsort(1, kind="stable")]
    order = np.tile(np.arange(case.G), (len(shuffled), 1))
    order[:, units] = shuffled
    costs = {name: np.take_along_axis(np.atleast_2d(values), order, 1) for name, values in _costs(grid).items()}
    if not len(case.kink_gen):
        return costs
    above_c1 = grid.kink_slope - grid.c1[..., case.kink_gen]
    return {"c1": costs["c1"], "kink_slope": costs["c1"][:, case.kink_gen] + above_c1}


def _rating(grid: Grid, sigma: float, draw: Draw) -> Batch:
    return {"smax": (1 - sigma * draw(grid.E)) * grid.smax}


def _capacity(grid: Grid, sigma: float, draw: Draw) -> Batch:
    factor = 1 - sigma * draw(grid.G) * ~grid.is_terminal
    return {"pgmax": np.clip(factor * grid.pgmax, grid.pgmin, grid.pgmax)}


def _impedance(grid: Grid, sigma: float, draw: Draw) -> Batch:
    factor = 1 + sigma * (2 * draw(grid.E) - 1)
    return {name: factor * values for name, values in zip("rx", impedance(grid), strict=True)}


def _voltage(grid: Grid, sigma: float, draw: Draw) -> Batch:
    rise, fall = np.hsplit(sigma * draw(2 * grid.N), 2)
    middle = (grid.vmin + grid.vmax) / 2
    return {"vmin": np.minimum(grid.vmin + rise, middle), "vmax": np.maximum(grid.vmax - fall, middle)}


class Kind(NamedTuple):
    vary: Callable[[Grid, float, Draw], Batch]
    largest: float  # σ


KINDS = {
    "cost": Kind(_cost, 1),
    "rating": Kind(_rating, 1),
    "capacity": Kind(_capacity, 1),
    "impedance": Kind(_impedance, 0.99),
    "voltage": Kind(_voltage, 0.5),
}
