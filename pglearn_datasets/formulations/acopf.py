"""AC-OPF in polar voltages: model 1 of the paper."""

from collections.abc import Mapping
from typing import ClassVar

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, at_buses, cos, sin
from pglearn_datasets.formulations.constraints import Constraint, Disk
from pglearn_datasets.formulations.schema import BRANCH, BUS, GEN, SCALAR, Bounds, Formulation, Key


class ACOPF(Formulation):
    """AC optimal power flow in polar voltages: the cheapest dispatch under the full equations of power flow.

    It is not convex, so a label is a local optimum.

    - Variables, by generator: the active and reactive outputs `pg` and `qg`. By bus: the voltage's magnitude `vm` and
      angle `va`. By branch: the active and reactive power that enters at the from end, `pf` and `qf`, and at the to
      end, `pt` and `qt`. All but `va` have bounds.
    - Rows: `slack_bus` fixes the reference angle. `kcl_p` and `kcl_q` balance each bus. `ohm_pf`, `ohm_qf`, `ohm_pt`
      and `ohm_qt` tie the flows to the voltages. `sm_fr` and `sm_to` are the ratings, and `va_diff` the angle limits.

    Example:
        ```python
        from pglearn_datasets import solve

        labels = solve("14_ieee", {}, formulation="ACOPF")
        print(labels["ACOPF/meta/primal_objective_value"], labels["ACOPF/primal/vm"])
        ```
    """

    kind = "ACOPF"
    linear = False
    primal: ClassVar[Mapping[str, Key]] = {
        "pg": GEN,
        "qg": GEN,
        "vm": BUS,
        "va": BUS,
        **dict.fromkeys(network.FLOWS, BRANCH),
    }
    rows: ClassVar[Mapping[str, Key]] = {
        "slack_bus": SCALAR,
        **network.POWER_FLOW_ROWS,
        "sm_fr": BRANCH,
        "sm_to": BRANCH,
        "va_diff": BRANCH,
    }
    bounded = ("pg", "qg", "vm", *network.FLOWS)

    def bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        return network.power_bounds(case, inputs) | {"vm": (case.vmin, case.vmax)}

    def flows(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """The four flows that `vm` and `va` give."""
        angle = network.angle_difference(case, x["va"])
        return network.branch_flows(case, inputs, *_voltage_products(case, x["vm"], angle))

    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        angle = network.angle_difference(case, x["va"])
        return {
            "slack_bus": network.reference_angles(case, x["va"]),
            **network.power_flow_rows(case, inputs, x, *_voltage_products(case, x["vm"], angle)),
            "sm_fr": Disk(case.smax, x["pf"], x["qf"]),
            "sm_to": Disk(case.smax, x["pt"], x["qt"]),
            "va_diff": network.angle_limits(case, inputs, angle),
        }

    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        by = network.power_flow_gradients(case, inputs, y)
        # The chain rule from (w, wr, wi) to (vm, va).
        vm_fr, vm_to = x["vm"][..., case.bus_fr], x["vm"][..., case.bus_to]
        angle = network.angle_difference(case, x["va"])
        cosine, sine = cos(angle), sin(angle)
        along = by["wr"] * cosine + by["wi"] * sine
        by_angle = (by["wi"] * cosine - by["wr"] * sine) * vm_fr * vm_to
        by_angle = by_angle + network.where_limited(case, inputs, y["va_diff"])
        by_vm = at_buses(case, along * vm_to, case.bus_fr) + at_buses(case, along * vm_fr, case.bus_to)
        return {
            "pg": by["pg"],
            "qg": by["qg"],
            "vm": by_vm + 2 * x["vm"] * by["w"],
            "va": network.outflow(case, by_angle) + network.at_references(case, y["slack_bus"]),
            **{name: by[name] + 2 * x[name] * y["sm_fr"] for name in ("pf", "qf")},
            **{name: by[name] + 2 * x[name] * y["sm_to"] for name in ("pt", "qt")},
        }


def _voltage_products(case: Grid, vm: Array, angle: Array) -> tuple[Array, Array, Array]:
    """w = vm², wr = vm_i·vm_j·cos(angle) and wi = vm_i·vm_j·sin(angle)."""
    product = vm[..., case.bus_fr] * vm[..., case.bus_to]
    return vm**2, product * cos(angle), product * sin(angle)
