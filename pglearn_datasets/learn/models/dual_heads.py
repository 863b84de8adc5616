"""From a network's outputs to all duals of a formulation. Outputs of 0 give the duals of one solved instance.

A head takes the few duals that are free to choose, each at a scale that suits it, and completes the rest in closed
form, so that no admittance multiplies the network's errors.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Grid, at_buses, in_service
from pglearn_datasets.formulations.dual_completion import headroom_dual, jabr_dual, ohm_duals, without_angles
from pglearn_datasets.formulations.ptdf import ptdf_prices
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.physics import Tensors

_LEAK = 0.02


class Output(NamedTuple):
    """`unit` is a share of the mean price. A `sparse` output is all but flat from −1 to 1: it is the dual of a limit
    that seldom binds, where noise would cost the limit's whole size."""

    size: int
    unit: float
    sparse: bool = False


class Head(nn.Module):
    """`head(grid, inputs, output)` gives the duals, and `head.start(grid, inputs, y)` makes y those of output 0."""

    centre: Tensor
    price: Tensor

    def __init__(self, formulation: Any, outputs: Mapping[str, Output]) -> None:
        super().__init__()
        self.formulation, self._outputs = formulation, outputs
        self.register_buffer("centre", torch.zeros(sum(output.size for output in outputs.values())))
        self.register_buffer("price", torch.ones(()))

    def _centre_on(self, values: Tensors) -> None:
        for name, centre in self._split(self.centre).items():
            _, unit, sparse = self._outputs[name]
            value = values[name].flatten() / (unit * self.price)
            centre.copy_(value + (1 / _LEAK - 1) * value.clamp(-_LEAK, _LEAK) if sparse else value)

    def _values(self, output: Tensor) -> dict[str, Tensor]:
        values = self._split(self.centre + output)
        for name, value in values.items():
            _, unit, sparse = self._outputs[name]
            values[name] = (value - (1 - _LEAK) * value.clamp(-1, 1) if sparse else value) * (unit * self.price)
        return values

    def _split(self, values: Tensor) -> dict[str, Tensor]:
        return dict(zip(self._outputs, values.split([each.size for each in self._outputs.values()], -1), strict=True))


class DCHead(Head):
    """A congestion dual for each branch, and the price at each reference bus. The other prices follow by PTDF."""

    def __init__(self, formulation: Any, case: Case) -> None:
        outputs = {"level": Output(len(case.ref_buses), 0.1), "congestion": Output(case.E, 0.1, sparse=True)}
        super().__init__(formulation, outputs)

    def start(self, grid: Grid, inputs: Tensors, y: Tensors) -> None:
        congestion = y["pf"] + y["va_diff"] / grid.dc_b.where(grid.dc_b != 0, torch.inf)
        self._centre_on({"level": y["kcl_p"][..., grid.ref_buses], "congestion": congestion})

    def forward(self, grid: Grid, inputs: Tensors, output: Tensor) -> dict[str, Tensor]:
        values, (least, most) = self._values(output), flow_limits(grid)
        congestion = in_service(values["congestion"], inputs.get("branch_status"))
        on_angle = torch.where(congestion < 0, most < grid.smax, least > -grid.smax)
        by_rating, by_angle = congestion * ~on_angle, congestion * on_angle * grid.dc_b
        y, spread = without_angles(grid, inputs, by_rating, by_angle)
        if _has_merit_order(grid):
            lower, upper = working_range(grid, inputs)
            demand = inputs["pd"].sum(-1) + grid.gs.sum() - lower.sum(-1)
            level = _clearing_price(grid.c1 - spread[..., grid.gen_bus], upper - lower, demand)
        else:
            level = at_buses(grid, values["level"], grid.ref_buses)[..., grid.island_ref]
        return y | {"kcl_p": level + spread, "pf": by_rating}


class DispatchHead(Head):
    """A congestion dual for each branch, and the prices of power and of reserves."""

    def __init__(self, formulation: Any, case: Case) -> None:
        outputs = {"power_balance": Output(1, 0.1), "reserve_requirement": Output(1, 0.1, sparse=True)}
        super().__init__(formulation, outputs | {"ptdf_flow": Output(case.E, 0.1, sparse=True)})

    def start(self, grid: Grid, inputs: Tensors, y: Tensors) -> None:
        self._centre_on(y)

    def forward(self, grid: Grid, inputs: Tensors, output: Tensor) -> dict[str, Tensor]:
        values = self._values(output)
        congestion = in_service(values["ptdf_flow"], inputs.get("branch_status"))
        if self.formulation.soft_thermal_limit:
            congestion = congestion.clamp(-self.formulation.thermal_penalty, self.formulation.thermal_penalty)
        level, reserve = values["power_balance"], values["reserve_requirement"].abs()
        spread = ptdf_prices(grid, inputs, congestion)
        if _has_merit_order(grid):  # past its knee, a unit also gives up the price of its reserve
            (lower, upper), (rmin, rmax) = working_range(grid, inputs), self.formulation.bounds(grid, inputs)["r"]
            offers, sizes = grid.c1 - spread[..., grid.gen_bus], torch.cat([upper - rmax - lower, rmax - rmin], -1)
            level = _clearing_price(
                torch.cat([offers, offers + reserve], -1), sizes, inputs["pd"].sum(-1) - lower.sum(-1)
            )
        y = {"power_balance": level[:, 0], "reserve_requirement": reserve[:, 0], "ptdf_flow": congestion}
        return y | {
            "pg": headroom_dual(self.formulation, grid, inputs, level + spread, reserve[:, 0]),
            "pf": congestion,
        }


class SOCHead(Head):
    """Both prices at each bus, the duals of ratings and angle limits, and the tilt of each branch's `jabr_dual`.

    One more output scales them all, which is most of what a change of the total demand does.
    """

    def __init__(self, formulation: Any, case: Case) -> None:
        outputs = {"growth": Output(1, 0.1), "kcl_p": Output(case.N, 0.1), "kcl_q": Output(case.N, 0.01)}
        outputs |= {"tilt": Output(case.E, 0.01), "va_diff": Output(case.E, 0.5, sparse=True)}
        outputs |= {"sm_p": Output(2 * case.E, 0.1, sparse=True), "sm_q": Output(2 * case.E, 0.02, sparse=True)}
        super().__init__(formulation, outputs)

    def start(self, grid: Grid, inputs: Tensors, y: Tensors) -> None:
        moved = jabr_dual(self.formulation, grid, inputs, y, 0.0) - y["jabr"]
        tilt, thermal = (moved[..., 0] - moved[..., 1]) * 0.5**0.5, torch.cat([y["sm_fr"], y["sm_to"]], -2)
        self._centre_on({**y, "growth": self.price, "tilt": tilt, "sm_p": thermal[..., 1], "sm_q": thermal[..., 2]})

    def forward(self, grid: Grid, inputs: Tensors, output: Tensor) -> dict[str, Tensor]:
        values, status = self._values(output), inputs.get("branch_status")
        growth = values.pop("growth") / self.price
        values = {name: growth * value for name, value in values.items()}
        y = {"kcl_p": values["kcl_p"], "kcl_q": values["kcl_q"], "va_diff": in_service(values["va_diff"], status)}
        for name, *parts in zip(
            ("sm_fr", "sm_to"), values["sm_p"].chunk(2, -1), values["sm_q"].chunk(2, -1), strict=True
        ):
            p, q = (in_service(part, status) for part in parts)
            y[name] = torch.stack([(p**2 + q**2 + 1e-20).sqrt(), p, q], -1)  # the root of 0 has no gradient
        y |= ohm_duals(grid, inputs, y)
        return y | {"jabr": jabr_dual(self.formulation, grid, inputs, y, values["tilt"])}


def flow_limits(grid: Grid) -> tuple[Tensor, Tensor]:
    """The DC flows that both a branch's rating and its angle limits allow."""
    ends = [(grid.dc_b * (limit - grid.dc_shift)).nan_to_num(0.0) for limit in (grid.dvamin, grid.dvamax)]
    return torch.minimum(*ends).maximum(-grid.smax), torch.maximum(*ends).minimum(grid.smax)


def working_range(grid: Grid, inputs: Tensors, name: str = "pg") -> tuple[Tensor, Tensor]:
    """The limits of pg or qg, but for those that no demand comes near, such as an external grid's."""
    reach = 3 * (inputs["pd"].abs().sum(-1, keepdim=True) + grid.gs.abs().sum() + grid.bs.abs().sum()) + 10
    lower, upper = getattr(grid, f"{name}min"), getattr(grid, f"{name}max")
    limits = lower.maximum(-reach).minimum(upper), upper.minimum(reach).maximum(lower)
    return network.switched_bounds(*limits, inputs.get("gen_status"))


def _has_merit_order(grid: Grid) -> bool:
    """With linear costs and one market, the best system price is found by a sort. Otherwise it is predicted."""
    return not (len(grid.kink_gen) or len(grid.dcline_from) or len(grid.other_refs) or grid.quadratic_cost.any())


def _clearing_price(offers: Tensor, sizes: Tensor, demand: Tensor) -> Tensor:
    """The price of the offer that meets the last of the demand."""
    prices, order = offers.sort(-1)
    cheaper = (sizes.gather(-1, order).cumsum(-1) < demand[:, None]).sum(-1, keepdim=True)
    return prices.gather(-1, cheaper.clamp(max=prices.shape[-1] - 1))
