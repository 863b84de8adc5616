"""What a newcomer tries first either works, or is answered with what was expected."""

import numpy as np
import pytest
import torch

from pglearn_datasets import PGLearnError, PGLearnWarning
from pglearn_datasets.learn import (
    GraphDataset,
    GraphLoader,
    Hybrid,
    Normalizer,
    Physics,
    Proxy,
    TensorLoader,
    layers,
    losses,
    predict,
    train,
)
from pglearn_datasets.learn.models.dual import DualProxy
from pglearn_datasets.learn.models.recipes import RECIPES


@pytest.fixture(scope="module")
def loader(small):
    return TensorLoader(small, 8)


@pytest.fixture(scope="module")
def physics(small):
    return Physics(small)


def test_ordinary_mistakes_are_named(small, loader, physics, tmp_path):
    batch, graphs, supervised = next(iter(loader)), GraphDataset(small), losses.SupervisedLoss(physics)
    x, limits, total = physics.labels(batch), physics.bounds(batch)["pg"], batch["input/pd"].sum(-1, keepdim=True)
    for message, mistake in [
        ("maps variables to tensors.*a Tensor", lambda: physics.objective(batch, x["pg"])),
        ("Physics.complete", lambda: physics.violations(batch, {name: x[name] for name in physics.independent})),
        ("'vm' is of type ndarray", lambda: physics.violations(batch, x | {"vm": x["vm"].numpy()})),
        ("'input/pd' is of type ndarray", lambda: Proxy(physics)(batch | {"input/pd": batch["input/pd"].numpy()})),
        ("got a TensorLoader.*next", lambda: Proxy(physics)(loader)),
        ("no 'input/pd'", lambda: layers.Repair(physics)({}, x)),
        ("no 'qg'", lambda: supervised(batch, {"pg": x["pg"]})),
        (r"'vm' has shape \(8, 1\)", lambda: supervised(batch, x | {"vm": x["vm"][:, :1]})),
        ("a number for each variable", lambda: losses.SupervisedLoss(physics, ["pg"])),
        ("scale of pg must be a positive", lambda: losses.SupervisedLoss(physics, {"pg": 0})),
        ("base is the loss", lambda: losses.PenaltyLoss(physics, 10)),
        ("base is the loss", lambda: losses.LagrangianDualLoss(physics, losses.SupervisedLoss)),
        (r"demand has shape \(8, 1\).*\(8,\)", lambda: layers.power_balance(x["pg"], *limits, total)),
        ("requirement has shape", lambda: layers.reserves(x["pg"], limits[1], limits[1], total)),
        ("floating type", lambda: TensorLoader(small, dtype="float32")),
        ("floating type", lambda: TensorLoader(small, dtype=torch.int32)),
        ("GraphLoader, not a GraphDataset", lambda: Normalizer.fit(graphs)),
        ("TensorLoader.*not a dict", lambda: Proxy(physics).calibrate(batch)),
        ("whole batch", lambda: Normalizer.fit(loader)(batch["input/pd"])),
        ("takes pairs", lambda: graphs.to_predictions(GraphLoader(graphs))),
        ("use ProxyTask", lambda: train(small, Proxy(physics), tmp_path)),
    ]:
        with pytest.raises(PGLearnError, match=message):
            mistake()
    for kind in (Proxy, losses.SupervisedLoss, losses.ObjectiveLoss, layers.PowerFlow, layers.OptimalPowerFlow):
        with pytest.raises(PGLearnError, match=r"takes Physics\(source"):
            kind(small)
    with pytest.warns(PGLearnWarning, match="returned unchanged"):
        Normalizer.fit(loader, labels=True).inverse(x)


def test_what_is_unusual_but_right_is_not_refused(small, loader, physics):
    batch = next(iter(loader))
    x = physics.labels(batch)
    flat_start = losses.SupervisedLoss(physics, {"vm": 1, "va": np.inf})(batch, {"vm": 1.0, "va": torch.tensor(0.0)})
    torch.testing.assert_close(flat_start, (x["vm"] - 1).abs().mean() / 2)
    assert next(iter(TensorLoader(small, dtype=float)))["input/pd"].dtype == torch.float64
    assert layers.clamp(torch.arange(3), 0.5, 1.5).tolist() == [0.5, 1, 1.5]


def test_one_name_or_batch_stands_for_a_list_of_it(small, loader, physics):
    assert list(next(iter(TensorLoader(small, columns="input/pd")))) == ["input/pd"]
    model, batch = Proxy(physics, fields="c1", width=4), next(iter(loader))
    assert model.settings["fields"] == ["c1"]
    torch.testing.assert_close(model.predict(batch), model.predict([batch]))


@pytest.mark.parametrize("name", ["clamp", "sigmoid", "tanh", "softplus"])
def test_limits_may_be_numbers_or_arrays(name):
    layer, x, upper = getattr(layers, name), torch.linspace(-3, 3, 6).reshape(2, 3), [0.0, 2.0, np.inf]
    torch.testing.assert_close(layer(x, 0, np.array(upper)), layer(x, torch.zeros(3), torch.tensor(upper)))


@pytest.mark.parametrize("name", ["mlp", "gnn", "graph", "dual", "feasible"])
def test_a_model_takes_a_batch_in_float64(small, name):
    formulation = "DCOPF" if name == "dual" else "ACOPF"
    loader = TensorLoader(small, 4, formulation=formulation)
    model = RECIPES[name].build(Physics(small, formulation)).calibrate(loader)
    run, batch = getattr(model, "guess", model), next(iter(loader))
    wide = {column: values.double() if values.is_floating_point() else values for column, values in batch.items()}
    torch.testing.assert_close(run(wide), run(batch))
    with pytest.raises(PGLearnError, match="is normalised"):
        run(Normalizer.fit(loader)(wide))


def test_objects_say_what_they_hold(small, loader, physics):
    assert repr(loader) == f"TensorLoader({len(loader.rows)} samples, split=train, batch_size=8, shuffle=False)"
    assert repr(physics) == f"Physics({physics.case.case}, ACOPF, torch.float32, cpu)"
    assert repr(Normalizer.fit(loader)).startswith("Normalizer(input/pd, input/qd")
    assert repr(Hybrid(DualProxy(Physics(small, "DCOPF")))).endswith("DCOPF, gap=0.01, tolerance=0.0001)")


def test_a_refused_run_leaves_no_folder_and_predicting_has_a_bar(small, tmp_path, capsys):
    with pytest.raises(PGLearnError, match="economic dispatch"):
        train(small, "e2elr", tmp_path / "run", formulation="ACOPF")
    assert not list(tmp_path.iterdir())
    capsys.readouterr()
    train(small, "mlp", tmp_path / "run", epochs=1, width=4, progress=False)
    predict(tmp_path / "run", small, tmp_path / "quiet.h5", progress=False)
    assert not capsys.readouterr().err
    predict(tmp_path / "run", small, tmp_path / "shown.h5", split="test[:7]")
    assert "7/7" in capsys.readouterr().err
