"""The model `dual`, and the hybrid that keeps what it certifies."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from datasets import Dataset
from unusual import congested

from pglearn_datasets import PGLearnError, PGLearnWarning, evaluate, solve
from pglearn_datasets.formulations.columns import prefixed, under
from pglearn_datasets.grid import read_case
from pglearn_datasets.learn import Hybrid, Physics, Proxy, TensorLoader, load_model, train
from pglearn_datasets.learn.models.dual import DualityGapLoss, DualProxy, gap_scores
from pglearn_datasets.learn.models.dual import loss as dual_loss
from pglearn_datasets.metrics.scoring.dual_bounds import certified_bound

KINDS = ("DCOPF", "EDSoftThermal", "SOCOPF")


def grid_for(kind, variant):
    if variant == "parts":
        return congested("EconomicDispatch" if kind.startswith("ED") else kind, "matpower")
    case = read_case("14_ieee")
    case = replace(case, smax=np.append(1.05, case.smax[1:]))
    if variant == "external grid":
        wide = {name: np.append(sign * 1e7, getattr(case, name)[1:]) for name, sign in (("pgmin", -1), ("pgmax", 1))}
        case = replace(case, **wide, qgmax=np.append(np.inf, case.qgmax[1:]))
    return case


def drawn(case, kind, levels):
    levels = np.array(levels)[:, None]
    inputs = {"pd": levels * case.pd, "qd": levels * case.qd}
    if kind.startswith("ED"):
        most = np.tile(0.6 * case.pgmax.clip(0, 0.6), (len(levels), 1))
        inputs |= {"rmin": most / 10, "rmax": most, "reserve_requirement": np.full(len(levels), 0.68)}
    return inputs


def tensors(inputs):
    return {f"input/{name}": torch.tensor(values) for name, values in inputs.items()}


def started(case, kind, inputs, **settings):
    loader = TensorLoader(Dataset.from_dict(prefixed("input", inputs), split="train"), dtype=torch.float64)
    return DualProxy(Physics(case, kind).double(), width=8, depth=1, **settings).calibrate(loader)


def bound_of(model, inputs):
    y = {name: values.detach().numpy() for name, values in under(model(tensors(inputs)), "dual").items()}
    return certified_bound(model.physics.formulation, model.physics.case, inputs, y, tries=1)


def optimum_of(case, kind, inputs):
    return solve(case, inputs, formulation=kind)[f"{kind}/meta/primal_objective_value"]


@pytest.mark.parametrize("variant", ["plain", "parts", "external grid"])
@pytest.mark.parametrize("kind", KINDS)
def test_it_starts_tight_and_trains_on_the_bound_that_is_scored(kind, variant):
    case, fields = grid_for(kind, variant), {"outages": True, "fields": ["c1"]}
    mean = drawn(case, kind, [0.65])
    model = started(case, kind, drawn(case, kind, [0.55, 0.75]) | {"c1": case.c1 * np.array([[0.9], [1.1]])}, **fields)
    np.testing.assert_allclose(bound_of(model, mean), optimum_of(case, kind, mean), rtol=1e-4)

    torch.manual_seed(0)
    torch.nn.init.normal_(model.network[-1].weight, std=0.01)
    inputs = drawn(case, kind, [0.5, 0.6, 0.62]) | {"branch_status": np.arange(case.E) != np.array([[5], [-1], [12]])}
    inputs["c1"] = case.c1 * np.array([[0.9], [1], [1.02]])
    bound, optimum, batch = bound_of(model, inputs), optimum_of(case, kind, inputs), tensors(inputs)
    assert (bound <= optimum).all() and (bound > 0.5 * optimum).all()
    if variant != "external grid":  # whose price scoring corrects
        assert gap_scores(model, batch)["val_bound"].item() == pytest.approx(bound.mean(), rel=1e-7)
    DualityGapLoss(model, 10)(batch, output := model(batch)).backward()
    assert all(weights.grad.isfinite().all() and weights.grad.any() for weights in model.parameters())
    if kind != "SOCOPF":
        violations = model.physics.violations(batch, output)
        assert all(group.max() < 1e-8 for name, group in violations.items() if name not in ("pf", "va_diff"))


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_solution_for_the_mean_it_starts_from_one_price(kind):
    case = read_case("14_ieee")
    with pytest.warns(PGLearnWarning, match="start from one price"):
        model = started(replace(case, smax=case.smax / 100), kind.removesuffix("SoftThermal"), drawn(case, kind, [1]))
    assert np.isfinite(bound_of(model, drawn(case, kind, [0.9]))).all()


def test_a_run_reads_no_label_and_loads_again(small, tmp_path, monkeypatch):
    columns, build = set(), TensorLoader._build
    monkeypatch.setattr(TensorLoader, "_build", lambda *given: columns.update(batch := build(*given)) or batch)
    path = train(small, "dual", tmp_path, formulation="SOCOPF", epochs=2, width=16, progress=False)
    assert {name.split("/")[0] for name in columns} == {"input"}
    again = load_model(tmp_path).predict(TensorLoader(small, formulation="SOCOPF", split="test", parts=()))
    assert evaluate(again, small, formulation="SOCOPF")["duals"] == evaluate(path)["duals"]


@pytest.mark.parametrize(("kind", "steps"), [("DCOPF", 80), ("SOCOPF", 300)])
def test_training_tightens_the_bound(kind, steps):
    torch.manual_seed(0)
    case = grid_for(kind, "plain")
    inputs = drawn(case, kind, np.linspace(0.4, 0.72, 16))  # the first branch fills up midway
    model, batch, optimum = started(case, kind, inputs), tensors(inputs), optimum_of(case, kind, inputs)
    before, loss = (1 - bound_of(model, inputs) / optimum).mean(), DualityGapLoss(model, 10)
    optimizer = torch.optim.Adam(model.parameters(), 0.03)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, steps)  # the bound has corners
    for _ in range(steps):
        optimizer.zero_grad()
        loss(batch, model(batch)).backward()
        optimizer.step()
        schedule.step()
    assert 0 <= (1 - bound_of(model, inputs) / optimum).mean() < before / 2


@pytest.mark.parametrize("kind", ["DCOPF", "ED"])
def test_every_answer_of_a_hybrid_is_feasible_and_within_its_gap(kind):
    case = grid_for(kind, "plain")
    model = started(case, kind, drawn(case, kind, [0.4]))
    inputs = drawn(case, kind, [*np.linspace(0.2, 0.65, 10), 5])
    optimum, output = optimum_of(case, kind, inputs), model(tensors(inputs))
    overloaded = (model.physics.violations(tensors(inputs), output)["pf"].amax(-1) > 1e-4).numpy()
    assert overloaded[:-1].any() and not overloaded.all()
    for gap in (1e-9, 0.9):
        answers = Hybrid(model, gap=gap)(inputs)
        assert list(answers.solved) == list(overloaded | (gap < 0.01))
        assert np.isnan([answers.cost[-1], answers.gap[-1], *answers.x["pg"][-1]]).all()
        true = (answers.cost / optimum - 1)[:-1]
        assert (true > -1e-12).all() and (true <= answers.gap[:-1] + 1e-12).all() and (answers.gap[:-1] <= gap).all()
        violations = model.physics.formulation.violations(case, inputs, answers.x)
        assert all(group[:-1].max() < 1e-6 for group in violations.values())


def test_the_soc_bound_certifies_an_ac_model():
    case = read_case("14_ieee")
    inputs = drawn(case, "ACOPF", [0.7, 0.72])
    labels, primal = solve(case, inputs), Proxy(Physics(case), depth=0)
    primal.forward = lambda _: {name: torch.tensor(x[[0, 0]]) for name, x in under(labels, "ACOPF/primal").items()}
    answers = Hybrid(started(case, "SOCOPF", inputs), primal)(tensors(inputs))
    assert list(answers.solved) == [False, True] and (answers.gap > 0).all() and (answers.gap < 0.003).all()
    np.testing.assert_allclose(answers.cost, labels["ACOPF/meta/primal_objective_value"])


def test_what_cannot_be_certified_is_refused():
    case = read_case("14_ieee")
    dc, soc, ac = DualProxy(Physics(case, "DCOPF")), DualProxy(Physics(case, "SOCOPF")), Proxy(Physics(case), depth=0)
    refusals = {
        "train it on SOCOPF": lambda: DualProxy(Physics(case)),
        "must predict duals": lambda: Hybrid(ac),
        "predicts no solution": lambda: Hybrid(soc),
        "DCOPF do not bound the cost of ACOPF": lambda: Hybrid(dc, ac),
        "has another 'smax'": lambda: Hybrid(soc, Proxy(Physics(grid_for("ACOPF", "plain")), depth=0)),
        "it is a fraction": lambda: Hybrid(dc, gap=1),
        "no rows": lambda: Hybrid(dc)({"pd": np.zeros((0, case.L))}),
        "not finite": lambda: Hybrid(dc)({"pd": np.nan * case.pd}),
    }
    for message, call in refusals.items():
        with pytest.raises(PGLearnError, match=message):
            call()


def test_validation_evaluates_the_bound_once(small, monkeypatch):
    model, batch = DualProxy(Physics(small, "DCOPF")), next(iter(TensorLoader(small)))
    expected, calls, bound = DualityGapLoss(model, 10)(batch, model(batch)), [], dual_loss.dual_function
    monkeypatch.setattr(dual_loss, "dual_function", lambda *args, **more: calls.append(1) or bound(*args, **more))
    assert (gap_scores(model, batch)["val_loss"], len(calls)) == (expected, 1)
