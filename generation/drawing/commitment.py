"""Which units run when demand is low: a priority list, applied to each island of each sample on its own."""

import numpy as np

from pglearn_datasets.formulations import kinks
from pglearn_datasets.formulations.arrays import Grid
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.grid import Case


def committed(case: Case, inputs: Batch) -> np.ndarray:
    """`gen_status`, with the dearest units off until the minimum outputs of the others are within the demand.

    A unit's price is its average cost at full output, and of two with one price the later goes first. A unit stays on
    if it has no minimum output, or if the others could not supply the demand and the reserve requirement. DC lines
    count for nothing, and stay on.
    """
    grid, status = resolve(case, inputs), inputs["gen_status"].copy()
    for reference in case.ref_buses:
        here = case.island_ref == reference
        units = here[case.gen_bus] & ~case.is_terminal
        demand = np.where(here[case.load_bus], inputs["pd"], 0).sum(1)
        running = _in_one_island(grid, status & units, demand, demand + inputs.get("reserve_requirement", 0))
        status[:, units] = running[:, units]
    return status


def _in_one_island(grid: Grid, running: np.ndarray, demand: np.ndarray, needed: np.ndarray) -> np.ndarray:
    least = np.broadcast_to(grid.pgmin, running.shape)
    most = np.where(np.isfinite(grid.pgmax), grid.pgmax, np.maximum(least, needed[:, None]))
    excess = least.sum(1, where=running) - demand
    spare = most.sum(1, where=running) - needed

    output = np.where(most > 0, most, 1)
    price = grid.c0 / output + grid.c1 + grid.quadratic_cost * output
    if len(grid.kink_gen):
        price += kinks.by_generator(grid, kinks.added_cost(grid, {}, output)) / output
    rows = np.arange(len(running))
    for units in np.argsort(price, axis=1, kind="stable").T[::-1]:
        if not (excess > 0).any():
            break
        off = (excess > 0) & running[rows, units] & (least[rows, units] > 0) & (most[rows, units] <= spare)
        leaving = rows[off], units[off]
        running[leaving] = False
        excess[off] -= least[leaving]
        spare[off] -= most[leaving]
    return running
