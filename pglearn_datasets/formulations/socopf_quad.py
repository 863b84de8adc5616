"""SOC with quadratic rows in place of cones. It has the same optimum, and one number for each of those duals."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, at_buses
from pglearn_datasets.formulations.constraints import Constraint, Disk, Hyperbolic
from pglearn_datasets.formulations.schema import BRANCH, Key
from pglearn_datasets.formulations.socopf import SOCOPF, Relaxation, with_angle_limits

RATINGS = {"sm_fr": ("pf", "qf"), "sm_to": ("pt", "qt")}


class SOCOPFQuad(Relaxation):
    """`SOCOPF` with quadratic rows in place of its cones.

    It has the same keys and the same optimum. The duals of `sm_fr`, `sm_to` and `jabr` are one number for each branch.

    Example:
        ```python
        from pglearn_datasets import solve

        labels = solve("14_ieee", {}, formulation="SOCOPFQuad")
        print(labels["SOCOPFQuad/dual/jabr"].shape)
        ```
    """

    kind = "SOCOPFQuad"
    linear = False
    rows: ClassVar[Mapping[str, Key]] = {**SOCOPF.rows, **dict.fromkeys((*RATINGS, "jabr"), BRANCH)}

    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        rows = super().constraints(case, inputs, x)
        rows |= {name: Disk(case.smax, x[p], x[q]) for name, (p, q) in RATINGS.items()}
        rows["jabr"] = Hyperbolic(x["w"][..., case.bus_fr], x["w"][..., case.bus_to], x["wr"], x["wi"])
        return {name: rows[name] for name in SOCOPFQuad.rows}

    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        by, jabr = with_angle_limits(case, inputs, y, network.power_flow_gradients(case, inputs, y)), y["jabr"]
        for name, parts in (RATINGS | {"jabr": ("wr", "wi")}).items():
            by |= {part: by[part] + 2 * y[name] * x[part] for part in parts}
        for near, far in ((case.bus_fr, case.bus_to), (case.bus_to, case.bus_fr)):
            by["w"] = by["w"] - at_buses(case, jabr * x["w"][..., far], near)
        return by


def quadratic_duals(case: Grid, x: Arrays, y: Arrays) -> dict[str, np.ndarray]:
    """From the duals of `SOCOPF`. At an optimum, a cone's dual is the quadratic row's times its gradient."""
    duals = dict(y)
    for name in RATINGS:
        duals[name] = -np.hypot(y[name][..., 1], y[name][..., 2]) / (2 * case.smax).clip(min=1e-12)
    product = (x["w"][..., case.bus_fr] * x["w"][..., case.bus_to]).clip(min=1e-12)
    return duals | {"jabr": -np.hypot(y["jabr"][..., 2], y["jabr"][..., 3]) / (2 * np.sqrt(product))}
