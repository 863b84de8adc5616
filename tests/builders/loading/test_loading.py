"""`load_dataset` on local folders."""

import gzip
import pickle
import shutil
import warnings

import datasets
import h5py
import numpy as np
import pytest
from datasets.distributed import split_dataset_by_node
from reading import assert_rows, stored

from pglearn_datasets import PGLearnError, PGLearnWarning, load_case, load_dataset
from pglearn_datasets.builders import convert, download, push
from pglearn_datasets.storage import Store, open_store

SEED = "input/seed"


def test_values_are_those_in_the_published_files(published):
    rows = load_dataset(published, formulation="SOCOPF", split="test")
    with gzip.open(published / "test/SOCOPF/dual.h5.gz") as packed, h5py.File(packed) as file:
        np.testing.assert_array_equal(rows["SOCOPF/dual/jabr"][:], file["jabr"][:].transpose(0, 2, 1))
        np.testing.assert_array_equal(rows["SOCOPF/dual/kcl_p"][:], file["kcl_p"][:])


def test_columns_have_the_hubs_types(small, small_n1):
    features = load_dataset(small, split="test").features
    assert features["input/pd"] == datasets.List(datasets.Value("float32"), length=11)
    assert features["input/branch_status"] == datasets.List(datasets.Value("bool"), length=20)
    assert features["SOCOPF/dual/jabr"] == datasets.Array2D((20, 4), "float32")
    assert features["ACOPF/meta/termination_status"] == datasets.Value("string")
    assert "case/json" not in features
    loaded = load_dataset(small_n1)
    assert isinstance(loaded, datasets.DatasetDict)
    assert loaded["train"].features["SOCOPF/dual/sm_fr"] == datasets.Array2D((20, 3), "float64")
    for split, rows in loaded.items():
        assert_rows(rows, stored(small_n1, split))


@pytest.mark.parametrize(
    ("options", "groups"),
    [
        ({"formulation": "DCOPF"}, ["DCOPF/primal", "DCOPF/dual", "DCOPF/meta"]),
        ({"formulation": ["ED", "ACOPF"], "parts": "primal"}, ["ED/primal", "ACOPF/primal"]),
        ({"name": "DCOPF", "parts": ["dual"]}, ["DCOPF/dual"]),
        ({"name": "14_ieee", "parts": []}, []),
    ],
)
def test_formulations_and_parts_choose_the_columns(small, options, groups):
    assert_rows(load_dataset(small, split="test", **options), stored(small, "test", ["input", *groups]))


def test_split_expressions(small):
    seeds = {split: stored(small, split, ["input"])[SEED].tolist() for split in open_store(small).splits}
    expected = {
        "train[:10%]": seeds["train"][: round(len(seeds["train"]) / 10)],
        "test[-2:]+train[3:5]": seeds["test"][-2:] + seeds["train"][3:5],
        "train[:0]": [],
        "all": [seed for split in seeds.values() for seed in split],
    }
    for text, wanted in expected.items():
        assert list(load_dataset(small, parts=[], split=text)[SEED]) == wanted
    first, second = load_dataset(small, parts=[], split=[datasets.Split.TEST, datasets.ReadInstruction("train", to=2)])
    assert (list(first[SEED]), list(second[SEED])) == (seeds["test"], seeds["train"][:2])
    assert load_dataset(small, parts=[], split={"few": "train[:3]"}).num_rows == {"few": 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "tset"}, "Did you mean 'test'"),
        ({"split": "train[a:b]"}, "Bad split"),
        ({"split": "train[:200%]"}, "Bad split"),
        ({"split": "train[:5]", "streaming": True}, "cannot be sliced"),
        ({"formulation": "ACOFP"}, "Did you mean 'ACOPF'"),
        ({"parts": ["duals"]}, "Did you mean 'dual'"),
        ({"name": "118_ieee"}, "Unknown case '118_ieee'"),
        ({"revision": "script"}, "has no revisions"),
    ],
)
def test_bad_arguments(small, options, message):
    with pytest.raises(PGLearnError, match=message):
        load_dataset(small, **options)


def test_only_the_asked_split_is_prepared_and_only_once(small, tmp_path, monkeypatch):
    first = load_dataset(small, split="test", cache_dir=tmp_path / "cache")
    assert [path.name for path in (tmp_path / "cache").rglob("*.arrow")] == ["pglearn-test.arrow"]
    monkeypatch.setattr(Store, "open", None)
    assert load_dataset(small, split="test", cache_dir=tmp_path / "cache").cache_files == first.cache_files


@pytest.mark.parametrize("layout", ["paper", "parquet"])
def test_no_stale_rows(small, small_n1, tmp_path, layout):
    """Other data in the same place, and in another folder of the same name."""
    for source, folder in ((small, "a"), (small_n1, "a"), (small, "b")):
        shutil.rmtree(tmp_path / folder, ignore_errors=True)
        copy = convert(source, tmp_path / folder / "14_ieee", layout, progress=False)
        assert_rows(load_dataset(copy, parts=[], split="test"), stored(source, "test", ["input"]))


def test_an_edit_in_place_is_seen(small, tmp_path):
    copy = shutil.copytree(small, tmp_path / "copy")
    assert load_dataset(copy, parts=[], split="test")[0]["input/pd"][0] != 7
    with h5py.File(copy / "test/input.h5", "r+") as file:
        file["data/pd"][0, 0] = 7
    with pytest.warns(PGLearnWarning, match="'input/data/pd' has changed since it was written"):
        assert load_dataset(copy, parts=[], split="test")[0]["input/pd"][0] == 7
    with warnings.catch_warnings(action="error", category=PGLearnWarning):  # the cache is not checked again
        load_dataset(copy, parts=[], split="test")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("", "empty text"),
        ("~nobody-at-all/x", "no user 'nobody-at-all'"),
        ("a" * 300, "longer than a path"),
        ({"pd": [1]}, "not as a dict"),
        (datasets.Dataset.from_dict({"pd": [1]}), "not as a Dataset"),
    ],
)
def test_what_is_no_path_gets_one_error(three, tmp_path, monkeypatch, given, message):
    monkeypatch.chdir(three)
    for call in (
        lambda: open_store(given),
        lambda: load_dataset(given),
        lambda: convert(given, tmp_path / "out", "paper"),
        lambda: convert(three, given, "paper"),
        lambda: download(given, tmp_path / "out"),
        lambda: download(three, given),
        lambda: push(given, "me/data"),
    ):
        with pytest.raises(PGLearnError, match=message):
            call()


def test_a_cache_that_cannot_be_written_is_named(three):
    with pytest.raises(PGLearnError, match=r"cannot be written .*cache_dir"):
        load_dataset(three, cache_dir=three / "case.json")


@pytest.mark.parametrize("streaming", [False, True])
def test_an_empty_split_is_left_out_unless_asked_for(three, streaming):
    loaded = load_dataset(three, streaming=streaming)
    assert {split: len(list(rows)) for split, rows in loaded.items()} == {"train": 2, "test": 1}
    empty = load_dataset(three, split="infeasible", streaming=streaming)
    assert (list(empty), empty.features) == ([], loaded["train"].features)
    assert len(list(load_dataset(three, split="all", streaming=streaming))) == 3


def test_a_folder_of_cases(small, small_parquet, tmp_path):
    root = tmp_path / "cases"
    shutil.copytree(small, root / "14_ieee")
    assert load_case(root).N == 14
    shutil.copytree(small_parquet, root / "14_ieee-nminus1")
    assert open_store(root, "14_ieee-nminus1").layout == "parquet"
    assert open_store(root, "pglib_opf_case14_ieee").tree.label == str(root / "14_ieee")
    assert_rows(load_dataset(root, "14_ieee", parts=[], split="test"), stored(small, "test", ["input"]))
    with pytest.raises(PGLearnError, match=r"several cases \(14_ieee, 14_ieee-nminus1\)"):
        load_dataset(root)
    with pytest.raises(PGLearnError, match="Unknown case"):
        load_dataset(root, "../cases/14_ieee")


def test_a_mistyped_path_gets_both_readings_offline(small, monkeypatch):
    monkeypatch.chdir(small.parents[1])
    with pytest.raises(PGLearnError, match=r"no such folder \(did you mean .*14_ieee\?\), and as a Hub id .* offline"):
        load_dataset(f"{small.parent.name}/14_iee")
    for path in ("14_iee", "./a/b", "/a/b", "a" * 200):
        with pytest.raises(PGLearnError, match=r"no such folder.*not a Hub id"):
            load_dataset(path)
    with pytest.raises(PGLearnError, match="is a file"):
        load_dataset(small / "case.json")


@pytest.mark.parametrize("source", ["small", "small_parquet"])
def test_streams_are_sharded_for_ranks(request, source):
    folder = request.getfixturevalue(source)
    stream = load_dataset(folder, formulation="DCOPF", split="train", streaming=True)
    seeds = stored(folder, "train", ["input"])[SEED].tolist()
    assert stream.num_shards == len(seeds)
    ranks = [[row[SEED] for row in split_dataset_by_node(stream, rank, 3)] for rank in range(3)]
    assert sorted(seed for rank in ranks for seed in rank) == seeds
    assert max(map(len, ranks)) - min(map(len, ranks)) <= 1
    shuffled = [row[SEED] for row in pickle.loads(pickle.dumps(stream)).shuffle(seed=0, buffer_size=4)]
    assert shuffled != seeds == sorted(shuffled)
