"""Continuing a run, the best epoch, the choices of training, several sources and fine-tuning."""

import json

import pytest
import torch

from pglearn_datasets import PGLearnError, PGLearnWarning, evaluate
from pglearn_datasets.learn import Physics, TensorLoader, load_model, losses, predict, train
from pglearn_datasets.learn.models.fitting import Fitting

QUICK = {"epochs": 3, "width": 8, "depth": 1, "batch_size": 16, "progress": False}


def weights(run):
    return load_model(run).state_dict()


def record(run):
    return json.loads((run / "training.json").read_text())


@pytest.fixture
def interrupt(monkeypatch):
    """Train, and press Ctrl-C at the end of the second epoch, before it is saved."""

    def interrupted(*arguments, **options):
        def run_epoch(fitting):
            whole(fitting)
            if len(fitting.history) == 2:
                raise KeyboardInterrupt

        whole = Fitting.run_epoch
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Fitting, "run_epoch", run_epoch)
            train(*arguments, **options)

    return interrupted


def test_a_resumed_run_ends_as_an_uninterrupted_one(small, tmp_path, interrupt, caplog):
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    train(small, "ldf", whole, **QUICK)
    interrupt(small, "ldf", cut, **QUICK)
    assert "--resume" in caplog.text
    with pytest.raises(PGLearnError, match="has epochs 3, not 4"):
        train(small, "ldf", cut, resume=True, **QUICK | {"epochs": 4})
    with pytest.raises(PGLearnError, match="other training data"):
        train(small, "ldf", cut, resume=True, split="train[1:]", **QUICK)
    with pytest.warns(PGLearnWarning, match="starts anew"):
        interrupt(small, "ldf", cut, seed=1, **QUICK)
    with caplog.at_level("INFO", "pglearn_datasets"):
        path = train(small, "ldf", cut, resume=True, **QUICK)
    assert "Continuing after epoch 1" in caplog.text
    torch.testing.assert_close(weights(cut), weights(whole), rtol=0, atol=0)
    assert record(cut) == record(whole)
    assert sorted(each.name for each in cut.iterdir()) == ["model.pt", "predictions.h5", "training.json"]

    written = path.stat().st_mtime_ns
    assert train(small, "ldf", cut, resume=True, **QUICK).stat().st_mtime_ns == written
    with pytest.raises(PGLearnError, match="complete run with seed 0, not 1"):
        train(small, "ldf", cut, resume=True, seed=1, **QUICK)


def test_a_saved_state_runs_no_code(small, tmp_path, interrupt):
    class MakesAFile:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    interrupt(small, "mlp", tmp_path, **QUICK)
    (state,) = tmp_path.rglob("*.pt")
    torch.save({"format_version": 1, "state": MakesAFile()}, state)
    with pytest.raises(PGLearnError, match="state is damaged"):
        train(small, "mlp", tmp_path, resume=True, **QUICK)
    assert state.exists()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("keep", "epoch"), [(None, 2), ("last", 3)])
def test_the_kept_weights_are_those_of_the_kept_epoch(small, tmp_path, monkeypatch, keep, epoch):
    def validate(fitting):
        seen.append({name: values.clone() for name, values in fitting._tasks[0].model.state_dict().items()})
        return {"val_loss": [float("nan"), 1.0, 2.0][len(seen) - 1]}

    seen = []
    monkeypatch.setattr(Fitting, "_validate", validate)
    train(small, "mlp", tmp_path, keep=keep, **QUICK)
    assert record(tmp_path)["kept_epoch"] == epoch
    torch.testing.assert_close(weights(tmp_path), seen[epoch - 1], rtol=0, atol=0)


def test_each_choice_changes_the_run_and_only_an_activation_raises_the_version(small, tmp_path):
    choices = [{}, {"optimizer": "adamw"}, {"optimizer": "sgd"}, {"loss": "mse"}, {"activation": "relu"}]
    runs = [train(small, "mlp", tmp_path / str(at), **QUICK, **each).parent for at, each in enumerate(choices)]
    assert len({float(weights(run)["network.layers.0.weight"].sum()) for run in runs}) == len(runs)
    assert [torch.load(run / "model.pt")["format_version"] for run in runs] == [1, 1, 1, 1, 3]
    assert isinstance(load_model(runs[-1]).network.layers[1], torch.nn.ReLU)
    physics, batch = Physics(small), next(iter(TensorLoader(small)))
    off = {"pg": physics.labels(batch)["pg"] + 6}
    assert losses.SupervisedLoss(physics, {"pg": 2}, "mse")(batch, off) == pytest.approx(9)


def test_sources_of_one_grid_are_joined_and_a_run_is_fine_tuned(small, small_n1, published, tmp_path):
    both, tuned = tmp_path / "both", tmp_path / "tuned"
    train([small_n1, small_n1], "mlp", both, **QUICK)
    assert evaluate(both / "predictions-2.h5")["optimality_gap"] == evaluate(both / "predictions.h5")["optimality_gap"]
    train(small, "penalty", tuned, start=both, split="train[:10]", epochs=1, learning_rate=1e-9, progress=False)
    torch.testing.assert_close(weights(tuned), weights(both))
    path = predict(both, small, tmp_path / "other.h5", split="test[:3]")
    assert evaluate(path, partial=True)["samples"] == 3

    for message, call in {
        "nothing is overwritten": lambda: predict(both, small, path),
        "Only the model graph serves": lambda: predict(both, published, tmp_path / "no.h5"),
        "belong to the grid": lambda: train([small, published], "mlp", tmp_path / "no"),
        "precision differ": lambda: train([small, small_n1], "mlp", tmp_path / "no"),
        "has width 8, not 9": lambda: train(small, "mlp", tmp_path / "no", start=both, width=9),
        "has network mlp, not gnn": lambda: train(small, "gnn", tmp_path / "no", start=both),
        "another kind of model": lambda: train(small, "graph", tmp_path / "no", start=both),
        "is for ACOPF, not for DCOPF": lambda: train(small, "mlp", tmp_path / "no", start=both, formulation="DCOPF"),
    }.items():
        with pytest.raises(PGLearnError, match=message):
            call()
