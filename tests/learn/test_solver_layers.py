"""The layers that solve something: their results by the physics, and their gradients by finite differences."""

import numpy as np
import pytest
import torch
from helpers import sampled
from unusual import unusual_case

from pglearn_datasets import load_case, solve
from pglearn_datasets.formulations.columns import take
from pglearn_datasets.learn import Physics, layers


def instances(case, kind="ACOPF", count=2, **options):
    inputs = sampled(case, 12, low_high=(0.7, 0.9), **options)
    columns = solve(
        case, {name: inputs[name] for name in ("pd", "qd", "gen_status", "branch_status")}, formulation=kind
    )
    columns = take(columns, np.flatnonzero(np.isfinite(columns[f"{kind}/meta/primal_objective_value"]))[:count])
    return {name: torch.tensor(values) for name, values in columns.items() if values.dtype != object}


@pytest.fixture(scope="module", params=["outages", "unusual"])
def grid(request):
    case = load_case("24_ieee_rts") if request.param == "outages" else unusual_case()
    return Physics(case).double(), instances(case, n_minus_1=request.param == "outages")


def test_the_power_flow_of_a_label_s_set_points_is_the_label(grid):
    physics, batch = grid
    label = physics.labels(batch)
    x = layers.PowerFlow(physics, reactive_limits=False)(batch, label["pg"], label["vm"])
    assert x.solved.all()
    for name in label.keys() - {"qg"}:
        torch.testing.assert_close(x[name], label[name], atol=1e-5, rtol=0, msg=name)
    assert max(values.max() for values in physics.violations(batch, x).values()) < 1e-4


def test_a_bus_leaves_its_set_point_only_at_the_reactive_limit_on_that_side(grid):
    physics, batch = grid
    label, buses = physics.labels(batch), physics.grid.gen_bus
    vm = label["vm"] + 0.03 * torch.randn(label["vm"].shape, generator=torch.manual_seed(0))
    x = layers.PowerFlow(physics)(batch, label["pg"], vm)
    (least, most), off = physics.bounds(batch)["qg"], (x["vm"] - vm)[:, buses]
    assert x.solved.all()
    assert (off != 0).any()
    assert max(physics.violations(batch, x)[name].max() for name in ("kcl_p", "kcl_q", "qg")) < 1e-8
    assert ((off >= 0) | (x["qg"] > most - 1e-9)).all()
    assert ((off <= 0) | (x["qg"] < least + 1e-9)).all()


@pytest.mark.parametrize("limits", [False, True])
def test_the_gradients_of_the_power_flow(grid, limits):
    physics, batch = grid
    label, layer, case = physics.labels(batch), layers.PowerFlow(physics, limits), physics.case
    vm = label["vm"] + 0.02 * torch.randn(label["vm"].shape, generator=torch.manual_seed(0))
    x = torch.tensor(-case.b / (case.g**2 + case.b**2)).repeat(2, 1)

    def flow(pg, vm, pd, qd, x, qgmax):
        given = {"input/pd": pd, "input/qd": qd, "input/x": x, "input/qgmax": qgmax}
        return tuple(layer(batch | given, pg, vm).values())

    given = label["pg"], vm, batch["input/pd"], batch["input/qd"], x, torch.tensor(case.qgmax + 0.01).repeat(2, 1)
    assert torch.autograd.gradcheck(flow, [each.clone().requires_grad_() for each in given], fast_mode=True)


@pytest.mark.parametrize("kind", ["ACOPF", "SOCOPF", "DCOPF"])
def test_the_solver_layer_gives_the_label_and_its_gradients(grid, kind):
    case = grid[0].case
    physics, batch = Physics(case, kind).double(), instances(case, kind, n_minus_1=not len(case.kink_gen))
    layer, names = layers.OptimalPowerFlow(physics), ["pd", "qd", "c1", "kink_slope" if len(case.kink_gen) else "c2"]
    x = layer(batch)
    torch.testing.assert_close(
        physics.objective(batch, x), batch[f"{kind}/meta/primal_objective_value"], rtol=1e-6, atol=0
    )
    assert max(values.max() for values in physics.violations(batch, x).values()) < 1e-6

    def optimum(*values):
        x = layer(batch | {f"input/{name}": each for name, each in zip(names, values, strict=True)})
        return *x.values(), x.prices / 1000

    given = [batch.get(f"input/{name}", torch.tensor(getattr(case, name)).repeat(2, 1)) for name in names]
    given[-1] = given[-1] + 1  # no step makes a cost concave
    assert torch.autograd.gradcheck(optimum, [each.clone().requires_grad_() for each in given], fast_mode=True)


def test_an_infeasible_instance_is_nan_and_leaves_the_other_s_gradient():
    physics = Physics(case := load_case("14_ieee")).double()
    pd = torch.tensor(np.outer([1, 3], case.pd), requires_grad=True)
    x = layers.OptimalPowerFlow(physics)(batch := {"input/pd": pd, "input/qd": torch.tensor(np.outer([1, 3], case.qd))})
    physics.objective(batch, x)[x.solved].sum().backward()
    assert x.solved.tolist() == [True, False]
    assert x["pg"][1].isnan().all()
    torch.testing.assert_close(pd.grad[0], x.prices[0, physics.grid.load_bus].detach(), rtol=1e-6, atol=0)
    assert not pd.grad[1].any()


@pytest.mark.parametrize("noise", [0.003, 0.3])
def test_the_repair_ends_feasible_and_near(grid, noise):
    physics, batch = grid
    label, random = physics.labels(batch), torch.manual_seed(0)
    start = {name: values + noise * torch.randn(values.shape, generator=random) for name, values in label.items()}
    x = layers.Repair(physics)(batch, start)
    assert x.solved.all()
    assert max(values.max() for values in physics.violations(batch, x).values()) < 1e-4
    assert (x["pg"] - label["pg"]).abs().max() < 10 * noise
