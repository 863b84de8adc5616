import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

from pglearn_datasets import PGLearnError, PGLearnWarning, load_case
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.learn import Normalizer, Physics, Proxy, TensorLoader, losses

NAMES = ["ACOPF", "DCOPF", "SOCOPF", "EDSoftThermal"]


def problem(source, name, rows=48):
    """Physics, a batch, and a point that breaks constraints of every kind."""
    physics = Physics(source, name).double()
    batch = next(iter(TensorLoader(source, rows, formulation=name, dtype=torch.float64)))
    noise = torch.Generator().manual_seed(0)
    x = {key: label + torch.randn(label.shape, generator=noise) for key, label in physics.labels(batch).items()}
    return physics, batch, x


@pytest.mark.parametrize("name", NAMES)
def test_torch_gives_what_scoring_gives_under_outages(small_n1, name):
    physics, batch, x = problem(small_n1, name)
    assert not batch["input/gen_status"].all()
    assert not batch["input/branch_status"].all()
    inputs, point = under({k: v.numpy() for k, v in batch.items()}, "input"), {k: v.numpy() for k, v in x.items()}
    expected = physics.formulation.violations(physics.case, inputs, point)
    violations = physics.violations(batch, x)
    assert violations.keys() == expected.keys()
    for group, values in violations.items():
        np.testing.assert_allclose(values, expected[group], atol=1e-12)
    np.testing.assert_allclose(physics.objective(batch, x), physics.formulation.objective(physics.case, inputs, point))
    for group, values in physics.residuals(batch, x).items():
        assert torch.equal(values.abs(), violations[group])


@pytest.mark.parametrize("name", NAMES)
def test_completing_a_label_gives_an_optimal_point(small_n1, name):
    physics, batch, _ = problem(small_n1, name)
    labels = physics.labels(batch)
    x = physics.complete(batch, {key: labels[key] for key in physics.independent})
    assert x.keys() == labels.keys()
    assert max(values.max() for values in physics.violations(batch, x).values()) < 1e-5
    torch.testing.assert_close(physics.objective(batch, x), physics.objective(batch, labels))


def test_published_labels_are_feasible(published):
    physics, batch, _ = problem(published, "ACOPF")
    # The labels are float32, which alone breaks Ohm's law by up to 6e-4 on this grid.
    assert max(values.max() for values in physics.violations(batch, physics.labels(batch)).values()) < 1e-3


@pytest.mark.parametrize("name", NAMES)
def test_gradients_of_objective_violations_and_completion(small_n1, name):
    physics, batch, x = problem(small_n1, name, rows=6)

    def scores(pd, *values):
        given, point = batch | {"input/pd": pd}, dict(zip(x, values, strict=True))
        completed = physics.complete(given, point).values()
        return physics.objective(given, point) / 1e5, *physics.violations(given, point).values(), *completed

    def joined(*values):
        return torch.cat([score.flatten() for score in scores(*values)])

    assert gradcheck(joined, [values.requires_grad_() for values in (batch["input/pd"], *x.values())], fast_mode=True)


@pytest.mark.parametrize("name", NAMES)
def test_gradients_are_finite_at_zero(small_n1, name):
    physics, batch, x = problem(small_n1, name)
    x = {key: torch.zeros_like(values, requires_grad=True) for key, values in x.items()}
    losses.PenaltyLoss(physics, losses.ObjectiveLoss(physics))(batch, x).backward()
    assert all(values.grad.isfinite().all() for values in x.values())


@pytest.mark.parametrize("name", NAMES)
def test_compiles_as_one_graph(small_n1, name):
    physics, batch, x = problem(small_n1, name)
    loss = losses.PenaltyLoss(physics, losses.ObjectiveLoss(physics))

    def score(batch, x):
        return loss(batch, physics.complete(batch, x))

    torch.compiler.reset()
    torch.testing.assert_close(torch.compile(score, fullgraph=True, backend="eager")(batch, x), score(batch, x))


@pytest.mark.parametrize("name", NAMES)
def test_everything_stays_on_the_device(small_n1, name):
    physics, batch, x = problem(small_n1, name)
    batch, x = ({key: values.to("meta") for key, values in tensors.items()} for tensors in (batch, x))
    loss = losses.LagrangianDualLoss(physics, losses.ObjectiveLoss(physics)).to("meta")
    assert loss(batch, physics.complete(batch, x)).is_meta


def test_incidence_operations_match_the_matrices(small_n1):
    physics, batch, x = problem(small_n1, "DCOPF")
    case, gens, branches = physics.case, batch["input/gen_status"].numpy(), batch["input/branch_status"].numpy()
    np.testing.assert_allclose(physics.at_buses(batch, x["pg"], "gen"), (x["pg"].numpy() * gens) @ case.Ag.T)
    leaving = physics.at_buses(batch, x["pf"], "from") - physics.at_buses(batch, x["pf"], "to")
    np.testing.assert_allclose(leaving, (x["pf"].numpy() * branches) @ case.A)
    np.testing.assert_allclose(physics.across_branches(batch, x["va"]), x["va"].numpy() @ case.A.T * branches)


def test_bad_input_names_what_was_expected():
    physics = Physics(load_case("14_ieee"), "DCOPF")
    batch, pg = {"input/pd": torch.zeros(2, 11)}, torch.zeros(2, 5)
    with pytest.raises(PGLearnError, match=r"no 'va'\. DCOPF needs pg, va, pf"):
        physics.violations(batch, {"pg": pg})
    with pytest.raises(PGLearnError, match=r"'pg' has shape \(5, 2\).*\(\.\.\., 5\)"):
        physics.objective(batch, {"pg": pg.T})
    with pytest.raises(PGLearnError, match="no 'input/pd'"):
        physics.objective({"pd": batch["input/pd"]}, {"pg": pg})
    with pytest.raises(PGLearnError, match="formulation='DCOPF'"):
        physics.labels(batch)
    with pytest.raises(PGLearnError, match="Did you mean 'kcl_p'"):
        losses.PenaltyLoss(physics, losses.ObjectiveLoss(physics), {"kcl": 1.0})


def test_a_normalised_batch_is_refused_where_it_would_give_a_wrong_number(small):
    physics, batch, x = problem(small, "ACOPF", rows=1)
    normalizer = Normalizer.fit(TensorLoader(small), labels=True)
    scaled = dict(normalizer(batch))
    penalised = losses.PenaltyLoss(physics, losses.ObjectiveLoss(physics))
    for wrong in (physics.violations, physics.residuals, penalised, lambda batch, _: Proxy(physics, width=4)(batch)):
        with pytest.raises(PGLearnError, match="'input/pd' is normalised"):
            wrong(scaled, x)
    with pytest.warns(PGLearnWarning, match="'input/pd' is normalised"):
        assert physics.objective(scaled, x) == physics.objective(batch, x)
    with pytest.warns(PGLearnWarning, match="labels are normalised"):
        losses.SupervisedLoss(physics)(scaled, x)


def test_standardised_demand_is_noticed_without_a_mark(small):
    physics, batch, x = problem(small, "DCOPF")
    pd = batch["input/pd"]
    with pytest.warns(PGLearnWarning, match="looks normalised"):
        physics.violations(batch | {"input/pd": (pd - pd.mean(0)) / pd.std(0)}, x)


@pytest.mark.filterwarnings("error::pglearn_datasets.PGLearnWarning")
def test_a_batch_in_per_unit_raises_no_alarm(small):
    _, batch, x = problem(small, "DCOPF")
    normalizer, pd = Normalizer.fit(TensorLoader(small, formulation="DCOPF")), batch["input/pd"]
    in_place, exporting = normalizer(batch), pd * torch.tensor([1.0] * 5 + [-1.0] * 6)
    for name in normalizer.mean:
        in_place[name].mul_(normalizer.std[name]).add_(normalizer.mean[name])
    others = [batch | {"input/pd": demand} for demand in (0 * pd, 100 * pd, exporting)]
    for fine in (batch, normalizer.inverse(normalizer(batch)), in_place, *others):
        assert Physics(small, "DCOPF").double().violations(fine, x)["kcl_p"].isfinite().all()
    physics = Physics(small, "DCOPF").double()
    torch.testing.assert_close(torch.vmap(physics.violations)(batch, x), physics.violations(batch, x))


def test_loss_values(small):
    physics, batch, x = problem(small, "DCOPF")
    labels, violations = physics.labels(batch), physics.violations(batch, x)
    supervised = losses.SupervisedLoss(physics, {"pg": 0.5})
    assert supervised(batch, labels | {"pg": labels["pg"] - 1}) == pytest.approx(2)
    assert losses.ObjectiveLoss(physics, 10)(batch, x) == pytest.approx(physics.objective(batch, x).mean() / 10)
    penalised = losses.PenaltyLoss(physics, supervised, {"kcl_p": 3})(batch, x)
    assert penalised == pytest.approx(supervised(batch, x) + 3 * violations["kcl_p"].mean())


def test_dual_ascent_uses_each_training_sample_once(small):
    physics, batch, x = problem(small, "DCOPF")
    base = losses.SupervisedLoss(physics)
    loss = losses.LagrangianDualLoss(physics, base, step=2.0)
    assert loss(batch, x) == base(batch, x)
    loss.update()
    loss.multipliers.zero_()

    for rows in (slice(0, 5), slice(5, None)):
        loss({key: values[rows] for key, values in batch.items()}, {key: values[rows] for key, values in x.items()})
    loss.eval()(batch, {key: 100 * values for key, values in x.items()})
    loss.update()
    loss.update()
    means = [values.mean(0).reshape(-1) for values in physics.violations(batch, x).values()]
    torch.testing.assert_close(loss.multipliers, 2 * torch.cat(means))
    torch.testing.assert_close(loss(batch, x), base(batch, x) + sum((2 * mean**2).mean() for mean in means))
    assert gradcheck(lambda va: loss(batch, x | {"va": va}), x["va"].requires_grad_(), fast_mode=True)


def test_the_semidefinite_violation_has_the_gradient_of_its_optimum():
    physics = Physics(load_case("5_pjm"), "SparseSDPOPF").double()
    case, random = physics.case, torch.Generator().manual_seed(0)
    batch = {"input/pd": torch.tensor(case.pd)[None], "input/qd": torch.tensor(case.qd)[None]}
    batch["input/branch_status"] = torch.arange(case.E)[None] != 2
    x = {
        name: torch.rand(1, *key.shape(case), generator=random).double()
        for name, key in physics.formulation.primal.items()
    }
    x = {name: values.requires_grad_() for name, values in (x | {"wr": x["wr"] / 10 + 0.9}).items()}
    violation = physics.violations(batch, x)["s"][0, 0]
    steps = {name: torch.randn(x[name].shape, generator=random) * 1e-3 for name in ("w", "wr", "wi")}
    slopes = torch.autograd.grad(violation, [x[name] for name in steps])
    ahead, behind = (
        physics.violations(batch, x | {n: x[n] + way * steps[n] for n in steps})["s"][0, 0] for way in (1, -1)
    )
    expected = sum((slope * step).sum() for slope, step in zip(slopes, steps.values(), strict=True))
    assert violation > 0.1 and ((ahead - behind) / 2).item() == pytest.approx(expected.item(), rel=1e-2)
