import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from torch.autograd import gradcheck

from pglearn_datasets import load_case
from pglearn_datasets.learn import layers

BOUNDS = [layers.clamp, layers.sigmoid, layers.softplus, layers.tanh]
INF = float("inf")
seeds = st.integers(0, 2**31)
dtypes = st.sampled_from([torch.float32, torch.float64])


def uniform(seed, *shape, dtype=torch.float64):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def fleet(seed, dtype=torch.float64):
    """Limits, a dispatch within them and reserve offers. Some units are fixed, and some sit at a limit."""
    a, b, c, d = uniform(seed, 4, 8, 6, dtype=dtype)
    lower = a - 0.3
    upper = lower + 3 * (b - 0.2).clamp(min=0)
    return lower, upper, (lower + (upper - lower) * (1.4 * c - 0.2)).clamp(lower, upper), (upper - lower) * d


def assert_finite_gradients(result, *inputs):
    weights = torch.arange(1, result.shape[-1] + 1)
    assert result.isfinite().all()
    assert all(gradient.isfinite().all() for gradient in torch.autograd.grad((result * weights).sum(), inputs))


@pytest.mark.parametrize("layer", BOUNDS)
@given(seed=seeds, dtype=dtypes, size=st.sampled_from([1e-6, 1.0, 1e3, 1e30]))
def test_bound_repairs_stay_within_any_limits(layer, seed, dtype, size):
    lower, upper, _, _ = fleet(seed, dtype)
    lower[:, 0], upper[:, 1], lower[:, 2], upper[:, 2] = -INF, INF, -INF, INF
    x = (uniform(seed + 1, 8, 6, dtype=dtype) - 0.5) * size
    x[0, 3], x[1, 4] = lower[0, 3], upper[1, 4]
    repaired = layer(x.requires_grad_(), lower, upper)
    assert ((lower <= repaired) & (repaired <= upper)).all()
    assert torch.equal(repaired[:, 2], x[:, 2])
    assert_finite_gradients(repaired, x)


def test_bound_repairs_follow_their_formulas():
    x, lower, upper = torch.linspace(-4, 4, 17), torch.tensor(-1.0), torch.tensor(2.0)
    soft = torch.nn.functional.softplus
    torch.testing.assert_close(layers.sigmoid(x, lower, upper), -1 + 3 * x.sigmoid())
    torch.testing.assert_close(layers.tanh(x, lower, upper), 0.5 + 1.5 * x.tanh())
    torch.testing.assert_close(layers.softplus(x, lower, upper), -1 + soft(x + 1) - soft(x - 2))
    torch.testing.assert_close(layers.sigmoid(x, lower, upper + INF), -1 + soft(x + 1))


@pytest.mark.parametrize("layer", BOUNDS)
def test_bound_repair_gradients(layer):
    lower, upper = torch.tensor([[-1, 0, -INF, -INF], [0.5, INF, 0.3, INF]], dtype=torch.float64)
    x = 4 * uniform(0, 5, 4) - 2
    if layer is not layers.clamp:  # the smooth ones are smooth at the limits too
        x[0, :2], x[1, 0] = lower[:2], upper[0]
    assert gradcheck(layer, (x.requires_grad_(), lower, upper))


@given(seed=seeds, dtype=dtypes)
def test_power_balance_meets_the_demand_or_the_limits(seed, dtype):
    lower, upper, pg, _ = fleet(seed, dtype)
    least, most = lower.sum(-1), upper.sum(-1)
    demand = least + (most - least) * (1.4 * uniform(seed + 1, 8, dtype=dtype) - 0.2)
    repaired = layers.power_balance(pg.requires_grad_(), lower, upper, demand)
    assert ((lower <= repaired) & (repaired <= upper)).all()
    torch.testing.assert_close(repaired.sum(-1), demand.clamp(least, most), rtol=0, atol=32 * torch.finfo(dtype).eps)
    assert_finite_gradients(repaired, pg)


@pytest.mark.parametrize(
    ("pg", "upper", "demand", "expected"),
    [
        ([1.0, 2.0], [1.0, 2.0], 3.0, [1.0, 2.0]),
        ([1.0, 2.0], [1.0, 2.0], 9.0, [1.0, 2.0]),
        ([0.0, 0.0], [1.0, 2.0], 0.0, [0.0, 0.0]),
        ([0.0, 0.0], [0.0, 0.0], 1.0, [0.0, 0.0]),
        ([0.0, 0.0], [1e-40, 0.0], 1.0, [0.0, 0.0]),
        ([0.0, 0.0], [1.0, 2.0], 1.5, [0.5, 1.0]),
        ([1.0, 0.0], [1.0, INF], 7.0, [1.0, 6.0]),
        ([1.0, 0.0], [1.0, INF], 1.0, [1.0, 0.0]),
    ],
)
def test_power_balance_at_the_edges(pg, upper, demand, expected):
    pg = torch.tensor(pg, requires_grad=True)
    repaired = layers.power_balance(pg, torch.zeros(2), torch.tensor(upper), torch.tensor(demand))
    torch.testing.assert_close(repaired, torch.tensor(expected))
    assert_finite_gradients(repaired, pg)


@given(seed=seeds)
def test_reserves_are_met_whenever_a_linear_program_can_meet_them(seed):
    lower, upper, pg, rmax = fleet(seed)
    requirement = 1.1 * rmax.sum(-1) * uniform(seed + 1, 8) ** 0.2
    repaired = layers.reserves(pg.requires_grad_(), upper, rmax, requirement)
    assert_finite_gradients(repaired, pg)
    pg, repaired = pg.detach(), repaired.detach()
    assert ((lower - 1e-14 <= repaired) & (repaired <= upper + 1e-14)).all()
    torch.testing.assert_close(repaired.sum(-1), pg.sum(-1), rtol=0, atol=1e-14)

    enough = rmax.minimum(upper - pg).sum(-1) > requirement + 1e-14
    assert torch.equal(repaired[enough], pg[enough])
    for i in range(2):
        is_r = np.repeat([0.0, 1.0], 6)
        limits = [*zip(lower[i], upper[i], strict=True), *((0, most) for most in rmax[i])]
        best = linprog(-is_r, np.tile(np.eye(6), 2), upper[i].tolist(), [1 - is_r], [pg[i].sum().item()], limits)
        assert rmax[i].minimum(upper[i] - repaired[i]).sum() >= min(requirement[i], -best.fun) - 1e-7


@pytest.mark.parametrize(
    ("pg", "upper", "rmax", "expected"),
    [
        ([2.0, 2.0], [2.0, 2.0], [1.0, 1.0], [2.0, 2.0]),
        ([0.0, 0.0], [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]),
        ([1.0, 1.0], [2.0, 2.0], [1.0, 1.0], [1.0, 1.0]),
        ([2.0, 0.0], [2.0, INF], [1.0, 0.0], [1.0, 1.0]),
    ],
)
def test_reserves_at_the_edges(pg, upper, rmax, expected):
    pg = torch.tensor(pg, requires_grad=True)
    repaired = layers.reserves(pg, torch.tensor(upper), torch.tensor(rmax), torch.tensor(1.0))
    assert repaired.tolist() == expected
    assert_finite_gradients(repaired, pg)


def test_dispatch_repair_gradients():
    a, b, c = uniform(3, 3, 8, 6)
    lower, upper, rmax = -a, 1 + b, 0.3 + 0.5 * a
    pg = (lower + (upper - lower) * c**0.3).requires_grad_()
    demand = (pg.sum(-1).detach() + torch.linspace(-0.5, 0.5, 8)).requires_grad_()
    assert gradcheck(layers.power_balance, (pg, lower, upper, demand))
    requirement = (0.9 * rmax.sum(-1)).requires_grad_()
    assert not torch.equal(layers.reserves(pg, upper, rmax, requirement), pg)
    assert gradcheck(layers.reserves, (pg, upper, rmax, requirement))


@pytest.fixture(scope="module")
def branches():
    case = load_case("14_ieee")
    return [torch.tensor(getattr(case, name)) for name in ("bus_fr", "bus_to", "dvamin", "dvamax")]


@given(seed=seeds, size=st.sampled_from([0.0, 0.1, 1.0, 1e6]), anchored=st.booleans())
def test_angle_repairs_meet_the_limits_of_a_meshed_grid(branches, seed, size, anchored):
    fr, to, lower, upper = branches
    anchor = 5 * uniform(seed + 2, 14) if anchored else None
    if anchored:  # many of these limits exclude 0
        lower, upper = (limit + anchor[fr] - anchor[to] for limit in (lower, upper))
    va, status = (size * uniform(seed, 8, 14)).requires_grad_(), uniform(seed + 1, 8, 20) > 0.2
    repaired = layers.slack_angle(layers.angle_differences(va, fr, to, lower, upper, status, anchor), 3)
    before, after = (angles[:, fr] - angles[:, to] for angles in (va, repaired))
    assert (((lower - 1e-13 <= after) & (after <= upper + 1e-13)) | ~status).all()
    assert not repaired[:, 3].any()
    fine = (((lower <= before) & (before <= upper)) | ~status).all(-1)
    torch.testing.assert_close(after[fine], before[fine])
    assert_finite_gradients(repaired, va)


@pytest.mark.parametrize(("limit", "expected"), [(0.0, [0.0, 0.0, 0.0]), (INF, [1.0, 1.0, 3.0])])
def test_angle_limits_of_zero_and_infinity(limit, expected):
    va, limits = torch.tensor([1.0, 1.0, 3.0], requires_grad=True), torch.full((2,), limit)
    repaired = layers.angle_differences(va, torch.tensor([0, 1]), torch.tensor([1, 2]), -limits, limits)
    assert repaired.tolist() == expected
    assert_finite_gradients(repaired, va)


def test_angle_repair_gradients(branches):
    va = (uniform(0, 2, 14) * torch.tensor([[0.1], [3.0]])).requires_grad_()
    assert gradcheck(lambda va: layers.slack_angle(layers.angle_differences(va, *branches), 0), va)
