"""The DC approximation: model 4 of the paper."""

from collections.abc import Mapping
from typing import ClassVar

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, in_service
from pglearn_datasets.formulations.constraints import Constraint, Equal
from pglearn_datasets.formulations.schema import BRANCH, BUS, GEN, SCALAR, Bounds, Formulation, Key


class DCOPF(Formulation):
    """The DC approximation: only active power, without losses, in flows that are linear in the angles.

    - Variables: each generator's output `pg`, each bus's angle `va`, and each branch's flow `pf`. `pg` has bounds, and
      those of `pf` are the ratings.
    - Rows: `slack_bus` fixes the reference angle. `kcl_p` balances each bus, so its dual is the nodal price. `ohm_pf`
      ties the flows to the angles, and `va_diff` is the angle limits.

    Example:
        ```python
        from pglearn_datasets import solve

        labels = solve("14_ieee", {}, formulation="DCOPF")
        print(labels["DCOPF/primal/pg"], labels["DCOPF/dual/kcl_p"])
        ```
    """

    kind = "DCOPF"
    linear = True
    broadcasts = True
    primal: ClassVar[Mapping[str, Key]] = {"pg": GEN, "va": BUS, "pf": BRANCH}
    rows: ClassVar[Mapping[str, Key]] = {"slack_bus": SCALAR, "kcl_p": BUS, "ohm_pf": BRANCH, "va_diff": BRANCH}
    bounded = ("pg", "pf")

    def bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        return {
            "pg": network.switched_bounds(case.pgmin, case.pgmax, inputs.get("gen_status")),
            "pf": network.switched_bounds(-case.smax, case.smax, inputs.get("branch_status")),
        }

    def flows(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """pf = −b·(va_i − va_j), or (va_i − va_j − shift)/(x·tap) in MATPOWER's model."""
        angle = network.angle_difference(case, x["va"])
        if case.dc_model == "matpower":
            angle = angle - case.dc_shift
        return {"pf": in_service(case.dc_b * angle, inputs.get("branch_status"))}

    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        leaving = network.outflow(case, in_service(x["pf"], inputs.get("branch_status")))
        return {
            "slack_bus": network.reference_angles(case, x["va"]),
            "kcl_p": Equal(network.net_injection(case, inputs, x["pg"], inputs["pd"]) - leaving - case.gs),
            "ohm_pf": Equal(self.flows(case, inputs, x)["pf"] - x["pf"]),
            "va_diff": network.angle_limits(case, inputs, network.angle_difference(case, x["va"])),
        }

    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        status, price = inputs.get("branch_status"), y["kcl_p"]
        by_angle = network.where_limited(case, inputs, y["va_diff"]) + in_service(case.dc_b * y["ohm_pf"], status)
        return {
            "pg": network.generator_prices(case, inputs, price),
            "va": network.outflow(case, by_angle) + network.at_references(case, y["slack_bus"]),
            "pf": in_service(price[..., case.bus_to] - price[..., case.bus_fr], status) - y["ohm_pf"],
        }
