"""`generate` with the id of a published dataset."""

import gzip
import json
import logging

import numpy as np
import pytest
from helpers import assert_same_data, read_all
from huggingface_hub import constants
from loopback import Outage

from pglearn_datasets import PGLearnError, PGLearnWarning, generate
from pglearn_datasets.builders import convert
from pglearn_datasets.generation.origin import find_origin
from pglearn_datasets.generation.published import PUBLISHED, published_dataset
from pglearn_datasets.grid.reader import Choices
from pglearn_datasets.storage import open_store
from pglearn_datasets.storage.hub.ids import HubId

ID = "PGLearn/PGLearn-Small-14_ieee-nminus1"
QUIET = {"formulations": "DCOPF", "workers": 1, "progress": False}


@pytest.fixture
def publish(hub, three, tmp_path):
    """Serve `ID` with Parquet on `main`, and with its case and a config in PGLearn.jl's words on `script`."""
    script = convert(three, tmp_path / "script", "published", compress=True, progress=False)
    parquet = convert(three, tmp_path / "parquet", "parquet", progress=False)
    hub.serve(ID, parquet / "data", prefix="14_ieee-nminus1/")

    def serve(high=1.2, slurm=""):
        document = json.loads(gzip.decompress((script / "case.json.gz").read_bytes()))
        load = {"noise_type": "ScaledUniform", "l": 0.8, "u": high, "sigma": 0.2}
        model = {"type": "DCOPF", "solver": {"name": "HiGHS", "attributes": {"ipm_optimality_tolerance": 1e-6}}}
        document["config"] = {"sampler": {"load": load, "status": {"type": "Nminus1"}}, "OPF": {"DCOPF": model}}
        (script / "case.json.gz").write_bytes(gzip.compress(json.dumps(document).encode()))
        (script / "config.toml").write_text(f'export_dir = "elsewhere"\n[slurm]\nn_samples = 9\n{slurm}')
        hub.serve(ID, script, "script")

    return serve


def test_the_published_config_is_followed_online_and_from_the_cache(publish, hub, tmp_path, monkeypatch, caplog):
    publish(high=0.9, slurm="train_ratio = 0.5")
    with caplog.at_level(logging.INFO, "pglearn_datasets"):
        out = generate(ID, 12, tmp_path / "online", **QUIET)
    assert "following the published config" in caplog.text
    assert "the published one only with all its samples" in caplog.text
    config = open_store(out).header.config
    assert (config["sampler"]["load"]["u"], config["slurm"]) == (0.9, {"train_ratio": 0.5})
    assert config["sampler"]["status"]["rule"] == "PGLearn.jl"
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    hub.forget()
    assert_same_data(generate(ID, 12, tmp_path / "offline", **QUIET), out)
    assert not hub.requests


def test_a_cached_script_branch_serves_the_plain_id(publish, monkeypatch):
    publish(high=0.9)
    find_origin(f"{ID}@script", Choices())
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert find_origin(ID, Choices()).config["sampler"]["load"]["u"] == 0.9


def test_a_run_from_the_recipe_and_one_from_the_config_continue_each_other(publish, hub, caches, tmp_path, monkeypatch):
    publish()
    hub.down = True
    with pytest.warns(PGLearnWarning, match="built-in recipe.*0.8 to 1.2, is assumed.*not compared"):
        first = generate(ID, 3, tmp_path / "first", **QUIET)
    hub.down = False
    generate(ID, 6, first, **QUIET)
    second = generate(ID, 3, tmp_path / "second", **QUIET)
    publish(high=0.9)
    with pytest.raises(PGLearnError, match=r"load\.u is 1\.2 there and 0\.9 here.*built-in recipe"):
        generate(ID, 9, first, **QUIET)
    for name in ("HF_HUB_CACHE", "HF_ASSETS_CACHE"):
        monkeypatch.setattr(constants, name, str(caches / "empty"))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.warns(PGLearnWarning, match="built-in recipe"):
        assert_same_data(generate(ID, 6, second, **QUIET), first)


def test_published_rows_are_rebuilt(pglearn, published, tmp_path):
    out = generate("PGLearn/PGLearn-Small/89_pegase", 4, tmp_path / "out", **QUIET)
    np.testing.assert_array_equal(read_all(out)["input/pd"], read_all(published)["input/pd"][:4])


def test_the_recipe_serves_behind_a_firewall(hub):
    hub.outages.append(Outage("", 403, times=100))
    with pytest.warns(PGLearnWarning, match="out of reach.*built-in recipe"):
        assert find_origin(ID, Choices()).config["sampler"]["load"]["u"] == 1.2
    with pytest.raises(PGLearnError, match="access is refused"):
        find_origin(f"{ID}@other", Choices())


def test_a_repository_that_the_hub_lacks_is_no_reason_for_a_recipe(hub):
    with pytest.raises(PGLearnError, match="does not exist"):
        find_origin(ID, Choices())


@pytest.mark.parametrize(
    "given",
    [
        "PGLearn/PGLearn-Small-30_ieee",
        "PGLearn/PGLearn-Small/30_ieee",
        "PGLearn/PGLearn-Small-30_ieee/30_ieee",
        "hf://datasets/pglearn/pglearn-small-30_ieee@script",
    ],
)
def test_every_spelling_finds_the_recipe_offline(given):
    with pytest.warns(PGLearnWarning, match="0.6 to 1.0, is measured on five rows"):
        origin = find_origin(given, Choices())
    assert (origin.case.N, origin.config["sampler"]["status"]) == (30, {"type": "Full"})


def test_each_listed_id_finds_its_own_entry():
    assert [published_dataset(HubId.parse(entry.id)) for entry in PUBLISHED] == list(PUBLISHED)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Large-Texas7k", "time series.*--time-series FILE"),
        ("Medium-NewYork2030-nminus1", "does not come with this package.*--range 0.7 1.1 --n-minus-1"),
        ("Small-30_iee", "Did you mean 'PGLearn/PGLearn-Small-30_ieee'"),
        ("Small-30_ieee/14_ieee", "no built-in recipe"),
        ("Small", "Name one of its cases"),
        ("Small-30_ieee@v2", "offline mode is on"),
    ],
)
def test_what_has_no_recipe_gets_one_error_offline(tmp_path, given, message):
    with pytest.raises(PGLearnError, match=message):
        generate(f"PGLearn/PGLearn-{given}", 1, tmp_path / "out")
    assert not (tmp_path / "out").exists()
