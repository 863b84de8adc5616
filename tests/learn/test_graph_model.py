import dataclasses

import numpy as np
import pytest
import torch
from unusual import unusual_case

from pglearn_datasets import evaluate, load_case
from pglearn_datasets.grid.case import INDICES, PUBLISHED_ARRAYS
from pglearn_datasets.learn import Physics, TensorLoader, load_model, losses, predict, train
from pglearn_datasets.learn.models.graph.model import GraphModel


def stirred(case):
    """A model whose heads, which start at 0, have a say."""
    torch.manual_seed(0)
    model = GraphModel(Physics(case), width=8, depth=2).double()
    for weights in model.parameters():
        weights.data += 0.05 * torch.randn_like(weights)
    return model


def demand(case):
    return {f"input/{name}": 0.8 * torch.tensor(getattr(case, name))[None] for name in ("pd", "qd")}


def test_it_trains_on_two_grids_and_predicts_for_any(small, small_n1, published, tmp_path):
    options = {"epochs": 1, "width": 8, "depth": 2, "split": "train[:12]", "progress": False}
    run = train([small_n1, published], "graph", tmp_path / "run", **options).parent
    assert evaluate(run / "predictions-2.h5")["samples"] == 19
    report = evaluate(predict(run, small, tmp_path / "other.h5", split="test[:4]"), partial=True)
    assert report["optimality_gap"]["mean"] < 0.03
    # Barely trained, it still moves the voltages in its last step, and the losses with them.
    assert report["violations"]["kcl_p"]["max"]["mean"] < 0.01 * load_case(small).pd.sum()
    assert torch.load(run / "model.pt")["format_version"] == 3
    moved = load_model(run, case := load_case("30_ieee"))
    assert moved.predict([demand(case)])["vm"].shape == (1, 30)


def test_the_numbering_of_the_parts_does_not_matter():
    case, random = load_case("30_ieee"), np.random.default_rng(0)
    order = {axis: random.permutation(case.size(axis)) for axis in PUBLISHED_ARRAYS}
    arrays = {name: getattr(case, name)[order[axis]] for axis, names in PUBLISHED_ARRAYS.items() for name in names}
    number = np.argsort(order["bus"])
    arrays |= {name: number[values] for name, values in arrays.items() if name in INDICES}
    other, model = dataclasses.replace(case, **arrays, ref_bus=int(number[case.ref_bus]), extras={}), stirred(case)
    x, y = model(demand(case)), model.on(Physics(other))(demand(other))
    for name, key in model.physics.formulation.primal.items():
        torch.testing.assert_close(y[name], x[name][:, order[key.axis]])


def test_it_reads_a_samples_own_fields_and_outages(small_n1):
    model = stirred(case := load_case(small_n1))
    batch = next(iter(TensorLoader(small_n1, 16, dtype=None)))
    x = model(batch)
    assert not x["pg"][~batch["input/gen_status"]].any()
    assert model.physics.violations(batch, x)["kcl_p"].amax(1).median() < 0.01
    fields = {"c1": case.c1[::-1].copy(), "smax": 0.3 * case.smax, "vmax": case.vmax - 0.03}
    given = batch | {f"input/{name}": torch.tensor(values).expand(16, -1) for name, values in fields.items()}
    torch.testing.assert_close(model(given), model.on(Physics(dataclasses.replace(case, **fields)))(batch))


@pytest.mark.parametrize("unlimited", [False, True])
def test_it_balances_islands_with_shifts_kinks_and_a_dc_line(unlimited):
    case = unusual_case()
    if unlimited:
        real = np.where(case.is_terminal, 0, np.inf)
        case = dataclasses.replace(case, pgmax=case.pgmax + real, qgmin=case.qgmin - real, qgmax=case.qgmax + real)
    model, batch = stirred(case), demand(case)
    x, physics = model(batch), model.physics
    broken = physics.violations(batch, x)
    assert broken["kcl_p"].max() < 0.01
    assert max(broken[name].max() for name in ("slack_bus", "pg", "qg", "vm")) < 1e-12
    losses.PenaltyLoss(physics, losses.ObjectiveLoss(physics))(batch, x).backward()
    assert all(weights.grad.isfinite().all() and weights.grad.any() for weights in model.parameters())
