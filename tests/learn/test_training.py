import json
import os
import pickle
import shlex

import h5py
import pytest
import torch

from pglearn_datasets import PGLearnError, evaluate, load_case
from pglearn_datasets.formulations import DCOPF, Key
from pglearn_datasets.learn import GraphDataset, Physics, Proxy, TensorLoader, load_model, train
from pglearn_datasets.learn.models import memory
from pglearn_datasets.learn.models.task import ProxyTask

QUICK = {"epochs": 2, "width": 16, "depth": 2, "progress": False}


@pytest.mark.parametrize(
    ("model", "formulation"),
    [
        *((model, "ACOPF") for model in ("mlp", "penalty", "ldf", "gnn")),
        *((model, name) for model in ("ldf", "gnn") for name in ("DCOPF", "SOCOPF", "EDSoftThermal")),
        ("e2elr", "EDSoftThermal"),
    ],
)
def test_a_run_scores_and_its_checkpoint_repeats_it(small_n1, tmp_path, model, formulation):
    path = train(small_n1, model, tmp_path, formulation=formulation, **QUICK)
    report = evaluate(path)
    assert report["formulation"] == formulation
    assert report["violations"]["pg"]["max"]["max"] < 1e-6
    assert min(report["timing"][name] for name in ("training_hours", "throughput")) > 0
    assert report["timing"]["inference_time"]["max"] >= report["timing"]["inference_time"]["mean"] > 0
    assert [row["epoch"] for row in json.loads((tmp_path / "training.json").read_text())["history"]] == [1, 2]

    again = load_model(tmp_path).predict(TensorLoader(small_n1, formulation=formulation, split="test"))
    with h5py.File(path) as file:
        assert (file.get("primal", file)["pg"][:] == again["pg"].numpy()).all()


def test_the_mlp_beats_a_regression_and_penalty_and_ldf_cut_its_violations(small, tmp_path):
    # On the training split: a few dozen samples are too few to say anything about new ones.
    options = {"epochs": 60, "batch_size": 8, "width": 64, "validation": 0, "progress": False}
    loader = TensorLoader(small)
    runs = {name: train(small, name, tmp_path / name, **options).parent for name in ("mlp", "penalty", "ldf")}
    models = {name: load_model(run) for name, run in runs.items()}
    models["linear"] = Proxy(Physics(small), depth=0).calibrate(loader)
    gap, violation = {}, {}
    for name, model in models.items():
        report = evaluate(model.predict(loader), small, formulation="ACOPF", split="train")
        gap[name] = report["optimality_gap"]["mean"]
        violation[name] = sum(group["total"]["mean"] for group in report["violations"].values())
    assert gap["mlp"] < gap["linear"] / 2
    assert max(violation["penalty"], violation["ldf"]) < violation["mlp"]


@pytest.mark.parametrize("network", ["mlp", "gnn"])
def test_a_formulation_with_variables_of_its_own(small, network):
    class WithReserves(DCOPF):
        primal = DCOPF.primal | {"r": Key("gen"), "shed": Key(None)}

    physics = Physics(load_case(small), WithReserves())
    x = Proxy(physics, network, width=8)(next(iter(TensorLoader(small, 3))))
    assert physics.independent == ("pg", "va", "r", "shed")
    assert [x[name].shape for name in ("r", "shed", "pf")] == [(3, 5), (3,), (3, 20)]


@pytest.mark.parametrize("formulation", [None, "ED"])
def test_e2elr_learns_and_meets_balance_and_reserves(small, tmp_path, formulation):
    report = evaluate(train(small, "e2elr", tmp_path, formulation=formulation, epochs=20, batch_size=8, progress=False))
    assert report["formulation"] == (formulation or "EDSoftThermal")
    assert report["optimality_gap"]["mean"] < 0.01
    for group in ("power_balance", "reserve_requirement", "pg", "r"):
        assert report["violations"][group]["max"]["max"] < 1e-6


@pytest.mark.parametrize(
    ("formulation", "settings"),
    [
        ("ACOPF", {"bounds": "tanh"}),
        ("SOCOPF", {"network": "gnn", "bounds": "softplus"}),
        ("EDSoftThermal", {"bounds": "sigmoid", "balance": True}),
    ],
)
def test_models_compile_and_move_between_devices(small_n1, formulation, settings):
    loader = TensorLoader(small_n1, formulation=formulation)
    model = Proxy(Physics(small_n1, formulation), width=8, depth=1, outages=True, **settings).calibrate(loader)
    batch = next(iter(loader))
    torch.compiler.reset()
    torch.testing.assert_close(torch.compile(model, fullgraph=True, backend="eager")(batch), model(batch))
    assert model.to("meta")({name: values.to("meta") for name, values in batch.items()})["pf"].is_meta


def test_the_seed_fixes_a_run_and_leaves_the_callers_generator_alone(small, tmp_path):
    state = torch.get_rng_state()
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train(small, "mlp", tmp_path / name, seed=seed, **QUICK)
    a, b, c = (load_model(tmp_path / name).network.layers[0].weight for name in "abc")
    assert torch.equal(a, b)
    assert not torch.equal(a, c)
    torch.set_rng_state(state)
    train(small, "mlp", tmp_path / "d", **QUICK)
    assert torch.equal(torch.get_rng_state(), state)


def test_command_line(published, tmp_path, cli):
    run = tmp_path / "my $run"
    done = cli("pglearn", "train", published, "--model", "penalty", "--out", run, "--epochs", 1, cwd=tmp_path)
    assert shlex.split(done.stdout.partition("run: ")[2]) == ["pglearn-eval", str(run / "predictions.h5")]
    with h5py.File(run / "predictions.h5") as file:
        assert (run / file.attrs["dataset_relative"]).samefile(published)
    assert "GPU available" not in done.stderr
    assert "Warning" not in done.stderr
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "model.pt",
        run.name,
        "predictions.h5",
        "training.json",
    ]
    assert json.loads(cli("pglearn-eval", run / "predictions.h5", "--json").stdout)["samples"] == 19


def test_what_is_no_path_is_refused(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for source, out, message in [
        (small, "", "empty text"),
        (small, "~no-such-user/x", "no user"),
        (small, {}, "not as a dict"),
        ({"input/pd": []}, "run", "not as a dict"),
        (TensorLoader(small).dataset, "run", "not as a Dataset"),
    ]:
        with pytest.raises(PGLearnError, match=message):
            train(source, "mlp", out, **QUICK)
    for takes_a_path in (load_model, Physics, TensorLoader, GraphDataset):
        with pytest.raises(PGLearnError, match="not as a dict"):
            takes_a_path({"input/pd": []})
    assert not list(tmp_path.iterdir())


def test_the_batch_counts_towards_the_memory_and_running_out_is_named(small, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_host_memory", lambda: 2e5)
    with pytest.raises(PGLearnError, match=r"batches of \d\d needs at least"):
        train(small, "gnn", tmp_path, batch_size=10**9, **QUICK)
    monkeypatch.setattr(ProxyTask, "training_step", lambda *_: torch.empty(2**60, dtype=torch.uint8))
    with pytest.raises(PGLearnError, match="ran out of memory"):
        train(small, "gnn", tmp_path, batch_size=2, **QUICK)


@pytest.mark.parametrize("network", ["mlp", "gnn"])
def test_the_memory_needed_is_not_overstated(small, network):
    model, saved = Proxy(Physics(small), network, width=256, depth=2), {}
    weights, kept = model.network.footprint(model.physics.case, 256, 2)
    assert 0.8 < weights / sum(values.numel() for values in model.parameters()) <= 1

    def save(values):
        return saved.setdefault(values.data_ptr(), values)

    with torch.autograd.graph.saved_tensors_hooks(save, lambda values: values):
        model(next(iter(TensorLoader(small, 40))))
    assert 40 * kept <= sum(values.numel() for values in saved.values()) - weights / 2


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("mpl", {}, "Did you mean 'mlp'"),
        ("mlp", {"epochs": 0}, "epochs must be a whole number"),
        ("mlp", {"learning_rate": float("nan")}, "must be a positive number"),
        ("mlp", {"learning_rate": 10**5000}, "more than 40 digits"),
        ("mlp", {"learning_rate": 1e300}, "that float32 holds"),
        ("mlp", {"seed": -(10**5000)}, "more than 40 digits"),
        ("mlp", {"width": 10**6}, "at least .* GB of memory"),
        ("gnn", {"width": 2**32 - 1}, "at least .* GB of memory"),
        ("mlp", {"depth": 10**6, "width": 1}, "from 1 to 1,000"),
        ("mlp", {"batch_size": 10**11}, "batch_size must be"),
        ("mlp", {"validation": float("nan")}, "validation fraction"),
        ("mlp", {"penalty": 1.0}, "no penalty setting"),
        ("mlp", {"validation": 1.0}, "validation fraction"),
        ("mlp", {"device": "abacus"}, "not available"),
        ("mlp", {"formulation": "AC"}, "Unknown formulation"),
        ("e2elr", {"formulation": "ACOPF"}, "economic dispatch"),
        ("graph", {"formulation": "DCOPF"}, "is for ACOPF"),
        ("graph", {"width": 10**6}, "at least .* GB of memory"),
        ("mlp", {"optimizer": "adma"}, "Did you mean 'adam'"),
        ("mlp", {"activation": ["relu"]}, "Unknown activation"),
        ("e2elr", {"loss": "mse"}, "no error against labels"),
        ("mlp", {"keep": "best", "validation": 0}, "chosen by validation"),
        ("mlp", {"split": "test[:5]"}, "training data only"),
        ("gnn", {"learning_rate": 1e30, "batch_size": 8}, "diverged"),
    ],
)
def test_a_failed_run_says_why_and_frees_its_folder(small, tmp_path, model, options, message):
    with pytest.raises(PGLearnError, match=message):
        train(small, model, tmp_path, **QUICK | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:Detected pickle protocol")
def test_checkpoints_run_no_code_and_carry_a_version(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    path = tmp_path / "model.pt"
    for content in ({"format_version": 1, "case": MakesAFolder()}, {"format_version": 1}, [1]):
        torch.save(content, path)
        with pytest.raises(PGLearnError, match="not a checkpoint"):
            load_model(path)
    for content in (b"", b"text", path.read_bytes()[:99], pickle.dumps(MakesAFolder())):
        path.write_bytes(content)
        with pytest.raises(PGLearnError, match="not a checkpoint"):
            load_model(path)
    assert not (tmp_path / "ran").exists()
    torch.save({"format_version": 4}, path)
    with pytest.raises(PGLearnError, match="Upgrade"):
        load_model(tmp_path)
