"""Economic dispatch with reserves and PTDF flows, as in E2ELR and PGLearn.jl."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, in_service
from pglearn_datasets.formulations.constraints import Between, Constraint, Equal
from pglearn_datasets.formulations.ptdf import ptdf_flows, ptdf_prices, shift_flows
from pglearn_datasets.formulations.schema import BRANCH, GEN, SCALAR, Bounds, Formulation, Key


@dataclass(frozen=True)
class EconomicDispatch(Formulation):
    """Economic dispatch with reserves: one balance for the whole grid, and DC flows by distribution factors (PTDF).

    It is called `ED` with hard ratings, and `EDSoftThermal` with soft ones. It refuses a grid with several islands.

    - Further inputs: the `reserve_requirement`, and each generator's limits of reserve, `rmin` and `rmax`.
    - Variables: each generator's output `pg` and reserve `r`, and each branch's flow `pf` and overload `δf`. `r` and
      `δf` have bounds.
    - Rows: `power_balance` is Σpg = Σpd, and `reserve_requirement` the least Σr. `ptdf_flow` gives the flows. `pg` is
      pgmin ≤ pg ≤ pgmax − r, and `pf` is |pf| ≤ smax + δf.

    Args:
        soft_thermal_limit: Let a flow exceed its rating by δf. Otherwise δf is 0.
        thermal_penalty: The cost of one per unit of δf.
        iterative_ptdf_tol: For PGLearn.jl's configs, and without effect. PGLearn.jl adds flow limits in rounds; here
            all are there from the start, for the same optimum.
        max_ptdf_iterations: Likewise without effect.
        max_ptdf_per_iteration: Likewise without effect.

    Example:
        ```python
        from pglearn_datasets import load_case, solve

        case = load_case("14_ieee")
        inputs = {"reserve_requirement": 0.5, "rmax": 0.2 * case.pgmax}
        labels = solve(case, inputs, formulation="ED")
        print(labels["ED/primal/pg"], labels["ED/primal/r"])
        ```
    """

    soft_thermal_limit: bool = False
    thermal_penalty: float = 150000.0
    iterative_ptdf_tol: InitVar[float] = 1e-6
    max_ptdf_iterations: InitVar[int] = 128
    max_ptdf_per_iteration: InitVar[int] = 8

    kind = "EconomicDispatch"
    linear = True
    inputs: ClassVar[Mapping[str, Key]] = {
        **Formulation.inputs,
        "reserve_requirement": SCALAR,
        "rmin": GEN,
        "rmax": GEN,
    }
    primal: ClassVar[Mapping[str, Key]] = {"pg": GEN, "r": GEN, "pf": BRANCH, "δf": BRANCH}
    rows: ClassVar[Mapping[str, Key]] = {
        "power_balance": SCALAR,
        "reserve_requirement": SCALAR,
        "ptdf_flow": BRANCH,
        "pg": GEN,
        "pf": BRANCH,
    }
    bounded = ("r", "δf")

    def __post_init__(self, tolerance: float, rounds: int, per_round: int) -> None:
        if not isinstance(self.soft_thermal_limit, bool) or not 0 < self.thermal_penalty < np.inf:
            raise TypeError("soft_thermal_limit is true or false, and thermal_penalty is a positive number")
        numbers = all(isinstance(value, Real) for value in (tolerance, rounds, per_round))
        if not (numbers and tolerance >= 0 and rounds > 0 and per_round > 0):
            raise TypeError("iterative_ptdf_tol is a number from 0, and the two max_ptdf limits are positive numbers")

    def check_case(self, case: Grid) -> None:
        if len(case.other_refs):
            raise PGLearnError(
                f"Economic dispatch has one power balance, but the grid has {len(case.ref_buses)} islands. "
                "Use DCOPF, or the basic network mode, which keeps the largest island."
            )

    def bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        # r ≤ pgmax − pgmin follows from the `pg` rows. Stating it lets one signed dual serve both of them.
        most = inputs["rmax"].clip(max=case.pgmax - case.pgmin)
        none = 0 * case.smax
        overload = none + np.inf if self.soft_thermal_limit else none
        return {
            "r": network.switched_bounds(inputs["rmin"], most, inputs.get("gen_status")),
            "δf": network.switched_bounds(none, overload, inputs.get("branch_status")),
        }

    def implied_bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        pg = network.switched_bounds(case.pgmin, case.pgmax, inputs.get("gen_status"))
        return self.bounds(case, inputs) | {"pg": pg}

    def flows(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """pf = Φ·(generation − demand), and in MATPOWER's DC model what the phase shifts drive."""
        injection = network.net_injection(case, inputs, x["pg"], inputs["pd"])
        if case.dc_model != "matpower":
            return {"pf": ptdf_flows(case, inputs, injection)}
        held = shift_flows(case, inputs)
        return {"pf": ptdf_flows(case, inputs, injection + network.outflow(case, held)) - held}

    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        self.check_case(case)
        gens = inputs.get("gen_status")
        output = x["pg"] * (1 + case.far_share) if len(case.dcline_from) else x["pg"]
        pgmin, pgmax = network.switched_bounds(case.pgmin, case.pgmax, gens)
        rating = in_service(case.smax, inputs.get("branch_status")) + x["δf"] * float(self.soft_thermal_limit)
        return {
            "power_balance": Equal(in_service(output, gens).sum(-1) - inputs["pd"].sum(-1)),
            "reserve_requirement": Between(inputs["reserve_requirement"], in_service(x["r"], gens).sum(-1), np.inf),
            "ptdf_flow": Equal(self.flows(case, inputs, x)["pf"] - x["pf"]),
            "pg": Between(pgmin, x["pg"], pgmax - x["r"]),
            "pf": Between(-rating, x["pf"], rating),
        }

    def objective(self, case: Grid, inputs: Arrays, x: Arrays) -> Array:
        return super().objective(case, inputs, x) + self.thermal_penalty * x["δf"].sum(-1)

    def objective_gradient(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        return super().objective_gradient(case, inputs, x) | {"δf": 0 * x["δf"] + self.thermal_penalty}

    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        gens = inputs.get("gen_status")
        price = self.nodal_prices(case, inputs, y)
        return {
            "pg": network.generator_prices(case, inputs, price) + y["pg"],
            "r": in_service(y["reserve_requirement"][..., None] * (case.gen_bus >= 0), gens) + y["pg"].clip(max=0),
            "pf": y["pf"] - y["ptdf_flow"],
            "δf": abs(y["pf"]) * float(self.soft_thermal_limit),
        }

    def nodal_prices(self, case: Grid, inputs: Arrays, y: Arrays) -> Array:
        return y["power_balance"][..., None] + ptdf_prices(case, inputs, y["ptdf_flow"])
