"""The DC approximation: model 4 of the paper."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, in_service
from pglearn_datasets.formulations.constraints import Constraint, Equal
from pglearn_datasets.formulations.schema import BRANCH, BUS, GEN, SCALAR, Bounds, Formulation, Key


class DCOPF(Formulation):
    kind = "DCOPF"
    linear = True
    primal: ClassVar[Mapping[str, Key]] = {"pg": GEN, "va": BUS, "pf": BRANCH}
    rows: ClassVar[Mapping[str, Key]] = {"slack_bus": SCALAR, "kcl_p": BUS, "ohm_pf": BRANCH, "va_diff": BRANCH}
    bounded = ("pg", "pf")

    def bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        return {
            "pg": network.switched_bounds(case.pgmin, case.pgmax, inputs.get("gen_status")),
            "pf": network.switched_bounds(-case.smax, case.smax, inputs.get("branch_status")),
        }

    def flows(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """pf = −b·(va_i − va_j)."""
        return {"pf": in_service(-case.b * network.angle_difference(case, x["va"]), inputs.get("branch_status"))}

    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        leaving = network.outflow(case, in_service(x["pf"], inputs.get("branch_status")))
        return {
            "slack_bus": Equal(x["va"][..., case.ref_bus]),
            "kcl_p": Equal(network.net_injection(case, inputs, x["pg"], inputs["pd"]) - leaving - case.gs),
            "ohm_pf": Equal(self.flows(case, inputs, x)["pf"] - x["pf"]),
            "va_diff": network.angle_limits(case, inputs, network.angle_difference(case, x["va"])),
        }

    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        status, price = inputs.get("branch_status"), y["kcl_p"]
        by_angle = in_service(y["va_diff"] - case.b * y["ohm_pf"], status)
        return {
            "pg": in_service(price[..., case.gen_bus], inputs.get("gen_status")),
            "va": network.outflow(case, by_angle) + y["slack_bus"][..., None] * (np.arange(case.N) == case.ref_bus),
            "pf": in_service(price[..., case.bus_to] - price[..., case.bus_fr], status) - y["ohm_pf"],
        }
