"""Jabr's second-order cone relaxation, with one (wr, wi) per branch: model 2 of the paper."""

from collections.abc import Mapping
from typing import ClassVar

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, at_buses, cos, in_service, sin, tan, where
from pglearn_datasets.formulations.constraints import Between, Cone, Constraint, RotatedCone
from pglearn_datasets.formulations.schema import BRANCH, BUS, GEN, Bounds, Formulation, Key


class Relaxation(Formulation):
    """What the relaxations of AC-OPF share: all but the constraint that ties wr and wi to w."""

    linear = True
    primal: ClassVar[Mapping[str, Key]] = {
        "pg": GEN,
        "qg": GEN,
        "w": BUS,
        **dict.fromkeys(("wr", "wi", *network.FLOWS), BRANCH),
    }
    rows: ClassVar[Mapping[str, Key]] = {
        **network.POWER_FLOW_ROWS,
        "sm_fr": Key("branch", 3),
        "sm_to": Key("branch", 3),
        "va_diff": BRANCH,
    }
    bounded = tuple(primal)
    # Clarabel at 1e-6 leaves 7e-5 per unit in the balances of 300_ieee, and 1e-3 in Ohm's law on 1354_pegase.
    inexact_rows = tuple(network.POWER_FLOW_ROWS)

    def bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        """wr and wi get the range of vm_i·vm_j·cos θ and vm_i·vm_j·sin θ within the voltage and angle limits.

        Where an angle may reach 90°, only the voltage limits count.
        """
        least = case.vmin[..., case.bus_fr] * case.vmin[..., case.bus_to]
        most = case.vmax[..., case.bus_fr] * case.vmax[..., case.bus_to]
        low, high = case.sector_low, case.sector_high
        farthest = where(-low > high, low, high)
        nearest = low.clip(min=0) + high.clip(max=0)
        products = {
            "wr": (least * cos(farthest), most * cos(nearest)),
            "wi": (where(low < 0, most, least) * sin(low), where(high > 0, most, least) * sin(high)),
        }
        bounds = network.power_bounds(case, inputs) | {"w": (case.vmin**2, case.vmax**2)}
        for name, (lower, upper) in products.items():
            if len(case.wide_branches):
                lower, upper = where(case.is_wide, -most, lower), where(case.is_wide, most, upper)
            bounds[name] = network.switched_bounds(lower, upper, inputs.get("branch_status"))
        return bounds

    def flows(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """The four flows that `w`, `wr` and `wi` give."""
        return network.branch_flows(case, inputs, x["w"], x["wr"], x["wi"])

    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        status = inputs.get("branch_status")
        wr, wi = turned(case, in_service(x["wr"], status), in_service(x["wi"], status), -1)
        return {
            **network.power_flow_rows(case, inputs, x, x["w"], x["wr"], x["wi"]),
            "sm_fr": Cone(case.smax, x["pf"], x["qf"]),
            "sm_to": Cone(case.smax, x["pt"], x["qt"]),
            "va_diff": Between(tan(case.sector_low) * wr, wi, tan(case.sector_high) * wr),
        }

    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        return _with_ratings(y, with_angle_limits(case, inputs, y, network.power_flow_gradients(case, inputs, y)))


class SOCOPF(Relaxation):
    """Jabr's second-order cone relaxation of `ACOPF`. It is convex, and its cost is a lower bound on AC's.

    - Variables: AC's outputs and flows, and in place of the voltages `w` = vm² by bus, and
      `wr` + j·`wi` = V_from·conj(V_to) by branch. All have bounds.
    - Rows: AC's without `slack_bus`, and `jabr`, which is wr² + wi² ≤ w_from·w_to. `sm_fr`, `sm_to` and `jabr` are
      cones, whose duals have 3, 3 and 4 values for each branch.

    Example:
        ```python
        from pglearn_datasets import solve

        labels = solve("14_ieee", {}, formulation=["SOCOPF", "ACOPF"])
        for name in ("SOCOPF", "ACOPF"):
            print(name, labels[f"{name}/meta/primal_objective_value"])
        ```
    """

    kind = "SOCOPF"
    broadcasts = True
    rows: ClassVar[Mapping[str, Key]] = {
        **{name: key for name, key in Relaxation.rows.items() if name != "va_diff"},
        "jabr": Key("branch", 4),
        "va_diff": BRANCH,
    }

    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        rows = super().constraints(case, inputs, x)
        jabr = RotatedCone(x["w"][..., case.bus_fr], x["w"][..., case.bus_to], x["wr"], x["wi"])
        return {name: jabr if name == "jabr" else rows[name] for name in SOCOPF.rows}

    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        by, jabr = network.power_flow_gradients(case, inputs, y), y["jabr"]
        at_ends = at_buses(case, jabr[..., 0], case.bus_fr) + at_buses(case, jabr[..., 1], case.bus_to)
        by |= {"w": by["w"] + at_ends * 0.5**0.5, "wr": by["wr"] + jabr[..., 2], "wi": by["wi"] + jabr[..., 3]}
        return _with_ratings(y, with_angle_limits(case, inputs, y, by))


def with_angle_limits(case: Grid, inputs: Arrays, y: Arrays, by: dict[str, Array]) -> dict[str, Array]:
    """The gradients `by`, plus that of `va_diff`."""
    angle = in_service(y["va_diff"], inputs.get("branch_status"))
    slopes = tan(case.sector_low) * angle.clip(min=0) + tan(case.sector_high) * angle.clip(max=0)
    by_wr, by_wi = turned(case, -slopes, angle, 1)
    return by | {"wr": by["wr"] + by_wr, "wi": by["wi"] + by_wi}


def _with_ratings(y: Arrays, by: dict[str, Array]) -> dict[str, Array]:
    return by | {
        "pf": by["pf"] + y["sm_fr"][..., 1],
        "qf": by["qf"] + y["sm_fr"][..., 2],
        "pt": by["pt"] + y["sm_to"][..., 1],
        "qt": by["qt"] + y["sm_to"][..., 2],
    }


def turned(case: Grid, real: Array, imaginary: Array, sign: int) -> tuple[Array, Array]:
    """Turned by `sign` times the centre of each branch's angle limits. It is 0 where those make no convex sector."""
    if not len(case.wide_branches):
        return real, imaginary
    along, across = cos(case.sector_centre) * case.has_sector, sin(case.sector_centre) * case.has_sector * sign
    return real * along - imaginary * across, real * across + imaginary * along
