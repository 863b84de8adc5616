"""What predicted duals are worth: the lower bound that they certify, and the error of their nodal prices."""

import contextlib
from collections.abc import Iterator
from functools import reduce
from itertools import islice

import numpy as np

from pglearn_datasets.formulations import (
    DCOPF,
    SOCOPF,
    EconomicDispatch,
    Formulation,
    SOCOPFQuad,
    SparseSDPOPF,
    kinks,
    network,
)
from pglearn_datasets.formulations.arrays import at_buses, in_service
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.dual_completion import headroom_dual, jabr_dual, ohm_duals, without_angles
from pglearn_datasets.formulations.duality import lower_bound, within_reach
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import per_sample
from pglearn_datasets.formulations.relaxation_duals import conic_duals, semidefinite_completions
from pglearn_datasets.grid import Case
from pglearn_datasets.metrics.scoring.per_instance import relative

_UNLIMITED = 1e3  # per unit: a generator's limit that only stands for none


def dual_scores(formulation: Formulation, case: Case, inputs: Batch, y: Batch, optimal: Batch, scores: Batch) -> Batch:
    """`scores` holds the optimal cost and, if there is a primal prediction, its cost."""
    found: Batch = {}
    best = scores["optimal_cost"]
    if formulation.linear or type(formulation) is SOCOPFQuad:
        bound = certified_bound(formulation, case, inputs, y)
        found |= {"lower_bound": bound, "bound_gap": relative(best - bound, best)}
        if "cost" in scores:
            found["certified_gap"] = relative(scores["cost"] - bound, best)
    with contextlib.suppress(KeyError):  # the duals that make up a price were not predicted, or are not stored
        true = formulation.nodal_prices(case, inputs, optimal)
        error = np.abs(formulation.nodal_prices(case, inputs, y) - true)
        found |= {"price_error/mean": error.mean(-1), "price_error/max": error.max(-1)}
        found["price_error/relative"] = relative(error.sum(-1), np.abs(true).sum(-1))
    return found


def certified_bound(
    formulation: Formulation, case: Case, inputs: Batch, y: Batch, tries: int | None = None
) -> np.ndarray:
    """The best bound among the first `tries` completions of y. By weak duality, none exceeds the optimum."""
    case = resolve(case, inputs)
    if type(formulation) is SOCOPFQuad:
        conic = conic_duals(case, inputs, y)
        return np.asarray(np.fmax.reduce([certified_bound(SOCOPF(), case, inputs, duals) for duals in conic]))
    # Huge duals can cancel, and must not gain from the rounding of that.
    terms = (np.abs(values).max(-1, initial=1) for values in (case.bff, case.gff, case.b, case.dc_b, case.smax))
    rounding = 8 * np.finfo(float).eps * reduce(np.maximum, terms)
    bounds = [
        lower_bound(formulation, case, inputs, whole) - rounding * sum(per_sample(np.abs(v)) for v in whole.values())
        for whole in islice(_completions(formulation, case, inputs, y), tries)
    ]
    return np.asarray(np.fmax.reduce(bounds, initial=-np.inf))


def _completions(formulation: Formulation, case: Case, inputs: Batch, given: Batch) -> Iterator[Batch]:
    """Duals for all rows. `lower_bound` moves them into their cones, and lets the bounds' duals take up the rest."""
    count = len(inputs["pd"])
    y = {name: given.get(name, np.zeros((count, *key.shape(case)))) for name, key in formulation.rows.items()}
    if isinstance(formulation, SOCOPF | DCOPF):
        y["kcl_p"] = _affordable(case, inputs, y["kcl_p"])
    if isinstance(formulation, SOCOPF):
        y["kcl_q"] = within_reach(case, inputs, y["kcl_q"])
        yield from _conic(formulation, case, inputs, y, given)
    elif isinstance(formulation, SparseSDPOPF):
        y["kcl_q"] = within_reach(case, inputs, y["kcl_q"])
        yield from semidefinite_completions(case, inputs, y, given)
    elif isinstance(formulation, DCOPF):
        yield from _free_angles(case, inputs, y, given)  # NaN for a grid that is cut
    elif isinstance(formulation, EconomicDispatch):
        # pf is free and δf has no upper limit, so the two duals of a flow must agree and stay below the penalty.
        most = formulation.thermal_penalty if formulation.soft_thermal_limit else np.inf
        y["pf"] = y["ptdf_flow"] = y["ptdf_flow" if "ptdf_flow" in given else "pf"].clip(-most, most)
        if "pg" not in given or (np.maximum(case.pgmax, -case.pgmin) >= _UNLIMITED).any():
            prices = formulation.nodal_prices(case, inputs, y)
            change = _affordable(case, inputs, prices) - prices
            change = change.min(-1) + change.max(-1)
            y["power_balance"], prices = y["power_balance"] + change, prices + change[:, None]
            y["pg"] = headroom_dual(formulation, case, inputs, prices, y["reserve_requirement"])
    yield y


def _affordable(case: Case, inputs: Batch, prices: np.ndarray) -> np.ndarray:
    """A unit without a limit, such as an external grid, would turn the least error of its price into a huge loss."""
    linear = in_service(np.ones((len(prices), case.G)), inputs.get("gen_status")) * (case.quadratic_cost == 0)
    dearest = case.c1 + kinks.by_generator(case, kinks.rises(case, inputs)) if len(case.kink_gen) else case.c1
    for limit, cost, nearer in ((-case.pgmin, case.c1, np.maximum), (case.pgmax, dearest, np.minimum)):
        rows, units = np.nonzero(linear * (limit >= _UNLIMITED) * ~case.is_terminal)
        if len(rows):
            nearer.at(
                prices := prices.copy(), (rows, case.gen_bus[units]), np.broadcast_to(cost, linear.shape)[rows, units]
            )
    return prices


def _free_angles(case: Case, inputs: Batch, y: Batch, given: Batch) -> Iterator[Batch]:
    """Keep either the prices, or the congestion duals and each island's mean price."""
    ohm = given.get("ohm_pf", given.get("pf", 0.0) - network.angle_difference(case, y["kcl_p"]))
    duals, shift = without_angles(case, inputs, ohm, y["va_diff"])
    yield y | duals
    means = at_buses(case, shift, case.island_ref)[:, case.island_ref] / np.bincount(case.island_ref)[case.island_ref]
    yield y | duals | {"kcl_p": y["kcl_p"] + shift - means}


def _conic(formulation: SOCOPF, case: Case, inputs: Batch, y: Batch, given: Batch) -> Iterator[Batch]:
    """Choose each missing dual so that it cancels the reduced cost of the variables in its row."""
    y = y | {name: dual for name, dual in ohm_duals(case, inputs, y).items() if name not in given}
    if "jabr" not in given:
        yield from (y | {"jabr": jabr_dual(formulation, case, inputs, y, tilt)} for tilt in (None, 0.0))
    elif any(f"ohm_{flow}" not in given for flow in network.FLOWS):
        yield y
