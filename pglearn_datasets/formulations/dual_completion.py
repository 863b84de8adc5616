"""The duals that follow in closed form from a few others, for NumPy and torch.

No bound depends on these choices for its validity. They make it tight, by cancelling the reduced costs that a wide
range or a large admittance would multiply.
"""

from pglearn_datasets.formulations import kinks, network
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, in_service, namespace, where
from pglearn_datasets.formulations.economic_dispatch import EconomicDispatch
from pglearn_datasets.formulations.ptdf import ptdf_prices
from pglearn_datasets.formulations.socopf import SOCOPF

_TINY = 1e-20  # under a root, where 0 has no gradient


def without_angles(case: Grid, inputs: Arrays, ohm: Array, va_diff: Array) -> tuple[dict[str, Array], Array]:
    """DC's angles are free, so Aᵀ·(va_diff + dc_b·ohm_pf) must vanish.

    Return duals for which it does, and the change of the prices that leaves the flows' reduced costs as they were.
    """
    carries = case.dc_b != 0
    va_diff = in_service(network.where_limited(case, inputs, va_diff), carries)
    limit = where(va_diff > 0, case.dvamin, case.dvamax)
    va_diff = in_service(va_diff, namespace(limit).isfinite(limit))
    shift = ptdf_prices(case, inputs, ohm + va_diff / where(carries, case.dc_b, 1.0))
    ohm = ohm - network.angle_difference(case, shift)
    return {"slack_bus": 0 * shift[..., 0], "va_diff": va_diff, "ohm_pf": ohm}, shift


def ohm_duals(case: Grid, inputs: Arrays, y: Arrays) -> dict[str, Array]:
    """SOC's, which leave no reduced cost on the flows."""
    ends = (("f", case.bus_fr, y["sm_fr"]), ("t", case.bus_to, y["sm_to"]))
    return {
        f"ohm_{kind}{end}": thermal[..., at] - in_service(y[f"kcl_{kind}"][..., bus], inputs.get("branch_status"))
        for end, bus, thermal in ends
        for at, kind in ((1, "p"), (2, "q"))
    }


def jabr_dual(formulation: SOCOPF, case: Grid, inputs: Arrays, y: Arrays, tilt: Array | None = None) -> Array:
    """The dual on the cone's edge that leaves no reduced cost on wr and wi.

    One choice is left: how the branch's cost is shared between the w at its two ends. The from end gets `tilt` more
    than the to end. Stated so, an error of the prices costs only its square. None takes the two voltages as equal.
    """
    xp = namespace(y["ohm_pf"])
    priced = formulation.priced_gradients(case, inputs, {}, {**y, "jabr": xp.stack([0 * y["ohm_pf"]] * 4, -1)})
    lead = 0.0
    if tilt is not None:
        at_from, at_to = (
            case.gff * y["ohm_pf"] - case.bff * y["ohm_qf"],
            case.gtt * y["ohm_pt"] - case.btt * y["ohm_qt"],
        )
        lead = in_service(at_to - at_from - tilt, inputs.get("branch_status"))
    size = (priced["wr"] ** 2 + priced["wi"] ** 2 + lead**2 + _TINY) ** 0.5
    return xp.stack([(size + lead) * 0.5**0.5, (size - lead) * 0.5**0.5, -priced["wr"], -priced["wi"]], -1)


def headroom_dual(formulation: EconomicDispatch, case: Grid, inputs: Arrays, prices: Array, reserve: Array) -> Array:
    """The best dual of pg + r ≤ pgmax: what a unit earns at the output where the reserve's price stops it."""
    finite, worth = namespace(prices).isfinite(case.pgmax), network.generator_prices(case, inputs, prices)

    def earned(held: Array) -> Array:
        pg = in_service(case.pgmax - held, finite)
        marginal = case.c1 + 2 * case.quadratic_cost * pg
        return (worth - marginal - (kinks.added_slope(case, inputs, pg) if len(case.kink_gen) else 0)).clip(min=0)

    rmin, rmax = formulation.bounds(case, inputs)["r"]
    return -in_service(earned(rmax).clip(max=reserve[..., None]).clip(min=earned(rmin)), finite)
