"""Piecewise linear costs: c0 + c1·pg + Σ rise·max(pg − kink, 0), where the slope rises at each kink.

A kink's term is the most of θ·(pg − kink) for 0 ≤ θ ≤ rise. That dual θ is not stored, as it follows from the prices.
"""

from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, summed, where_running
from pglearn_datasets.grid.parts import slopes_before


def rises(case: Grid, inputs: Arrays) -> Array:
    """By kink. A generator that is out has none."""
    return where_running(case.kink_slope - slopes_before(case), inputs, case.kink_gen)


def beyond(case: Grid, pg: Array) -> Array:
    """pg − kink."""
    return pg[..., case.kink_gen] - case.kink_pg


def by_generator(case: Grid, per_kink: Array) -> Array:
    return summed(per_kink, case.kink_gen, len(case.gen_bus))


def added_cost(case: Grid, inputs: Arrays, pg: Array) -> Array:
    """By kink."""
    return rises(case, inputs) * beyond(case, pg).clip(min=0)


def added_slope(case: Grid, inputs: Arrays, pg: Array) -> Array:
    """By generator: how far the slope just below pg lies above c1."""
    return by_generator(case, rises(case, inputs) * (beyond(case, pg) > 0))


def duals(case: Grid, inputs: Arrays, excess: Array) -> Array:
    """θ by kink, where each generator's marginal cost is to lie `excess` above its c1."""
    wanted = (excess + case.c1)[..., case.kink_gen] - slopes_before(case)
    return wanted.clip(min=0).clip(max=rises(case, inputs))
